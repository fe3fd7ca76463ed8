//! Gathers the node's state from its parts, in the messages of `odvr.v1`.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc, time::Instant};

use clap::ValueEnum;
use odvr_proto::{
    names::{dns_name, host_label},
    v1,
};
use odvr_routing::{Conflict, Destination, Group, Mode, Neighbor, Pending, Route};
use tokio::sync::watch;

use super::{
    ByteCounter, Lifecycle, LinkLog, LinkStatus, LiveSettings, byte_counter::ByteCounts,
    key_rotation::KeyProgress, trial::TrialProgress,
};
use crate::{
    config::{NetworkSettings, Role},
    gateway::offers,
    linux::packet_socket::ETHERNET_HEADER,
    mode::{Decision, Desired, ModeSelector, to_proto},
    routing::{RoutingHandle, RoutingState},
    store::Store,
    warning::{Warning, WarningKind},
};

/// The node at one instant, as the controller and the control socket see it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub(crate) status: v1::NodeStatus,
    /// The status's warnings, with their kinds.
    pub(crate) warnings: Vec<Warning>,
    pub(crate) counters: v1::Counters,
    pub(crate) uptime_seconds: u64,
    pub(crate) neighbors: Vec<v1::Neighbor>,
    pub(crate) routes: Vec<v1::Route>,
    pub(crate) pending_requests: Vec<v1::PendingRequest>,
    /// The bytes of data sent so far, by the neighbour's address.
    pub(crate) data_bytes: BTreeMap<String, u64>,
    /// It grows while the node carries flows or searches.
    pub(crate) activity: u64,
    pub(crate) made: Option<Instant>,
}

/// Makes reports. It only reads the parts that it is given.
pub(crate) struct Reporter {
    pub(super) routing: RoutingHandle,
    pub(super) settings: Arc<LiveSettings>,
    pub(super) mode: Arc<ModeSelector>,
    pub(super) store: Store,
    pub(super) link: watch::Receiver<LinkStatus>,
    pub(super) trial: watch::Receiver<TrialProgress>,
    pub(super) keys: watch::Receiver<KeyProgress>,
    pub(super) bytes: ByteCounter,
    pub(super) started: Instant,
    pub(super) link_log: LinkLog,
    pub(crate) lifecycle: Lifecycle,
}

impl Reporter {
    /// A report, or `None` once routing has stopped.
    pub(crate) async fn report(&self) -> Option<Report> {
        let (state, settings) = (self.routing.state().await?, self.settings.current());
        let warnings = self.warnings(&state);
        let data_bytes =
            |it: &Neighbor| Some((it.address, *state.data_bytes.by_link.get(&it.link)?));
        Some(Report {
            status: self.status(&state, &warnings),
            warnings,
            counters: counters(&state, self.bytes.read()),
            uptime_seconds: state.started.unwrap_or(self.started).elapsed().as_secs(),
            neighbors: state.neighbors.iter().map(|it| neighbor(&settings.network, it)).collect(),
            routes: state.routes.iter().map(|it| route(&state, it)).collect(),
            pending_requests: state.pending.iter().map(pending_request).collect(),
            data_bytes: named(state.neighbors.iter().filter_map(data_bytes)),
            activity: state.activity(),
            made: Some(Instant::now()),
        })
    }

    /// Whether the node has a proactive route to an address.
    pub(super) async fn has_proactive_route_to(&self, address: Option<IpAddr>) -> bool {
        let Some(address) = address else { return false };
        let routes = self.routing.state().await.map(|state| state.routes).unwrap_or_default();
        routes.iter().any(|it| it.mode == Mode::Proactive && it.destination.contains(address))
    }

    pub(crate) fn link_status(&self) -> LinkStatus {
        self.link.borrow().clone()
    }

    fn warnings(&self, state: &RoutingState) -> Vec<Warning> {
        let (storage, link) =
            (self.store.problems().into_iter(), self.link.borrow().warning.clone());
        // The mode may have been set while the node ran another protocol, or before it had joined.
        let refusal = self.mode.unsupported(self.mode.desired().node.mode());
        (state.warnings.iter().cloned())
            .chain(self.settings.warnings().into_iter().filter(|it| Some(it) != link.as_ref()))
            .chain(storage.map(|text| Warning::new(WarningKind::StorageFailed, text)))
            .chain(self.keys.borrow().warning.clone())
            .chain(link.clone())
            .chain(refusal.map(|text| Warning::new(WarningKind::ModeUnsupported, text)))
            .collect()
    }

    fn status(&self, state: &RoutingState, warnings: &[Warning]) -> v1::NodeStatus {
        let (settings, decisions) = (self.settings.current(), self.mode.decisions());
        let (network, desired, decision) =
            (&settings.network, self.mode.desired(), &decisions[0].1);
        let is_managed = self.link.borrow().controller.is_some();
        let destination_modes = network.protocol.has_destination_modes();
        let confirmed = self.trial.borrow().confirmed.clone();
        let uplinks = network.plan.families().filter(|&family| offers(state.uplinks, family));
        v1::NodeStatus {
            name: settings.profile.name.clone(),
            dns_name: dns_name(&host_label(&settings.profile.name)),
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
            mode: to_proto(decision.mode).into(),
            mode_reason: decision.reason.to_string(),
            desired_mode: desired.node.mode().into(),
            overridden: desired.node.local && is_managed,
            applied_revision: desired.node.revision,
            destinations: match destination_modes {
                true => destinations(&decisions, &desired, is_managed),
                false => Vec::new(),
            },
            destination_modes,
            quarantined: state.quarantined,
            faults: warnings
                .iter()
                .filter(|it| it.blocks_traffic())
                .map(|it| it.text.clone())
                .collect(),
            warnings: warnings.iter().map(|warning| warning.text.clone()).collect(),
            lans: network.plan.lans.iter().map(ToString::to_string).collect(),
            uplinks: uplinks.map(|family| family.name().into()).collect(),
            gateways: state
                .gateways
                .iter()
                .map(|(family, to)| (family.name().into(), to.to_string()))
                .collect(),
            key_fingerprints: settings.profile.keys.fingerprints(),
            conflicts: state.conflicts.iter().map(conflict).collect(),
            settings: settings.pushed.clone(),
            settings_revision: confirmed.revision,
            refused_settings_revision: confirmed.refused_revision,
            settings_refusal: confirmed.refusal,
            key_change_id: self.keys.borrow().change_id,
            gateway: network.role == Role::Gateway,
            drained: settings.profile.is_drained,
            joining: false,
            can_rejoin: true,
            controller_addresses: self.link.borrow().addresses.clone(),
            multicast: network.groups.prefixes.iter().map(ToString::to_string).collect(),
            joined_groups: state
                .groups
                .iter()
                .filter(|it| it.is_joined)
                .map(|it| it.address.to_string())
                .collect(),
            unnamed_groups: state.unnamed_groups.iter().map(ToString::to_string).collect(),
        }
    }
}

/// The destinations that the node's own mode does not describe.
fn destinations(
    decisions: &[(Destination, Decision)],
    desired: &Desired,
    is_managed: bool,
) -> Vec<v1::DestinationMode> {
    let describe = |(destination, decision): &(Destination, Decision)| {
        let told = desired.of(*destination);
        let own = told.filter(|it| !it.inherits());
        let is_listed = told.is_some() || decision.mode != decisions[0].1.mode;
        is_listed.then(|| v1::DestinationMode {
            destination: destination.to_string(),
            mode: to_proto(decision.mode).into(),
            desired_mode: own.unwrap_or(desired.node).mode().into(),
            inherits: own.is_none(),
            overridden: is_managed && told.is_some_and(|it| it.local),
            reason: decision.reason.to_string(),
            applied_revision: told.map_or(0, |it| it.revision),
            pending: false,
        })
    };
    decisions.iter().filter_map(describe).collect()
}

fn two_places(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

fn conflict(conflict: &Conflict) -> v1::Conflict {
    let claimants = conflict.claimants.iter();
    v1::Conflict {
        destination: conflict.destination.to_string(),
        stood_down: conflict.stood_down,
        claimants: claimants
            .map(|it| v1::Claimant { name: it.name.clone(), mac: it.mac.to_string() })
            .collect(),
    }
}

fn neighbor(network: &NetworkSettings, neighbor: &Neighbor) -> v1::Neighbor {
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
        round_trip_milliseconds: neighbor
            .round_trip
            .map(|it| two_figures(it.as_micros().div_ceil(1000) as u64)),
        rate_kilobits: neighbor.rate.map(|it| two_figures(it / 1000)),
        signal_dbm: neighbor.signal.map(Into::into),
    }
}

/// Rounds a figure that wavers, so that it seldom needs reporting again.
fn two_figures(number: u64) -> u32 {
    let unit = 10_u64.pow(number.max(10).ilog10() - 1);
    ((number + unit / 2) / unit * unit).try_into().unwrap_or(u32::MAX)
}

fn route(state: &RoutingState, route: &Route) -> v1::Route {
    v1::Route {
        destination: route.destination.to_string(),
        next_hops: route.next_hops.iter().map(|hop| hop.address.to_string()).collect(),
        distance: two_places(route.distance.etx()),
        mode: to_proto(route.mode).into(),
        active: route.active,
        dormant: route.dormant,
        offloaded: state.offloaded.contains(&route.destination),
    }
}

fn pending_request(pending: &Pending) -> v1::PendingRequest {
    v1::PendingRequest {
        destination: pending.destination.to_string(),
        packets: pending.packets as u32,
        waited_milliseconds: pending.waited.as_millis() as u32,
    }
}

fn counters(state: &RoutingState, management: ByteCounts) -> v1::Counters {
    let router = &state.counters;
    let headers = |frames: u64| frames * ETHERNET_HEADER as u64;
    let frames_of = |kind| router.frames_sent.get(kind).copied().unwrap_or_default();
    let by_kind = named(
        router
            .bytes_sent
            .iter()
            .map(|(kind, bytes)| (kind.name(), bytes + headers(frames_of(kind)))),
    );
    let frames = router.frames_dropped.iter().map(|(reason, &count)| (reason.name(), count));
    let packets = router.packets_dropped.iter().map(|(reason, &count)| (reason.name(), count));
    let own_packets = state.packets_dropped.iter().map(|&(reason, count)| (reason.name(), count));
    v1::Counters {
        signalling_frames_sent: router.frames_sent.values().sum(),
        signalling_bytes_sent: by_kind.values().sum(),
        signalling_frames_received: router.frames_received,
        signalling_bytes_received: router.bytes_received + headers(router.frames_received),
        signalling_bytes_by_kind: by_kind,
        frames_dropped: named(frames.chain(state.frames_dropped.named())),
        packets_dropped: named(packets.chain(own_packets)),
        packets_forwarded: state.packets_forwarded,
        discoveries: router.discoveries,
        wakes: router.wakes,
        repairs: router.repairs,
        searches_failed: router.searches_failed,
        links_lost: router.links_lost,
        requests_ignored: router.requests_ignored,
        management_bytes_sent: management.sent,
        management_bytes_received: management.received,
        discovery_wait_microseconds: router.discovery_wait.as_micros() as u64,
        data_bytes_sent: state.data_bytes.total,
        groups: state
            .groups
            .iter()
            .filter(|it| it.has_sender || it.counters != Default::default())
            .map(group)
            .collect(),
    }
}

fn group(group: &Group) -> v1::GroupCounters {
    let (counters, listeners) =
        (group.counters, group.listeners.iter().filter(|_| !group.is_flooded));
    v1::GroupCounters {
        group: group.address.to_string(),
        packets_sent: counters.packets_sent,
        packets_limited: counters.packets_limited,
        packets_delivered: counters.packets_delivered,
        frames_sent: counters.frames_sent,
        bytes_sent: counters.bytes_sent + counters.frames_sent * ETHERNET_HEADER as u64,
        has_sender: group.has_sender,
        flooded: group.is_flooded,
        listeners: listeners.map(ToString::to_string).collect(),
    }
}

fn named(counts: impl Iterator<Item = (impl ToString, u64)>) -> BTreeMap<String, u64> {
    let mut totals = BTreeMap::new();
    counts.for_each(|(name, count)| *totals.entry(name.to_string()).or_default() += count);
    totals
}
