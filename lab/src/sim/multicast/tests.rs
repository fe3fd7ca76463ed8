use odvr_routing::{Kind, Protocol};

use super::*;
use crate::{
    sim::{Fault, Plan, Restart, World, campaign},
    topology::{Link, Topology},
};

const SECOND: Duration = Duration::from_secs(1);

/// A 5 by 5 grid, ten seconds after it started.
fn grid(listeners: impl IntoIterator<Item = usize>, delivery: f64, seed: u64) -> Simulation {
    running(Topology::grid(5, 5), listeners, delivery, seed)
}

fn running(
    mut topology: Topology,
    listeners: impl IntoIterator<Item = usize>,
    delivery: f64,
    seed: u64,
) -> Simulation {
    topology.links.iter_mut().for_each(|it| (it.a_to_b, it.b_to_a) = (delivery, delivery));
    let world = World {
        listeners: listeners.into_iter().collect(),
        ..World::still(topology, seed, Duration::MAX)
    };
    let mut mesh = Simulation::new(&world, Protocol::Odvr);
    wait(&mut mesh, 10 * SECOND);
    mesh
}

fn wait(mesh: &mut Simulation, span: Duration) {
    mesh.run_until(mesh.now + span, &mut ());
}

/// Has node 0 send twenty packets a second.
fn stream(mesh: &mut Simulation, seconds: u32) {
    for _ in 0..20 * seconds {
        send(mesh, 0, &mut ());
        wait(mesh, SECOND / 20);
    }
}

fn set_link(mesh: &mut Simulation, a: usize, b: usize, share: f64) {
    mesh.inflict(Fault::Link(Link { a, b, a_to_b: share, b_to_a: share }), &mut ());
}

fn set_listening(mesh: &mut Simulation, node: usize, listens: bool) {
    _ = if listens {
        mesh.group.listeners.insert(node)
    } else {
        mesh.group.listeners.remove(&node)
    };
    mesh.handle(node, joining(listens), &mut ());
}

fn heard(mesh: &Simulation, node: usize) -> usize {
    mesh.group.heard.get(&node).map_or(0, BTreeSet::len)
}

fn signalling(mesh: &Simulation) -> u64 {
    mesh.signalling().frames.get(&Kind::Multicast).copied().unwrap_or(0)
}

#[test]
fn no_fault_schedule_repeats_a_packet_has_one_circle_or_leaves_a_listener_deaf() {
    for (listeners, seeds) in [(3, 0..120), (12, 120..160)] {
        let plan = Plan { listeners, ..Plan::default() };
        let world = |seed| World::of_scenario(&"chaos".parse().unwrap(), &plan, seed);
        assert_eq!(campaign(seeds, Protocol::Odvr, world, || {}).unwrap().failures, []);
    }
}

#[test]
fn on_a_lossy_grid_with_a_cut_few_listeners_cost_half_a_flood_and_many_under_two() {
    for seed in 0..4 {
        for (listeners, most) in [(vec![4, 12, 24], 12.5), (Vec::from_iter(1..25), 40.0)] {
            let mut mesh = grid(listeners, 0.9, seed);
            stream(&mut mesh, 10);
            set_link(&mut mesh, 0, 1, 0.0);
            stream(&mut mesh, 10);
            wait(&mut mesh, SECOND);
            let report = mesh.group.report().unwrap();
            assert!(report.worst_delivery >= Some(0.99), "{report:?}");
            assert!(report.frames_per_packet <= Some(most), "{report:?}");
            assert_eq!(mesh.loops.first, None);
        }
    }
}

#[test]
fn listeners_cost_nothing_until_there_is_a_sender_and_soon_after_it() {
    let mut mesh = grid(0..25, 1.0, 1);
    set_listening(&mut mesh, 7, false);
    wait(&mut mesh, 120 * SECOND);
    assert_eq!(signalling(&mesh), 0);
    stream(&mut mesh, 1);
    wait(&mut mesh, 80 * SECOND);
    let before = signalling(&mesh);
    set_listening(&mut mesh, 7, true);
    wait(&mut mesh, 120 * SECOND);
    assert!(before > 0 && signalling(&mesh) == before);
}

#[test]
fn only_the_way_to_a_listener_carries_packets_from_the_first_until_it_leaves() {
    let mut mesh = grid([], 1.0, 1);
    stream(&mut mesh, 3);
    assert!(mesh.group.frames.is_empty());
    set_listening(&mut mesh, 3, true);
    stream(&mut mesh, 2);
    assert!(heard(&mesh, 3) >= 38);
    set_listening(&mut mesh, 3, false);
    stream(&mut mesh, 1);
    let frames = mesh.group.frames.clone();
    stream(&mut mesh, 5);
    assert_eq!(
        (&mesh.group.frames, Vec::from_iter(frames.keys().copied())),
        (&frames, vec![0, 1, 2])
    );

    let mut mesh = grid([24], 1.0, 2);
    stream(&mut mesh, 1);
    assert_eq!(heard(&mesh, 24), 20);
}

#[test]
fn a_flood_ends_when_its_listeners_grow_few_and_none_that_stays_misses_a_packet() {
    let mut mesh = grid(1..25, 1.0, 1);
    stream(&mut mesh, 10);
    (1..23).for_each(|node| set_listening(&mut mesh, node, false));
    stream(&mut mesh, 10);
    let before: u64 = mesh.group.frames.values().sum();
    stream(&mut mesh, 1);
    assert!(mesh.group.frames.values().sum::<u64>() - before <= 20 * 9);
    assert_eq!([23, 24].map(|it| heard(&mesh, it)), [420; 2]);
}

#[test]
fn a_new_listener_hears_within_two_seconds_at_the_end_of_a_lossy_line() {
    for seed in 0..30 {
        let mut mesh = running(Topology::line(5), [], 0.7, seed);
        stream(&mut mesh, 10);
        set_listening(&mut mesh, 4, true);
        stream(&mut mesh, 2);
        assert!(heard(&mesh, 4) > 0, "seed {seed}");
    }
}

#[test]
fn a_lone_packet_gets_round_a_link_that_broke_unnoticed() {
    let mut mesh = grid([2], 1.0, 1);
    stream(&mut mesh, 10);
    wait(&mut mesh, 8 * SECOND);
    set_link(&mut mesh, 1, 2, 0.0);
    send(&mut mesh, 0, &mut ());
    wait(&mut mesh, 5 * SECOND);
    assert_eq!(heard(&mesh, 2), 201);
}

#[test]
fn a_neighbor_that_keeps_restarting_is_not_sent_one_packet_again_and_again() {
    let mut mesh = running(Topology::line(3), [2], 1.0, 1);
    stream(&mut mesh, 5);
    for _ in 0..10 {
        mesh.inflict(Fault::Restart(1, Restart::Clean, SECOND / 100), &mut ());
        send(&mut mesh, 0, &mut ());
        wait(&mut mesh, SECOND * 4 / 5);
    }
    assert_eq!(mesh.loops.first, None);
}

#[test]
fn a_listener_that_was_off_or_cut_off_hears_again_soon_after_its_links_are_up() {
    let mut mesh = grid([24], 1.0, 1);
    stream(&mut mesh, 5);
    mesh.inflict(Fault::Restart(24, Restart::Crash, 60 * SECOND), &mut ());
    stream(&mut mesh, 10);
    let frames = mesh.group.frames.clone();
    stream(&mut mesh, 50);
    assert_eq!(mesh.group.frames, frames);
    let before = heard(&mesh, 24);
    stream(&mut mesh, 2);
    assert!(heard(&mesh, 24) > before);

    [19, 23].into_iter().for_each(|it| set_link(&mut mesh, it, 24, 0.0));
    stream(&mut mesh, 60);
    let before = heard(&mesh, 24);
    set_link(&mut mesh, 19, 24, 1.0);
    // Hellos bring the link up, one end after the other.
    stream(&mut mesh, 10);
    assert!(heard(&mesh, 24) > before);
}

#[test]
fn a_sender_gets_its_burst_and_then_its_rate() {
    let mut mesh = grid([1], 1.0, 1);
    for _ in 0..3000 {
        send(&mut mesh, 0, &mut ());
        wait(&mut mesh, SECOND / 1000);
    }
    let counters = mesh.router(0).unwrap().groups()[0].counters;
    assert_eq!(
        (counters.packets_sent, counters.packets_limited, heard(&mesh, 1)),
        (799, 2201, 799)
    );
}
