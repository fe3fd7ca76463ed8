//! The nodes and links whose loss would cut others off from every gateway, or from the controller.
//!
//! They are the cut vertices and bridges of a depth-first search, from an imaginary node that has a
//! link to each gateway, or to each node that reaches the controller without the mesh.

use std::{cmp::Reverse, collections::BTreeMap, net::IpAddr, ops::Range};

use odvr_proto::v1::WeakPoint;

use super::Graph;
use crate::{model::Node, registry::Snapshot};

/// A link's two ends in order, or a node twice.
type Point = [usize; 2];

/// What each point's loss would cut off.
struct Cuts {
    /// The nodes as the search met them. All that lies behind one node is in one stretch.
    order: Vec<usize>,
    lost: BTreeMap<Point, Vec<Range<usize>>>,
}

impl Cuts {
    fn find(neighbors: &[Vec<usize>], is_root: &[bool]) -> Self {
        const UNMET: usize = usize::MAX;
        let mut cuts = Self { order: Vec::new(), lost: BTreeMap::new() };
        // Places count from 1, since the imaginary node has the first.
        let (mut place, mut lowest) = (vec![UNMET; neighbors.len()], vec![UNMET; neighbors.len()]);
        for root in (0..neighbors.len()).filter(|&node| is_root[node]) {
            let mut path =
                Vec::from_iter((place[root] == UNMET).then(|| (root, neighbors[root].iter())));
            while let Some((node, others)) = path.last_mut() {
                let (node, next) = (*node, others.next().copied());
                if place[node] == UNMET {
                    cuts.order.push(node);
                    place[node] = cuts.order.len();
                    lowest[node] = if is_root[node] { 0 } else { place[node] };
                }
                let parent = path.iter().rev().nth(1).map(|it| it.0);
                match (next, parent) {
                    (Some(other), _) if place[other] == UNMET => {
                        path.push((other, neighbors[other].iter()))
                    }
                    (Some(other), _) if Some(other) != parent => {
                        lowest[node] = lowest[node].min(place[other])
                    }
                    (Some(_), _) => {}
                    (None, None) => path.clear(),
                    (None, Some(parent)) => {
                        path.pop();
                        lowest[parent] = lowest[parent].min(lowest[node]);
                        let behind = place[node] - 1..cuts.order.len();
                        if lowest[node] >= place[parent] {
                            cuts.lost.entry([parent; 2]).or_default().push(behind.clone());
                        }
                        if lowest[node] > place[parent] {
                            cuts.lost.insert([parent.min(node), parent.max(node)], vec![behind]);
                        }
                    }
                }
            }
        }
        cuts
    }

    fn count(&self, point: Point) -> u32 {
        self.lost.get(&point).into_iter().flatten().map(|it| it.len() as u32).sum()
    }

    fn nodes(&self, point: Point) -> Vec<usize> {
        let stretches = self.lost.get(&point).into_iter().flatten();
        let mut nodes = Vec::from_iter(stretches.flat_map(|it| &self.order[it.clone()]).copied());
        nodes.sort_unstable();
        nodes
    }
}

/// Every weak point, the gravest first. If `only` names a node or a link's ends, it is just that one,
/// with the names of those who would be cut off.
pub(crate) fn weak_points(fleet: &Snapshot, only: &[String]) -> Vec<WeakPoint> {
    let (graph, mut neighbors) = (Graph::of(fleet), vec![Vec::new(); fleet.nodes.len()]);
    let bridged =
        || graph.bridged.iter().filter(|ends| ends.iter().all(|&it| fleet.nodes[it].online));
    for [a, b] in graph.working(fleet).chain(bridged().copied()) {
        neighbors[a].push(b);
        neighbors[b].push(a);
    }
    let cuts = |is_root: &dyn Fn(&Node) -> bool| {
        Cuts::find(
            &neighbors,
            &Vec::from_iter(fleet.nodes.iter().map(|it| it.online && is_root(it))),
        )
    };
    let hosts = controller_hosts(fleet);
    let gateway = cuts(&Node::has_uplink);
    let controller = cuts(&|node| {
        let mut dialled = node.reporting.dialled.into_iter().flatten();
        let host = dialled.find_map(|it| *hosts.get(&it)?);
        host.is_none_or(|it| it.name == node.name) || node.is_beside_controller()
    });

    let names =
        |nodes: &[usize]| Vec::from_iter(nodes.iter().map(|&it| fleet.nodes[it].name.to_string()));
    let mut points = Vec::from_iter(gateway.lost.keys().chain(controller.lost.keys()).copied());
    points.sort_unstable();
    points.dedup();
    // The way between two that only share a neighbour which has not joined is no link of ours.
    let links = Vec::from_iter(graph.working(fleet));
    points.retain(|it| it[0] == it[1] || links.binary_search(it).is_ok());
    let describe = |point: Point| {
        let nodes = names(if point[0] == point[1] { &point[..1] } else { &point });
        let is_asked = nodes.len() == only.len() && nodes.iter().all(|it| only.contains(it));
        let lost = |cuts: &Cuts| if is_asked { names(&cuts.nodes(point)) } else { Vec::new() };
        (only.is_empty() || is_asked).then(|| WeakPoint {
            lose_gateway: gateway.count(point),
            lose_controller: controller.count(point),
            without_gateway: lost(&gateway),
            without_controller: lost(&controller),
            nodes,
        })
    };
    let mut all = Vec::from_iter(points.into_iter().filter_map(describe));
    all.sort_by_key(|it| Reverse((it.lose_gateway, it.lose_controller)));
    all
}

/// For each address at which nodes have reached the controller, the node that has it or its LAN.
fn controller_hosts(fleet: &Snapshot) -> BTreeMap<IpAddr, Option<&Node>> {
    let mut hosts = BTreeMap::new();
    for address in fleet.online().flat_map(|it| it.reporting.dialled).flatten() {
        let has_it = |node: &&Node| node.status.prefixes().any(|it| it.contains(&address));
        hosts.entry(address).or_insert_with(|| fleet.online().find(has_it));
    }
    hosts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::Groups;

    /// The nodes that links join to a root.
    fn reached(links: impl Iterator<Item = Point>, is_root: &[bool]) -> Vec<usize> {
        let count = is_root.len();
        let roots = (0..count).filter(|&it| is_root[it]).map(|it| [it, count]);
        let mut groups = Groups::new(count + 1, links.chain(roots));
        (0..count).filter(|&it| groups.find(it) == groups.find(count)).collect()
    }

    #[test]
    fn the_cuts_are_those_that_taking_each_node_and_link_out_in_turn_shows() {
        let (mut rng, mut cuts_seen) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..500 {
            let count = rng.usize(2..12);
            let pairs = (0..count).flat_map(|a| (a + 1..count).map(move |b| [a, b]));
            let links = Vec::from_iter(pairs.filter(|_| rng.usize(..count) < 2));
            let is_root = Vec::from_iter((0..count).map(|_| rng.u8(..5) == 0));
            let mut neighbors = vec![Vec::new(); count];
            for &[a, b] in &links {
                neighbors[a].push(b);
                neighbors[b].push(a);
            }
            let (cuts, before) =
                (Cuts::find(&neighbors, &is_root), reached(links.iter().copied(), &is_root));
            for point in (0..count).map(|it| [it; 2]).chain(links.iter().copied()) {
                let gone = (point[0] == point[1]).then_some(point[0]);
                let left = links
                    .iter()
                    .filter(|&it| *it != point && gone.is_none_or(|node| !it.contains(&node)));
                let after = reached(left.copied(), &is_root);
                let lost =
                    before.iter().copied().filter(|&it| !after.contains(&it) && Some(it) != gone);
                assert_eq!(
                    cuts.nodes(point),
                    Vec::from_iter(lost),
                    "{point:?} of {links:?}, {is_root:?}"
                );
                cuts_seen += cuts.count(point).min(1);
            }
        }
        assert!(cuts_seen > 500, "{cuts_seen}");
    }
}
