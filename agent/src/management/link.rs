//! Keeps the node in touch with its controller: enrols, opens a session, and dials again after a
//! pause whenever that fails.

use std::{convert::Infallible, sync::Arc};

use odvr_proto::{
    names::printable, token::JoinToken, v1::agent_service_client::AgentServiceClient,
};
use tokio::{sync::watch, time::Instant};

use super::{
    ByteCounter, Reporter,
    backoff::{Backoff, MIN_PAUSE},
    enroll::{Enrollment, NodeKey, enroll},
    failure::Failure,
    session::{OrderHandlers, Session},
    tls,
};
use crate::{
    config::Settings,
    routing::RoutingHandle,
    store::{Store, warn_if_unsaved},
    warning::{Warning, WarningKind},
};

#[derive(Clone, Debug, Default)]
pub(crate) struct LinkStatus {
    /// The controller's address, if the node has one.
    pub(crate) controller: Option<String>,
    pub(crate) connected: bool,
    /// Why the node is not connected.
    pub(super) warning: Option<Warning>,
}

/// What the node has to show its controller.
struct Credentials {
    key: NodeKey,
    token: Option<JoinToken>,
    enrollment: Option<Enrollment>,
}

pub(super) struct ControllerLink {
    pub(super) settings: watch::Receiver<Arc<Settings>>,
    pub(super) store: Store,
    pub(super) routing: RoutingHandle,
    pub(super) reporter: Arc<Reporter>,
    pub(super) bytes: ByteCounter,
    pub(super) status: watch::Sender<LinkStatus>,
}

impl ControllerLink {
    /// Runs the link, and starts it afresh when the node's token or name changes. It never returns.
    pub(super) async fn run(&self, handlers: &OrderHandlers) {
        let mut settings = self.settings.clone();
        loop {
            let old = settings.borrow_and_update().clone();
            let stay_connected = async {
                match self.load_credentials(&old) {
                    Ok(Some(credentials)) => self.stay_connected(credentials, handlers).await,
                    Ok(None) => {}
                    Err(error) => {
                        let text = format!("cannot use the controller: {error:#}");
                        self.set_disconnected(Warning::new(WarningKind::NodeKeyUnusable, text));
                    }
                }
                std::future::pending().await
            };
            let differs = |new: &Arc<Settings>| {
                new.token != old.token || new.network.name != old.network.name
            };
            tokio::select! {
                () = stay_connected => {}
                _ = async { settings.wait_for(differs).await.map(drop) } => {}
            }
            handlers.mode.set_connected(false);
            self.status.send_replace(LinkStatus::default());
        }
    }

    /// The node's credentials, or `None` if it has no controller.
    fn load_credentials(&self, settings: &Settings) -> anyhow::Result<Option<Credentials>> {
        let (token, mut enrollment) = (settings.token.clone(), self.store.get::<Enrollment>());
        if let Some(token) = &token {
            // A token may stay in the settings for good. It also says where the controller is now.
            enrollment = enrollment.filter(|known| known.is_for(token, &settings.network.name));
            enrollment.iter_mut().for_each(|known| known.controller.clone_from(&token.controller));
        }
        let enrolled_with = enrollment.as_ref().map(|it| &it.controller);
        let Some(controller) = enrolled_with.or(token.as_ref().map(|it| &it.controller)) else {
            return Ok(None);
        };
        self.status.send_modify(|status| status.controller = Some(printable(controller)));
        let key = match self.store.is_on_disk() {
            true => NodeKey::load_or_make(&settings.state_dir)?,
            false => NodeKey(rcgen::KeyPair::generate()?),
        };
        Ok(Some(Credentials { key, token, enrollment }))
    }

    async fn stay_connected(&self, mut credentials: Credentials, handlers: &OrderHandlers) {
        let controller = self.status.borrow().controller.clone().unwrap_or_default();
        let mut backoff = Backoff::default();
        loop {
            let began = Instant::now();
            let Err(failure) = self.attempt(&mut credentials, handlers).await;
            let (kind, text) = match failure {
                Failure::Unreachable(why) => (
                    WarningKind::ControllerUnreachable,
                    format!("cannot reach the controller at {controller}: {why}; routing goes on"),
                ),
                Failure::Refused(why) => {
                    backoff = Backoff::longest();
                    let text = format!("the controller at {controller} refused this node: {why}");
                    (WarningKind::ControllerRefused, text)
                }
            };
            if self.status.borrow().connected && began.elapsed() > MIN_PAUSE {
                backoff = Backoff::default();
            }
            handlers.mode.set_connected(false);
            self.set_disconnected(Warning::new(kind, text));
            tokio::time::sleep(backoff.pause()).await;
        }
    }

    /// Runs one session, and enrols first if the node has to.
    async fn attempt(
        &self,
        Credentials { key, token, enrollment }: &mut Credentials,
        handlers: &OrderHandlers,
    ) -> Result<Infallible, Failure> {
        if let Some(enrollment) = enrollment {
            match self.run_session(enrollment, key, handlers).await {
                // The controller has forgotten us, and the token may let us in again.
                Err(Failure::Refused(_)) if token.is_some() => {}
                ended => return ended,
            }
        }
        let Some(token) = token else {
            return Err(Failure::Refused("start the agent with --join TOKEN".into()));
        };
        let name = self.settings.borrow().network.name.clone();
        let new = enroll(token, &name, key, &self.store, self.bytes.clone()).await?;
        tracing::info!("enrolled with the controller at {}", printable(&token.controller));
        warn_if_unsaved(handlers.mode.forget_revisions().await);
        warn_if_unsaved(self.store.put(&new).await);
        self.run_session(enrollment.insert(new), key, handlers).await
    }

    async fn run_session(
        &self,
        enrollment: &mut Enrollment,
        key: &NodeKey,
        handlers: &OrderHandlers,
    ) -> Result<Infallible, Failure> {
        let Enrollment { controller, ca_fingerprint, certificate, .. } = &*enrollment;
        let identity = Some((&certificate[..], &key.0));
        let channel =
            tls::connect(controller, *ca_fingerprint, identity, self.bytes.clone()).await?;
        let (mut session, reports) = Session::new(&self.reporter, handlers, &self.routing);

        // Whatever kept us away is over, and must not stand in the first report.
        let warning = self.status.borrow().warning.clone();
        self.status.send_modify(|status| status.warning = None);
        let first = session.send_first_report().await;
        self.status.send_modify(|status| status.warning = warning);
        first?;

        let mut client = AgentServiceClient::new(channel);
        let opened = client.session(super::request(&self.store, reports));
        let opened = tokio::time::timeout(tls::CONNECT_TIMEOUT, opened).await;
        let orders = opened.map_err(|_| Failure::Unreachable("no answer".into()))??.into_inner();
        handlers.mode.set_connected(true);
        self.status.send_modify(|status| (status.connected, status.warning) = (true, None));
        tracing::info!("connected to the controller");
        session.run(orders, &self.settings, &self.store, enrollment).await
    }

    /// Notes why the node is not connected, and logs the warning if it is new.
    fn set_disconnected(&self, warning: Warning) {
        self.status.send_modify(|status| {
            status.connected = false;
            if status.warning.as_ref() != Some(&warning) {
                status.warning.insert(warning).log();
            }
        });
    }
}
