//! Chooses whether the node is on-demand or proactive.
//!
//! One pure function decides, from the settings, the mode that an operator asked for, the
//! controller's verdict and the node's popularity. The [`ModeSelector`] holds those inputs, and
//! tells the router whenever a change to one of them changes the answer.

mod decision;
mod desired;
mod monitor;
mod popularity;
mod sources;

use std::sync::Arc;

use decision::{Decision, Inputs, Reason, decide};
pub(crate) use desired::DesiredMode;
use desired::DesiredModeStore;
pub(crate) use monitor::monitor_popularity;
use odvr_proto::{
    names::{no_proactive_mode, printable},
    v1,
};
use odvr_routing::Mode;
use popularity::Popularity;
use tokio::sync::{Mutex, watch};

use crate::{
    config::{NetworkSettings, Role, Settings},
    routing::RoutingHandle,
    store::Store,
};

pub(crate) fn to_proto(mode: Mode) -> v1::Mode {
    match mode {
        Mode::OnDemand => v1::Mode::OnDemand,
        Mode::Proactive => v1::Mode::Proactive,
    }
}

pub(crate) struct ModeSelector {
    settings: watch::Receiver<Arc<Settings>>,
    routing: RoutingHandle,
    desired: DesiredModeStore,
    connected: watch::Sender<bool>,
    /// The controller's choice for a node in `auto`.
    verdict: watch::Sender<Option<Decision>>,
    popularity: watch::Sender<Popularity>,
    /// The mode that the router was last given. It is locked while the router is given another.
    applied: Mutex<Mode>,
}

impl ModeSelector {
    /// A selector for a router that is on-demand.
    pub(crate) fn new(
        settings: watch::Receiver<Arc<Settings>>,
        routing: RoutingHandle,
        store: Store,
    ) -> Self {
        Self {
            settings,
            routing,
            desired: DesiredModeStore::new(store),
            connected: watch::Sender::new(false),
            verdict: watch::Sender::default(),
            popularity: watch::Sender::default(),
            applied: Mutex::new(Mode::OnDemand),
        }
    }

    pub(crate) fn decision(&self) -> Decision {
        let (settings, desired) = (self.settings.borrow().clone(), self.desired());
        decide(Inputs {
            protocol: settings.network.protocol,
            is_gateway: settings.network.role == Role::Gateway,
            desired: desired.mode(),
            set_locally: desired.local,
            connected: *self.connected.borrow(),
            verdict: self.verdict.borrow().clone(),
            popularity: *self.popularity.borrow(),
            threshold: settings.popularity,
        })
    }

    /// Decides again, and tells the router if the mode has changed.
    pub(crate) async fn apply(&self) {
        let mut applied = self.applied.lock().await;
        if self.desired().mode() != v1::Mode::Auto {
            self.verdict.send_replace(None);
        }
        let Decision { mode, reason } = self.decision();
        if *applied != mode {
            self.routing.set_mode(mode).await;
            *applied = mode;
            tracing::info!("the node is {}: {reason}", to_proto(mode));
        }
    }

    /// Why the node cannot have this mode, if it cannot.
    pub(crate) fn refusal(&self, mode: v1::Mode) -> Option<String> {
        let NetworkSettings { name, protocol, .. } = &*self.settings.borrow().network.clone();
        (mode == v1::Mode::Proactive && !protocol.has_proactive_mode())
            .then(|| no_proactive_mode(name, protocol.name()))
    }

    pub(crate) fn desired(&self) -> DesiredMode {
        self.desired.current()
    }

    pub(crate) fn desired_changes(&self) -> watch::Receiver<DesiredMode> {
        self.desired.subscribe()
    }

    /// Takes a mode from `odvr mode` on the node. An error says that it could not be stored.
    pub(crate) async fn set_locally(&self, mode: v1::Mode) -> anyhow::Result<()> {
        let saved = self.desired.set_locally(mode).await;
        self.apply().await;
        saved
    }

    /// Takes a mode from the controller. An error says that it could not be stored.
    pub(crate) async fn set_by_controller(&self, state: v1::DesiredState) -> anyhow::Result<()> {
        let saved = self.desired.follow(state).await;
        self.apply().await;
        saved
    }

    /// Forgets which of the controller's revisions was applied, after an enrolment.
    pub(crate) async fn forget_revision(&self) -> anyhow::Result<()> {
        self.desired.forget_revision().await
    }

    pub(crate) async fn set_verdict(&self, verdict: &v1::Verdict) {
        let is_proactive = verdict.mode() == v1::Mode::Proactive;
        let mode = if is_proactive { Mode::Proactive } else { Mode::OnDemand };
        let reason = Reason::ControllerChose(printable(&verdict.reason));
        self.verdict.send_replace(Some(Decision { mode, reason }));
        self.apply().await;
    }

    /// Leaves the choice to the controller. The node keeps the mode that it `reported` until the
    /// controller has a verdict.
    pub(crate) fn controller_connected(&self, reported: v1::Mode) {
        let keeps = self.desired().mode() == v1::Mode::Auto && reported == v1::Mode::Proactive;
        let kept = Decision { mode: Mode::Proactive, reason: Reason::KeptAtConnection };
        self.verdict.send_replace(keeps.then_some(kept));
        self.connected.send_replace(true);
    }

    /// Takes the choice back. The popularity monitor wakes, and goes on from the last verdict.
    pub(crate) fn controller_lost(&self) {
        self.connected.send_replace(false);
    }

    /// Drops the controller's verdict, and returns whether it was proactive.
    fn take_verdict(&self) -> bool {
        self.verdict.send_replace(None).is_some_and(|verdict| verdict.mode == Mode::Proactive)
    }

    async fn set_popularity(&self, popularity: Popularity) {
        self.popularity.send_replace(popularity);
        self.apply().await;
    }
}
