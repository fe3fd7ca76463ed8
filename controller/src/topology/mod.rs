//! The links between enrolled nodes, from what each says of its neighbours.

mod groups;
mod links;

use std::collections::HashMap;

pub(crate) use groups::Groups;
pub use links::Link;
pub(crate) use links::{links, network_graph};

use crate::registry::Snapshot;

/// How good a link is that works.
#[derive(Clone, Copy, Default)]
pub(crate) struct Measure {
    cost: f64,
    quality: f64,
}

/// Nodes have the numbers that they have in the snapshot.
pub(crate) struct Graph {
    /// Pairs that have a neighbour in common which has not joined.
    pub bridged: Vec<[usize; 2]>,
    links: Vec<([usize; 2], Option<Measure>)>,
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
                        let quality = neighbor.receive_quality * neighbor.transmit_quality;
                        let measure =
                            neighbor.up.then_some(Measure { cost: neighbor.cost, quality });
                        claims.push(Claim { ends: [by.min(other), by.max(other)], by, measure });
                    }
                    None if neighbor.up => {
                        bridged
                            .extend(strangers.insert(neighbor.address, by).map(|last| [last, by]));
                    }
                    _ => {}
                }
            }
        }
        claims.sort_by_key(|claim| claim.ends);
        let pairs = claims.chunk_by(|a, b| a.ends == b.ends);
        Self { bridged, links: pairs.map(|pair| (pair[0].ends, agree(fleet, pair))).collect() }
    }

    /// Each pair of neighbours in order, with its measure if the link is up.
    pub(crate) fn links(&self) -> impl Iterator<Item = ([usize; 2], Option<Measure>)> {
        self.links.iter().copied()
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
