//! Who is cut off: from the controller, or from the rest of the mesh.

use std::collections::HashMap;

use super::Fault;
use crate::{
    model::{AlertKind, Name, list},
    registry::Snapshot,
    topology::{Graph, Groups},
};

/// Offline nodes that were neighbours are one outage. Its cause is likely at its edge.
pub(super) fn outages(fleet: &Snapshot, graph: &Graph) -> Vec<Fault> {
    let is_out = |node: usize| !fleet.nodes[node].online && fleet.nodes[node].address().is_some();
    let out: Vec<_> = (0..fleet.nodes.len()).filter(|&node| is_out(node)).collect();
    // The links of nodes that have not come back since a restart are unknown, so they count as one.
    let unseen: Vec<_> =
        out.iter().copied().filter(|&it| fleet.nodes[it].last_seen.is_none()).collect();
    let links =
        graph.links().map(|(ends, _)| ends).filter(|ends| ends.iter().all(|&end| is_out(end)));
    let mut groups =
        Groups::new(fleet.nodes.len(), links.chain(unseen.windows(2).map(|it| [it[0], it[1]])));

    let mut at_edge = vec![false; fleet.nodes.len()];
    for ([a, b], _) in graph.links() {
        at_edge[a] |= fleet.nodes[b].online;
        at_edge[b] |= fleet.nodes[a].online;
    }
    let fault = |group: Vec<usize>| {
        let (edge, behind): (Vec<_>, Vec<_>) = group.iter().partition(|&&node| at_edge[node]);
        let [edge, behind] = [edge, behind]
            .map(|it| Vec::from_iter(it.into_iter().map(|&node| fleet.nodes[node].name.clone())));
        let text = match (&edge[..], &behind[..]) {
            ([one], []) | ([], [one]) => format!("{one} is offline"),
            (all, []) | ([], all) => format!("{} are offline", list(all)),
            ([one], _) => format!("{one} is offline, and so is all behind it: {}", list(&behind)),
            _ => {
                format!("{} are offline, and so is all behind them: {}", list(&edge), list(&behind))
            }
        };
        Fault::of_nodes(AlertKind::Offline, [edge, behind].concat(), text)
    };
    groups.split(out).into_iter().map(fault).collect()
}

/// Which nodes have ever been in one piece. Meshes that merely share a controller have not.
pub(super) struct Meshes {
    /// For each node, a number that the others of its mesh share.
    numbers: HashMap<Name, usize>,
    /// A partition was open when the controller stopped, and who belongs where is not stored.
    all_were_one: bool,
    removed_while_online: u64,
}

impl Meshes {
    pub(super) fn new(all_were_one: bool) -> Self {
        Self { numbers: HashMap::new(), all_were_one, removed_while_online: 0 }
    }

    fn update(&mut self, fleet: &Snapshot, graph: &Graph) -> Groups {
        // A node that was removed may still hold its mesh together, out of the controller's sight.
        if fleet.removed_while_online != self.removed_while_online {
            *self = Self { removed_while_online: fleet.removed_while_online, ..Self::new(false) };
        }
        let (mut firsts, all_were_one) = (HashMap::new(), std::mem::take(&mut self.all_were_one));
        let past = fleet.nodes.iter().enumerate().filter_map(|(node, it)| {
            let mesh = if all_were_one { 0 } else { *self.numbers.get(&it.name)? };
            Some([*firsts.entry(mesh).or_insert(node), node])
        });
        let present = graph.links().filter_map(|(ends, measure)| measure.map(|_| ends));
        let mut meshes = Groups::new(fleet.nodes.len(), past.chain(present));
        let names = fleet.nodes.iter().map(|node| node.name.clone());
        self.numbers = names.zip((0..fleet.nodes.len()).map(|node| meshes.find(node))).collect();
        meshes
    }

    /// The meshes that are in parts. A gap that an offline node explains is left to its alert.
    pub(super) fn partitions(&mut self, fleet: &Snapshot, graph: &Graph) -> Vec<Fault> {
        let is_online = |node: &usize| fleet.nodes[*node].online;
        let holding =
            graph.links().filter(|(ends, it)| it.is_some() || !ends.iter().all(is_online));
        let joined = holding.map(|(ends, _)| ends).chain(graph.bridged.iter().copied());
        let mut pieces = Groups::new(fleet.nodes.len(), joined);
        let fault = |mesh: Vec<usize>| {
            let mut parts = pieces.split(mesh);
            // The first of equals counts as the main part.
            parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
            let lost: Vec<_> =
                parts[1..].iter().flatten().map(|&node| fleet.nodes[node].name.clone()).collect();
            (!lost.is_empty()).then(|| {
                let (count, names) = (parts.len(), list(&lost));
                let text =
                    format!("the mesh is in {count} parts; cut off from the largest: {names}");
                Fault::of_nodes(AlertKind::Partition, lost, text)
            })
        };
        let online = (0..fleet.nodes.len()).filter(is_online);
        self.update(fleet, graph).split(online).into_iter().filter_map(fault).collect()
    }
}
