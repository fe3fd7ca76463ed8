//! Tests of what a mesh in use costs. The benchmark measures the same cases on real agents.

use std::time::Duration;

use fastrand::Rng;
use odvr_routing::{Mode, Protocol};

use super::{Fault, Simulation, Time, World};
use crate::topology::{Link, Topology};

const SECOND: Duration = Duration::from_secs(1);
const NODES: usize = 25;

/// A 5 by 5 grid, a minute after it started.
fn grid(proactive: &[usize], seed: u64) -> Simulation {
    let world = World::still(Topology::grid(5, 5), seed, Duration::MAX);
    let mut mesh = Simulation::new(&world, Protocol::Odvr);
    proactive.iter().for_each(|&node| mesh.nodes[node].mode = Mode::Proactive);
    mesh.run_until(60 * SECOND, &mut ());
    mesh
}

fn cut(mesh: &mut Simulation, a: usize, b: usize) {
    mesh.inflict(Fault::Link(Link { a, b, a_to_b: 0.0, b_to_a: 0.0 }), &mut ());
}

/// Sends a packet, and returns whether it has arrived a while later.
fn arrives(mesh: &mut Simulation, from: usize, to: usize, within: Duration) -> bool {
    let before = mesh.traffic.arrived;
    mesh.send(from, to, &mut ());
    mesh.run_until(mesh.now + within, &mut ());
    mesh.traffic.arrived > before
}

/// The bytes and frames a second for each node, while these pairs ping at this interval.
fn cost(mut mesh: Simulation, pairs: &[(usize, usize)], interval: Duration) -> (f64, f64) {
    let (mut rng, mut packets) = (Rng::with_seed(1), Vec::<(Time, _, _)>::new());
    for &(from, to) in pairs {
        let phase = interval.mul_f64(rng.f64());
        packets.extend([(phase, from, to), (phase + SECOND / 20, to, from)]);
    }
    packets.sort();
    let mut run = |seconds: u32| {
        for _ in 0..u64::from(seconds) / interval.as_secs() {
            let start = mesh.now;
            for &(at, from, to) in &packets {
                mesh.run_until(start + at, &mut ());
                mesh.send(from, to, &mut ());
            }
            mesh.run_until(start + interval, &mut ());
        }
        (mesh.now, mesh.signalling())
    };
    let ((start, before), (end, after)) = (run(60), run(240));
    let rate = |of: fn(&super::simulation::Signalling) -> u64| {
        (of(&after) - of(&before)) as f64 / NODES as f64 / (end - start).as_secs_f64()
    };
    (rate(|it| it.bytes.values().sum()), rate(|it| it.frames.values().sum()))
}

/// On this grid babeld sends 67 bytes and 0.26 frames a second for each node, at its defaults.
#[test]
fn proactive_routes_at_rest_cost_little_more_than_hellos() {
    let (bytes, frames) = cost(grid(&[0, 3, 7, 12, 16, 24], 1), &[], SECOND);
    assert!(bytes < 0.4 * 67.0 && frames < 1.25 * 0.26, "{bytes} {frames}");
    let (bytes, _) = cost(grid(&Vec::from_iter(0..NODES), 1), &[], SECOND);
    assert!(bytes < 0.75 * 67.0, "{bytes}");
}

#[test]
fn slow_flows_cost_less_than_babeld_does() {
    let all = Vec::from_iter((0..NODES).flat_map(|to| (0..NODES).map(move |from| (from, to))));
    let pairs = |suits: fn(usize, usize) -> bool| {
        Vec::from_iter(all.iter().copied().filter(|&(from, to)| from != to && suits(from, to)))
    };
    let cases = [
        (pairs(|from, _| from == 0), 30 * SECOND),
        (pairs(|_, to| to == 0), SECOND),
        (pairs(|_, _| true), SECOND),
    ];
    let bytes = cases.map(|(pairs, interval)| cost(grid(&[], 1), &pairs, interval).0);
    assert!(bytes.iter().all(|&bytes| bytes < 67.0), "{bytes:?}");
}

#[test]
fn a_first_packet_to_a_proactive_node_needs_no_discovery() {
    let mut mesh = grid(&[24], 1);
    mesh.run_until(1000 * SECOND, &mut ());
    assert!(arrives(&mut mesh, 0, 24, SECOND) && arrives(&mut mesh, 24, 0, SECOND));
    assert_eq!(mesh.signalling().effort.floods, 0);
}

#[test]
fn a_first_packet_arrives_whichever_link_broke_unnoticed() {
    for (seed, link) in (0..).zip(Topology::grid(5, 5).links) {
        let mut mesh = grid(&[22], seed);
        cut(&mut mesh, link.a, link.b);
        assert!(arrives(&mut mesh, 2, 22, SECOND), "{link:?}");
    }
}

#[test]
fn proactive_routes_heal_with_no_traffic_and_go_with_their_destination() {
    let holders = |mesh: &Simulation| {
        (0..NODES).filter(|&node| !mesh.router(node).unwrap().routes().is_empty()).count()
    };
    let mut mesh = grid(&[0], 1);
    cut(&mut mesh, 0, 1);
    mesh.run_until(mesh.now + 15 * SECOND, &mut ());
    let distance = |mesh: &Simulation| mesh.router(4).unwrap().routes()[0].distance.etx();
    assert_eq!((holders(&mesh), distance(&mesh)), (24, 6.0));

    mesh.inflict(Fault::Link(Link { a: 0, b: 1, a_to_b: 1.0, b_to_a: 1.0 }), &mut ());
    mesh.run_until(mesh.now + 15 * SECOND, &mut ());
    assert!(distance(&mesh) < 5.0, "{}", distance(&mesh));

    [1, 5].into_iter().for_each(|neighbor| cut(&mut mesh, 0, neighbor));
    mesh.run_until(mesh.now + 15 * SECOND, &mut ());
    assert_eq!(holders(&mesh), 0);
}

#[test]
fn a_flow_of_one_packet_a_second_is_back_within_four_seconds_of_a_silent_cut() {
    for seed in 0..40 {
        let world = World::still(Topology::ring(7), seed, Duration::MAX);
        let mut mesh = Simulation::new(&world, Protocol::Odvr);
        mesh.run_until(20 * SECOND, &mut ());
        (0..10 + seed % 7).for_each(|_| assert!(arrives(&mut mesh, 0, 3, SECOND)));
        let hop = seed as usize % 3;
        // The next packet leaves a second after the cut, and the third ends the fourth second.
        mesh.send(0, 3, &mut ());
        mesh.run_until(mesh.now + SECOND / 100, &mut ());
        cut(&mut mesh, hop, hop + 1);
        mesh.run_until(mesh.now + SECOND * 99 / 100, &mut ());
        assert!((0..3).any(|_| arrives(&mut mesh, 0, 3, SECOND)), "seed {seed}");
    }
}
