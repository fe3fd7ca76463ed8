//! The node as others see it, in the messages of `odvr.v1`.

use std::{collections::BTreeMap, time::Instant};

use clap::ValueEnum;
use odvr_proto::v1;
use odvr_routing::{Conflict, Demand, Destination, Mode, Neighbor, Pending, Route};
use pnet::packet::ethernet::EthernetPacket;

use crate::{
    agent::Agent,
    node::{View, offers},
    settings::{Network, Role},
};

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub(crate) status: v1::NodeStatus,
    pub(crate) counters: v1::Counters,
    pub(crate) uptime_seconds: u64,
    pub(crate) neighbors: Vec<v1::Neighbor>,
    pub(crate) routes: Vec<v1::Route>,
    pub(crate) pending_requests: Vec<v1::PendingRequest>,
    /// Totals, by the neighbour's address.
    pub(crate) data_bytes: BTreeMap<String, u64>,
    pub(crate) made: Option<Instant>,
}

impl Agent {
    /// `None` once the node has stopped.
    pub(crate) async fn report(&self) -> Option<Report> {
        let (view, settings) = (self.node.view().await?, self.settings());
        Some(Report {
            status: self.status(&view),
            counters: counters(&view, self.meter.read()),
            uptime_seconds: view.started.unwrap_or(self.started).elapsed().as_secs(),
            neighbors: view
                .neighbors
                .iter()
                .map(|each| neighbor(&settings.network, each))
                .collect(),
            routes: view.routes.iter().map(|each| route(&view, each)).collect(),
            pending_requests: view.pending.iter().map(pending_request).collect(),
            data_bytes: named(view.neighbors.iter().filter_map(|it| {
                Some((it.address, *view.host_counters.carried.by_link.get(&it.link)?))
            })),
            made: Some(Instant::now()),
        })
    }

    /// Since the last call.
    pub(crate) async fn demand(&self) -> Vec<v1::Demand> {
        let describe = |(destination, demand): (Destination, Demand)| v1::Demand {
            destination: destination.to_string(),
            flow_starts: demand.flow_starts,
            discoveries: demand.discoveries,
            wait_microseconds: demand.wait.as_micros() as u64,
        };
        self.node.take_demand().await.into_iter().map(describe).collect()
    }

    fn status(&self, view: &View) -> v1::NodeStatus {
        let progress = self.pushed.progress.borrow().clone();
        let (settings, (in_effect, mode_reason)) = (self.settings(), self.mode());
        let (network, desired, uplink) =
            (&settings.network, *self.modes.watch().borrow(), self.uplink.borrow());
        let warnings = (view.warnings.iter().cloned())
            .chain(self.reload_problem.borrow().clone())
            .chain(self.store.problems())
            .chain(progress.key_problem)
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
            settings: settings.pushed.clone(),
            settings_revision: progress.confirmed.revision,
            refused_settings_revision: progress.confirmed.refused_revision,
            settings_refusal: progress.confirmed.refusal,
            key_change_id: progress.key_change_id,
            gateway: network.role == Role::Gateway,
        }
    }

    /// Why the node cannot have this mode, if it cannot.
    pub(crate) fn refusal(&self, mode: v1::Mode) -> Option<String> {
        let Network { name, protocol, .. } = &*self.settings().network;
        (mode == v1::Mode::Proactive && !protocol.has_proactive_mode())
            .then(|| odvr_proto::names::no_proactive_mode(name, protocol.name()))
    }
}

pub(crate) fn mode(mode: Mode) -> v1::Mode {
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

fn pending_request(pending: &Pending) -> v1::PendingRequest {
    v1::PendingRequest {
        destination: pending.destination.to_string(),
        packets: pending.packets as u32,
        waited_milliseconds: pending.waited.as_millis() as u32,
    }
}

fn counters(
    view: &View,
    [management_bytes_sent, management_bytes_received]: [u64; 2],
) -> v1::Counters {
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
        management_bytes_sent,
        management_bytes_received,
        discovery_wait_microseconds: router.discovery_wait.as_micros() as u64,
        data_bytes_sent: host.carried.total,
    }
}

fn named(counts: impl Iterator<Item = (impl ToString, u64)>) -> BTreeMap<String, u64> {
    let mut totals = BTreeMap::new();
    counts.for_each(|(name, count)| *totals.entry(name.to_string()).or_default() += count);
    totals
}
