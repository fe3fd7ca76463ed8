//! An agent's two-way stream: reports in, commands out.

use std::{future::pending, mem, net::IpAddr, pin::pin, sync::Arc, time::Duration};

use futures_util::{Stream, StreamExt};
use odvr_proto::{
    HEARTBEAT,
    v1::{SessionRequest, SessionResponse},
};
use prost::Message;
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::parse;
use crate::{
    access::{Certificates, NodeCertificate},
    addressing::Directory,
    refusal::Refusal,
    registry::{Member, Registry, SessionId},
    store::Store,
    telemetry::Spans,
};

/// What every session needs.
pub(crate) struct Sessions {
    pub registry: Arc<Registry>,
    pub certificates: Arc<Certificates>,
    pub store: Store,
    pub spans: Arc<Spans>,
    pub stopping: CancellationToken,
    /// How long without a report ends a session, at the usual heartbeat.
    pub report_timeout: Duration,
    pub directory: Arc<Directory>,
}

impl Sessions {
    /// Two heartbeats may go missing, and the third be late.
    pub(crate) const REPORT_TIMEOUT: Duration = Duration::from_secs(HEARTBEAT.as_secs() * 5 / 2);

    /// Starts the session of the node that holds a certificate, and returns what to send it.
    pub(crate) fn open<R>(
        self: &Arc<Self>,
        certificate: &NodeCertificate,
        dialled: IpAddr,
        renews: bool,
        reports: R,
    ) -> Result<impl Stream<Item = Result<SessionResponse, Status>> + use<R>, Refusal>
    where
        R: Stream<Item = Result<SessionRequest, Status>> + Send + 'static,
    {
        let member = self.certificates.holder(certificate)?;
        let advertised = self.directory.advertised_ip().filter(|it| !it.is_loopback());
        let (id, commands) = member.connect([Some(dialled), advertised])?;
        tracing::debug!(node = &*member.name(), "connected");
        // The commands hold the sender, so that the reading ends when they are dropped.
        let (is_open, closed) = oneshot::channel::<()>();
        let (this, lapses) = (self.clone(), renews.then_some(certificate.lapses));
        // Boxed, or the task would have room for it twice.
        let reports = Box::pin(reports);
        tokio::spawn(async move {
            let renewals = async {
                match lapses {
                    Some(at) => this.certificates.keep_renewing(&this.store, &member, at).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                () = this.stopping.cancelled() => member.dismiss(),
                outcome = this.read(&member, id, reports) => member.disconnect(id, outcome.err()),
                _ = closed => member.disconnect(id, None),
                never = renewals => match never {},
            }
        });
        Ok(commands.map(move |command| {
            let _ = &is_open;
            Ok(SessionResponse { command: Some(command?) })
        }))
    }

    async fn read(
        &self,
        member: &Member,
        id: SessionId,
        reports: impl Stream<Item = Result<SessionRequest, Status>>,
    ) -> Result<(), Status> {
        let (mut reports, mut silence, mut is_first) = (pin!(reports), Duration::ZERO, true);
        loop {
            // The heartbeat can change while we wait, so a resting node's limit comes in parts.
            let Ok(report) = timeout(self.report_timeout, reports.next()).await else {
                silence += self.report_timeout;
                let heartbeats = member.node().reporting.heartbeat.div_duration_f64(HEARTBEAT);
                if silence < self.report_timeout.mul_f64(heartbeats) {
                    continue;
                }
                return Err(Status::deadline_exceeded(format!("no report for {silence:?}")));
            };
            let Some(report) = report else { return Ok(()) };
            let debt = self.record(member, id, report?);
            silence = Duration::ZERO;
            if mem::take(&mut is_first) {
                self.directory.tell(member);
            }
            // An agent that is not read merges its changes, so an honest one loses nothing.
            if !debt.is_zero() {
                sleep(debt).await;
            }
            // One agent with a backlog must not keep the thread from the others.
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Returns how long the next report must wait.
    fn record(&self, member: &Member, id: SessionId, report: SessionRequest) -> Duration {
        let (bytes, applying) = (report.encoded_len(), report.apply_microseconds);
        let debt = member.record(id, parse(&member.name(), self.registry.now(), report), bytes);
        if self.registry.is_watched() {
            // The way back is still there, so this is the cheapest time to tell the node.
            member.renew_lease(self.registry.watch_interval(), false);
        }
        self.spans.reported(|| member.node(), Duration::from_micros(applying));
        debt
    }
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;
    use crate::{access::Authority, clock::Clock, journal::Journal, store::Database};

    #[tokio::test]
    async fn a_node_that_falls_silent_goes_offline() {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::open(folder.path()).unwrap();
        let journal = Arc::new(Journal::load(&db).unwrap());
        let registry = Arc::new(Registry::load(&db, Clock::start(), journal.clone()).unwrap());
        let authority = Authority::open(folder.path()).unwrap();
        let directory = Directory::load(&db, "c:1".into(), false, registry.clone()).unwrap().into();
        let sessions = Arc::new(Sessions {
            certificates: Certificates::new(authority, Duration::MAX, registry.clone(), journal)
                .into(),
            registry: registry.clone(),
            store: Store::start(db).unwrap(),
            spans: Arc::default(),
            stopping: CancellationToken::new(),
            report_timeout: Duration::from_millis(50),
            directory,
        });
        registry.admit("n1", vec![1]);
        let certificate =
            NodeCertificate { name: "n1".into(), public_key: vec![1], lapses: Duration::MAX };

        let one_report = stream::iter([Ok(SessionRequest::default())]).chain(stream::pending());
        let session = sessions.open(&certificate, [127, 0, 0, 1].into(), false, one_report);
        let last = session.unwrap().collect::<Vec<_>>().await.pop().unwrap();

        assert_eq!(last.unwrap_err().message(), "no report for 50ms");
        let node = &registry.node("n1").unwrap().summary(registry.now());
        assert!(!node.online && node.last_seen_seconds.is_some());
    }
}
