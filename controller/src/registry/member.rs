//! One enrolled node in the registry: its latest state, and its session if it has one.

use std::{sync::Arc, time::Duration};

use futures_util::Stream;
use odvr_proto::v1::{
    DesiredState, Directory, Heartbeat, KeyChange, Mode, Probe, ProbeResult,
    session_response::Command,
};
use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};
use tonic::{Code, Status};

use super::{
    LinkNews, Observation, Publisher,
    rate_limit::{self, RateLimit},
    session::{REFRESH_TIMEOUT, Session},
};
use crate::{
    clock::Clock,
    model::{
        Absence, DesiredConfig, Destination, Dialled, EventKind, Name, Node, Report, Reporting,
    },
    refusal::Refusal,
    store::Change,
};

/// Tells a member's sessions apart, since one may still be reading when the next takes over.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct SessionId(u64);

pub(crate) struct Member {
    public_key: Box<[u8]>,
    clock: Clock,
    publisher: Arc<Publisher>,
    state: Mutex<State>,
    /// Signalled after each report, and when a session ends.
    changed: Notify,
}

struct State {
    node: Arc<Node>,
    session: Option<Session>,
    latest_session: SessionId,
    limit: RateLimit,
    is_retired: bool,
}

impl Member {
    pub(super) fn new(
        node: Node,
        public_key: Vec<u8>,
        clock: Clock,
        publisher: Arc<Publisher>,
    ) -> Self {
        let public_key = public_key.into();
        let state = Mutex::new(State {
            node: node.into(),
            session: None,
            latest_session: SessionId::default(),
            limit: RateLimit::new(),
            is_retired: false,
        });
        Self { public_key, clock, publisher, state, changed: Notify::new() }
    }

    pub(crate) fn name(&self) -> Name {
        self.state.lock().node.name.clone()
    }

    pub(crate) fn public_key(&self) -> &[u8] {
        &self.public_key
    }

    /// The node as it is now.
    pub(crate) fn node(&self) -> Arc<Node> {
        self.state.lock().node.clone()
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.state.lock().session.is_some()
    }

    /// Opens a session in place of any that the node has, and returns what to send on it.
    pub(crate) fn connect(
        &self,
        dialled: Dialled,
    ) -> Result<(SessionId, impl Stream<Item = Result<Command, Status>> + use<>), Refusal> {
        let (state, now) = (&mut *self.state.lock(), self.clock.now());
        if state.is_retired {
            return Err(Refusal::UnknownCertificate);
        }
        if !state.limit.debt(now).is_zero() {
            self.note_limited(state);
            return Err(Refusal::Flooding);
        }
        state.limit.spend(now, rate_limit::SESSION);
        let (mut session, commands) = Session::open();
        session.send(Command::DesiredState(state.node.desired_state));
        if let Some(old) = state.session.replace(session) {
            old.close(Some(Status::aborted("another session of this node took over")));
            Arc::make_mut(&mut state.node).note_takeover(now);
        }
        let reporting = Reporting { dialled, ..Reporting::default() };
        Arc::make_mut(&mut state.node).reporting = reporting;
        state.latest_session.0 += 1;
        for dialled in dialled.into_iter().flatten() {
            self.publisher.publish(&state.node.name, Observation::Connected { dialled });
        }
        Ok((state.latest_session, commands))
    }

    /// Takes in a report of so many bytes, unless its session has ended meanwhile. Returns how
    /// long the next report must wait.
    pub(crate) fn record(&self, id: SessionId, report: Report, bytes: usize) -> Duration {
        let (state, now) = (&mut *self.state.lock(), report.at);
        state.limit.spend(now, bytes + rate_limit::REPORT);
        let debt = state.limit.debt(now);
        if !debt.is_zero() {
            self.note_limited(state);
        }
        if let Some(session) = state.session.as_mut().filter(|_| state.latest_session == id) {
            let earlier = state.node.last_seen.filter(|_| session.has_reported);
            let (log, is_last) = (report.link_log.clone(), report.is_last);
            self.publisher.reported(&state.node, &report, !session.has_reported);
            session.receive(Arc::make_mut(&mut state.node), report);
            let news =
                LinkNews { at: now, earlier, log, neighbors: state.node.neighbors.table.clone() };
            self.publisher.publish(&state.node.name, Observation::Links(news.into()));
            if is_last {
                self.take_leave(state, "it was stopped", true);
                self.end_session(state, None);
            }
            self.end_if_stalled(state);
            self.changed.notify_waiters();
        }
        debt
    }

    /// The event comes ever more seldom, so that a flood cannot fill the log.
    fn note_limited(&self, state: &mut State) {
        let node = Arc::make_mut(&mut state.node);
        node.times_limited += 1;
        if node.times_limited.is_power_of_two() {
            let phrase = "sends too much, and is held back";
            self.publisher.journal.note(EventKind::NodeLimited, &state.node.name, phrase);
        }
    }

    /// Ends a session, unless another has taken over. There is no reason if the agent hung up.
    pub(crate) fn disconnect(&self, id: SessionId, reason: Option<Status>) {
        let state = &mut *self.state.lock();
        if state.latest_session == id {
            self.lose_session(state, reason);
        }
    }

    /// Ends the session because the controller is stopping. The node stays as it is, or a review that is
    /// under way would take that for an outage.
    pub(crate) fn dismiss(&self) {
        if let Some(session) = self.state.lock().session.take() {
            session.close(Some(Refusal::Stopping.into()));
        }
        self.changed.notify_waiters();
    }

    /// Ends the membership for good, and returns the node as it was.
    pub(super) fn retire(&self) -> Arc<Node> {
        let state = &mut *self.state.lock();
        let last = state.node.clone();
        state.is_retired = true;
        self.end_session(state, Some(Refusal::Removed.into()));
        self.publisher.removed(&state.node.name);
        last
    }

    /// Gives the node another name. Its session goes on.
    pub(super) fn rename(&self, name: Name, config: Arc<DesiredConfig>) {
        let state = &mut *self.state.lock();
        let (old, node) = (state.node.name.clone(), Arc::make_mut(&mut state.node));
        node.rename(name, self.clock.now());
        node.desired_config = config;
        self.publisher.renamed(old, node);
        self.changed.notify_waiters();
    }

    fn end_if_stalled(&self, state: &mut State) {
        if state.session.as_ref().is_some_and(|session| session.is_stalled) {
            let reason = Status::new(Code::Aborted, "the node does not read its commands");
            self.lose_session(state, Some(reason));
        }
    }

    fn lose_session(&self, state: &mut State, reason: Option<Status>) {
        if state.session.is_some() {
            self.take_leave(state, reason.as_ref().map_or("it hung up", Status::message), false);
            self.end_session(state, reason);
        }
    }

    fn take_leave(&self, state: &State, why: &str, said_farewell: bool) {
        if state.node.online {
            tracing::info!(node = &*state.node.name, reason = why, "offline");
            let left = Observation::Left { at: self.clock.now(), said_farewell };
            self.publisher.publish(&state.node.name, left);
        }
    }

    /// Keeps what is known of the node's absence, unless it is back.
    pub(crate) fn explain(&self, absence: Arc<Absence>) {
        let state = &mut *self.state.lock();
        if !state.node.online && !state.is_retired {
            self.publisher
                .journal
                .write(Change::default().put(state.node.name.as_bytes(), &*absence));
            Arc::make_mut(&mut state.node).absence = Some(absence);
        }
    }

    fn end_session(&self, state: &mut State, reason: Option<Status>) {
        if let Some(session) = state.session.take() {
            session.close(reason);
            Arc::make_mut(&mut state.node).online = false;
            self.changed.notify_waiters();
        }
    }

    /// Acts on the session, if there is one.
    fn with_session<T>(&self, act: impl FnOnce(&mut Session, &Node) -> T) -> Option<T> {
        let state = &mut *self.state.lock();
        let outcome = act(state.session.as_mut()?, &state.node);
        self.end_if_stalled(state);
        Some(outcome)
    }

    /// Sets what is wanted of the node, once that is stored, and tells the node.
    pub(crate) fn desire(&self, new_state: Option<DesiredState>, config: Arc<DesiredConfig>) {
        let state = &mut *self.state.lock();
        let node = Arc::make_mut(&mut state.node);
        node.desired_state = new_state.unwrap_or(node.desired_state);
        let old = std::mem::replace(&mut node.desired_config, config);
        if let Some(session) = &mut state.session {
            new_state.into_iter().for_each(|it| session.send(Command::DesiredState(it)));
            session.push_settings(node);
            if old.destinations != node.desired_config.destinations {
                session.push_destinations(node);
            }
        }
        self.end_if_stalled(state);
    }

    pub(crate) fn send(&self, command: Command) {
        self.with_session(|session, _| session.send(command));
    }

    /// Tells the node of the modes that the policy has chosen, and that are not yet in effect.
    pub(crate) fn push_verdicts(&self, verdict: impl Fn(&Destination) -> Option<(Mode, String)>) {
        self.with_session(|session, node| session.push_verdicts(node, verdict));
    }

    pub(crate) fn push_key(&self, change: &KeyChange) {
        self.with_session(|session, node| session.push_key(node, change));
    }

    pub(crate) fn push_directory(&self, directory: impl FnOnce() -> Directory) {
        self.with_session(|session, node| {
            if node.online && node.status.message.can_rejoin {
                session.send(Command::Directory(directory()));
            }
        });
    }

    /// Keeps the node reporting often. Returns whether it had to be told. If its own page
    /// `is_open`, it does so even while it is idle.
    pub(crate) fn renew_lease(&self, interval_seconds: u32, is_open: bool) -> bool {
        self.with_session(|session, node| {
            session.renew_lease(self.clock.now(), node, interval_seconds, is_open)
        })
        .unwrap_or(false)
    }

    /// Tells the node how long it may go without a report.
    pub(crate) fn set_heartbeat(&self, heartbeat: Duration) {
        let state = &mut *self.state.lock();
        if let Some(session) = &mut state.session {
            session.send(Command::Heartbeat(Heartbeat { seconds: heartbeat.as_secs() as u32 }));
            Arc::make_mut(&mut state.node).reporting.heartbeat = heartbeat;
        }
        self.end_if_stalled(state);
    }

    /// Asks for a sign of life, and ends the session if the first such call is long unanswered.
    pub(crate) fn call(&self) {
        let state = &mut *self.state.lock();
        if state.session.as_mut().is_some_and(|session| session.call(self.clock.now())) {
            let reason = Status::deadline_exceeded("it did not answer a call");
            self.lose_session(state, Some(reason));
        }
        self.end_if_stalled(state);
    }

    /// Asks for a report, unless the node has sent one or been asked since that time.
    pub(crate) fn ask_unless_heard_since(&self, since: Duration) {
        self.with_session(|session, node| {
            if node.last_seen.max(session.last_asked()) < Some(since) {
                session.ask(self.clock.now());
            }
        });
    }

    /// Asks for a report, and returns the request's id.
    pub(crate) fn ask(&self) -> Option<u64> {
        self.with_session(|session, _| session.ask(self.clock.now()))
    }

    /// Asks for a report and waits a little for it. Returns the node, and its age in seconds, which
    /// is above 0 only if the node did not answer.
    pub(crate) async fn refresh(&self, deadline: Option<Instant>) -> (Arc<Node>, u64) {
        let usual = Instant::now() + REFRESH_TIMEOUT;
        let deadline = deadline.map_or(usual, |it| it.min(usual));
        let answer =
            |id| move |state: &State| state.session.as_ref()?.has_answered(id).then_some(());
        let has_answered = match self.ask() {
            Some(id) => self.wait_for(deadline, answer(id)).await.is_some(),
            None => false,
        };
        let node = self.node();
        let age = self.clock.now().saturating_sub(node.last_seen.unwrap_or_default());
        (node, if has_answered { 0 } else { age.as_secs().max(1) })
    }

    /// Has the node send echoes, and waits for the result.
    pub(crate) async fn probe(&self, probe: Probe, deadline: Instant) -> Option<ProbeResult> {
        let id = probe.id;
        self.send(Command::Probe(probe));
        self.wait_for(deadline, |state| state.session.as_ref()?.probe_result(id).cloned()).await
    }

    /// Whether the node comes to meet a condition before the deadline.
    pub(crate) async fn reaches(&self, deadline: Instant, is_met: impl Fn(&Node) -> bool) -> bool {
        self.wait_for(deadline, |state| is_met(&state.node).then_some(())).await.is_some()
    }

    /// As [`Self::reaches`], but it waits while the node is away too.
    pub(crate) async fn comes_to(&self, deadline: Instant, is_met: impl Fn(&Node) -> bool) -> bool {
        loop {
            let changed = self.changed.notified();
            if self.reaches(deadline, &is_met).await {
                return true;
            }
            if self.state.lock().is_retired || timeout_at(deadline, changed).await.is_err() {
                return false;
            }
        }
    }

    /// Nothing is awaited of a node that is not connected.
    async fn wait_for<T>(
        &self,
        deadline: Instant,
        find: impl Fn(&State) -> Option<T>,
    ) -> Option<T> {
        loop {
            // Made before the check, so that a report between the two is not missed.
            let changed = self.changed.notified();
            {
                let state = self.state.lock();
                if let Some(found) = find(&state).filter(|_| !state.is_retired) {
                    return Some(found);
                }
                state.session.as_ref()?;
            }
            timeout_at(deadline, changed).await.ok()?;
        }
    }
}
