//! The links between enrolled nodes, from what each says of its neighbours.

mod groups;
mod links;
mod weak_points;

use std::{collections::HashMap, time::Duration};

pub(crate) use groups::Groups;
pub use links::Link;
pub(crate) use links::{links, network_graph};
pub(crate) use weak_points::weak_points;

use crate::registry::Snapshot;

/// The neighbours of a node that stops have reported it by then, if they can.
const REPORT_TIME: Duration = Duration::from_secs(4);

/// How good a link is that works.
#[derive(Clone, Copy, Default)]
pub(crate) struct Measure {
    pub cost: f64,
    pub quality: f64,
}

/// Nodes have the numbers that they have in the snapshot.
pub(crate) struct Graph {
    /// Pairs that have a neighbour in common which has not joined.
    pub bridged: Vec<[usize; 2]>,
    links: Vec<([usize; 2], Option<Measure>)>,
}

/// Nodes that are online, and that working links join.
pub(crate) struct Part {
    pub nodes: Vec<usize>,
    /// Whether a node outside has lost its link to it or gone offline, and none of it has been heard since.
    pub is_in_doubt: bool,
}

/// What one end says of one link to another.
struct Claim {
    /// The lower first.
    ends: [usize; 2],
    by: usize,
    /// `None` if the link does not work.
    measure: Option<Measure>,
}

impl Graph {
    pub(crate) fn of(fleet: &Snapshot) -> Self {
        let (mut claims, mut bridged, mut strangers) = (Vec::new(), Vec::new(), HashMap::new());
        for (by, node) in fleet.nodes.iter().enumerate() {
            for neighbor in node.neighbors.table.iter() {
                match neighbor.address.and_then(|address| fleet.owner_number(address)) {
                    Some(other) if other != by => {
                        let (cost, quality) = (neighbor.cost, neighbor.quality());
                        let measure = neighbor.up.then_some(Measure { cost, quality });
                        claims.push(Claim { ends: [by.min(other), by.max(other)], by, measure });
                    }
                    None if neighbor.up => {
                        bridged
                            .extend(strangers.insert(neighbor.address, by).map(|last| [last, by]));
                    }
                    _ => {}
                }
            }
            let remembered = node.remembered_neighbors().filter_map(|it| fleet.owner_number(it));
            claims.extend(remembered.filter(|&other| other != by).map(|other| Claim {
                ends: [by.min(other), by.max(other)],
                by,
                measure: None,
            }));
        }
        claims.sort_by_key(|claim| claim.ends);
        let pairs = claims.chunk_by(|a, b| a.ends == b.ends);
        Self { bridged, links: pairs.map(|pair| (pair[0].ends, agree(fleet, pair))).collect() }
    }

    /// Each pair of neighbours in order, with its measure if the link is up.
    pub(crate) fn links(&self) -> impl Iterator<Item = ([usize; 2], Option<Measure>)> {
        self.links.iter().copied()
    }

    /// The links that work between nodes that are online.
    pub(crate) fn working(&self, fleet: &Snapshot) -> impl Iterator<Item = [usize; 2]> {
        let works = |(ends, measure): ([usize; 2], Option<_>)| {
            measure.filter(|_| ends.iter().all(|&end| fleet.nodes[end].online)).map(|_| ends)
        };
        self.links().filter_map(works)
    }

    /// The parts into which those links join the nodes that are online.
    pub(crate) fn parts(&self, fleet: &Snapshot) -> Vec<Part> {
        let mut groups = Groups::new(fleet.nodes.len(), self.working(fleet));
        let mut cut_at = HashMap::new();
        for (own, node) in fleet.nodes.iter().enumerate().filter(|it| it.1.online) {
            for (at, address) in node.neighbors.lost(fleet.now) {
                let Some(other) = fleet.owner_number(address) else { continue };
                let (theirs, is_unaware) = (
                    groups.find(other),
                    fleet.nodes[other].neighbors.hears(&node.status.addresses),
                );
                if is_unaware && theirs != groups.find(own) {
                    cut_at.entry(theirs).and_modify(|last| *last = at.max(*last)).or_insert(at);
                }
            }
        }
        // A node that was its only way cannot say that it has lost it.
        for gone in fleet.nodes.iter().filter(|it| !it.online) {
            let Some(at) = gone.last_seen.filter(|&at| fleet.now >= at + REPORT_TIME) else {
                continue;
            };
            let neighbors = gone.neighbors.up().filter_map(|it| fleet.owner_number(it.address?));
            for other in
                neighbors.filter(|&it| fleet.nodes[it].neighbors.hears(&gone.status.addresses))
            {
                cut_at
                    .entry(groups.find(other))
                    .and_modify(|last| *last = at.max(*last))
                    .or_insert(at);
            }
        }
        let part = |nodes: Vec<usize>| {
            let heard = nodes.iter().filter_map(|&it| fleet.nodes[it].last_seen).max();
            // A group is known by its lowest node.
            Part { is_in_doubt: cut_at.get(&nodes[0]).copied() > heard, nodes }
        };
        let online = (0..fleet.nodes.len()).filter(|&node| fleet.nodes[node].online);
        groups.split(online).into_iter().map(part).collect()
    }
}

/// The worse of what a pair's online ends say of their best link, if they all say that one works.
fn agree(fleet: &Snapshot, claims: &[Claim]) -> Option<Measure> {
    let best = |end: usize| {
        let working = claims.iter().filter(|it| it.by == end).filter_map(|it| it.measure);
        working.min_by(|a, b| a.cost.total_cmp(&b.cost))
    };
    let mut said = claims[0].ends.into_iter().filter(|&end| fleet.nodes[end].online).map(best);
    let first = said.next()??;
    said.try_fold(first, |a, b| {
        Some(Measure { cost: a.cost.max(b?.cost), quality: a.quality.min(b?.quality) })
    })
}
