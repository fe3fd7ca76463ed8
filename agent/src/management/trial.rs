//! Tries the settings that the controller pushes.
//!
//! A bad setting could cut the node off. So the node applies new settings on trial, and keeps them
//! only if a confirmation then reaches it from the controller. Otherwise it goes back to the last
//! ones that were confirmed.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::ensure;
use odvr_proto::{names::printable, v1::Configuration};
use serde::{Deserialize, Serialize};
use tokio::{sync::watch, time::sleep};

use super::{LinkStatus, LiveSettings};
use crate::{
    config::Settings,
    store::{Record, Store, warn_if_unsaved},
};

/// The wait before a change, which lets the same order pass through us to the nodes behind.
const APPLY_DELAY: Duration = Duration::from_secs(1);
/// The wait after a change. The old routes are gone by then, so a confirmation proves the new ones.
const SETTLE_TIME: Duration = Duration::from_secs(5);
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(55);
/// How often stored settings that were left out at the start are tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// The settings that were last confirmed, and the last revision that was refused.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PushedSettings {
    pub(super) revision: u64,
    pub(crate) settings: BTreeMap<String, String>,
    pub(super) refused_revision: u64,
    pub(super) refusal: String,
}

impl Record for PushedSettings {
    const KEY: &str = "pushed-settings";
}

impl PushedSettings {
    fn refusing(self, refused_revision: u64, refusal: String) -> Self {
        Self { refused_revision, refusal: printable(&refusal), ..self }
    }

    /// Goes without these settings for now. They stay on disk, and are tried again: by the
    /// controller, or by the node while the controller is away.
    pub(crate) fn leave_out(&mut self, error: &anyhow::Error) {
        tracing::warn!("the controller's settings are left out: {error:#}");
        *self = Self::default();
    }
}

pub(super) struct TrialProgress {
    pub(super) confirmed: PushedSettings,
    /// A revision that awaits its confirmation, or 0.
    pub(super) on_trial: u64,
}

pub(super) struct SettingsTrial {
    settings: Arc<LiveSettings>,
    store: Store,
    link: watch::Receiver<LinkStatus>,
    order: watch::Sender<Configuration>,
    /// The revision that the controller confirmed last.
    confirmation: watch::Sender<u64>,
    progress: watch::Sender<TrialProgress>,
}

impl SettingsTrial {
    pub(super) fn new(
        settings: Arc<LiveSettings>,
        store: Store,
        link: watch::Receiver<LinkStatus>,
        confirmed: PushedSettings,
    ) -> Self {
        let (order, confirmation) = Default::default();
        let progress = watch::Sender::new(TrialProgress { confirmed, on_trial: 0 });
        Self { settings, store, link, order, confirmation, progress }
    }

    pub(super) fn order(&self, configuration: Configuration) {
        self.order.send_replace(configuration);
    }

    pub(super) fn confirm(&self, revision: u64) {
        self.confirmation.send_replace(revision);
    }

    pub(super) fn progress(&self) -> watch::Receiver<TrialProgress> {
        self.progress.subscribe()
    }

    /// Tries each order in turn. It never returns.
    pub(super) async fn run(&self) {
        let mut orders = self.order.subscribe();
        orders.mark_changed();
        loop {
            let stored = self.store.get::<PushedSettings>().unwrap_or_default();
            let is_left_out = stored.revision != self.progress.borrow().confirmed.revision;
            tokio::select! {
                _ = orders.changed() => {
                    let order = orders.borrow_and_update().clone();
                    self.try_order(order, stored).await;
                }
                () = sleep(RETRY_INTERVAL), if is_left_out => self.retry_stored(stored).await,
            }
        }
    }

    async fn try_order(
        &self,
        Configuration { revision, settings }: Configuration,
        stored: PushedSettings,
    ) {
        let old = self.progress.borrow().confirmed.clone();
        if [0, old.revision, old.refused_revision].contains(&revision) {
            return;
        }
        // A refusal is stored first, so that settings that bring the node down are not tried again.
        let crashed =
            stored.clone().refusing(revision, "the agent stopped while it tried them".into());
        let saved = self.store.put(&crashed).await;
        sleep(APPLY_DELAY).await;

        let change = |now: &Settings| {
            let new = now.with_pushed(&settings)?;
            // The trial would not show this mistake, and it would cost the old LAN its address.
            if let Some(lan) = settings
                .get("lan")
                .filter(|&it| !it.is_empty() && old.settings.get("lan") != Some(it))
            {
                let exists = nix::net::if_::if_nametoindex(lan.trim()).is_ok();
                ensure!(exists, "the node has no interface {lan:?}");
            }
            ensure!(
                saved.is_ok() && self.store.is_on_disk(),
                "the node could not keep them; check its disk"
            );
            Ok(new)
        };
        let mut orders = self.order.subscribe();
        let is_newer = |it: &Configuration| ![0, old.revision, revision].contains(&it.revision);
        let outcome = match self.settings.change(change).await {
            Err(error) => Err(format!("{error:#}")),
            Ok(()) => tokio::select! {
                outcome = self.await_confirmation(revision) => outcome,
                _ = async { orders.wait_for(is_newer).await.map(drop) } => Err("newer ones came".into()),
            },
        };
        let (new, to_store) = match outcome {
            Ok(()) => {
                tracing::info!("the controller's settings are confirmed");
                let new = PushedSettings { revision, settings, ..PushedSettings::default() };
                (new.clone(), new)
            }
            Err(why) => {
                tracing::warn!("the controller's settings are given up: {why}");
                warn_if_unsaved(self.settings.change(|now| now.with_pushed(&old.settings)).await);
                (old.refusing(revision, why.clone()), stored.refusing(revision, why))
            }
        };
        warn_if_unsaved(self.store.put(&to_store).await);
        self.progress.send_replace(TrialProgress { confirmed: new, on_trial: 0 });
    }

    async fn await_confirmation(&self, revision: u64) -> Result<(), String> {
        sleep(SETTLE_TIME).await;
        let mut confirmation = self.confirmation.subscribe();
        self.progress.send_modify(|it| it.on_trial = revision);
        let confirmed = confirmation.wait_for(|&it| it == revision);
        match tokio::time::timeout(CONFIRM_TIMEOUT, confirmed).await {
            Ok(_) => Ok(()),
            Err(_) => Err("with them, the node could not reach its controller for a minute".into()),
        }
    }

    /// Tries settings that did not fit at the start, since they may be the only way to the controller.
    async fn retry_stored(&self, stored: PushedSettings) {
        let is_alone = !self.link.borrow().connected;
        if is_alone && self.settings.change(|now| now.with_pushed(&stored.settings)).await.is_ok() {
            tracing::info!("the controller's settings are in effect again");
            self.progress.send_modify(|it| it.confirmed = stored);
        }
    }
}
