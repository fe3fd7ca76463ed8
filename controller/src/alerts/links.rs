//! Links that flap, or lose much of what they are given.

use std::collections::{BTreeMap, HashSet};

use odvr_proto::HEARTBEAT;

use super::{
    fault::{Fault, link},
    faults::MAX_OF_A_KIND,
};
use crate::{
    model::{AlertKind, FLAP_WINDOW, Name, Node},
    registry::Snapshot,
    topology::Graph,
};

const LOSSES_OF_A_FLAPPING_LINK: usize = 4;
/// The qualities under which a link is bad, and from which it is good again.
const BAD_BELOW: f64 = 0.5;
const GOOD_FROM: f64 = 0.7;

pub(super) fn flapping(fleet: &Snapshot) -> impl Iterator<Item = Fault> {
    let mut links = BTreeMap::<[Name; 2], _>::new();
    for node in &fleet.nodes {
        let losses = node.neighbors.flaps(fleet.now).into_iter();
        for (address, count) in losses.filter(|it| it.1 >= LOSSES_OF_A_FLAPPING_LINK) {
            let mut ends = [node.name.clone(), fleet.name_of(address).into()];
            ends.sort();
            links.entry(ends).and_modify(|most| *most = count.max(*most)).or_insert(count);
        }
    }
    links.into_iter().take(MAX_OF_A_KIND).map(|(ends, count)| {
        let ([a, b], minutes) = (&ends, FLAP_WINDOW.as_secs() / 60);
        let text =
            format!("the link between {a} and {b} went down {count} times in {minutes} minutes");
        Fault::of_link(AlertKind::FlappingLink, ends, text)
    })
}

/// The bad links that are in use. Of those that were so lately, `known` has the subjects: they stay
/// faults until they are good, since traffic's moving away does not mend them.
pub(super) fn bad(fleet: &Snapshot, graph: &Graph, known: HashSet<&Name>) -> Vec<Fault> {
    let (mut faults, mut room) = (Vec::new(), 0..MAX_OF_A_KIND);
    for (ends, measure) in graph.links() {
        let ([a, b], quality) = (ends.map(|it| &*fleet.nodes[it]), measure.map(|it| it.quality));
        if quality >= Some(GOOD_FROM) || !(a.online && b.online) {
            continue;
        }
        let is_bad = quality.is_some_and(|it| it < BAD_BELOW);
        let is_certain = is_bad && (sends(a, b) || sends(b, a)) && room.next().is_some();
        if is_certain || !known.is_empty() && known.contains(&link(&a.name, &b.name)) {
            let state = quality
                .map_or("it is down".into(), |it| format!("its quality is {:.0}%", it * 100.0));
            let text = format!(
                "the link between {} and {} went bad while in use: {state}",
                a.name, b.name
            );
            let fault = Fault::of_link(AlertKind::BadLink, [a.name.clone(), b.name.clone()], text);
            faults.push(Fault { is_certain, ..fault });
        }
    }
    faults
}

/// Whether one node was sending data to another at its last report.
fn sends(from: &Node, to: &Node) -> bool {
    // Reports alone keep a route active too, but an agent that never rests does not say if it is busy.
    let has_flows = from.reporting.is_busy || from.reporting.longest_heartbeat == HEARTBEAT;
    let mut next_hops = from.routes.iter().filter(|it| it.active).flat_map(|it| &it.next_hops);
    has_flows && next_hops.any(|it| to.status.addresses.contains(it))
}
