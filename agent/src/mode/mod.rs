//! Chooses whether each of the node's destinations is on-demand or proactive.
//!
//! One pure function decides, from the settings, the mode that an operator asked for, the
//! controller's verdict and the destination's popularity. The [`ModeSelector`] holds those inputs,
//! and tells the router whenever a change to one of them changes an answer.

mod decision;
mod desired;
mod monitor;
mod popularity;
mod sources;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

pub(crate) use decision::Decision;
use decision::{Inputs, Reason, decide};
pub(crate) use desired::Desired;
use desired::DesiredStore;
pub(crate) use monitor::monitor_popularity;
use odvr_proto::{
    destination::{gateway_stays_proactive, no_destination_modes, no_proactive_mode},
    names::printable,
    v1,
};
use odvr_routing::{Destination, Mode};
use popularity::Popularity;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use crate::{
    config::{NetworkSettings, Role, Settings},
    routing::RoutingHandle,
    store::{Record, Store, warn_if_unsaved},
};

pub(crate) fn to_proto(mode: Mode) -> v1::Mode {
    match mode {
        Mode::OnDemand => v1::Mode::OnDemand,
        Mode::Proactive => v1::Mode::Proactive,
    }
}

/// The prefixes that are proactive, other than for being a gateway's. One in `auto` stays so until
/// there is evidence against it, even across a restart.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Kept(BTreeSet<String>);

impl Record for Kept {
    const KEY: &str = "proactive";
}

pub(crate) struct ModeSelector {
    settings: watch::Receiver<Arc<Settings>>,
    routing: RoutingHandle,
    store: Store,
    desired: DesiredStore,
    connected: watch::Sender<bool>,
    /// The controller's choices for the destinations in `auto`.
    verdicts: watch::Sender<BTreeMap<Destination, Decision>>,
    /// It has only the destinations whose popularity decides their mode.
    popularity: watch::Sender<BTreeMap<Destination, Popularity>>,
    kept: watch::Sender<Kept>,
    /// What the router was last told is proactive.
    applied: watch::Sender<Vec<Destination>>,
    applying: Mutex<()>,
}

impl ModeSelector {
    /// A selector for a router whose destinations are all on-demand.
    pub(crate) fn new(
        settings: watch::Receiver<Arc<Settings>>,
        routing: RoutingHandle,
        store: Store,
    ) -> Self {
        Self {
            settings,
            routing,
            desired: DesiredStore::new(store.clone()),
            connected: watch::Sender::new(false),
            verdicts: watch::Sender::default(),
            popularity: watch::Sender::default(),
            kept: watch::Sender::new(store.get().unwrap_or_default()),
            applied: watch::Sender::default(),
            applying: Mutex::new(()),
            store,
        }
    }

    fn name(&self) -> String {
        self.settings.borrow().profile.name.clone()
    }

    fn network(&self) -> Arc<NetworkSettings> {
        self.settings.borrow().network.clone()
    }

    /// Each destination's mode, the first address's first.
    pub(crate) fn decisions(&self) -> Vec<(Destination, Decision)> {
        let (settings, desired) = (self.settings.borrow().clone(), self.desired());
        let NetworkSettings { plan, protocol, role, .. } = &*settings.network;
        let decide = |destination: Destination| {
            let has_modes = protocol.has_destination_modes();
            let leader = if has_modes { destination } else { plan.own[0] };
            let own = desired.of(leader).filter(|it| has_modes && !it.inherits());
            let (told, is_lan) = (own.unwrap_or(desired.node), plan.lans.contains(&leader));
            let was_proactive = self.kept.borrow().0.contains(&leader.to_string());
            let decision = decide(Inputs {
                protocol: *protocol,
                is_gateway: *role == Role::Gateway && !(is_lan && own.is_some()),
                desired: told.mode(),
                set_locally: told.local,
                connected: *self.connected.borrow(),
                verdict: self.verdicts.borrow().get(&leader).cloned(),
                current: if was_proactive { Mode::Proactive } else { Mode::OnDemand },
                popularity: self.popularity.borrow().get(&leader).copied(),
                threshold: settings.popularity,
            });
            (destination, decision)
        };
        plan.own.iter().copied().map(decide).collect()
    }

    /// Decides again, and tells the router if a mode has changed.
    pub(crate) async fn apply(&self) {
        let _guard = self.applying.lock().await;
        let decisions = self.decisions();
        let (mut verdicts, mut popularity) = (BTreeMap::new(), BTreeMap::new());
        let (mut proactive, mut kept) = (Vec::new(), Kept::default());
        for (destination, decision @ Decision { mode, reason }) in &decisions {
            match *reason {
                Reason::ControllerChose(_) => drop(verdicts.insert(*destination, decision.clone())),
                Reason::Popularity(it, _) => drop(popularity.insert(*destination, it)),
                _ => {}
            }
            let is_proactive = *mode == Mode::Proactive;
            proactive.extend(is_proactive.then_some(destination));
            if is_proactive && *reason != Reason::Gateway {
                kept.0.insert(destination.to_string());
            }
            if is_proactive != self.applied.borrow().contains(destination) {
                tracing::info!("{destination} is {}: {reason}", to_proto(*mode));
            }
        }
        self.verdicts.send_replace(verdicts);
        self.popularity.send_replace(popularity);
        let must_save = self.kept.send_replace(kept.clone()) != kept;
        if *self.applied.borrow() != proactive {
            self.routing.set_proactive(proactive.clone()).await;
            self.applied.send_replace(proactive);
        }
        if must_save {
            warn_if_unsaved(self.store.put(&kept).await);
        }
    }

    /// Why the node's protocol cannot have this mode, if it cannot.
    pub(crate) fn unsupported(&self, mode: v1::Mode) -> Option<String> {
        let (name, protocol) = (&self.name(), self.network().protocol);
        (mode == v1::Mode::Proactive && !protocol.has_proactive_mode())
            .then(|| no_proactive_mode(name, protocol.name()))
    }

    /// Why the node, or one of its destinations, cannot have this mode, if it cannot.
    pub(crate) fn refusal(
        &self,
        destination: Option<Destination>,
        mode: v1::Mode,
    ) -> Option<String> {
        let (name, NetworkSettings { protocol, role, plan, .. }) = (&self.name(), &*self.network());
        let is_lan = destination.is_some_and(|it| plan.lans.contains(&it));
        if destination.is_some() && !protocol.has_destination_modes() {
            Some(no_destination_modes(name, protocol.name()))
        } else if mode == v1::Mode::OnDemand && *role == Role::Gateway && !is_lan {
            Some(gateway_stays_proactive(name))
        } else {
            self.unsupported(mode)
        }
    }

    pub(crate) fn desired(&self) -> Desired {
        self.desired.current()
    }

    pub(crate) fn desired_changes(&self) -> watch::Receiver<Desired> {
        self.desired.subscribe()
    }

    /// Wakes when a mode in effect has changed.
    pub(crate) fn switches(&self) -> watch::Receiver<Vec<Destination>> {
        self.applied.subscribe()
    }

    /// An error says that the change could not be stored.
    async fn change(&self, change: impl FnOnce(&mut Desired)) -> anyhow::Result<()> {
        let saved = self.desired.change(&self.network().plan.own, change).await;
        self.apply().await;
        saved
    }

    /// Takes a mode from `odvr mode` on the node. With no mode, a destination inherits the node's.
    pub(crate) async fn set_locally(
        &self,
        destination: Option<Destination>,
        mode: v1::Mode,
    ) -> anyhow::Result<()> {
        self.change(|desired| match destination {
            Some(destination) => desired.of_mut(destination).set_locally(mode),
            None => desired.node.set_locally(mode),
        })
        .await
    }

    pub(crate) async fn set_by_controller(&self, state: v1::DesiredState) -> anyhow::Result<()> {
        self.change(|desired| desired.node.follow(state)).await
    }

    pub(crate) async fn set_destinations_by_controller(
        &self,
        states: v1::DestinationStates,
    ) -> anyhow::Result<()> {
        let parsed = states.states.iter().filter_map(|(to, &it)| Some((to.parse().ok()?, it)));
        self.change(|desired| parsed.for_each(|(to, state)| desired.of_mut(to).follow(state))).await
    }

    /// Forgets which of the controller's revisions were applied, after an enrolment.
    pub(crate) async fn forget_revisions(&self) -> anyhow::Result<()> {
        self.change(Desired::forget_revisions).await
    }

    pub(crate) async fn set_verdict(&self, verdict: &v1::Verdict) {
        let is_proactive = verdict.mode() == v1::Mode::Proactive;
        let mode = if is_proactive { Mode::Proactive } else { Mode::OnDemand };
        let reason = Reason::ControllerChose(printable(&verdict.reason));
        for &own in &self.network().plan.own {
            if verdict.destination.is_empty() || verdict.destination == own.to_string() {
                let decision = Decision { mode, reason: reason.clone() };
                self.verdicts.send_modify(|all| drop(all.insert(own, decision)));
            }
        }
        self.apply().await;
    }

    /// Gives the choice to the controller, or takes it back. The popularity monitor then wakes.
    pub(crate) fn set_connected(&self, is_connected: bool) {
        self.connected.send_replace(is_connected);
    }

    /// The destinations whose popularity decides their mode.
    fn left_to_popularity(&self) -> Vec<Destination> {
        self.popularity.borrow().keys().copied().collect()
    }

    /// Changes each of those destinations' popularity. Returns whether any is popular then.
    async fn update_popularity(&self, update: impl Fn(Destination, &mut Popularity)) -> bool {
        self.popularity.send_modify(|all| all.iter_mut().for_each(|(&own, it)| update(own, it)));
        self.apply().await;
        self.popularity.borrow().values().any(|it| it.popular)
    }
}
