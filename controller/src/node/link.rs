//! The controller's end of one session: what has been asked on it, and what has been answered.

use std::{collections::VecDeque, net::IpAddr, time::Duration};

use odvr_proto::v1::{
    Configuration, KeyChange, Mode, Probe, ProbeResult, Refresh, SessionRequest, Verdict, Watch,
    session_response::Command,
};
use tokio::{sync::mpsc, time::Instant};

use super::Node;

/// How long a question waits for a fresh report.
pub(crate) const REFRESH_WAIT: Duration = Duration::from_secs(2);
const LEASE: Duration = Duration::from_secs(15);
const LEASE_RENEWAL: Duration = Duration::from_secs(10);
/// An agent this far behind is not reading, and is better off with a new session.
const MAX_QUEUED_COMMANDS: usize = 64;
const MAX_PROBE_RESULTS: usize = 8;

pub(crate) struct Link {
    pub id: u64,
    /// When its certificate lapses, if it would store another.
    pub renewable_until: Option<Duration>,
    /// Dropping it ends the session.
    commands: mpsc::Sender<Command>,
    has_reported: bool,
    leased: Option<Instant>,
    /// The last `Refresh`, and when it was sent.
    asked: Option<(u64, Instant)>,
    answered: u64,
    /// Each of these is sent once in a session, and only while the node's reports differ.
    verdict: Option<Mode>,
    settings_revision: u64,
    key_change: u64,
    probe_results: VecDeque<ProbeResult>,
}

impl Link {
    /// Takes the answers out of a report. Returns whether it is the session's first.
    pub(super) fn hear(&mut self, report: &mut SessionRequest) -> bool {
        if self.asked.is_some_and(|(id, _)| report.refresh_id <= id) {
            self.answered = self.answered.max(report.refresh_id);
        }
        for result in report.probe_results.drain(..) {
            self.probe_results.truncate(MAX_PROBE_RESULTS - 1);
            self.probe_results.push_front(result);
        }
        !std::mem::replace(&mut self.has_reported, true)
    }
}

impl Node {
    pub(crate) fn has_session(&self, id: u64) -> bool {
        self.link.as_ref().is_some_and(|link| link.id == id)
    }

    /// Replaces any session that the node has, and returns the commands for the new one.
    pub(crate) fn connect(
        &mut self,
        id: u64,
        renewable_until: Option<Duration>,
    ) -> mpsc::Receiver<Command> {
        let (commands, receiver) = mpsc::channel(MAX_QUEUED_COMMANDS);
        self.link = Some(Link {
            id,
            renewable_until,
            commands,
            has_reported: false,
            leased: None,
            asked: None,
            answered: 0,
            verdict: None,
            settings_revision: 0,
            key_change: 0,
            probe_results: VecDeque::new(),
        });
        self.send(Command::DesiredState(self.desired));
        receiver
    }

    pub(crate) fn disconnect(&mut self) {
        self.link = None;
        self.online = false;
        self.changed.send_replace(());
    }

    pub(crate) fn send(&mut self, command: Command) {
        if self.link.as_ref().is_some_and(|it| it.commands.try_send(command).is_err()) {
            self.disconnect();
        }
    }

    pub(crate) fn needs_renewal_by(&self, horizon: Duration) -> bool {
        self.link.as_ref().and_then(|link| link.renewable_until).is_some_and(|at| at <= horizon)
    }

    /// Keeps the node reporting often for a while longer.
    pub(crate) fn renew_lease(&mut self, interval_seconds: u32) {
        if let Some(link) = &mut self.link
            && link.leased.is_none_or(|at| at.elapsed() >= LEASE_RENEWAL)
        {
            link.leased = Some(Instant::now());
            self.send(Command::Watch(Watch { seconds: LEASE.as_secs() as u32, interval_seconds }));
        }
    }

    /// Asks for a report and returns the request's id. Many askers share one request.
    pub(crate) fn ask(&mut self) -> Option<u64> {
        let link = self.link.as_mut()?;
        let id = match link.asked {
            Some((id, at)) if id > link.answered && at.elapsed() < REFRESH_WAIT => return Some(id),
            last => last.map_or(1, |(id, _)| id + 1),
        };
        link.asked = Some((id, Instant::now()));
        self.send(Command::Refresh(Refresh { id }));
        Some(id)
    }

    pub(crate) fn has_answered(&self, id: u64) -> bool {
        self.link.as_ref().is_some_and(|link| link.answered >= id)
    }

    /// `None` if the node's mode is not the policy's to choose.
    pub(crate) fn push_verdict(&mut self, verdict: Option<(Mode, String)>) {
        let verdict = verdict.filter(|(mode, _)| *mode != self.mode());
        let Some(link) = &mut self.link else { return };
        let sent = std::mem::replace(&mut link.verdict, verdict.as_ref().map(|(mode, _)| *mode));
        if let Some((mode, reason)) = verdict.filter(|(mode, _)| sent != Some(*mode)) {
            self.send(Command::Verdict(Verdict { mode: mode.into(), reason }));
        }
    }

    pub(crate) fn push_settings(&mut self) {
        let (revision, is_due) =
            (self.wishes.settings_revision, self.online && self.settings_are_pending());
        if let Some(link) =
            self.link.as_mut().filter(|it| is_due && it.settings_revision != revision)
        {
            link.settings_revision = revision;
            let settings = self.wishes.settings.clone();
            self.send(Command::Configuration(Configuration { revision, settings }));
        }
    }

    pub(crate) fn push_key(&mut self, change: &KeyChange) {
        let is_due = self.online && self.status.key_change_id != change.id;
        if let Some(link) = self.link.as_mut().filter(|it| is_due && it.key_change != change.id) {
            link.key_change = change.id;
            self.send(Command::KeyChange(change.clone()));
        }
    }

    pub(crate) fn probe(&mut self, id: u64, address: IpAddr, count: u32) {
        self.send(Command::Probe(Probe { id, address: address.to_string(), count }));
    }

    pub(crate) fn probe_result(&self, id: u64) -> Option<&ProbeResult> {
        self.link.as_ref()?.probe_results.iter().find(|result| result.id == id)
    }
}
