//! Every metric: its name, its meaning, and how it is read from a snapshot. Nothing is kept between
//! two readings, so a series ends with its subject.

use std::sync::Arc;

use odvr_proto::v1::{Alert, Mode, Spending, Totals, Webhook};
use tokio::sync::watch;

use crate::{
    accounts::{Accounts, Total},
    model::{AlertKind, Counters, Neighbor, Node, Tally},
    registry::Registry,
    webhooks::Webhooks,
};

/// Where readings come from.
#[derive(Clone)]
pub(crate) struct Source {
    pub registry: Arc<Registry>,
    pub accounts: Arc<Accounts>,
    pub alerts: watch::Receiver<Arc<[Alert]>>,
    pub webhooks: Webhooks,
}

/// The fleet at one moment.
pub(super) struct Reading {
    pub nodes: Vec<Arc<Node>>,
    alerts: Arc<[Alert]>,
    webhooks: Vec<Webhook>,
    /// In order of their nodes' names.
    totals: Vec<Total>,
    spending: Spending,
}

impl Source {
    pub(super) fn read(&self) -> Reading {
        let nodes = self.registry.snapshot().nodes;
        let (mut totals, spending) = self.accounts.totals();
        totals.sort_by(|a, b| a.node.cmp(&b.node));
        Reading {
            nodes,
            alerts: self.alerts.borrow().clone(),
            webhooks: self.webhooks.list(),
            totals,
            spending,
        }
    }
}

/// A label's name and value.
pub(super) type Label<'a> = (&'static str, &'a str);
/// Takes a value, with one label at most besides the node's name.
type Observe<'a> = &'a mut dyn FnMut(Option<Label<'_>>, u64);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Gauge,
    Counter,
    /// A counter that is read in microseconds, and shown in seconds.
    Seconds,
    /// A gauge that is shown as its reading divided by this.
    Scaled(f64),
}

#[derive(Clone, Copy)]
enum Read {
    Fleet(fn(&Reading, Observe<'_>)),
    Node(fn(&Node, Observe<'_>)),
    /// A node has none until its first report. A zero would look like a reset, and then a burst.
    Counters(fn(&Counters, Observe<'_>)),
    /// A destination has none until it has cost something.
    Totals(fn(&Totals, Observe<'_>)),
    /// A link has none while its node is offline.
    Neighbor(fn(&Neighbor) -> Option<u64>),
}

pub(super) struct Metric {
    /// As OpenTelemetry names it.
    pub name: &'static str,
    pub help: &'static str,
    pub kind: Kind,
    read: Read,
}

impl Metric {
    pub(super) fn is_gauge(&self) -> bool {
        matches!(self.kind, Kind::Gauge | Kind::Scaled(_))
    }

    /// Whether it has a series for each node.
    pub(super) fn is_per_node(&self) -> bool {
        !matches!(self.read, Read::Fleet(_))
    }

    /// Hands over each series of these nodes, or of the fleet: its labels in order, and its value.
    pub(super) fn each(
        &self,
        reading: &Reading,
        nodes: &[Arc<Node>],
        mut take: impl FnMut(&[Label<'_>], u64),
    ) {
        if let Read::Fleet(read) = self.read {
            return read(reading, &mut |label, value| take(label.as_slice(), value));
        }
        for node in nodes {
            let name = ("node", &*node.name);
            if let Read::Totals(read) = self.read {
                let first = reading.totals.partition_point(|it| it.node < node.name);
                for total in reading.totals[first..].iter().take_while(|it| it.node == node.name) {
                    let destination = ("destination", total.destination.as_str());
                    read(&total.totals, &mut |label, value| match label {
                        Some(label) => take(&[destination, name, label], value),
                        None => take(&[destination, name], value),
                    });
                }
                continue;
            }
            if let Read::Neighbor(read) = self.read {
                for neighbor in node.neighbors.table.iter().filter(|_| node.online) {
                    let Some((value, address)) = read(neighbor).zip(neighbor.address) else {
                        continue;
                    };
                    let (id, address) = (&neighbor.id, address.to_string());
                    take(
                        &[
                            ("interface", &id.interface),
                            ("mac", &id.mac),
                            ("neighbor", &address),
                            name,
                        ],
                        value,
                    );
                }
                continue;
            }
            let observe: Observe<'_> = &mut |label, value| match label {
                Some(label) => take(&[label.min(name), label.max(name)], value),
                None => take(&[name], value),
            };
            match (self.read, &node.counters) {
                (Read::Node(read), _) => read(node, observe),
                (Read::Counters(read), Some(counters)) => read(counters, observe),
                _ => {}
            }
        }
    }
}

fn tally(label: &'static str, counts: &Tally<impl AsRef<str>>, observe: Observe<'_>) {
    counts.iter().for_each(|(key, count)| observe(Some((label, key.as_ref())), count));
}

const fn metric(kind: Kind, name: &'static str, help: &'static str, read: Read) -> Metric {
    Metric { name, help, kind, read }
}

/// A counter that the agent keeps for each multicast group.
macro_rules! of_groups {
    ($name:literal, $help:literal, $field:ident) => {
        metric(
            Kind::Counter,
            $name,
            $help,
            Read::Counters(|it, to| {
                it.totals.groups.iter().for_each(|it| to(Some(("group", &it.group)), it.$field));
            }),
        )
    };
}

/// A counter that the agent keeps as one number.
macro_rules! total {
    ($name:literal, $help:literal, $field:ident) => {
        metric(Kind::Counter, $name, $help, Read::Counters(|it, to| to(None, it.totals.$field)))
    };
}

/// A counter that the agent keeps for each value of a label.
macro_rules! tallied {
    ($name:literal, $help:literal, $field:ident by $label:literal) => {
        metric(Kind::Counter, $name, $help, Read::Counters(|it, to| tally($label, &it.$field, to)))
    };
}

#[rustfmt::skip]
pub(super) static METRICS: &[Metric] = &[
    metric(Kind::Gauge, "odvr.nodes.enrolled", "Nodes that have joined.",
        Read::Fleet(|fleet, to| to(None, fleet.nodes.len() as u64))),
    metric(Kind::Gauge, "odvr.nodes.online", "Nodes in touch with the controller.",
        Read::Fleet(|fleet, to| to(None, fleet.nodes.iter().filter(|it| it.online).count() as u64))),
    metric(Kind::Gauge, "odvr.alerts.open", "Alerts that are open.", Read::Fleet(open_alerts)),
    metric(Kind::Gauge, "odvr.webhook.failing", "1 if the webhook did not take its last post.",
        Read::Fleet(|fleet, to| for it in &fleet.webhooks {
            to(Some(("webhook", &it.number.to_string())), it.failing_since.is_some().into());
        })),

    metric(Kind::Gauge, "odvr.gateways.enrolled", "Nodes that are set up as gateways.",
        Read::Fleet(|fleet, to| to(None, fleet.nodes.iter().filter(|it| it.status.message.gateway).count() as u64))),
    metric(Kind::Gauge, "odvr.gateways.working", "Gateways that are online, and have their uplink.",
        Read::Fleet(|fleet, to| to(None, fleet.nodes.iter().filter(|it| it.has_uplink()).count() as u64))),
    metric(Kind::Gauge, "odvr.gateway.uplink", "1 if the gateway's way out works.", Read::Node(uplinks)),
    metric(Kind::Gauge, "odvr.node.gateway", "1 for the gateway that the node uses.",
        Read::Node(|node, to| if let Some(it) = node.gateway().filter(|_| node.online) {
            to(Some(("gateway", &it.to_string())), 1);
        })),

    metric(Kind::Gauge, "odvr.node.online", "1 if the node is in touch.",
        Read::Node(|node, to| to(None, node.online.into()))),
    metric(Kind::Gauge, "odvr.node.pending", "1 if a change awaits the node.",
        Read::Node(|node, to| to(None, node.is_pending().into()))),
    metric(Kind::Gauge, "odvr.node.neighbors", "Links that work both ways.",
        Read::Node(|node, to| if node.online { to(None, node.neighbors.up().count() as u64) })),
    metric(Kind::Gauge, "odvr.node.routes", "Destinations with a next hop.",
        Read::Node(|node, to| if node.online { to(None, node.routes.len() as u64) })),
    metric(Kind::Gauge, "odvr.node.mode", "1 for the mode in effect.", Read::Node(modes)),

    metric(Kind::Scaled(1e2), "odvr.neighbor.quality.ratio", "The chance that a broadcast gets there and another back.",
        Read::Neighbor(|it| Some((it.quality() * 1e2).round() as u64))),
    metric(Kind::Scaled(1e2), "odvr.neighbor.cost", "What routing counts a link as. A perfect, fast one is 1.",
        Read::Neighbor(|it| it.up.then(|| (it.cost * 1e2).round() as u64))),
    metric(Kind::Scaled(1e3), "odvr.neighbor.round.trip.seconds", "The shortest of a link's last few round trips.",
        Read::Neighbor(|it| it.round_trip_milliseconds.filter(|_| it.up).map(Into::into))),
    metric(Kind::Gauge, "odvr.neighbor.rate.bytes.per.second", "A link's throughput. A radio's is an estimate.",
        Read::Neighbor(|it| it.rate_kilobits.filter(|_| it.up).map(|kilobits| u64::from(kilobits) * 125))),
    metric(Kind::Scaled(-1.0), "odvr.neighbor.signal.dbm", "The strength of a neighbour's signal.",
        Read::Neighbor(|it| it.signal_dbm.filter(|_| it.up).map(|dbm| dbm.unsigned_abs().into()))),

    metric(Kind::Gauge, "odvr.multicast.listening", "1 for each group that the node or its LANs listen to.",
        Read::Node(|node, to| for it in node.status.message.joined_groups.iter().filter(|_| node.online) {
            to(Some(("group", it)), 1);
        })),
    of_groups!("odvr.multicast.sent.packets", "Packets that the node took into the mesh.", packets_sent),
    of_groups!("odvr.multicast.limited.packets", "Packets that it dropped for a limit.", packets_limited),
    of_groups!("odvr.multicast.delivered.packets", "Packets that it took for its listeners.", packets_delivered),
    of_groups!("odvr.multicast.sent.frames", "Frames sent to neighbours, relayed ones included.", frames_sent),
    of_groups!("odvr.multicast.sent.bytes", "Their bytes, Ethernet headers included.", bytes_sent),

    metric(Kind::Gauge, "odvr.destination.proactive", "1 if the address or LAN is proactive.",
        Read::Node(destination_modes)),
    metric(Kind::Counter, "odvr.destination.signalling.bytes", "Signalling bytes that the whole mesh spent on it.",
        Read::Totals(destination_bytes)),
    metric(Kind::Counter, "odvr.destination.flows", "Flows that reached it.",
        Read::Totals(|it, to| to(None, it.flows))),
    metric(Kind::Counter, "odvr.destination.first.packets", "First packets that met no trouble.",
        Read::Totals(|it, to| to(None, it.first_packets))),
    metric(Kind::Seconds, "odvr.destination.wait.seconds", "How long those waited.",
        Read::Totals(|it, to| to(None, it.wait_microseconds))),
    metric(Kind::Counter, "odvr.destination.failed.searches", "Searches for it that found nothing.",
        Read::Totals(|it, to| to(None, it.failed_searches))),
    metric(Kind::Counter, "odvr.uncharged.signalling.bytes", "Signalling bytes that are in no destination's total.",
        Read::Fleet(uncharged_bytes)),

    tallied!("odvr.signalling.sent.bytes", "Signalling bytes sent.", signalling_bytes by "kind"),
    total!("odvr.signalling.sent.frames", "Signalling frames sent.", signalling_frames_sent),
    total!("odvr.signalling.received.bytes", "Signalling bytes received.", signalling_bytes_received),
    total!("odvr.signalling.received.frames", "Signalling frames received.", signalling_frames_received),
    tallied!("odvr.dropped.frames", "Signalling frames dropped.", frames_dropped by "reason"),

    tallied!("odvr.dropped.packets", "Data packets dropped.", packets_dropped by "reason"),
    total!("odvr.forwarded.packets", "Data packets sent on by the agent itself.", packets_forwarded),
    total!("odvr.data.sent.bytes", "Data bytes sent to next hops.", data_bytes_sent),
    total!("odvr.discoveries", "Searches for a new route.", discoveries),
    total!("odvr.repairs", "Searches for a route that broke.", repairs),
    total!("odvr.failed.searches", "Searches that found nothing.", searches_failed),
    total!("odvr.lost.links", "Links given up.", links_lost),
    total!("odvr.ignored.requests", "Others' route requests that were over a limit.", requests_ignored),
    metric(Kind::Seconds, "odvr.discovery.wait.seconds", "How long discoveries kept packets waiting.",
        Read::Counters(|it, to| to(None, it.totals.discovery_wait_microseconds))),

    total!("odvr.management.sent.bytes", "Bytes sent to the controller.", management_bytes_sent),
    total!("odvr.management.received.bytes", "Bytes received from the controller.", management_bytes_received),
    metric(Kind::Counter, "odvr.limited.reports", "Reports held back, and sessions refused.",
        Read::Node(|node, to| to(None, node.times_limited))),
];

fn open_alerts(fleet: &Reading, observe: Observe<'_>) {
    for kind in AlertKind::ALL.iter().map(|kind| kind.name()) {
        let count = fleet.alerts.iter().filter(|alert| alert.kind == kind).count();
        observe(Some(("kind", kind)), count as u64);
    }
}

fn uplinks(node: &Node, observe: Observe<'_>) {
    let status = &node.status;
    for (family, is_ipv4) in [("ipv4", true), ("ipv6", false)] {
        if node.online
            && status.message.gateway
            && status.addresses.iter().any(|it| it.is_ipv4() == is_ipv4)
        {
            observe(
                Some(("family", family)),
                status.message.uplinks.iter().any(|it| it == family).into(),
            );
        }
    }
}

fn modes(node: &Node, observe: Observe<'_>) {
    for mode in [Mode::OnDemand, Mode::Proactive] {
        observe(Some(("mode", &mode.to_string())), (node.status.mode() == mode).into());
    }
}

fn destination_modes(node: &Node, observe: Observe<'_>) {
    for prefix in node.status.prefixes() {
        let is_proactive =
            node.status.destination(prefix).is_some_and(|it| it.mode == Mode::Proactive);
        observe(Some(("destination", &prefix.to_string())), is_proactive.into());
    }
}

fn destination_bytes(it: &Totals, observe: Observe<'_>) {
    for (purpose, bytes) in
        [("flows", it.bytes), ("repairs", it.repair_bytes), ("switches", it.switch_bytes)]
    {
        observe(Some(("purpose", purpose)), bytes);
    }
}

fn uncharged_bytes(fleet: &Reading, observe: Observe<'_>) {
    observe(Some(("purpose", "other")), fleet.spending.total_other_bytes);
    observe(Some(("purpose", "upkeep")), fleet.spending.total_upkeep_bytes);
}
