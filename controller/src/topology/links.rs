//! The links as the APIs show them.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Graph, Measure};
use crate::{model::Node, registry::Snapshot};

/// Two enrolled nodes, of which at least one lists the other as a neighbour, or lately did.
#[derive(Debug, Default, PartialEq, Serialize, ToSchema)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Link {
    /// Their names, in order.
    pub ends: [String; 2],
    /// Whether an end is online, and every end that is says that the link works.
    pub up: bool,
    /// The higher of the ends' costs.
    pub cost: f64,
    /// Whether an end is offline.
    pub stale: bool,
    /// If so, how long it has been silent, or the controller has been running.
    pub age_seconds: u64,
    /// When an end fell silent or else the link was lost, in seconds since 1970.
    pub since: Option<u64>,
    /// The chance that a broadcast gets there and another back, by the more doubtful end.
    pub quality: f64,
    /// The data sent from each end. Nodes tell of it only while a dashboard is open.
    pub data_bytes_per_second: [u64; 2],
}

/// Every link, and those that were lost in the last hour, in order of their ends' names.
pub(crate) fn links(fleet: &Snapshot) -> impl Iterator<Item = Link> {
    let blank = |ends: [usize; 2]| {
        let nodes = ends.map(|end| &fleet.nodes[end]);
        let offline = nodes.iter().filter(|node| !node.online);
        let silent = offline.map(|node| fleet.silent_since(node)).min();
        Link {
            ends: nodes.map(|node| node.name.to_string()),
            stale: silent.is_some(),
            age_seconds: silent.map_or(0, |at| fleet.wall_time(fleet.now).saturating_sub(at)),
            since: silent,
            ..Link::default()
        }
    };
    let pair = |own: usize, address: IpAddr| {
        let other = fleet.owner_number(address).filter(|&it| it != own)?;
        Some([own.min(other), own.max(other)])
    };
    let (mut lost_at, mut rates) = (BTreeMap::new(), BTreeMap::<_, [u64; 2]>::new());
    for (own, node) in fleet.nodes.iter().enumerate() {
        for (at, address) in node.neighbors.lost(fleet.now) {
            if let Some(ends) = pair(own, address) {
                lost_at.entry(ends).and_modify(|last| *last = at.max(*last)).or_insert(at);
            }
        }
        for &(address, rate) in node.traffic.data_rates.iter().filter(|_| node.online) {
            if let Some(ends) = pair(own, address) {
                rates.entry(ends).or_default()[usize::from(ends[1] == own)] = rate;
            }
        }
    }
    let mut pairs = Graph::of(fleet).links;
    pairs.extend(lost_at.keys().map(|&ends| (ends, None)));
    // The sort is stable, so what the nodes say of a link now comes before its loss.
    pairs.sort_by_key(|(ends, _)| *ends);
    pairs.dedup_by_key(|(ends, _)| *ends);
    let describe = move |(ends, measure): ([usize; 2], Option<Measure>)| {
        let (link, Measure { cost, quality }) = (blank(ends), measure.unwrap_or_default());
        let lost = lost_at.get(&ends).filter(|_| measure.is_none()).map(|&at| fleet.wall_time(at));
        let data_bytes_per_second = rates.get(&ends).copied().unwrap_or_default();
        Link {
            up: measure.is_some(),
            cost,
            quality,
            since: link.since.or(lost),
            data_bytes_per_second,
            ..link
        }
    };
    pairs.into_iter().map(describe)
}

/// Every node, and the links that are up, as a NetJSON NetworkGraph.
pub(crate) fn network_graph(fleet: &Snapshot) -> Value {
    let node = |node: &Arc<Node>| {
        let (name, mode) = (&*node.name, node.status.mode().to_string());
        let properties = json!({ "online": node.online, "mode": mode, "labels": node.labels() });
        json!({ "id": name, "label": name, "local_addresses": node.status.addresses, "properties": properties })
    };
    let link = |(ends, measure): ([usize; 2], Option<Measure>)| {
        let (Measure { cost, quality }, [a, b]) = (measure?, ends.map(|it| &*fleet.nodes[it].name));
        // The routing cost is the ETX times the interface's own cost.
        let etx = if quality > 0.0 { 1.0 / quality } else { cost };
        Some(
            json!({ "source": a, "target": b, "cost": etx, "properties": { "routing_cost": cost } }),
        )
    };
    json!({
        "type": "NetworkGraph",
        "protocol": "odvr",
        "version": env!("CARGO_PKG_VERSION"),
        "metric": "etx",
        "nodes": fleet.nodes.iter().map(node).collect::<Vec<_>>(),
        "links": Graph::of(fleet).links().filter_map(link).collect::<Vec<_>>(),
    })
}
