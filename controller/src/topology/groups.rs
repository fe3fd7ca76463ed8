//! Nodes in groups that links join.

use std::collections::BTreeMap;

/// Disjoint sets of nodes, each known by its lowest.
pub(crate) struct Groups(Vec<usize>);

impl Groups {
    pub(crate) fn new(nodes: usize, links: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut groups = Self((0..nodes).collect());
        for ends in links {
            let [a, b] = ends.map(|end| groups.find(end));
            groups.0[a.max(b)] = a.min(b);
        }
        groups
    }

    pub(crate) fn find(&mut self, mut node: usize) -> usize {
        while self.0[node] != node {
            self.0[node] = self.0[self.0[node]];
            node = self.0[node];
        }
        node
    }

    pub(crate) fn split(&mut self, nodes: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        nodes.into_iter().for_each(|node| groups.entry(self.find(node)).or_default().push(node));
        groups.into_values().collect()
    }
}
