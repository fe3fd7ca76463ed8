//! How a node that has no address, or no key, gets them before it starts to route.
//!
//! It tries three ways at once: the token's address, in case the host has a route there; this host's
//! loopback, in case the controller runs here; and a neighbour as its proxy.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use odvr_proto::names::printable;
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{
    Backoff, ByteCounter,
    application::{Application, Grant},
    credentials::Credentials,
    failure::Failure,
    key_rotation::keys_in_effect,
};
use crate::{
    config::{Assigned, OwnSettings, Settings},
    proxy::Seeker,
    store::Store,
    warning::{Warning, WarningKind},
};

/// For so long a node solicits without a pause. Nodes that are switched on together are done by then.
const EAGER_FOR: Duration = Duration::from_secs(120);
const SOLICIT_PAUSE: Duration = Duration::from_secs(5);
const REFUSED_PAUSE: Duration = Duration::from_secs(10);
/// A node far from the controller waits a few seconds for its turn, which is no cause for a warning.
const QUIET_FOR: Duration = Duration::from_secs(10);

/// The settings of a node that has all that it needs to start, without what was pushed.
pub(crate) fn stored_settings(
    own: &Arc<OwnSettings>,
    store: &Store,
) -> anyhow::Result<Option<Settings>> {
    let assigned: Assigned = store.get().unwrap_or_default();
    let keys = keys_in_effect(own.state_dir(), own.keys.clone());
    let keys = keys.filter(|_| own.has_address() || !assigned.addresses.is_empty());
    keys.map(|keys| Settings::new(own.clone(), assigned, Default::default(), keys)).transpose()
}

/// Asks until the controller has answered. `trouble` says why it has not.
pub(crate) async fn join(
    own: &Arc<OwnSettings>,
    store: &Store,
    trouble: &watch::Sender<Option<Warning>>,
) -> anyhow::Result<Settings> {
    let credentials =
        Credentials::load(own.token.clone(), own.state_dir(), store, ByteCounter::default());
    let Some(credentials) = credentials.await?.filter(|it| it.has_token() || it.is_enrolled())
    else {
        let lacks =
            if own.has_address() { "mesh key; add --key-file" } else { "address; add --address" };
        anyhow::bail!(odvr_common::cli::Usage(format!("the node has no {lacks}, or --join TOKEN")));
    };
    let address = credentials.addresses().swap_remove(0);
    let joiner = Joiner { own, store, credentials, address, trouble, began: Instant::now() };
    tracing::info!("asking the controller at {} to let this node in", printable(&joiner.address));
    let why_not_direct = watch::Sender::new(String::from("no answer"));
    let grant = tokio::select! {
        grant = joiner.directly(&why_not_direct) => grant,
        grant = joiner.on_this_host() => grant,
        grant = joiner.by_proxy(&why_not_direct) => grant,
    };
    grant.save(store, own.state_dir(), None).await;
    let keys = grant.keys.or_else(|| keys_in_effect(own.state_dir(), own.keys.clone()));
    let keys = keys.ok_or_else(|| anyhow::anyhow!("the controller gave no mesh key"))?;
    Settings::new(own.clone(), grant.assigned, Default::default(), keys)
}

struct Joiner<'a> {
    own: &'a OwnSettings,
    store: &'a Store,
    credentials: Credentials,
    address: String,
    trouble: &'a watch::Sender<Option<Warning>>,
    began: Instant,
}

impl Joiner<'_> {
    async fn application(&self) -> Application {
        Application::to_start(self.own, self.store.get().unwrap_or_default()).await
    }

    async fn directly(&self, why_not: &watch::Sender<String>) -> Grant {
        let mut backoff = Backoff::default();
        loop {
            let attempt = async {
                let (_, channel) = self.credentials.dial().await?;
                self.application().await.send(&self.credentials, channel).await
            };
            match attempt.await {
                Ok(grant) => return grant,
                Err(Failure::Refused(why)) => self.wait_after_refusal(&why).await,
                Err(Failure::Unreachable(why)) => drop(why_not.send_replace(why)),
            }
            sleep(backoff.pause()).await;
        }
    }

    /// The controller's address may be one that this very node is to be given.
    async fn on_this_host(&self) -> Grant {
        let address = self.address.parse::<SocketAddr>().ok().filter(|it| !it.ip().is_loopback());
        let Some(mut address) = address else { return std::future::pending().await };
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
        let mut backoff = Backoff::default();
        loop {
            let attempt = async {
                let channel = self.credentials.dial_at(&address.to_string()).await?;
                self.application().await.beside_controller().send(&self.credentials, channel).await
            };
            match attempt.await {
                Ok(grant) => return grant,
                Err(Failure::Refused(why)) => self.wait_after_refusal(&why).await,
                Err(Failure::Unreachable(_)) => sleep(backoff.pause()).await,
            }
        }
    }

    async fn by_proxy(&self, why_not_direct: &watch::Sender<String>) -> Grant {
        let mut seeker = Seeker::new(&self.credentials.ca_fingerprint);
        loop {
            let mut pause =
                if self.began.elapsed() < EAGER_FOR { Duration::ZERO } else { SOLICIT_PAUSE };
            let why = match seeker.open(self.own.interfaces()).await {
                Ok(Some(proxy)) => match self.through(proxy).await {
                    Ok(grant) => return grant,
                    Err(Failure::Refused(why)) => {
                        self.wait_after_refusal(&why).await;
                        continue;
                    }
                    Err(Failure::Unreachable(why)) => {
                        format!("a neighbour offered to be its proxy, and failed: {why}")
                    }
                },
                Ok(None) => format!(
                    "no neighbour on {} offers to be its proxy, and the controller at {} cannot be dialled \
                     ({}); check the link, that a neighbour is online there, and that the controller \
                     has --mesh-range",
                    self.own.interfaces().join(" or "),
                    printable(&self.address),
                    *why_not_direct.borrow()
                ),
                Err(error) => {
                    pause = pause.max(Duration::from_secs(1));
                    format!("{error:#}")
                }
            };
            let warning = Warning::new(
                WarningKind::ControllerUnreachable,
                format!("the node has yet to join: {why}"),
            );
            // A refusal says more, and stands until the next attempt that gets as far.
            let is_refused = |it: &Warning| it.kind == WarningKind::ControllerRefused;
            if self.began.elapsed() > QUIET_FOR
                && !self.trouble.borrow().as_ref().is_some_and(is_refused)
            {
                self.warn(warning);
            }
            sleep(pause).await;
        }
    }

    async fn through(&self, proxy: tokio::io::DuplexStream) -> Result<Grant, Failure> {
        let channel = self.credentials.dial_through(proxy).await?;
        self.application().await.send(&self.credentials, channel).await
    }

    async fn wait_after_refusal(&self, why: &str) {
        self.warn(Failure::refusal(&self.address, why));
        sleep(REFUSED_PAUSE).await;
    }

    fn warn(&self, warning: Warning) {
        if self.trouble.send_replace(Some(warning.clone())).as_ref() != Some(&warning) {
            warning.log();
        }
    }
}
