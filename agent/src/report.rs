//! The node as others see it, in the messages of `odvr.v1`.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use clap::ValueEnum;
use odvr_proto::v1;
use odvr_routing::{Conflict, Mode, Neighbor, Route};
use pnet::packet::ethernet::EthernetPacket;
use tokio::sync::{Mutex, watch};

use crate::{
    desired::{Desired, Modes},
    node::{NodeHandle, View, offers},
    popularity::Popularity,
    settings::{Network, Role, Settings},
    store::Store,
    uplink::UplinkState,
};

/// What the control socket and the link to the controller both work with.
pub(crate) struct Agent {
    pub(crate) settings: watch::Sender<Arc<Settings>>,
    pub(crate) reload_problem: watch::Sender<Option<String>>,
    popularity: watch::Sender<Popularity>,
    /// The mode that the router was last given. Held while it is given another.
    applied: Mutex<Mode>,
    store: Store,
    pub(crate) node: NodeHandle,
    pub(crate) modes: Modes,
    pub(crate) uplink: watch::Sender<UplinkState>,
    pub(crate) started: Instant,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub(crate) status: v1::NodeStatus,
    pub(crate) counters: v1::Counters,
    pub(crate) uptime_seconds: u64,
    pub(crate) neighbors: Vec<v1::Neighbor>,
    pub(crate) routes: Vec<v1::Route>,
}

impl Agent {
    pub(crate) fn new(
        settings: Settings,
        node: NodeHandle,
        store: Store,
        desired: Desired,
    ) -> Self {
        Self {
            settings: watch::Sender::new(settings.into()),
            reload_problem: watch::Sender::default(),
            popularity: watch::Sender::default(),
            applied: Mutex::new(Mode::OnDemand),
            modes: Modes::new(store.clone(), desired),
            store,
            node,
            uplink: watch::Sender::default(),
            started: Instant::now(),
        }
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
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
            _ if self.uplink.borrow().connected => {
                (Mode::OnDemand, "the controller decides".into())
            }
            _ => return None,
        })
    }

    pub(crate) fn judges_itself(&self) -> bool {
        self.order().is_none() && self.settings().popular.sources > 0
    }

    fn mode(&self) -> (Mode, String) {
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
        let (new, reason) = self.mode();
        if *applied != new {
            self.node.set_mode(new).await;
            *applied = new;
            tracing::info!("the node is {}: {reason}", mode(new));
        }
    }

    /// `None` once the node has stopped.
    pub(crate) async fn report(&self) -> Option<Report> {
        let (view, settings) = (self.node.view().await?, self.settings());
        Some(Report {
            status: self.status(&view),
            counters: counters(&view),
            uptime_seconds: view.started.unwrap_or(self.started).elapsed().as_secs(),
            neighbors: view
                .neighbors
                .iter()
                .map(|each| neighbor(&settings.network, each))
                .collect(),
            routes: view.routes.iter().map(|each| route(&view, each)).collect(),
        })
    }

    fn status(&self, view: &View) -> v1::NodeStatus {
        let (settings, (in_effect, mode_reason)) = (self.settings(), self.mode());
        let (network, desired, uplink) =
            (&settings.network, *self.modes.watch().borrow(), self.uplink.borrow());
        let warnings = (view.warnings.iter().cloned())
            .chain(self.reload_problem.borrow().clone())
            .chain(self.store.problems())
            .chain(uplink.problem.clone())
            // It was set while the node ran another protocol, or before it had joined.
            .chain(self.refusal(desired.mode()));
        let uplinks = network.plan.families().filter(|&family| offers(view.uplinks, family));
        v1::NodeStatus {
            name: network.name.clone(),
            addresses: network.plan.addresses.iter().map(ToString::to_string).collect(),
            interfaces: network.interfaces.clone(),
            labels: settings.labels.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            protocol: network.protocol.name().into(),
            forwarding: network
                .forwarding
                .to_possible_value()
                .unwrap_or_default()
                .get_name()
                .into(),
            on_demand_only: !network.protocol.has_proactive_mode(),
            mode: mode(in_effect).into(),
            mode_reason,
            desired_mode: desired.mode().into(),
            overridden: desired.local && uplink.controller.is_some(),
            applied_revision: desired.revision,
            quarantined: view.quarantined,
            warnings: warnings.collect(),
            lans: network.plan.lans.iter().map(ToString::to_string).collect(),
            uplinks: uplinks.map(|family| family.name().into()).collect(),
            gateways: view
                .gateways
                .iter()
                .map(|(family, to)| (family.name().into(), to.to_string()))
                .collect(),
            key_fingerprints: settings.keys.fingerprints(),
            conflicts: view.conflicts.iter().map(conflict).collect(),
        }
    }

    /// Why the node cannot have this mode, if it cannot.
    pub(crate) fn refusal(&self, mode: v1::Mode) -> Option<String> {
        let Network { name, protocol, .. } = &*self.settings().network;
        (mode == v1::Mode::Proactive && !protocol.has_proactive_mode())
            .then(|| odvr_proto::names::no_proactive_mode(name, protocol.name()))
    }
}

fn mode(mode: Mode) -> v1::Mode {
    match mode {
        Mode::OnDemand => v1::Mode::OnDemand,
        Mode::Proactive => v1::Mode::Proactive,
    }
}

fn two_places(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

fn conflict(conflict: &Conflict) -> v1::Conflict {
    let claimants = conflict.claimants.iter();
    v1::Conflict {
        destination: conflict.destination.to_string(),
        claimants: claimants
            .map(|it| v1::Claimant { name: it.name.clone(), mac: it.mac.to_string() })
            .collect(),
    }
}

fn neighbor(network: &Network, neighbor: &Neighbor) -> v1::Neighbor {
    v1::Neighbor {
        address: neighbor.address.to_string(),
        interface: network
            .interfaces
            .get(usize::from(neighbor.link.interface))
            .cloned()
            .unwrap_or_default(),
        mac: neighbor.link.mac.to_string(),
        up: neighbor.up,
        cost: two_places(neighbor.cost.etx()),
        receive_quality: two_places(neighbor.receive_quality),
        transmit_quality: two_places(neighbor.transmit_quality),
    }
}

fn route(view: &View, route: &Route) -> v1::Route {
    v1::Route {
        destination: route.destination.to_string(),
        next_hops: route.next_hops.iter().map(|hop| hop.address.to_string()).collect(),
        distance: two_places(route.distance.etx()),
        mode: mode(route.mode).into(),
        active: route.active,
        offloaded: view.offloaded.contains(&route.destination),
    }
}

fn counters(view: &View) -> v1::Counters {
    let (router, host) = (&view.counters, &view.host_counters);
    let headers = |frames: u64| frames * EthernetPacket::minimum_packet_size() as u64;
    let frames_of = |kind| router.frames_sent.get(kind).copied().unwrap_or_default();
    let by_kind = named(
        router
            .bytes_sent
            .iter()
            .map(|(kind, bytes)| (kind.name(), bytes + headers(frames_of(kind)))),
    );
    let frames = router.frames_dropped.iter().map(|(reason, &count)| (reason.name(), count));
    let packets = router.packets_dropped.iter().map(|(reason, &count)| (reason.name(), count));
    v1::Counters {
        signalling_frames_sent: router.frames_sent.values().sum(),
        signalling_bytes_sent: by_kind.values().sum(),
        signalling_frames_received: router.frames_received,
        signalling_bytes_received: router.bytes_received + headers(router.frames_received),
        signalling_bytes_by_kind: by_kind,
        frames_dropped: named(frames.chain(host.frames_dropped.clone())),
        packets_dropped: named(packets.chain(host.packets_dropped.clone())),
        packets_forwarded: host.packets_forwarded,
        discoveries: router.discoveries,
        repairs: router.repairs,
        searches_failed: router.searches_failed,
        links_lost: router.links_lost,
    }
}

fn named(counts: impl Iterator<Item = (&'static str, u64)>) -> BTreeMap<String, u64> {
    let mut totals = BTreeMap::new();
    counts.for_each(|(name, count)| *totals.entry(name.into()).or_default() += count);
    totals
}
