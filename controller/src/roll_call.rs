//! Notices nodes that fall silent, while letting most of them report only every few minutes.
//!
//! Each report crosses the mesh, but neighbours hear each other's hellos anyway, and report a lost
//! link at once. So in each group of nodes that working links join, one node, the *sentinel*, keeps
//! the usual heartbeat, and the others *rest*. A node that dies loses its links, and becomes a group
//! with no sentinel. So does a part of the mesh that is cut off, and a group whose sentinel is
//! overdue. All nodes of such a group are called, and those that do not answer are offline. A group that
//! a neighbour has lost is called at once, sentinel and all.

use std::time::Duration;

use odvr_proto::HEARTBEAT;

use crate::{
    model::Node,
    registry::{Registry, Snapshot},
    topology::Part,
};

/// How late a sentinel's heartbeat may be. A node that was heard within this time is alive.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Order {
    Rest,
    KeepWatch,
    Answer,
}

pub(crate) fn review(registry: &Registry, fleet: &Snapshot, parts: &[Part]) {
    for (node, order) in parts.iter().flat_map(|part| orders(fleet, part)) {
        let Ok(member) = registry.member(&node.name) else { continue };
        match order {
            Order::Rest => member.set_heartbeat(node.reporting.longest_heartbeat),
            Order::KeepWatch => member.set_heartbeat(HEARTBEAT),
            Order::Answer => member.call(),
        }
    }
}

fn orders<'a>(fleet: &'a Snapshot, part: &Part) -> Vec<(&'a Node, Order)> {
    let nodes = Vec::from_iter(part.nodes.iter().map(|&it| &*fleet.nodes[it]));
    match part.is_in_doubt {
        true => nodes.into_iter().map(|node| (node, Order::Answer)).collect(),
        false => orders_for(fleet.now, &nodes),
    }
}

fn orders_for<'a>(now: Duration, group: &[&'a Node]) -> Vec<(&'a Node, Order)> {
    let silence = |node: &Node| now.saturating_sub(node.last_seen.unwrap_or_default());
    let is_alive = |node: &Node| match node.is_resting() {
        true => silence(node) <= GRACE,
        false => silence(node) <= HEARTBEAT + GRACE,
    };
    // One that could not rest anyway costs nothing more as the sentinel.
    let alive = group.iter().copied().filter(|node| is_alive(node));
    let Some(sentinel) = alive.min_by_key(|node| (node.may_rest(), node.is_resting())) else {
        let resting = group.iter().filter(|node| node.is_resting());
        return resting.map(|&node| (node, Order::Answer)).collect();
    };
    let order = |&node: &&'a Node| match (node.name == sentinel.name, node.is_resting()) {
        (true, true) => Some((node, Order::KeepWatch)),
        // Just after a report the way back is still there, so the order needs no discovery.
        (false, false) if node.may_rest() && silence(node) <= GRACE => Some((node, Order::Rest)),
        _ => None,
    };
    group.iter().filter_map(order).collect()
}

#[cfg(test)]
mod tests {
    use odvr_proto::{LONG_HEARTBEAT, v1::NodeStatus};

    use super::{Order::*, *};
    use crate::model::Reporting;

    /// The orders for nodes that are each old, awake or resting, and have been silent for so long.
    fn orders(nodes: &[(&str, u64)]) -> Vec<(usize, Order)> {
        let now = Duration::from_secs(1000);
        let node = |(number, &(kind, silence)): (usize, &(&str, u64))| Node {
            online: true,
            last_seen: Some(now - Duration::from_secs(silence)),
            reporting: Reporting {
                longest_heartbeat: if kind == "old" { HEARTBEAT } else { LONG_HEARTBEAT },
                heartbeat: if kind == "resting" { LONG_HEARTBEAT } else { HEARTBEAT },
                ..Reporting::default()
            },
            ..Node::new(&number.to_string(), NodeStatus::default())
        };
        let nodes = Vec::from_iter(nodes.iter().enumerate().map(node));
        let orders = orders_for(now, &Vec::from_iter(&nodes));
        orders.into_iter().map(|(node, order)| (node.name.parse().unwrap(), order)).collect()
    }

    #[test]
    fn all_but_one_rest_and_each_is_told_just_after_its_report() {
        assert_eq!(orders(&[("awake", 19), ("awake", 1), ("awake", 9)]), [(1, Rest)]);
        assert_eq!(orders(&[("awake", 1)]), []);
    }

    #[test]
    fn an_agent_of_the_first_release_is_a_sentinel_and_gets_no_order() {
        assert_eq!(orders(&[("awake", 1), ("old", 1), ("old", 1)]), [(0, Rest)]);
    }

    #[test]
    fn a_group_whose_sentinel_is_gone_or_overdue_is_called() {
        assert_eq!(orders(&[("resting", 100)]), [(0, Answer)]);
        assert_eq!(orders(&[("awake", 25), ("resting", 100)]), []);
        assert_eq!(orders(&[("awake", 26), ("resting", 100)]), [(1, Answer)]);
    }

    #[test]
    fn a_node_that_has_just_spoken_takes_over_and_spares_the_others_the_call() {
        assert_eq!(orders(&[("resting", 100), ("resting", 1)]), [(1, KeepWatch)]);
    }
}
