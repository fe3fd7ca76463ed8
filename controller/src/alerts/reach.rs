//! Who is cut off: from the controller, or from the rest of the mesh.

use std::collections::{BTreeMap, HashMap};

use super::{Fault, OFFLINE, PARTITION};
use crate::{journal::list, topology::Graph};

/// Disjoint sets of nodes, each known by its lowest.
struct Groups(Vec<usize>);

impl Groups {
    fn new(nodes: usize, links: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut groups = Self((0..nodes).collect());
        for ends in links {
            let [a, b] = ends.map(|end| groups.find(end));
            groups.0[a.max(b)] = a.min(b);
        }
        groups
    }

    fn find(&mut self, mut node: usize) -> usize {
        while self.0[node] != node {
            self.0[node] = self.0[self.0[node]];
            node = self.0[node];
        }
        node
    }

    fn split(&mut self, nodes: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        nodes.into_iter().for_each(|node| groups.entry(self.find(node)).or_default().push(node));
        groups.into_values().collect()
    }
}

/// Offline nodes that were neighbours are one outage. Its cause is likely at its edge.
pub(super) fn outages(graph: &Graph<'_>) -> Vec<Fault> {
    let is_out = |node: usize| !graph.nodes[node].online && graph.nodes[node].address().is_some();
    let out: Vec<_> = (0..graph.nodes.len()).filter(|&node| is_out(node)).collect();
    // Their links were forgotten when the controller restarted.
    let unseen: Vec<_> =
        out.iter().copied().filter(|&it| graph.nodes[it].last_seen.is_none()).collect();
    let links =
        graph.links().map(|(ends, _)| ends).filter(|ends| ends.iter().all(|&end| is_out(end)));
    let mut groups =
        Groups::new(graph.nodes.len(), links.chain(unseen.windows(2).map(|it| [it[0], it[1]])));

    let mut at_edge = vec![false; graph.nodes.len()];
    for ([a, b], _) in graph.links() {
        at_edge[a] |= graph.nodes[b].online;
        at_edge[b] |= graph.nodes[a].online;
    }
    let fault = |group: Vec<usize>| {
        let (edge, behind): (Vec<_>, Vec<_>) = group.iter().partition(|&&node| at_edge[node]);
        let [edge, behind] =
            [edge, behind].map(|it| Vec::from_iter(it.into_iter().map(|&node| graph.name(node))));
        let text = match (&edge[..], &behind[..]) {
            ([one], []) | ([], [one]) => format!("{one} is offline"),
            (all, []) | ([], all) => format!("{} are offline", list(all)),
            ([one], _) => format!("{one} is offline, and so is all behind it: {}", list(&behind)),
            _ => {
                format!("{} are offline, and so is all behind them: {}", list(&edge), list(&behind))
            }
        };
        Fault::of_nodes(OFFLINE, [edge, behind].concat(), text)
    };
    groups.split(out).into_iter().map(fault).collect()
}

/// Which nodes have ever been in one piece. Meshes that merely share a controller have not.
#[derive(Default)]
pub(super) struct Kinship {
    /// For each node, a number that its kin share.
    families: HashMap<String, usize>,
    /// A partition was open when the controller stopped, and who belongs where is not stored.
    all_are_kin: bool,
}

impl Kinship {
    pub(super) fn new(all_are_kin: bool) -> Self {
        Self { all_are_kin, ..Self::default() }
    }

    fn update(&mut self, graph: &Graph<'_>) -> Groups {
        let (mut elders, all_are_kin) = (HashMap::new(), std::mem::take(&mut self.all_are_kin));
        let past = graph.nodes.iter().enumerate().filter_map(|(node, it)| {
            let family = if all_are_kin { 0 } else { *self.families.get(&it.status.name)? };
            Some([*elders.entry(family).or_insert(node), node])
        });
        let present = graph.links().filter_map(|(ends, cost)| cost.map(|_| ends));
        let mut families = Groups::new(graph.nodes.len(), past.chain(present));
        self.families =
            (0..graph.nodes.len()).map(|node| (graph.name(node), families.find(node))).collect();
        families
    }

    /// A gap that an offline node explains is left to that node's alert.
    pub(super) fn partitions(&mut self, graph: &Graph<'_>) -> Vec<Fault> {
        let is_online = |node: &usize| graph.nodes[*node].online;
        let holds = |(ends, cost): &([usize; 2], Option<f64>)| {
            cost.is_some() || !ends.iter().all(is_online)
        };
        let mut pieces = Groups::new(
            graph.nodes.len(),
            graph.links().filter(holds).map(|it| it.0).chain(graph.bridged.iter().copied()),
        );
        let fault = |family: Vec<usize>| {
            let mut parts = pieces.split(family);
            // The first of equals counts as the main part.
            parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
            let lost: Vec<_> = parts[1..].iter().flatten().map(|&node| graph.name(node)).collect();
            let text = format!(
                "the mesh is in {} parts; cut off from the largest: {}",
                parts.len(),
                list(&lost)
            );
            (!lost.is_empty()).then(|| Fault::of_nodes(PARTITION, lost, text))
        };
        let online = (0..graph.nodes.len()).filter(is_online);
        self.update(graph).split(online).into_iter().filter_map(fault).collect()
    }
}
