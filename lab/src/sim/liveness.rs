//! Once faults stop, every connected pair must get a route, every node must know the proactive
//! destinations, and signalling must die down.

use std::{collections::BTreeSet, time::Duration};

use fastrand::Rng;
use odvr_routing::{Kind, Mode, Protocol};

use super::{Fault, Liveness, Observer, Simulation, World, oracle::paths_from, world::MAX_HOPS};
use crate::numbering::node_at;

/// Up to this many nodes, every pair is tried. Beyond, the flows' pairs and a sample are.
const ALL_PAIRS_UP_TO: usize = 16;
const SAMPLE: usize = 32;
/// A link that needs more transmissions than this is no promise of a route.
const WORST_LINK: f64 = 10.0;
/// A source that keeps sending, once a second, must have its route by then.
const ROUTE_TIMEOUT: Duration = Duration::from_secs(20);
/// A wait that outlasts routes, reports and searches that nothing uses any more.
const WIND_DOWN: Duration = Duration::from_secs(35);
/// A wait that outlasts the hints of a node that missed an update, and the labels that go with them.
const LONG_WIND_DOWN: Duration = Duration::from_secs(1000);
const QUIET: Duration = Duration::from_secs(10);
const SECOND: Duration = Duration::from_secs(1);

pub(super) fn check(
    simulation: &mut Simulation,
    world: &World,
    observer: &mut dyn Observer,
) -> Liveness {
    let mut waiting = connected_pairs(simulation, world);
    let pairs = waiting.len();
    let give_up = simulation.now + ROUTE_TIMEOUT;
    while !waiting.is_empty() && simulation.now < give_up {
        waiting
            .iter()
            .for_each(|&(source, destination)| simulation.send(source, destination, observer));
        simulation.run_until(simulation.now + SECOND, observer);
        waiting.retain(|&(source, destination)| !simulation.has_route(source, destination));
    }
    let name = |node: usize| &world.topology.names[node];
    let mut failures: Vec<_> = waiting
        .iter()
        .map(|&(from, to)| format!("{} got no route to {}", name(from), name(to)))
        .collect();
    failures.extend(super::multicast::check_recovery(simulation, observer));
    failures.extend(leftover_signalling(simulation, observer));
    Liveness { ok: failures.is_empty(), pairs, failures }
}

fn connected_pairs(simulation: &Simulation, world: &World) -> Vec<(usize, usize)> {
    let (size, mut rng) = (world.topology.size(), Rng::with_seed(world.seed));
    let mut pairs: Vec<_> = if size <= ALL_PAIRS_UP_TO {
        (0..size)
            .flat_map(|source| (0..size).map(move |destination| (source, destination)))
            .collect()
    } else {
        let sample = (0..SAMPLE).map(|_| (rng.usize(..size), rng.usize(..size)));
        world.flows.iter().map(|flow| (flow.source, flow.destination)).chain(sample).collect()
    };
    pairs.sort_unstable();
    pairs.dedup();
    let connected = pairs.chunk_by(|a, b| a.0 == b.0).flat_map(|from_one| {
        let paths = paths_from(&simulation.radio, from_one[0].0, WORST_LINK, |_| true);
        from_one.iter().filter(move |pair| {
            paths[pair.1].is_some_and(|path| (1..=MAX_HOPS).contains(&path.hops))
        })
    });
    connected.copied().collect()
}

/// Finds signalling that goes on with no traffic, other than hellos and the updates that are due.
fn leftover_signalling(simulation: &mut Simulation, observer: &mut dyn Observer) -> Option<String> {
    if !simulation.radio.is_lossless() {
        // Lossy links break proactive routes now and then, and their repairs do not count.
        let nodes = &simulation.nodes;
        for node in
            (0..nodes.len()).filter(|&node| nodes[node].mode == Mode::Proactive).collect::<Vec<_>>()
        {
            simulation.inflict(Fault::Mode(node, Mode::OnDemand), observer);
        }
    }
    simulation.run_until(simulation.now + WIND_DOWN, observer);
    let [searches, updates] =
        [&[Kind::Request, Kind::Error, Kind::Reply, Kind::Multicast][..], &[Kind::Proactive]];
    let any_proactive = simulation.nodes.iter().any(|node| node.mode == Mode::Proactive);
    // A relative may list its routes to proactive destinations in periodic replies.
    let may_reply = any_proactive && simulation.protocol != Protocol::Odvr;
    let searches =
        Vec::from_iter(searches.iter().copied().filter(|&it| !(may_reply && it == Kind::Reply)));
    let mut listen = |simulation: &mut Simulation, wait| {
        simulation.run_until(simulation.now + wait, observer);
        let before = simulation.signalling().bytes;
        simulation.run_until(simulation.now + QUIET, observer);
        let after = simulation.signalling().bytes;
        let find = |kinds: &[Kind]| {
            let kind = kinds.iter().find(|kind| after.get(kind) != before.get(kind))?;
            Some(format!("{} entries still went long after the last packet", kind.name()))
        };
        let stray_updates = find(updates).filter(|_| !any_proactive);
        (find(&searches), stray_updates.or_else(|| wrong_mode(simulation)))
    };
    match listen(simulation, Duration::ZERO) {
        (None, Some(_)) => {
            let (searches, updates) = listen(simulation, LONG_WIND_DOWN);
            searches.or(updates)
        }
        (searches, _) => searches,
    }
}

/// Finds a node that lacks the route to a proactive destination which it can reach, or has one to
/// any other. Only the main engine promises that.
fn wrong_mode(simulation: &Simulation) -> Option<String> {
    let asked = if simulation.protocol == Protocol::Odvr { SAMPLE } else { 0 };
    let mut nodes = (0..simulation.nodes.len()).take(asked);
    nodes.find_map(|node| {
        let paths = paths_from(&simulation.radio, node, f64::MAX, |_| true);
        let routes = simulation.router(node)?.routes().into_iter();
        let proactive = routes.filter(|route| route.mode == Mode::Proactive);
        let has: BTreeSet<_> = proactive.filter_map(|route| node_at(route.destination)).collect();
        let is_due = |to: usize| {
            simulation.nodes[to].mode == Mode::Proactive && paths[to].is_some_and(|it| it.hops > 0)
        };
        let wrong = (0..paths.len()).find(|&to| is_due(to) != has.contains(&to))?;
        let [node, to] = [node, wrong].map(|it| &simulation.names[it]);
        Some(format!(
            "{node} {} proactive route to {to}",
            if is_due(wrong) { "has no" } else { "still has a" }
        ))
    })
}
