//! Who hears whom, and how well.

use std::collections::VecDeque;

/// Two nodes in range of each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub a: usize,
    pub b: usize,
    /// The share of `a`'s frames that reach `b`, 0 to 1.
    pub a_to_b: f64,
    /// The share of `b`'s frames that reach `a`, 0 to 1.
    pub b_to_a: f64,
}

impl Link {
    /// A link that loses nothing.
    pub fn new(a: usize, b: usize) -> Self {
        Self { a, b, a_to_b: 1.0, b_to_a: 1.0 }
    }

    pub fn is_perfect(&self) -> bool {
        self.a_to_b.min(self.b_to_a) >= 1.0
    }

    pub fn works_both_ways(&self) -> bool {
        self.a_to_b > 0.0 && self.b_to_a > 0.0
    }
}

/// Nodes, known by their place in `names`, and at most one link for each pair of them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Topology {
    pub names: Vec<String>,
    pub links: Vec<Link>,
}

impl Topology {
    /// Nodes named `n0`, `n1` and so on, with perfect links between the given pairs.
    pub fn new(size: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        Self {
            names: (0..size).map(|node| format!("n{node}")).collect(),
            links: pairs.into_iter().map(|(a, b)| Link::new(a, b)).collect(),
        }
    }

    pub fn line(size: usize) -> Self {
        Self::new(size, (1..size).map(|node| (node - 1, node)))
    }

    pub fn ring(size: usize) -> Self {
        let mut ring = Self::line(size);
        if size > 2 {
            ring.links.push(Link::new(0, size - 1));
        }
        ring
    }

    /// Node `y * width + x` hears the four nodes nearest to it.
    pub fn grid(width: usize, height: usize) -> Self {
        Self::rows(width * height, width)
    }

    /// Two rails, the first of them nodes `0..length`, with a rung at every node.
    pub fn ladder(length: usize) -> Self {
        Self::grid(length, 2)
    }

    /// A grid whose last row may be short.
    pub fn rows(size: usize, width: usize) -> Self {
        let across = (1..size).filter(|node| node % width != 0).map(|node| (node - 1, node));
        let down = (width..size).map(|node| (node - width, node));
        Self::new(size, across.chain(down))
    }

    /// How many nodes there are.
    pub fn size(&self) -> usize {
        self.names.len()
    }

    /// For each node, the nodes with which it has a link that works both ways.
    pub fn neighbors(&self) -> Vec<Vec<usize>> {
        let mut neighbors = vec![Vec::new(); self.size()];
        for link in self.links.iter().filter(|link| link.works_both_ways()) {
            neighbors[link.a].push(link.b);
            neighbors[link.b].push(link.a);
        }
        neighbors
    }

    /// The fewest hops from `source` to each node, over links that work both ways.
    pub fn hops_from(&self, source: usize) -> Vec<Option<usize>> {
        let neighbors = self.neighbors();
        let mut hops = vec![None; self.size()];
        hops[source] = Some(0);
        let mut frontier = VecDeque::from([(source, 0)]);
        while let Some((node, distance)) = frontier.pop_front() {
            for &next in &neighbors[node] {
                if hops[next].is_none() {
                    hops[next] = Some(distance + 1);
                    frontier.push_back((next, distance + 1));
                }
            }
        }
        hops
    }

    /// The groups of nodes that can reach each other, largest first.
    pub fn islands(&self) -> Vec<Vec<usize>> {
        let (neighbors, mut seen) = (self.neighbors(), vec![false; self.size()]);
        let mut islands = Vec::new();
        for first in 0..self.size() {
            let (mut island, mut frontier) = (Vec::new(), vec![first]);
            while let Some(node) = frontier.pop() {
                if !std::mem::replace(&mut seen[node], true) {
                    island.push(node);
                    frontier.extend(&neighbors[node]);
                }
            }
            island.sort_unstable();
            islands.extend((!island.is_empty()).then_some(island));
        }
        islands.sort_by_key(|island| std::cmp::Reverse(island.len()));
        islands
    }

    /// Whether every node can reach every other.
    pub fn is_connected(&self) -> bool {
        self.islands().len() <= 1
    }

    /// The largest island alone. A name that no node may have is replaced by its place.
    pub fn largest_island(&self) -> Self {
        let island = self.islands().into_iter().next().unwrap_or_default();
        let place = |node| island.binary_search(&node).ok();
        let name = |&node: &usize| match odvr_proto::names::check_name(&self.names[node]) {
            Ok(()) => self.names[node].clone(),
            Err(_) => format!("nodes[{node}]"),
        };
        let moved = |link: &Link| Some(Link { a: place(link.a)?, b: place(link.b)?, ..*link });
        Self {
            names: island.iter().map(name).collect(),
            links: self.links.iter().filter_map(moved).collect(),
        }
    }

    /// The same nodes, less the link between `a` and `b`.
    pub fn without_link(&self, a: usize, b: usize) -> Self {
        let mut rest = self.clone();
        rest.links.retain(|link| ![(a, b), (b, a)].contains(&(link.a, link.b)));
        rest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hops(topology: &Topology) -> Vec<usize> {
        topology.hops_from(0).into_iter().flatten().collect()
    }

    #[test]
    fn each_shape_has_the_distances_of_its_drawing() {
        assert_eq!(hops(&Topology::line(4)), [0, 1, 2, 3]);
        assert_eq!(hops(&Topology::ring(5)), [0, 1, 2, 2, 1]);
        assert_eq!(hops(&Topology::ladder(3)), [0, 1, 2, 1, 2, 3]);
        assert_eq!(hops(&Topology::grid(2, 3)), [0, 1, 1, 2, 2, 3]);
        assert_eq!(hops(&Topology::rows(5, 3)), [0, 1, 2, 1, 2]);
    }

    #[test]
    fn the_largest_island_is_renumbered_and_fit_to_run() {
        let mut map = Topology::new(6, [(0, 2), (1, 3), (3, 5)]);
        map.names[5] = "x".repeat(200);
        let largest_island = map.largest_island();
        assert_eq!(largest_island.names, ["n1", "n3", "nodes[5]"]);
        assert_eq!(largest_island.links, Topology::line(3).links);
    }

    #[test]
    fn a_ring_of_two_has_one_link() {
        assert_eq!(Topology::ring(2).links, [Link::new(0, 1)]);
    }

    #[test]
    fn a_one_way_link_joins_nothing() {
        let mut line = Topology::line(3);
        line.links[1].b_to_a = 0.0;
        assert_eq!(line.hops_from(0), [Some(0), Some(1), None]);
        assert!(!line.is_connected());
    }

    #[test]
    fn a_ring_outlives_one_link_and_a_line_does_not() {
        assert!(Topology::ring(4).without_link(2, 1).is_connected());
        assert!(!Topology::line(4).without_link(2, 1).is_connected());
    }
}
