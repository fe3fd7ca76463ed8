//! The links between enrolled nodes, from what each says of its neighbours.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};

use crate::{Handle, fleet::Fleet, node::Node};

/// Two enrolled nodes, of which at least one lists the other as a neighbour.
#[derive(Debug, PartialEq, Serialize)]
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
}

/// Nodes are numbered in order of name.
pub(crate) struct Graph<'a> {
    pub nodes: Vec<&'a Node>,
    /// Pairs that have a neighbour in common which has not joined.
    pub bridged: Vec<[usize; 2]>,
    /// For each pair, the lower first: the best cost that each end has for a link that works.
    pairs: BTreeMap<[usize; 2], [Option<f64>; 2]>,
}

impl<'a> Graph<'a> {
    pub(crate) fn of(fleet: &'a Fleet) -> Self {
        let mut graph = Self {
            nodes: fleet.nodes.values().collect(),
            bridged: Vec::new(),
            pairs: BTreeMap::new(),
        };
        let mut strangers = BTreeMap::new();
        for (own, node) in fleet.nodes.values().enumerate() {
            for neighbor in node.tables.neighbors.values() {
                let other =
                    fleet.owner_of_text(&neighbor.address).and_then(|name| graph.number(name));
                if other.is_none() && neighbor.up {
                    graph
                        .bridged
                        .extend(strangers.insert(&neighbor.address, own).map(|last| [last, own]));
                }
                let Some(other) = other.filter(|&other| other != own) else { continue };
                let best = &mut graph.pairs.entry([own.min(other), own.max(other)]).or_default()
                    [usize::from(own > other)];
                if neighbor.up && best.is_none_or(|best| neighbor.cost < best) {
                    *best = Some(neighbor.cost);
                }
            }
        }
        graph
    }

    pub(crate) fn number(&self, name: &str) -> Option<usize> {
        self.nodes.binary_search_by_key(&name, |node| &node.status.name).ok()
    }

    pub(crate) fn name(&self, node: usize) -> String {
        self.nodes[node].status.name.clone()
    }

    /// Each pair, with its cost if the link is up.
    pub(crate) fn links(&self) -> impl Iterator<Item = ([usize; 2], Option<f64>)> {
        self.pairs.iter().map(|(&ends, costs)| {
            let mut opinions =
                ends.iter().zip(costs).filter(|(end, _)| self.nodes[**end].online).map(|it| *it.1);
            let first = opinions.next().flatten();
            (ends, first.and_then(|first| opinions.try_fold(first, |a, b| Some(a.max(b?)))))
        })
    }
}

impl Handle {
    /// The topology.
    #[doc(hidden)]
    pub fn links(&self) -> Vec<Link> {
        let fleet = self.fleet();
        let graph = Graph::of(&fleet);
        let link = |(ends, cost): ([usize; 2], Option<f64>)| {
            let offline = ends.iter().map(|&end| graph.nodes[end]).filter(|node| !node.online);
            let age = offline.map(|node| node.last_seen.unwrap_or(fleet.started).elapsed()).max();
            Link {
                ends: ends.map(|end| graph.name(end)),
                up: cost.is_some(),
                cost: cost.unwrap_or_default(),
                stale: age.is_some(),
                age_seconds: age.unwrap_or_default().as_secs(),
            }
        };
        graph.links().map(link).collect()
    }

    /// Every node, and the links that are up, as a NetJSON NetworkGraph.
    #[doc(hidden)]
    pub fn network_graph(&self) -> Value {
        let fleet = self.fleet();
        let graph = Graph::of(&fleet);
        let node = |node: &&Node| {
            let addresses: Vec<_> = node.addresses().collect();
            let labels = node.labels_with(&node.wishes);
            let properties =
                json!({ "online": node.online, "mode": node.mode().to_string(), "labels": labels });
            let name = &node.status.name;
            json!({ "id": name, "label": name, "local_addresses": addresses, "properties": properties })
        };
        let link = |([a, b], cost): ([usize; 2], Option<f64>)| {
            Some(json!({ "source": graph.name(a), "target": graph.name(b), "cost": cost? }))
        };
        json!({
            "type": "NetworkGraph",
            "protocol": "odvr",
            "version": env!("CARGO_PKG_VERSION"),
            "metric": "etx",
            "nodes": graph.nodes.iter().map(node).collect::<Vec<_>>(),
            "links": graph.links().filter_map(link).collect::<Vec<_>>(),
        })
    }
}
