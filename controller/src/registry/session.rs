//! The controller's end of one session: what has been sent on it, and what has been answered.
//!
//! Whatever the controller wants of a node is sent once in a session, and only while the node's
//! reports differ from it. A new session starts afresh, so nothing is lost with an old one.

use std::{collections::VecDeque, time::Duration};

use futures_channel::mpsc;
use odvr_proto::v1::{
    Configuration, Confirmation, KeyChange, Mode, ProbeResult, Refresh, Verdict, Watch,
    session_response::Command,
};
use tonic::Status;

use crate::model::{Node, Report};

/// How long a question waits for a fresh report.
pub(super) const REFRESH_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a node reports often after it is told that someone is watching.
const LEASE: Duration = Duration::from_secs(15);
const LEASE_RENEWAL: Duration = Duration::from_secs(10);
/// The least time between the reports of a watched node that is across the mesh. Closer together
/// they would be a flow, whose links are watched.
pub(crate) const REMOTE_WATCH_INTERVAL: Duration = Duration::from_secs(5);
/// How long a node has to answer a call. It allows for a repair, and for TCP to send again.
const CALL_TIMEOUT: Duration = Duration::from_secs(20);
/// An agent this far behind is not reading, and is better off with a new session.
const MAX_QUEUED_COMMANDS: usize = 64;
const MAX_PROBE_RESULTS: usize = 8;

/// What to send to an agent. An error is the last word.
pub(super) type Commands = mpsc::Receiver<Result<Command, Status>>;

pub(super) struct Session {
    /// Unlike tokio's, this queue takes no memory while it is empty.
    commands: mpsc::Sender<Result<Command, Status>>,
    /// Whether a command was lost to a full queue, so that the session must end.
    pub is_stalled: bool,
    has_reported: bool,
    leased_at: Option<Duration>,
    /// The id of the last `Refresh`, and when it was sent.
    asked: Option<(u64, Duration)>,
    answered: u64,
    /// When the node was first called, if it has not reported since.
    called: Option<Duration>,
    /// These three say what was sent last.
    verdict: Option<Mode>,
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
            leased_at: None,
            asked: None,
            answered: 0,
            called: None,
            verdict: None,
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
        let revision = report.trial_revision;
        node.apply(report, !std::mem::replace(&mut self.has_reported, true));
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

    pub(super) fn push_verdict(
        &mut self,
        node: &Node,
        mode: Option<Mode>,
        reason: impl FnOnce() -> String,
    ) {
        let mode = mode.filter(|&mode| mode != node.status.mode());
        let sent = std::mem::replace(&mut self.verdict, mode);
        if let Some(mode) = mode.filter(|&mode| sent != Some(mode)) {
            self.send(Command::Verdict(Verdict { mode: mode.into(), reason: reason() }));
        }
    }

    /// Keeps the node reporting often for a while longer. Returns whether that was due.
    pub(super) fn renew_lease(
        &mut self,
        now: Duration,
        node: &Node,
        interval_seconds: u32,
    ) -> bool {
        let while_busy = node.may_rest();
        // An idle node has nothing to show, and to tell it anything would take a discovery.
        let has_news = node.online && (node.reporting.is_busy || !while_busy);
        let is_due = has_news && self.leased_at.is_none_or(|at| now >= at + LEASE_RENEWAL);
        if is_due {
            self.leased_at = Some(now);
            let least = if while_busy { REMOTE_WATCH_INTERVAL.as_secs() as u32 } else { 0 };
            let (seconds, interval_seconds) = (LEASE.as_secs() as u32, interval_seconds.max(least));
            self.send(Command::Watch(Watch { seconds, interval_seconds, while_busy }));
        }
        is_due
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
