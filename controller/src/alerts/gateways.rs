//! Gateways whose uplink is down, and meshes that are left with none.

use super::fault::Fault;
use crate::{
    model::{AlertKind, Node, list},
    registry::Snapshot,
};

/// `mesh` has the nodes that have ever been in one piece. One that never had a gateway lacks none.
pub(super) fn faults(fleet: &Snapshot, mesh: &[usize]) -> Vec<Fault> {
    let nodes = || mesh.iter().map(|&it| &*fleet.nodes[it]);
    let gateways = Vec::from_iter(nodes().filter(|it| it.status.message.gateway));
    let names = |is_named: fn(&Node) -> bool| {
        Vec::from_iter(gateways.iter().filter(|it| is_named(it)).map(|it| it.name.clone()))
    };
    let down = names(|it| it.online && !it.has_uplink());
    // A gateway that has not joined, or has lost only its controller, shows by its clients.
    let has_other =
        |node: &Node| node.gateway().is_some_and(|it| fleet.owner(it).is_none_or(|it| !it.online));
    let may_have_one = gateways.iter().any(|it| it.has_uplink() || it.is_expected())
        || nodes().any(|it| it.online && has_other(it));
    // With no node online, nothing is known of the mesh.
    if gateways.is_empty() || may_have_one || !nodes().any(|it| it.online) {
        let fault = |name| {
            let text = format!("the gateway {name} has lost its uplink");
            Fault::of_nodes(AlertKind::UplinkDown, vec![name], text)
        };
        return down.into_iter().map(fault).collect();
    }
    let text = match &down[..] {
        [] => "the mesh has no gateway".into(),
        [one] => format!("the mesh has no gateway: {one} has lost its uplink"),
        all => format!("the mesh has no gateway: {} have lost their uplinks", list(all)),
    };
    vec![Fault::of_nodes(AlertKind::NoGateway, [down, names(|it| !it.online)].concat(), text)]
}
