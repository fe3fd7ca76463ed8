//! `odvr status`, `odvr neighbors` and `odvr routes`.

use std::collections::BTreeMap;

use odvr_common::print::{print_json, print_table, span};
use odvr_proto::v1::{self, node_service_client::NodeServiceClient};

use super::{Connection, Target, target::answer};

/// The options of the commands that ask about one node.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// On a controller: the node to ask about
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    async fn connect(&self) -> anyhow::Result<(NodeServiceClient<Connection>, String)> {
        let channel = self.target.connect_preferring(self.node.is_some()).await?;
        Ok((NodeServiceClient::new(channel), self.node.clone().unwrap_or_default()))
    }
}

#[derive(serde::Serialize)]
struct Status {
    #[serde(flatten)]
    node: v1::NodeStatus,
    uptime_seconds: u64,
    controller: Option<String>,
    connected: bool,
    age_seconds: u64,
    counters: v1::Counters,
}

pub(super) async fn status(args: Args) -> anyhow::Result<()> {
    let (mut client, node) = args.connect().await?;
    let is_relayed = !node.is_empty();
    let response = answer(client.get_status(v1::GetStatusRequest { node })).await?;
    note_age(response.age_seconds);
    let status = Status {
        node: response.status.unwrap_or_default(),
        uptime_seconds: response.uptime_seconds,
        controller: Some(response.controller).filter(|address| !address.is_empty()),
        connected: response.connected,
        age_seconds: response.age_seconds,
        counters: response.counters.unwrap_or_default(),
    };
    if args.json { print_json(&status) } else { print_table(&[], status_rows(&status, is_relayed)) }
}

/// `is_relayed` is for a status that a controller gives of one of its nodes.
fn status_rows(status: &Status, is_relayed: bool) -> Vec<Vec<String>> {
    let Status { node, counters, .. } = status;
    let first = node.addresses.first().and_then(|it| it.split('/').next());
    let is_first = |it: &v1::DestinationMode| it.destination.split('/').next() == first;
    let mode = match (node.desired_mode(), node.overridden) {
        (desired, _) if node.destinations.iter().any(|it| is_first(it) && !it.inherits) => {
            format!("{} for its first address; the node's default is {desired}", node.mode())
        }
        (desired, true) => {
            format!("{} ({desired} was set on the node, overriding the controller)", node.mode())
        }
        (v1::Mode::Auto, false) => format!("{} (auto)", node.mode()),
        _ => node.mode().to_string(),
    };
    let controller = match (&status.controller, status.connected) {
        (Some(address), true) => format!("connected to {address}"),
        (Some(address), false) => format!("not connected to {address}"),
        (None, true) => "connected".into(),
        (None, false) => "none connected".into(),
    };
    let state = match () {
        () if node.joining => "waiting to join: it has no address or key yet",
        () if node
            .conflicts
            .iter()
            .any(|it| it.stood_down && it.destination.split('/').next() == first) =>
        {
            "stood down: another node has its address"
        }
        () if node.quarantined => {
            "in quarantine: for a few seconds it relays only for neighbours that know of its start"
        }
        () if node.drained => "drained: it relays only where there is no other way",
        () => "routing",
    };
    let pairs = |map: &BTreeMap<String, String>| {
        map.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(", ")
    };
    let management = match (counters.management_bytes_sent, counters.management_bytes_received) {
        (0, 0) => String::new(),
        (sent, received) => format!("{sent} bytes sent, {received} received"),
    };
    let gateways: Vec<_> =
        node.gateways.iter().map(|(family, to)| format!("{to} for {family}")).collect();
    let rows = [
        ("name", node.name.clone()),
        ("DNS name", node.dns_name.clone()),
        ("address", node.addresses.join(", ")),
        ("interface", node.interfaces.join(", ")),
        ("LANs", node.lans.join(", ")),
        ("multicast", node.multicast.join(", ")),
        ("labels", pairs(&node.labels)),
        (
            "running",
            format!(
                "{} {}, {} forwarding, for {}",
                node.protocol,
                node.version,
                node.forwarding,
                span(status.uptime_seconds)
            ),
        ),
        ("state", state.into()),
        ("mode", mode),
        ("because", node.mode_reason.clone()),
        ("gateway for", node.uplinks.join(", ")),
        ("gateway", gateways.join(", ")),
        ("keys", keys(&node.key_fingerprints)),
        ("controller", controller),
        ("its settings", pairs(&node.settings)),
        (
            "signalling",
            format!(
                "{} bytes sent in {} frames",
                counters.signalling_bytes_sent, counters.signalling_frames_sent
            ),
        ),
        ("management", management),
        (
            "searches",
            format!(
                "{} discoveries, {} repairs, {} failed",
                counters.discoveries, counters.repairs, counters.searches_failed
            ),
        ),
        (
            "requests ignored",
            Some(counters.requests_ignored)
                .filter(|&it| it > 0)
                .map(|it| it.to_string())
                .unwrap_or_default(),
        ),
        ("frames dropped", by_reason(&counters.frames_dropped)),
        ("packets dropped", by_reason(&counters.packets_dropped)),
    ];
    const WHILE_JOINING: [&str; 5] = ["name", "interface", "labels", "state", "controller"];
    let rows = rows.map(|(title, value)| {
        (title, if node.joining && !WHILE_JOINING.contains(&title) { String::new() } else { value })
    });
    let warnings = node.warnings.iter().map(|warning| ("warning", warning.clone()));
    let at = rows.iter().position(|it| it.0 == "because").map_or(0, |at| at + 1);
    let mut rows = Vec::from(rows);
    let own = node.destinations.iter().filter(|it| !it.inherits || it.mode != node.mode);
    rows.splice(at..at, own.map(|it| ("destination", destination(it))));
    let rows = rows
        .into_iter()
        .chain(groups(node, counters, is_relayed))
        .chain(warnings)
        .filter(|(_, value)| !value.is_empty());
    rows.map(|(name, value)| vec![name.into(), value]).collect()
}

/// A row for each multicast group, and a hint of those that are dropped.
fn groups(
    node: &v1::NodeStatus,
    counters: &v1::Counters,
    is_relayed: bool,
) -> Vec<(&'static str, String)> {
    let idle = node
        .joined_groups
        .iter()
        .filter(|&it| counters.groups.iter().all(|used| used.group != *it));
    let idle = idle.map(|it| v1::GroupCounters { group: it.clone(), ..Default::default() });
    let describe = |it: v1::GroupCounters| {
        let here = node.joined_groups.contains(&it.group).then(|| "this node".to_owned());
        let listeners = Vec::from_iter(here.into_iter().chain(it.listeners)).join(", ");
        // A controller keeps no list of them.
        let are_known = !is_relayed || !it.has_sender;
        let listeners = match () {
            () if it.flooded => "flooded to many listeners".into(),
            () if !are_known => "has a sender".into(),
            () if !listeners.is_empty() => format!("heard by {listeners}"),
            () if it.has_sender => "no listener known".into(),
            () => "no sender lately".into(),
        };
        let limited = match it.packets_limited {
            0 => String::new(),
            count => format!(", {count} dropped for a limit"),
        };
        let text = format!(
            "{}: {listeners}; {} packets sent, {} delivered{limited}; cost {} bytes in {} frames",
            it.group, it.packets_sent, it.packets_delivered, it.bytes_sent, it.frames_sent
        );
        ("group", text)
    };
    let mut rows = Vec::from_iter(counters.groups.iter().cloned().chain(idle).map(describe));
    if !node.unnamed_groups.is_empty() {
        let [all, flags] = [", ", " --multicast "].map(|between| node.unnamed_groups.join(between));
        let cure = format!("to carry it, give its senders and listeners --multicast {flags}");
        rows.push(("hint", format!("multicast for {all} is dropped; {cure}")));
    }
    rows
}

pub(super) async fn neighbors(args: Args) -> anyhow::Result<()> {
    let (mut client, node) = args.connect().await?;
    let response = answer(client.list_neighbors(v1::ListNeighborsRequest { node })).await?;
    note_age(response.age_seconds);
    if args.json {
        return print_json(&response.neighbors);
    }
    let percent = |share: f64| format!("{:.0}%", share * 100.0);
    let row = |it: v1::Neighbor| {
        let (state, cost) = (if it.up { "up" } else { "down" }.into(), format!("{:.2}", it.cost));
        vec![
            it.address,
            it.interface,
            it.mac,
            state,
            cost,
            percent(it.receive_quality),
            percent(it.transmit_quality),
            it.rate_kilobits.map_or("-".into(), |it| format!("{} Mbit/s", f64::from(it) / 1e3)),
            it.signal_dbm.map_or("-".into(), |it| format!("{it} dBm")),
            it.round_trip_milliseconds.map_or("-".into(), |it| format!("{it} ms")),
        ]
    };
    print_table(
        &["ADDRESS", "INTERFACE", "MAC", "LINK", "COST", "RX", "TX", "RATE", "SIGNAL", "RTT"],
        response.neighbors.into_iter().map(row).collect(),
    )
}

pub(super) async fn routes(args: Args) -> anyhow::Result<()> {
    let (mut client, node) = args.connect().await?;
    let response = answer(client.list_routes(v1::ListRoutesRequest { node })).await?;
    note_age(response.age_seconds);
    if args.json {
        return print_json(&response.routes);
    }
    if response.routes.is_empty() {
        eprintln!("No routes yet. They are found when there is traffic, or a node is proactive.");
    }
    let row = |it: v1::Route| {
        let traffic = match (it.dormant, it.active) {
            (true, _) => "dormant",
            (false, true) => "active",
            (false, false) => "idle",
        };
        let traffic = if it.offloaded { format!("{traffic}, in kernel") } else { traffic.into() };
        let mode = it.mode().to_string();
        vec![it.destination, it.next_hops.join(", "), format!("{:.2}", it.distance), mode, traffic]
    };
    print_table(
        &["DESTINATION", "NEXT HOPS", "DISTANCE", "MODE", "TRAFFIC"],
        response.routes.into_iter().map(row).collect(),
    )
}

fn destination(it: &v1::DestinationMode) -> String {
    let auto = if it.desired_mode() == v1::Mode::Auto { " (auto)" } else { "" };
    format!("{} is {}{auto}: {}", it.destination, it.mode(), it.reason)
}

fn keys(fingerprints: &[String]) -> String {
    match fingerprints {
        [] => String::new(),
        [only] => format!("signs with {only}"),
        [first, others @ ..] => format!("signs with {first}, and accepts {}", others.join(", ")),
    }
}

fn note_age(seconds: u64) {
    if seconds > 0 {
        eprintln!("The node did not answer. This is what it reported {} ago.", span(seconds));
    }
}

fn by_reason(counts: &BTreeMap<String, u64>) -> String {
    counts.iter().map(|(reason, count)| format!("{count} {reason}")).collect::<Vec<_>>().join(", ")
}
