//! The controller's end of one session: what has been sent on it, and what has been answered.
//!
//! Whatever the controller wants of a node is sent once in a session, and only while the node's
//! reports differ from it. A new session starts afresh, so nothing is lost with an old one.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use futures_channel::mpsc;
use ipnet::IpNet;
use odvr_proto::v1::{
    Configuration, Confirmation, DestinationStates, KeyChange, Mode, ProbeResult, Refresh, Verdict,
    Watch, session_response::Command,
};
use tonic::Status;

use crate::model::{Destination, Node, Report};

/// How long a question waits for a fresh report.
pub(super) const REFRESH_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a node reports often after it is told that someone is watching.
const LEASE: Duration = Duration::from_secs(20);
const LEASE_RENEWAL: Duration = Duration::from_secs(10);
/// The least time between the reports of a watched node that is across the mesh. Closer together
/// they would be a flow, whose links are watched.
pub(crate) const REMOTE_WATCH_INTERVAL: Duration = Duration::from_secs(5);
/// How long a node has to answer a call. It allows for a repair, and for TCP to send again.
const CALL_TIMEOUT: Duration = Duration::from_secs(20);
/// An agent this far behind is not reading, and is better off with a new session.
const MAX_QUEUED_COMMANDS: usize = 64;
/// The most verdicts in one step, so that a node with many LANs does not fill its queue.
const MAX_VERDICTS: usize = MAX_QUEUED_COMMANDS / 4;
const MAX_PROBE_RESULTS: usize = 8;

/// What to send to an agent. An error is the last word.
pub(super) type Commands = mpsc::Receiver<Result<Command, Status>>;

pub(super) struct Session {
    /// Unlike tokio's, this queue takes no memory while it is empty.
    commands: mpsc::Sender<Result<Command, Status>>,
    /// Whether a command was lost to a full queue, so that the session must end.
    pub is_stalled: bool,
    pub has_reported: bool,
    /// When the last lease was sent, and whether it was only for a node that is busy.
    leased: Option<(Duration, bool)>,
    /// A renewal that waits for the next report, which wakes the route to the node anyway.
    renewal: Option<Watch>,
    /// The id of the last `Refresh`, and when it was sent.
    asked: Option<(u64, Duration)>,
    answered: u64,
    /// When the node was first called, if it has not reported since.
    called: Option<Duration>,
    /// These three say what was sent last.
    verdicts: BTreeMap<IpNet, Mode>,
    settings_revision: u64,
    key_change: u64,
    probe_results: VecDeque<ProbeResult>,
}

impl Session {
    pub(super) fn open() -> (Self, Commands) {
        let (commands, receiver) = mpsc::channel(MAX_QUEUED_COMMANDS);
        let session = Self {
            commands,
            is_stalled: false,
            has_reported: false,
            leased: None,
            renewal: None,
            asked: None,
            answered: 0,
            called: None,
            verdicts: BTreeMap::new(),
            settings_revision: 0,
            key_change: 0,
            probe_results: VecDeque::new(),
        };
        (session, receiver)
    }

    /// Ends the session, and tells the agent why if it did not hang up itself.
    pub(super) fn close(self, reason: Option<Status>) {
        if let Some(reason) = reason {
            // A new sender has room for one message, even in a full queue.
            let _ = self.commands.clone().try_send(Err(reason));
        }
    }

    pub(super) fn send(&mut self, command: Command) {
        self.is_stalled |= self.commands.try_send(Ok(command)).is_err_and(|it| it.is_full());
    }

    /// Applies a report to the node, and answers it.
    pub(super) fn receive(&mut self, node: &mut Node, mut report: Report) {
        self.called = None;
        if self.asked.is_some_and(|(id, _)| report.refresh_id <= id) {
            self.answered = self.answered.max(report.refresh_id);
        }
        for result in report.probe_results.drain(..) {
            self.probe_results.truncate(MAX_PROBE_RESULTS - 1);
            self.probe_results.push_front(result);
        }
        if let Some(watch) = self.renewal.take() {
            self.lease(report.at, watch);
        }
        let (revision, is_first) = (report.trial_revision, !self.has_reported);
        self.has_reported = true;
        node.apply(report, is_first);
        if is_first {
            self.push_destinations(node);
        }
        self.push_settings(node);
        if revision != 0 && revision == node.desired_config.settings_revision {
            self.send(Command::Confirmation(Confirmation { revision }));
        }
    }

    pub(super) fn push_settings(&mut self, node: &Node) {
        let revision = node.desired_config.settings_revision;
        if node.online && node.settings_are_pending() && self.settings_revision != revision {
            self.settings_revision = revision;
            let settings = node.desired_config.settings.clone();
            self.send(Command::Configuration(Configuration { revision, settings }));
        }
    }

    pub(super) fn push_key(&mut self, node: &Node, change: &KeyChange) {
        if node.online && ![node.status.message.key_change_id, self.key_change].contains(&change.id)
        {
            self.key_change = change.id;
            self.send(Command::KeyChange(change.clone()));
        }
    }

    /// Sends every destination's own mode. The node ignores the revisions that it has applied.
    pub(super) fn push_destinations(&mut self, node: &Node) {
        let states = &node.desired_config.destinations;
        if node.online && node.status.message.destination_modes && !states.is_empty() {
            self.send(Command::DestinationStates(DestinationStates { states: states.clone() }));
        }
    }

    /// Sends each verdict that differs from the mode in effect, once.
    pub(super) fn push_verdicts(
        &mut self,
        node: &Node,
        verdict: impl Fn(&Destination) -> Option<(Mode, String)>,
    ) {
        let (sent, mut room) = (std::mem::take(&mut self.verdicts), 0..MAX_VERDICTS);
        for it in node.status.destinations.iter().filter(|_| node.online) {
            let Some((mode, reason)) = verdict(it) else { continue };
            if sent.get(&it.prefix) != Some(&mode) {
                let Some(_) = room.next() else { continue };
                let is_apart = node.status.message.destination_modes;
                let destination = if is_apart { it.prefix.to_string() } else { String::new() };
                self.send(Command::Verdict(Verdict { mode: mode.into(), reason, destination }));
            }
            self.verdicts.insert(it.prefix, mode);
        }
    }

    /// Keeps the node reporting often for a while longer. Returns whether that was due. An idle
    /// node is left to rest, unless its own page `is_open`.
    pub(super) fn renew_lease(
        &mut self,
        now: Duration,
        node: &Node,
        interval_seconds: u32,
        is_open: bool,
    ) -> bool {
        let while_busy = node.may_rest() && !is_open;
        // An idle node has nothing to show, and to tell it anything would take a discovery.
        let has_news = node.online && (node.reporting.is_busy || !while_busy);
        let is_covered = |(at, was_while_busy): (Duration, bool), span| {
            now < at + span && (while_busy || !was_while_busy)
        };
        let is_waiting = self.renewal.is_some_and(|it| while_busy || !it.while_busy);
        if !has_news || self.leased.is_some_and(|it| is_covered(it, LEASE_RENEWAL)) {
            return false;
        }
        let least = if node.may_rest() { REMOTE_WATCH_INTERVAL.as_secs() as u32 } else { 0 };
        let (seconds, interval_seconds) = (LEASE.as_secs() as u32, interval_seconds.max(least));
        let watch = Watch { seconds, interval_seconds, while_busy };
        // Sent on its own, it would wake the route and be charged to the node.
        let may_wait = while_busy || self.leased.is_some_and(|it| is_covered(it, LEASE));
        if !(node.may_rest() && may_wait) {
            self.lease(now, watch);
        } else if !is_waiting {
            self.renewal = Some(watch);
        }
        !is_waiting
    }

    fn lease(&mut self, now: Duration, watch: Watch) {
        (self.leased, self.renewal) = (Some((now, watch.while_busy)), None);
        self.send(Command::Watch(watch));
    }

    /// Asks for a report, once. Returns whether that was too long ago.
    pub(super) fn call(&mut self, now: Duration) -> bool {
        if self.called.is_none() {
            self.ask(now);
        }
        now >= *self.called.get_or_insert(now) + CALL_TIMEOUT
    }

    pub(super) fn last_asked(&self) -> Option<Duration> {
        self.asked.map(|(_, at)| at)
    }

    /// Asks for a report and returns the request's id. Many askers share one request.
    pub(super) fn ask(&mut self, now: Duration) -> u64 {
        let id = match self.asked {
            Some((id, at)) if id > self.answered && now < at + REFRESH_TIMEOUT => return id,
            last => last.map_or(1, |(id, _)| id + 1),
        };
        self.asked = Some((id, now));
        self.send(Command::Refresh(Refresh { id }));
        id
    }

    pub(super) fn has_answered(&self, id: u64) -> bool {
        self.answered >= id
    }

    pub(super) fn probe_result(&self, id: u64) -> Option<&ProbeResult> {
        self.probe_results.iter().find(|result| result.id == id)
    }
}
