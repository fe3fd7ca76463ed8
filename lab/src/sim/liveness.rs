//! Once faults stop, every connected pair must get a route, and signalling must die down.

use std::time::Duration;

use fastrand::Rng;
use odvr_routing::{Kind, Mode};

use super::{Fault, Liveness, Observer, Simulation, World, oracle::paths_from, world::MAX_HOPS};

/// Up to this many nodes, every pair is tried. Beyond, the flows' pairs and a sample are.
const ALL_PAIRS_UP_TO: usize = 16;
const SAMPLE: usize = 32;
/// A link that needs more transmissions than this is no promise of a route.
const WORST_LINK: f64 = 10.0;
/// A source that keeps sending, once a second, must have its route by then.
const ROUTE_TIMEOUT: Duration = Duration::from_secs(20);
/// A wait that outlasts routes, reports and searches that nothing uses any more.
const WIND_DOWN: Duration = Duration::from_secs(35);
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

/// Finds signalling that goes on with no traffic, other than hellos and announcements.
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
    let any_proactive = simulation.nodes.iter().any(|node| node.mode == Mode::Proactive);
    simulation.run_until(simulation.now + WIND_DOWN, observer);
    let before = simulation.signalling().bytes;
    simulation.run_until(simulation.now + QUIET, observer);
    let after = simulation.signalling().bytes;

    let forbidden: &[_] = match any_proactive {
        true => &[Kind::Request, Kind::Error],
        false => &[Kind::Request, Kind::Error, Kind::Reply, Kind::Proactive],
    };
    let kind = forbidden.iter().find(|kind| after.get(kind) != before.get(kind))?;
    Some(format!(
        "{} entries still went {} s after the last packet",
        kind.name(),
        WIND_DOWN.as_secs()
    ))
}
