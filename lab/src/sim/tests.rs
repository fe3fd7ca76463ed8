use std::time::Duration;

use odvr_routing::Protocol;

use super::*;
use crate::topology::{Link, Topology};

fn world(scenario: &str, plan: &Plan, seed: u64) -> World {
    World::of_scenario(&scenario.parse().unwrap(), plan, seed).unwrap()
}

fn chaos(seeds: std::ops::Range<u64>, protocol: Protocol) -> Summary {
    campaign(seeds, protocol, |seed| Ok(world("chaos", &Plan::default(), seed)), || {}).unwrap()
}

/// Four packets a second from one end of a line to the other, from second 10 to second 30.
fn one_flow(topology: Topology, destination: usize) -> World {
    let [start, stop] = [10, 30].map(Duration::from_secs);
    let flow = Flow { source: 0, destination, start, stop, packets_per_second: 4, on_off: false };
    World { flows: vec![flow], ..World::still(topology, 1, stop) }
}

#[derive(Default, PartialEq)]
struct Frames(Vec<(Time, Vec<u8>)>);

impl Observer for Frames {
    fn frame(&mut self, at: Time, _: odvr_routing::Mac, _: odvr_routing::Mac, frame: &[u8]) {
        self.0.push((at, frame.into()));
    }
}

#[test]
fn no_fault_schedule_makes_odvr_loop_or_keeps_it_from_recovering() {
    let summary = chaos(0..400, Protocol::Odvr);
    let replay = |failure: &Failure| {
        format!("{}: odvr sim --scenario chaos --seed {} --trace", failure.what, failure.seed)
    };
    assert_eq!(summary.failures.iter().map(replay).collect::<Vec<_>>(), [""; 0]);
    assert_eq!(summary.runs, 400);
}

#[test]
fn the_same_schedules_make_the_published_rules_loop() {
    let summary = chaos(0..40, Protocol::OdvrPaper);
    assert!(summary.runs_with_loops > 0);
    assert_eq!(summary.runs_not_live, 0, "its periodic table is no failure: {summary:?}");
}

#[test]
fn with_no_fault_frames_keep_their_order_on_which_adara_relies() {
    let grid = |seed| Ok(world("grid:3x2", &Plan::default(), seed));
    assert_eq!(campaign(1..101, Protocol::Adara, grid, || {}).unwrap().runs_with_loops, 0);
}

#[test]
fn every_relative_recovers_from_its_faults_and_only_those_that_say_so_loop() {
    for protocol in [Protocol::Adara, Protocol::Prm, Protocol::Ldr, Protocol::Pvr] {
        let summary = chaos(0..60, protocol);
        // These two retry no broadcast, so a very lossy link defeats them in a few runs of a thousand.
        let may_fail = [Protocol::Adara, Protocol::Prm].contains(&protocol);
        assert!(summary.runs_not_live <= may_fail.into(), "{summary:?}");
        assert!(protocol.can_loop() || summary.loops == 0, "{summary:?}");
    }
}

#[test]
fn each_papers_mechanism_has_its_effect() {
    type Figure = fn(Effort) -> u64;
    let cases: [(_, _, Figure); 4] = [
        (Protocol::Adara, "adara", |it| it.request_frames),
        (Protocol::Prm, "prm", |it| it.discoveries + it.repairs),
        (Protocol::Ldr, "ldr10", |it| it.resets),
        (Protocol::Pvr, "ldr30", |it| it.request_frames),
    ];
    for (protocol, scenario, figure) in cases {
        let [with, without] = [false, true].map(|ablated| {
            let plan = Plan { ablated, ..Plan::default() };
            figure(
                campaign(1..9, protocol, |seed| Ok(world(scenario, &plan, seed)), || {})
                    .unwrap()
                    .effort,
            )
        });
        assert!(with < without, "{protocol}: {with} with, and {without} without");
    }
}

#[test]
fn a_seed_replays_to_the_byte_and_another_does_not() {
    let play = |seed| {
        let mut frames = Frames::default();
        (run(&world("chaos", &Plan::default(), seed), Protocol::Odvr, &mut frames), frames)
    };
    assert!(play(7) == play(7));
    assert!(play(7).1 != play(8).1);
}

#[test]
fn a_perfect_line_delivers_everything_by_the_shortest_path() {
    let report = run(&one_flow(Topology::line(5), 4), Protocol::Odvr, &mut ());
    assert_eq!((report.sent, report.delivered, report.stretch), (80, 80, Some(1.0)));
    assert_eq!(
        (report.effort.discoveries, report.effort.repairs, report.liveness.pairs),
        (1, 0, 20)
    );
    assert_eq!(report.failure(), None);
}

#[test]
fn a_cut_with_no_way_round_costs_the_oracle_as_much() {
    let mut world = one_flow(Topology::line(3), 2);
    let dead = Link { a_to_b: 0.0, b_to_a: 0.0, ..Link::new(1, 2) };
    world.faults.push((Duration::from_millis(19_900), Fault::Link(dead)));
    let report = run(&world, Protocol::Odvr, &mut ());
    assert_eq!((report.delivery, report.oracle_delivery), (Some(0.5), Some(0.5)));
    assert_eq!(report.lost.values().sum::<u64>(), 40);
    assert_eq!((report.liveness.ok, report.liveness.pairs), (true, 2));
}

#[test]
fn two_clean_hops_win_over_one_bad_link() {
    let mut triangle = Topology::line(3);
    triangle.links.push(Link { a_to_b: 0.4, b_to_a: 0.4, ..Link::new(0, 2) });
    let report = run(&one_flow(triangle, 2), Protocol::Odvr, &mut ());
    // The first answer may come over the bad link, and one packet in the 80 follow it.
    assert!(report.delivery == Some(1.0) && report.stretch < Some(1.03), "{:?}", report.stretch);
}

#[test]
fn liveness_fails_when_a_connected_pair_gets_no_route() {
    let world = World::still(Topology::line(3), 1, Duration::from_secs(10));
    let mut simulation = Simulation::new(&world, Protocol::Odvr);
    simulation.run_until(world.duration, &mut ());
    simulation.inflict(Fault::Stall(1, Duration::from_secs(999)), &mut ());
    let verdict = liveness::check(&mut simulation, &world, &mut ());
    assert!(verdict.failures.contains(&"n0 got no route to n2".into()), "{verdict:?}");
}

#[test]
fn moving_nodes_are_followed() {
    let plan = Plan { seconds: Some(30), ..Plan::default() };
    let report = run(&world("ldr10", &plan, 1), Protocol::Odvr, &mut ());
    assert!(report.effort.repairs > 0 && report.delivery > Some(0.85), "{report:?}");
    assert_eq!(report.failure(), None);
}

#[test]
fn an_epoch_that_a_wiped_node_issues_twice_is_settled_by_a_new_one() {
    assert_eq!(chaos(56_910..56_911, Protocol::Odvr).runs_not_live, 0);
}

#[test]
fn a_long_link_that_has_died_one_way_is_given_up_in_time() {
    assert_eq!(chaos(85_023..85_024, Protocol::Odvr).runs_not_live, 0);
}

#[test]
fn a_search_that_a_stale_round_trip_slows_still_crosses_a_link_that_has_turned_lossy() {
    assert_eq!(chaos(68_122..68_123, Protocol::Odvr).runs_not_live, 0);
}
