//! Finds a cycle through successors.

use odvr_routing::{Instant, engine::Engine};

use super::{
    names::{Id, MAX_NODES, Set},
    node::Node,
};

/// Each node's successors.
pub(super) type Graph = [Set; MAX_NODES];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Loop {
    pub(super) destination: Id,
    /// The loop's nodes. Each forwards to the next, and the last to the first.
    pub(super) nodes: Vec<Id>,
}

/// A loop that packets would take now, to any destination.
pub(super) fn in_routes<E: Engine>(nodes: &[Node<E>], now: Instant) -> Option<Loop> {
    (0..nodes.len()).find_map(|destination| {
        let mut graph = Graph::default();
        for node in nodes.iter().filter(|node| node.id != destination && node.forwards(now)) {
            graph[node.id] = node.routes[destination].intersection(relays_of(nodes, node.id));
        }
        Some(Loop { destination, nodes: in_graph(&graph)? })
    })
}

/// The nodes that would pass on what this one sends them.
pub(super) fn relays_of<E>(nodes: &[Node<E>], id: Id) -> Set {
    nodes.iter().filter(|node| node.relays_for.has(id)).map(|node| node.id).collect()
}

pub(super) fn in_graph(graph: &Graph) -> Option<Vec<Id>> {
    // What is left after dead ends are trimmed leads only to cycles.
    let mut live: Set = (0..MAX_NODES).collect();
    let onward = |id: Id, live: Set| graph[id].intersection(live).iter().next();
    while let Some(dead_end) = live.iter().find(|&id| onward(id, live).is_none()) {
        live = live.without(dead_end);
    }
    let mut at = live.iter().next()?;
    let mut path = Vec::new();
    while !path.contains(&at) {
        path.push(at);
        at = onward(at, live)?;
    }
    Some(path.into_iter().skip_while(|&id| id != at).collect())
}

/// Each node of a cycle with the one that it forwards to.
pub(super) fn hops(nodes: &[Id]) -> impl Iterator<Item = (Id, Id)> {
    nodes.iter().copied().zip(nodes.iter().copied().cycle().skip(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycle(successors: [&[Id]; MAX_NODES]) -> Option<Vec<Id>> {
        in_graph(&successors.map(|ids| ids.iter().copied().collect()))
    }

    #[test]
    fn a_cycle_through_a_second_successor_counts_and_a_diamond_does_not() {
        assert_eq!(cycle([&[], &[0], &[0], &[1, 2]]), None);
        assert_eq!(cycle([&[], &[0, 3], &[0, 1], &[2]]), Some(vec![1, 3, 2]));
        assert_eq!(cycle([&[], &[2], &[3], &[0, 2]]), Some(vec![2, 3]));
    }
}
