//! An agent's two-way stream: reports in, commands out.

use std::{
    pin::pin,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use futures_util::{Stream, StreamExt, future::ready, stream};
use odvr_proto::{
    HEARTBEAT,
    v1::{SessionRequest, SessionResponse},
};
use prost::Message;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, timeout, timeout_at},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::{
    Handle,
    access::Holder,
    fleet::Fleet,
    node::{Node, allowance},
    refusal::Refusal,
    report,
};

/// Two heartbeats may go missing, and the third be late.
pub(crate) const SILENCE: Duration = Duration::from_secs(HEARTBEAT.as_secs() * 5 / 2);

/// While one exists, agents report every second.
#[derive(Debug)]
pub struct Watcher(Handle);

impl Drop for Watcher {
    fn drop(&mut self) {
        self.0.fleet().watchers -= 1;
    }
}

impl Handle {
    /// Says that someone is looking.
    #[doc(hidden)]
    pub fn watch(&self) -> Watcher {
        let mut fleet = self.fleet();
        fleet.watchers += 1;
        fleet.renew_leases();
        Watcher(self.clone())
    }

    /// Starts the session of the node that holds a certificate, and returns what to send it.
    pub(crate) fn open_session<R>(
        &self,
        holder: &Holder,
        renews: bool,
        reports: R,
        silence: Duration,
    ) -> Result<impl Stream<Item = Result<SessionResponse, Status>> + use<R>, Refusal>
    where
        R: Stream<Item = Result<SessionRequest, Status>> + Send + 'static,
    {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let mut fleet = self.fleet();
        let name = holder.name.clone();
        let watched = (fleet.watchers > 0).then(|| fleet.watch_interval());
        fleet.check_may_connect(holder)?;
        let node = fleet.node(&name)?;
        let commands = node.connect(id, renews.then_some(holder.lapses));
        if let Some(interval) = watched {
            node.renew_lease(interval);
        }
        let (farewell, last_word) = oneshot::channel();
        tokio::spawn(Session { handle: self.clone(), name, id, silence }.run(reports, farewell));

        // The commands also end when another session takes over, or the node is removed.
        let (handle, name) = (self.clone(), holder.name.clone());
        let ending = stream::once(ready(last_word)).filter_map(move |mut last_word| {
            let cause = match handle.fleet().node(&name) {
                Ok(_) => Status::aborted("another session of this node took over"),
                Err(_) => Refusal::Removed.into(),
            };
            ready(last_word.try_recv().unwrap_or(Err(cause)).err().map(Err))
        });
        let respond = |command| Ok(SessionResponse { command: Some(command) });
        Ok(ReceiverStream::new(commands).map(respond).chain(ending))
    }

    /// Whether a node comes to meet a condition before the deadline. Nothing is awaited of a
    /// node that is not connected.
    pub(crate) async fn wait_for(
        &self,
        name: &str,
        deadline: Instant,
        condition: impl Fn(&Node) -> bool,
    ) -> bool {
        loop {
            let mut changed = match self.fleet().node(name) {
                Ok(node) if condition(node) => return true,
                Ok(node) if node.link.is_some() => node.changed.subscribe(),
                _ => return false,
            };
            if timeout_at(deadline, changed.changed()).await.is_err() {
                return false;
            }
        }
    }
}

impl Fleet {
    fn check_may_connect(&mut self, holder: &Holder) -> Result<(), Refusal> {
        let node = self.node(&holder.name).ok().filter(|node| node.public_key == holder.public_key);
        let (node, now) = (node.ok_or(Refusal::UnknownCertificate)?, Instant::now());
        if holder.has_lapsed() {
            return Err(Refusal::LapsedCertificate);
        }
        if !node.allowance.debt(now).is_zero() {
            self.note_limited(&holder.name);
            return Err(Refusal::Flooding);
        }
        node.allowance.spend(now, allowance::SESSION);
        Ok(())
    }

    /// Returns how long the node's next report must wait.
    fn charge(&mut self, name: &str, bytes: usize) -> Duration {
        let (Ok(node), now) = (self.node(name), Instant::now()) else { return Duration::ZERO };
        node.allowance.spend(now, bytes + allowance::REPORT);
        let debt = node.allowance.debt(now);
        if !debt.is_zero() {
            self.note_limited(name);
        }
        debt
    }

    /// Ever more seldom, so that a flood cannot fill the event log.
    fn note_limited(&mut self, name: &str) {
        let Ok(node) = self.node(name) else { return };
        node.times_limited += 1;
        if node.times_limited.is_power_of_two() {
            self.journal.note("node-limited", name, "sends too much, and is held back");
        }
    }
}

struct Session {
    handle: Handle,
    name: String,
    id: u64,
    /// How long without a report ends it.
    silence: Duration,
}

impl Session {
    async fn run(
        self,
        reports: impl Stream<Item = Result<SessionRequest, Status>>,
        mut farewell: oneshot::Sender<Result<(), Status>>,
    ) {
        tracing::debug!(node = self.name, "connected");
        let outcome = tokio::select! {
            outcome = self.listen(reports) => outcome,
            () = self.handle.0.stopping.cancelled() => Err(Refusal::Stopping.into()),
            () = farewell.closed() => Ok(()),
        };
        let reason = outcome.as_ref().err().map_or("it hung up", Status::message).to_owned();
        let _ = farewell.send(outcome);
        let mut fleet = self.handle.fleet();
        if let Ok(node) = fleet.node(&self.name)
            && node.has_session(self.id)
        {
            node.disconnect();
            if !self.handle.is_stopping() {
                tracing::info!(node = self.name, reason, "offline");
                fleet.journal.note("node-offline", &self.name, "offline");
            }
        }
    }

    async fn listen(
        &self,
        reports: impl Stream<Item = Result<SessionRequest, Status>>,
    ) -> Result<(), Status> {
        let mut reports = pin!(reports);
        let silent = |_| Status::deadline_exceeded(format!("no report for {:?}", self.silence));
        while let Some(mut report) =
            timeout(self.silence, reports.next()).await.map_err(silent)?.transpose()?
        {
            let debt = self.handle.fleet().charge(&self.name, report.encoded_len());
            report::clean(&self.name, &mut report);
            self.handle.fleet().record(&self.name, self.id, report);
            // An agent that is not read merges its changes, so an honest one loses nothing.
            if !debt.is_zero() {
                sleep(debt).await;
            }
            // One agent with a backlog must not keep the thread from the others.
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Controller, Options};

    #[tokio::test]
    async fn a_node_that_falls_silent_goes_offline() {
        let folder = tempfile::tempdir().unwrap();
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let controller = Controller::start(Options::new(folder.path(), listener)).await.unwrap();
        let handle = controller.handle();
        handle.fleet().admit("n1", vec![1]);
        let holder = Holder { name: "n1".into(), public_key: vec![1], lapses: Duration::MAX };

        let one_report = stream::iter([Ok(SessionRequest::default())]).chain(stream::pending());
        let silence = Duration::from_millis(50);
        let session = handle.open_session(&holder, false, one_report, silence);
        let last = session.unwrap().collect::<Vec<_>>().await.pop().unwrap();

        assert_eq!(last.unwrap_err().message(), "no report for 50ms");
        let node = &handle.nodes()[0];
        assert!(!node.online && node.last_seen_seconds.is_some());
        controller.stop().await;
    }
}
