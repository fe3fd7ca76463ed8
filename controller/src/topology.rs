//! The links between enrolled nodes, from what each says of its neighbours.

use std::{collections::BTreeMap, net::IpAddr};

use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::{Handle, fleet::Fleet, handle::wall_time, node::Node};

/// Two enrolled nodes, of which at least one lists the other as a neighbour, or lately did.
#[derive(Debug, Default, PartialEq, Serialize, ToSchema)]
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
    /// From each end. Nodes tell of it only while a dashboard is open.
    pub data_bytes_per_second: [u64; 2],
}

/// What is said of a link that works.
#[derive(Clone, Copy, Default)]
struct Opinion {
    cost: f64,
    quality: f64,
}

/// Nodes are numbered in order of name.
pub(crate) struct Graph<'a> {
    pub nodes: Vec<&'a Node>,
    /// Pairs that have a neighbour in common which has not joined.
    pub bridged: Vec<[usize; 2]>,
    /// For each pair, the lower first: the best link that each end has.
    pairs: BTreeMap<[usize; 2], [Option<Opinion>; 2]>,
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
                if neighbor.up && best.is_none_or(|best| neighbor.cost < best.cost) {
                    let quality = neighbor.receive_quality * neighbor.transmit_quality;
                    *best = Some(Opinion { cost: neighbor.cost, quality });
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
        self.opinions().map(|(ends, opinion)| (ends, opinion.map(|it| it.cost)))
    }

    /// Each pair, with the worse of what its online ends say if they all say that it works.
    fn opinions(&self) -> impl Iterator<Item = ([usize; 2], Option<Opinion>)> {
        let worse = |a: Opinion, b: Opinion| Opinion {
            cost: a.cost.max(b.cost),
            quality: a.quality.min(b.quality),
        };
        self.pairs.iter().map(move |(&ends, said)| {
            let mut opinions =
                ends.iter().zip(said).filter(|(end, _)| self.nodes[**end].online).map(|it| *it.1);
            let first = opinions.next().flatten();
            (ends, first.and_then(|first| opinions.try_fold(first, |a, b| Some(worse(a, b?)))))
        })
    }
}

impl Handle {
    /// The topology, with the links that were lost in the last hour.
    #[doc(hidden)]
    pub fn links(&self) -> Vec<Link> {
        let fleet = self.fleet();
        let graph = Graph::of(&fleet);
        let blank = |ends: [usize; 2]| {
            let offline = ends.iter().map(|&end| graph.nodes[end]).filter(|node| !node.online);
            let silent = offline.map(|node| node.last_seen.unwrap_or(fleet.started)).min();
            Link {
                ends: ends.map(|end| graph.name(end)),
                stale: silent.is_some(),
                age_seconds: silent.map_or(0, |at| at.elapsed().as_secs()),
                since: silent.map(wall_time),
                ..Link::default()
            }
        };
        let mut links = BTreeMap::new();
        for (ends, opinion) in graph.opinions() {
            let Opinion { cost, quality } = opinion.unwrap_or_default();
            links.insert(ends, Link { up: opinion.is_some(), cost, quality, ..blank(ends) });
        }
        for (own, node) in graph.nodes.iter().enumerate() {
            let pair = |address: IpAddr| {
                let other = graph.number(fleet.owner(address)?).filter(|&it| it != own)?;
                Some([own.min(other), own.max(other)])
            };
            for (ends, at) in node.tables.lost().filter_map(|(at, it)| Some((pair(it)?, at))) {
                let link = links.entry(ends).or_insert_with(|| blank(ends));
                if !link.up && !link.stale {
                    link.since = link.since.max(Some(wall_time(at)));
                }
            }
            for (&address, &rate) in node.tables.data_rates.iter().filter(|_| node.online) {
                if let Some((ends, link)) =
                    pair(address).and_then(|it| Some((it, links.get_mut(&it)?)))
                {
                    link.data_bytes_per_second[usize::from(ends[1] == own)] = rate;
                }
            }
        }
        links.into_values().collect()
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
        let link = |([a, b], opinion): ([usize; 2], Option<Opinion>)| {
            // The routing cost is the ETX times the interface's own cost.
            let Opinion { cost, quality } = opinion?;
            let (etx, properties) =
                (if quality > 0.0 { 1.0 / quality } else { cost }, json!({ "routing_cost": cost }));
            Some(
                json!({ "source": graph.name(a), "target": graph.name(b), "cost": etx, "properties": properties }),
            )
        };
        json!({
            "type": "NetworkGraph",
            "protocol": "odvr",
            "version": env!("CARGO_PKG_VERSION"),
            "metric": "etx",
            "nodes": graph.nodes.iter().map(node).collect::<Vec<_>>(),
            "links": graph.opinions().filter_map(link).collect::<Vec<_>>(),
        })
    }
}
