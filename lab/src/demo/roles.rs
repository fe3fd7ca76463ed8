//! Picks the nodes that the demo's traffic and its check use.

use std::cmp::Reverse;

use super::CONTROLLER;
use crate::topology::Topology;

/// How far the story's first ping must go.
pub(super) const HOPS: usize = 4;

/// The node that most traffic goes to: the one farthest from the controller, so that the two
/// kinds of traffic are easy to tell apart.
pub(super) fn popular(topology: &Topology) -> usize {
    let hops = topology.hops_from(CONTROLLER);
    (0..topology.size()).max_by_key(|&node| hops[node]).unwrap_or(CONTROLLER)
}

/// The nodes that visit the popular one. They are all as far from it, so that none relays for another
/// and so learns a route. Of the largest such groups it is the nearest, whose wakes cost least.
pub(super) fn regulars(topology: &Topology) -> Vec<usize> {
    const MOST: usize = 8;
    let hops = topology.hops_from(popular(topology));
    let at =
        |distance| (0..hops.len()).filter(|&it| hops[it] == Some(distance)).take(MOST).collect();
    let farthest = hops.iter().flatten().max().copied().unwrap_or(0);
    (1..=farthest).rev().map(at).max_by_key(Vec::len).unwrap_or_default()
}

/// A node that little traffic passes, whose routes show best what a change of mode does.
pub(super) fn observer(topology: &Topology) -> usize {
    let (home, away) = (topology.hops_from(CONTROLLER), topology.hops_from(popular(topology)));
    let neighbors = topology.neighbors();
    let seclusion = |&node: &usize| (home[node].min(away[node]), Reverse(neighbors[node].len()));
    (0..topology.size()).max_by_key(seclusion).unwrap_or(CONTROLLER)
}

/// The two ends of the story's traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Endpoints {
    pub(super) source: usize,
    pub(super) destination: usize,
}

impl Endpoints {
    /// Picks the ends. The destination is as near the controller as can be. Nodes that relay its telemetry keep a
    /// route to it in any mode, which would spoil the story.
    pub(super) fn choose(topology: &Topology) -> Option<Self> {
        let from_controller = topology.hops_from(CONTROLLER);
        let mut others: Vec<_> = (0..topology.size()).filter(|&node| node != CONTROLLER).collect();
        others.sort_by_key(|&node| from_controller[node]);
        others.iter().find_map(|&destination| {
            let hops = topology.hops_from(destination);
            let source = *others.iter().find(|&&node| hops[node] == Some(HOPS))?;
            Some(Self { source, destination })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::demo::{NODES, grid};

    #[test]
    fn every_allowed_grid_has_a_source_four_hops_from_a_neighbour_of_the_controller() {
        for topology in NODES.map(grid) {
            let Endpoints { source, destination } = Endpoints::choose(&topology).unwrap();
            let hops = topology.hops_from(destination);
            assert_eq!((hops[source], hops[CONTROLLER]), (Some(4), Some(1)));
        }
    }

    #[test]
    fn the_controllers_node_is_never_an_end() {
        assert_eq!(Endpoints::choose(&Topology::line(5)), None);
        assert_eq!(
            Endpoints::choose(&Topology::line(6)),
            Some(Endpoints { source: 5, destination: 1 })
        );
    }

    #[test]
    fn the_far_corner_is_popular_and_another_corner_looks_on() {
        assert_eq!((popular(&grid(12)), observer(&grid(12))), (11, 8));
    }
}
