//! The faults that need no map of the mesh.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::fault::Fault;
use crate::{
    model::{AlertKind, Name, list},
    registry::Snapshot,
};

/// A spike is so many times the usual rate, and so many bytes a second for each node above it.
const SPIKE_FACTOR: f64 = 4.0;
const SPIKE_BYTES: f64 = 200.0;
const MINUTES_TO_KNOW_THE_USUAL: usize = 5;
/// The most faults of one kind, so that one agent cannot open alerts without end.
pub(super) const MAX_OF_A_KIND: usize = 100;

/// Nodes see clashes with any node in their mesh, and the controller those between any that have
/// joined.
pub(super) fn duplicates(fleet: &Snapshot) -> impl Iterator<Item = Fault> {
    let mut clashes = BTreeMap::<_, BTreeSet<_>>::new();
    for node in fleet.online() {
        for destination in node.status.prefixes() {
            // An online node always comes before one that is not, so the owner is online too.
            if let Some(owner) = fleet.owner(destination).filter(|it| it.name != node.name) {
                clashes.entry(destination).or_default().extend([&node.name, &owner.name]);
            }
        }
        for conflict in &node.status.conflicts {
            clashes.entry(conflict.destination).or_default().extend(&conflict.claimants);
        }
    }
    clashes.into_iter().take(MAX_OF_A_KIND).map(|(destination, names)| {
        let nodes = Vec::from_iter(names.into_iter().cloned());
        let text = format!("more than one node claims {destination}: {}", list(&nodes));
        let subjects = vec![destination.to_string().into()];
        Fault { subjects, ..Fault::of_nodes(AlertKind::DuplicateAddress, nodes, text) }
    })
}

pub(super) fn blocked_traffic(fleet: &Snapshot) -> impl Iterator<Item = Fault> {
    let faults = fleet.online().filter_map(|node| {
        let text = format!("on {}, {}", node.name, node.status.message.faults.first()?);
        Some(Fault::of_nodes(AlertKind::TrafficBlocked, vec![node.name.clone()], text))
    });
    faults.take(MAX_OF_A_KIND)
}

pub(super) fn clones(fleet: &Snapshot) -> impl Iterator<Item = Fault> {
    let cloned = fleet.nodes.iter().filter(|node| node.is_cloned(fleet.now));
    cloned.take(MAX_OF_A_KIND).map(|node| {
        let text = format!(
            "two agents fight over the identity of {}, as when a state folder is copied; \
             empty the copy's folder, and have it join under another name",
            node.name
        );
        Fault::of_nodes(AlertKind::ClonedNode, vec![node.name.clone()], text)
    })
}

/// `rates` are for each minute, newest first.
pub(super) fn spike(rates: &VecDeque<f64>) -> Option<Fault> {
    let mut earlier: Vec<_> = rates.iter().skip(1).copied().collect();
    earlier.sort_by(f64::total_cmp);
    let (&last, &usual) = (rates.front()?, earlier.get(earlier.len() / 2)?);
    let is_spike = last > (usual * SPIKE_FACTOR).max(usual + SPIKE_BYTES);
    (is_spike && earlier.len() >= MINUTES_TO_KNOW_THE_USUAL).then(|| Fault {
        kind: AlertKind::OverheadSpike,
        subjects: vec![Name::default()],
        nodes: Vec::new(),
        is_certain: true,
        text: format!(
            "signalling is {last:.0} bytes a second for each node, against the usual {usual:.0}"
        ),
    })
}

/// A node that is offline has its own alert.
pub(super) fn not_applied(fleet: &Snapshot) -> Option<Fault> {
    let behind: Vec<_> =
        fleet.online().filter(|it| it.is_pending() || it.settings_refusal().is_some()).collect();
    let nodes: Vec<_> = behind.iter().map(|node| node.name.clone()).collect();
    let why = match behind.iter().find_map(|node| Some((&node.name, node.settings_refusal()?))) {
        Some((name, why)) if nodes.len() > 1 => format!("{name} says: {why}"),
        Some((_, why)) => why.into(),
        None => "no confirmation has come".into(),
    };
    let text = format!("a change is not applied on {}: {why}", list(&nodes));
    (!nodes.is_empty()).then(|| Fault::of_nodes(AlertKind::NotApplied, nodes, text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spike_is_large_both_as_a_ratio_and_in_bytes_and_needs_a_past() {
        let is_spike = |last, usual, minutes| {
            spike(&[vec![last], vec![usual; minutes]].concat().into()).is_some()
        };
        assert!(is_spike(450.0, 100.0, 5));
        assert!(!is_spike(390.0, 100.0, 5));
        assert!(!is_spike(150.0, 10.0, 5));
        assert!(!is_spike(450.0, 100.0, 4));
    }
}
