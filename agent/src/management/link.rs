//! Keeps the node in touch with its controller: enrols, opens a session, and dials again after a
//! pause whenever that fails.

use std::{convert::Infallible, sync::Arc};

use odvr_proto::{names::printable, v1::agent_service_client::AgentServiceClient};
use tokio::{
    sync::{Notify, watch},
    time::Instant,
};

use super::{
    ByteCounter, LiveSettings, Reporter,
    application::Application,
    backoff::{Backoff, MIN_PAUSE},
    credentials::Credentials,
    failure::Failure,
    session::{Connection, OrderHandlers, Session},
    tls,
};
use crate::{
    config::Settings,
    proxy::Upstream,
    routing::RoutingHandle,
    store::Store,
    warning::{Warning, WarningKind},
};

#[derive(Clone, Debug, Default)]
pub(crate) struct LinkStatus {
    /// The controller's address, if the node has one.
    pub(crate) controller: Option<String>,
    pub(crate) connected: bool,
    /// The addresses that the controller has told us of.
    pub(super) addresses: Vec<String>,
    /// Why the node is not connected.
    pub(super) warning: Option<Warning>,
}

pub(super) struct ControllerLink {
    pub(super) settings: Arc<LiveSettings>,
    pub(super) store: Store,
    pub(super) routing: RoutingHandle,
    pub(super) reporter: Arc<Reporter>,
    pub(super) bytes: ByteCounter,
    pub(super) status: watch::Sender<LinkStatus>,
    /// Where the node is to pass joiners' streams, while it is connected.
    pub(super) upstream: watch::Sender<Option<Upstream>>,
    pub(super) redial: Arc<Notify>,
}

impl ControllerLink {
    /// Runs the link, and starts it afresh when the node's token or addresses change. It never returns.
    pub(super) async fn run(&self, handlers: &OrderHandlers) {
        let mut settings = self.settings.subscribe();
        loop {
            let old = settings.borrow_and_update().clone();
            let stay_connected = async {
                let (token, bytes) = (old.token.clone(), self.bytes.clone());
                match Credentials::load(token, &old.state_dir, &self.store, bytes).await {
                    Ok(Some(credentials)) => self.stay_connected(&credentials, handlers).await,
                    Ok(None) => {}
                    Err(error) => {
                        let controller = old.token.as_ref().map(|it| printable(&it.controller));
                        self.status.send_modify(|status| status.controller = controller);
                        let text = format!("cannot use the controller: {error:#}");
                        self.set_disconnected(Warning::new(WarningKind::NodeKeyUnusable, text));
                    }
                }
                std::future::pending().await
            };
            let differs = |new: &Arc<Settings>| {
                let has_kept = |it| new.network.plan.addresses.contains(it);
                new.token != old.token || !old.network.plan.addresses.iter().all(has_kept)
            };
            tokio::select! {
                () = stay_connected => {}
                () = self.redial.notified() => {}
                _ = async { settings.wait_for(differs).await.map(drop) } => {}
            }
            handlers.mode.set_connected(false);
            self.upstream.send_replace(None);
            self.status.send_replace(LinkStatus::default());
        }
    }

    async fn stay_connected(&self, credentials: &Credentials, handlers: &OrderHandlers) {
        let mut backoff = Backoff::default();
        loop {
            let (began, addresses) = (Instant::now(), credentials.addresses());
            let controller = addresses.first().map(|it| printable(it)).unwrap_or_default();
            self.status.send_modify(|status| status.controller = Some(controller.clone()));
            let Err(failure) = self.attempt(credentials, handlers).await;
            if *self.reporter.lifecycle.stopping.borrow() {
                return self.status.send_modify(|status| status.connected = false);
            }
            let warning = match failure {
                Failure::Unreachable(why) => {
                    let all = printable(&addresses.join(" or "));
                    let text =
                        format!("cannot reach the controller at {all}: {why}; routing goes on");
                    Warning::new(WarningKind::ControllerUnreachable, text)
                }
                Failure::Refused(why) => {
                    backoff = Backoff::longest();
                    Failure::refusal(&controller, &why)
                }
            };
            if self.status.borrow().connected && began.elapsed() > MIN_PAUSE {
                backoff = Backoff::default();
            }
            handlers.mode.set_connected(false);
            self.set_disconnected(warning);
            tokio::time::sleep(backoff.pause()).await;
        }
    }

    /// Runs one session, and enrols first if the node has to.
    async fn attempt(
        &self,
        credentials: &Credentials,
        handlers: &OrderHandlers,
    ) -> Result<Infallible, Failure> {
        if credentials.is_enrolled() {
            match self.run_session(credentials, handlers).await {
                // The controller has forgotten us, and the token may let us in again.
                Err(Failure::Refused(_)) if credentials.has_token() => {}
                ended => return ended,
            }
        }
        let (address, channel) = credentials.dial().await?;
        let grant =
            Application::of(&self.settings.current()).await.enroll(credentials, channel).await?;
        credentials.note_answer(&address).await;
        // New addresses start the link afresh, which must not cut their storing short.
        let (settings, store) = (self.settings.clone(), self.store.clone());
        let taken = tokio::spawn(async move { settings.take(grant, &store).await }).await;
        taken.map_err(anyhow::Error::from)??;
        self.run_session(credentials, handlers).await
    }

    async fn run_session(
        &self,
        credentials: &Credentials,
        handlers: &OrderHandlers,
    ) -> Result<Infallible, Failure> {
        let (address, channel) = credentials.dial().await?;
        let (mut session, reports) = Session::new(&self.reporter, handlers, &self.routing);

        // Whatever kept us away is over, and must not stand in the first report.
        let warning = self.status.borrow().warning.clone();
        let addresses = credentials.told_addresses();
        self.status.send_modify(|status| (status.warning, status.addresses) = (None, addresses));
        let first = session.send_first_report().await;
        self.status.send_modify(|status| status.warning = warning);
        first?;

        let mut client = AgentServiceClient::new(channel);
        let opened = client.session(super::request(&self.store, reports));
        let opened = tokio::time::timeout(tls::CONNECT_TIMEOUT, opened).await;
        let orders = opened.map_err(|_| Failure::Unreachable("no answer".into()))??.into_inner();
        handlers.mode.set_connected(true);
        self.reporter.lifecycle.note_session();
        self.status.send_modify(|status| {
            (status.controller, status.connected, status.warning) =
                (Some(printable(&address)), true, None);
        });
        tracing::info!("connected to the controller");
        credentials.note_answer(&address).await;
        let connection =
            Connection { address, credentials, status: &self.status, upstream: &self.upstream };
        session.run(orders, &self.settings.subscribe(), connection).await
    }

    /// Notes why the node is not connected, and logs the warning if it is new.
    fn set_disconnected(&self, warning: Warning) {
        self.upstream.send_if_modified(|it| it.take().is_some());
        self.status.send_modify(|status| {
            status.connected = false;
            if status.warning.as_ref() != Some(&warning) {
                status.warning.insert(warning).log();
            }
        });
    }
}
