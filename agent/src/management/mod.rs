//! The link to the controller, and the changes that come by it. It runs on the main thread.
//!
//! The agent always dials out, and routes as well without a controller. Once it has enrolled, it
//! keeps one session open: reports go up, and orders come down. New settings and new keys are
//! carried out apart from the session, since they may well break it.

mod application;
mod backoff;
mod byte_counter;
mod cadence;
mod credentials;
mod delta;
mod failure;
mod joining;
mod key_rotation;
mod lifecycle;
mod link;
mod link_log;
mod live_settings;
mod ping;
mod recovery;
mod report;
mod session;
#[cfg(odvr_router)]
mod small_tls;
pub(crate) mod tls;
mod trial;
mod usage;

use std::{sync::Arc, time::Instant};

use anyhow::Context;
pub use backoff::Backoff;
pub(crate) use byte_counter::ByteCounter;
pub(crate) use joining::{join, stored_settings};
use key_rotation::KeyRotation;
pub(crate) use key_rotation::keys_in_effect;
pub(crate) use lifecycle::Lifecycle;
use link::{ControllerLink, LinkStatus};
use link_log::LinkLog;
pub(crate) use live_settings::LiveSettings;
use odvr_proto::RENEWS;
use recovery::Recovery;
pub(crate) use report::{Report, Reporter};
use session::OrderHandlers;
use tokio::sync::watch;
use tonic::{Request, metadata::MetadataValue};
pub(crate) use trial::PushedSettings;
use trial::SettingsTrial;

use crate::{
    config::{OwnSettings, Settings},
    mode::ModeSelector,
    proxy,
    routing::RoutingHandle,
    store::Store,
};

/// The parts that manage a node, wired together. No part is handed this whole.
pub(crate) struct Management {
    pub(crate) settings: Arc<LiveSettings>,
    pub(crate) mode: Arc<ModeSelector>,
    pub(crate) reporter: Arc<Reporter>,
    link: ControllerLink,
    recovery: Recovery,
    handlers: OrderHandlers,
}

impl Management {
    /// Makes the parts for a node that routes with `settings`, which include `pushed`.
    pub(crate) fn new(
        settings: Settings,
        pushed: PushedSettings,
        routing: RoutingHandle,
        store: Store,
    ) -> Self {
        let (current, bytes) = (watch::Sender::new(Arc::new(settings)), ByteCounter::default());
        let link_status = watch::Sender::new(LinkStatus::default());
        let mode = Arc::new(ModeSelector::new(current.subscribe(), routing.clone(), store.clone()));
        let settings =
            Arc::new(LiveSettings::new(current, routing.clone(), mode.clone(), bytes.clone()));
        let trial =
            SettingsTrial::new(settings.clone(), store.clone(), link_status.subscribe(), pushed);
        let keys = KeyRotation::new(settings.clone());
        let reporter = Arc::new(Reporter {
            routing: routing.clone(),
            settings: settings.clone(),
            mode: mode.clone(),
            store: store.clone(),
            link: link_status.subscribe(),
            trial: trial.progress(),
            keys: keys.progress(),
            bytes: bytes.clone(),
            started: Instant::now(),
            link_log: LinkLog::new(),
            lifecycle: Lifecycle::default(),
        });
        let recovery = Recovery {
            settings: settings.clone(),
            store: store.clone(),
            routing: routing.clone(),
            link: link_status.subscribe(),
            bytes: bytes.clone(),
            redial: Arc::default(),
        };
        let link = ControllerLink {
            settings: settings.clone(),
            upstream: watch::Sender::default(),
            redial: recovery.redial.clone(),
            store,
            routing,
            reporter: reporter.clone(),
            bytes,
            status: link_status,
        };
        let handlers = OrderHandlers { mode: mode.clone(), trial, keys };
        Self { settings, mode, reporter, link, recovery, handlers }
    }

    /// Keeps in touch with the controller, if there is one, and follows it. It never returns.
    pub(crate) async fn run<T>(&self) -> T {
        let OrderHandlers { trial, keys, .. } = &self.handlers;
        let ControllerLink { upstream, routing, status, .. } = &self.link;
        let log_links = async {
            // Nobody would read the log of a node that has no controller.
            let _ = status.subscribe().wait_for(|it| it.controller.is_some()).await;
            self.reporter.link_log.keep(routing).await;
        };
        let on_a_host = async {
            if !self.settings.current().is_simulated() {
                tokio::join!(proxy::serve(upstream.subscribe(), routing.devices()), log_links);
            }
        };
        tokio::join!(
            self.link.run(&self.handlers),
            self.recovery.run(),
            on_a_host,
            trial.run(),
            keys.run()
        );
        std::future::pending().await
    }

    /// Tells the controller that the agent is stopping. [`Self::run`] must go on meanwhile.
    pub(crate) async fn say_farewell(&self) {
        self.reporter.lifecycle.say_farewell(self.link.status.subscribe()).await;
    }
}

/// The node's own settings, with what was pushed before it last stopped.
pub(crate) fn restore_pushed(own: Settings, store: &Store) -> (Settings, PushedSettings) {
    let mut pushed = store.get::<PushedSettings>().unwrap_or_default();
    match own.with_pushed(&pushed.settings) {
        Ok(settings) => (settings, pushed),
        Err(error) => {
            pushed.leave_out(&error);
            (own, pushed)
        }
    }
}

/// The node's own settings, just read again, with what the controller has given and pushed.
pub(crate) fn with_new_own(own: OwnSettings, old: &Settings) -> anyhow::Result<Settings> {
    let keys = keys_in_effect(own.state_dir(), own.keys.clone());
    let keys = keys.context("the node would have no mesh key; restart it to have it given one")?;
    Settings::new(own.into(), old.assigned.clone(), old.pushed.clone(), keys)
}

/// A request to the controller. It says whether the node can store a renewed certificate, since one
/// that cannot needs a certificate that never lapses.
fn request<T>(store: &Store, message: T) -> Request<T> {
    let mut request = Request::new(message);
    if store.is_on_disk() {
        request.metadata_mut().insert(RENEWS, MetadataValue::from_static("1"));
    }
    request
}
