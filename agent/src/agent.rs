//! What every part of a running agent shares, and the choice of its mode.

use std::{sync::Arc, time::Instant};

use odvr_proto::{names::printable, v1};
use odvr_routing::Mode;
use tokio::sync::{Mutex, watch};

use crate::{
    desired::Modes,
    node::NodeHandle,
    popularity::Popularity,
    pushed::Pushed,
    report::mode,
    settings::{Role, Settings},
    store::Store,
    uplink::{Meter, UplinkState},
};

pub(crate) struct Agent {
    pub(crate) settings: watch::Sender<Arc<Settings>>,
    pub(crate) reload_problem: watch::Sender<Option<String>>,
    popularity: watch::Sender<Popularity>,
    /// The mode that the router was last given. Held while it is given another.
    applied: Mutex<Mode>,
    /// The controller's choice for a node in `auto`, and its reason.
    verdict: watch::Sender<Option<(Mode, String)>>,
    reconfiguring: Mutex<()>,
    pub(crate) pushed: Pushed,
    pub(crate) meter: Meter,
    pub(crate) store: Store,
    pub(crate) node: NodeHandle,
    pub(crate) modes: Modes,
    pub(crate) uplink: watch::Sender<UplinkState>,
    pub(crate) started: Instant,
}

impl Agent {
    pub(crate) fn new(settings: Settings, node: NodeHandle, store: Store) -> Self {
        Self {
            settings: watch::Sender::new(settings.into()),
            reload_problem: watch::Sender::default(),
            popularity: watch::Sender::default(),
            applied: Mutex::new(Mode::OnDemand),
            verdict: watch::Sender::default(),
            reconfiguring: Mutex::new(()),
            pushed: Pushed::default(),
            meter: Meter::default(),
            modes: Modes::new(store.clone(), store.get().unwrap_or_default()),
            store,
            node,
            uplink: watch::Sender::default(),
            started: Instant::now(),
        }
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
    }

    /// Moves to other settings, or stays as it is and says why.
    pub(crate) async fn reconfigure(
        &self,
        change: impl FnOnce(&Settings) -> anyhow::Result<Settings>,
    ) -> anyhow::Result<()> {
        let _turn = self.reconfiguring.lock().await;
        let old = self.settings();
        let new = change(&old)?;
        let outcome = self.node.configure(new.network.clone(), new.keys.clone()).await;
        if new.network != old.network {
            // The other counters have started again too.
            self.meter.reset();
        }
        outcome?;
        self.settings.send_replace(Arc::new(new));
        self.apply_mode().await;
        Ok(())
    }

    /// A node keeps the mode that its own rule chose until the controller knows better.
    pub(crate) fn hand_over_to_controller(&self, in_effect: v1::Mode) {
        let kept = (Mode::Proactive, "it was so when it reached the controller".into());
        let is_auto = self.modes.watch().borrow().mode() == v1::Mode::Auto;
        self.verdict.send_replace((is_auto && in_effect == v1::Mode::Proactive).then_some(kept));
        self.uplink.send_modify(|state| (state.connected, state.problem) = (true, None));
    }

    /// Whether the controller, now lost, had made the node proactive.
    pub(crate) fn take_over_from_controller(&self) -> bool {
        matches!(self.verdict.send_replace(None), Some((Mode::Proactive, _)))
    }

    pub(crate) async fn follow_verdict(&self, proactive: bool, reason: &str) {
        let mode = if proactive { Mode::Proactive } else { Mode::OnDemand };
        self.verdict
            .send_replace(Some((mode, format!("the controller chose so: {}", printable(reason)))));
        self.apply_mode().await;
    }

    /// The mode that the node must be in, and why. With none, its popularity decides.
    fn order(&self) -> Option<(Mode, String)> {
        let (network, desired) = (self.settings().network.clone(), *self.modes.watch().borrow());
        let by = if desired.local { "on the node" } else { "by the controller" };
        Some(match desired.mode() {
            _ if !network.protocol.has_proactive_mode() => {
                (Mode::OnDemand, format!("{} has no other", network.protocol))
            }
            _ if network.role == Role::Gateway => (Mode::Proactive, "a gateway always is".into()),
            v1::Mode::Proactive => (Mode::Proactive, format!("it was set {by}")),
            v1::Mode::OnDemand => (Mode::OnDemand, format!("it was set {by}")),
            _ if self.uplink.borrow().connected => self
                .verdict
                .borrow()
                .clone()
                .unwrap_or((Mode::OnDemand, "the controller decides".into())),
            _ => return None,
        })
    }

    pub(crate) fn judges_itself(&self) -> bool {
        self.order().is_none() && self.settings().popular.sources > 0
    }

    pub(crate) fn mode(&self) -> (Mode, String) {
        self.order().unwrap_or_else(|| {
            let popularity = *self.popularity.borrow();
            let mode = if popularity.popular { Mode::Proactive } else { Mode::OnDemand };
            (mode, popularity.reason(self.settings().popular))
        })
    }

    pub(crate) async fn set_popularity(&self, popularity: Popularity) {
        self.popularity.send_replace(popularity);
        self.apply_mode().await;
    }

    /// Call it after anything that bears on the mode has changed.
    pub(crate) async fn apply_mode(&self) {
        let mut applied = self.applied.lock().await;
        if self.modes.watch().borrow().mode() != v1::Mode::Auto {
            self.verdict.send_replace(None);
        }
        let (new, reason) = self.mode();
        if *applied != new {
            self.node.set_mode(new).await;
            *applied = new;
            tracing::info!("the node is {}: {reason}", mode(new));
        }
    }
}
