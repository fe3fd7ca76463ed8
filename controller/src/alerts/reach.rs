//! Who is cut off: from the controller, or from the rest of the mesh.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap, HashSet},
};

use super::fault::{Fault, link};
use crate::{
    model::{AlertKind, Cause, Name, Node, list},
    registry::Snapshot,
    topology::{Graph, Groups, Part},
};

/// Offline nodes that were neighbours are one outage. Its cause is likely at its edge.
pub(super) fn outages(fleet: &Snapshot, graph: &Graph) -> Vec<Fault> {
    let is_out = |node: usize| {
        let node = &fleet.nodes[node];
        !node.online && node.address().is_some() && !node.is_expected()
    };
    let out: Vec<_> = (0..fleet.nodes.len()).filter(|&node| is_out(node)).collect();
    // The links of nodes that went while the controller was down are unknown, so they count as one.
    let is_unseen =
        |node: &Node| node.last_seen.is_none() && node.remembered_neighbors().next().is_none();
    let unseen: Vec<_> = out.iter().copied().filter(|&it| is_unseen(&fleet.nodes[it])).collect();
    let links =
        graph.links().map(|(ends, _)| ends).filter(|ends| ends.iter().all(|&end| is_out(end)));
    let mut groups =
        Groups::new(fleet.nodes.len(), links.chain(unseen.windows(2).map(|it| [it[0], it[1]])));

    let mut borders = vec![Vec::new(); fleet.nodes.len()];
    for ([a, b], _) in
        graph.links().filter(|([a, b], _)| fleet.nodes[*a].online != fleet.nodes[*b].online)
    {
        let offline = if fleet.nodes[a].online { b } else { a };
        borders[offline].push(link(&fleet.nodes[a].name, &fleet.nodes[b].name));
    }
    let fault = |group: Vec<usize>| {
        let (edge, behind): (Vec<_>, Vec<_>) =
            group.iter().partition(|&&node| !borders[node].is_empty());
        let cause =
            edge.first().filter(|_| edge.len() == 1).and_then(|&&it| cause_of(&fleet.nodes[it]));
        let [edge, behind] = [edge, behind]
            .map(|it| Vec::from_iter(it.into_iter().map(|&node| fleet.nodes[node].name.clone())));
        let cause = cause.unwrap_or_default();
        let text = match (&edge[..], &behind[..]) {
            ([one], []) | ([], [one]) => format!("{one} is offline{cause}"),
            (all, []) | ([], all) => format!("{} are offline", list(all)),
            ([one], _) => {
                format!("{one} is offline{cause}, and so is all behind it: {}", list(&behind))
            }
            _ => {
                format!("{} are offline, and so is all behind them: {}", list(&edge), list(&behind))
            }
        };
        let mut fault = Fault::of_nodes(AlertKind::Offline, [edge, behind].concat(), text);
        fault.subjects.extend(group.iter().flat_map(|&it| borders[it].clone()));
        fault
    };
    groups.split(out).into_iter().map(fault).collect()
}

/// What is known of why a node is offline, in brackets.
fn cause_of(node: &Node) -> Option<String> {
    let outage = &node.absence.as_ref()?.outage;
    (outage.cause != Cause::Unknown.name()).then(|| format!(" ({})", outage.text))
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

    /// Returns the nodes of each mesh.
    pub(super) fn update(&mut self, fleet: &Snapshot, graph: &Graph) -> Vec<Vec<usize>> {
        // A node that was removed may still hold its mesh together, out of the controller's sight.
        if fleet.removed_while_online != self.removed_while_online {
            *self = Self { removed_while_online: fleet.removed_while_online, ..Self::new(false) };
        }
        let (mut firsts, all_were_one) = (HashMap::new(), std::mem::take(&mut self.all_were_one));
        let past = fleet.nodes.iter().enumerate().filter_map(|(node, it)| {
            let mesh = if all_were_one { 0 } else { *self.numbers.get(&it.name)? };
            Some([*firsts.entry(mesh).or_insert(node), node])
        });
        // An offline node's links are those that it had, even from before a restart.
        let is_offline = |ends: [usize; 2]| ends.iter().any(|&it| !fleet.nodes[it].online);
        let present =
            graph.links().filter(|(ends, it)| it.is_some() || is_offline(*ends)).map(|it| it.0);
        let mut meshes = Groups::new(fleet.nodes.len(), past.chain(present));
        let names = fleet.nodes.iter().map(|node| node.name.clone());
        self.numbers = names.zip((0..fleet.nodes.len()).map(|node| meshes.find(node))).collect();
        meshes.split(0..fleet.nodes.len())
    }
}

/// The meshes that are in parts. A gap that an offline node explains is left to its alert.
pub(super) fn partitions(
    fleet: &Snapshot,
    graph: &Graph,
    meshes: &[Vec<usize>],
    parts: &[Part],
) -> Vec<Fault> {
    let is_online = |node: &usize| fleet.nodes[*node].online;
    let holding = graph.links().filter(|(ends, it)| it.is_some() || !ends.iter().all(is_online));
    let joined = holding.map(|(ends, _)| ends).chain(graph.bridged.iter().copied());
    let mut pieces = Groups::new(fleet.nodes.len(), joined);
    let doubtful: HashSet<_> =
        parts.iter().filter(|it| it.is_in_doubt).flat_map(|it| &it.nodes).collect();
    let fault = |mesh: &Vec<usize>| {
        let mut parts = pieces.split(mesh.iter().copied().filter(is_online));
        // The first of equals counts as the main part, and one that may be offline never does.
        parts.sort_by_key(|part| (doubtful.contains(&part[0]), Reverse(part.len())));
        let lost = BTreeSet::from_iter(parts.iter().skip(1).flatten().copied());
        lost.first()?;
        let names = Vec::from_iter(lost.iter().map(|&node| fleet.nodes[node].name.clone()));
        let text = format!(
            "the mesh is in {} parts; cut off from the largest: {}",
            parts.len(),
            list(&names)
        );
        let mut fault = Fault::of_nodes(AlertKind::Partition, names, text);
        // Those who have not been heard since may well be offline, which a call will soon show.
        fault.is_certain = !lost.iter().all(|it| doubtful.contains(it));
        let broken = graph.links().filter(|([a, b], _)| lost.contains(a) != lost.contains(b));
        fault
            .subjects
            .extend(broken.map(|([a, b], _)| link(&fleet.nodes[a].name, &fleet.nodes[b].name)));
        Some(fault)
    };
    meshes.iter().filter_map(fault).collect()
}
