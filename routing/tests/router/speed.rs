//! Links that are long or slow.

use std::time::Duration;

use odvr_routing::{Action, Cost, Event, Medium, Mode};

use crate::harness::{Driver, Mesh, line, ring};

fn moves(hops: Vec<Option<usize>>) -> usize {
    let mut hops = Vec::from_iter(hops.into_iter().flatten());
    hops.dedup();
    hops.len() - 1
}

fn frames(mesh: &Mesh) -> u64 {
    mesh.routers.iter().flat_map(|it| it.counters().frames_sent.values()).sum()
}

fn set_medium(mesh: &mut Mesh, change: impl Fn(&mut Medium)) {
    let mut medium = Medium::default();
    change(&mut medium);
    (0..mesh.routers.len()).for_each(|it| mesh.tell(it, Event::Medium { interface: 0, medium }));
}

#[test]
fn a_link_up_to_the_bound_comes_up_stays_up_and_carries_a_discovery() {
    for (round_trip, seed) in [20, 600, 700, 900, 925].into_iter().cycle().zip(0..50) {
        let mut mesh = Mesh::cold(4, &line(4), seed, |_, _| ());
        mesh.set_round_trip(1, 2, round_trip, round_trip);
        mesh.start();
        for (gap, millis) in [(20, 30_000), (1000, 30_000), (20_000, 700_000)] {
            assert_eq!(mesh.flow(0, 3, gap, millis).pop(), Some(Some(1)), "{round_trip}, {seed}");
        }
        assert_eq!(mesh.refused, [], "{round_trip}, {seed}");
        assert_eq!(mesh.routers[1].counters().links_lost, 0, "{round_trip}, {seed}");
        let shown = mesh.routers[1].neighbors()[1].round_trip.unwrap();
        assert!(shown.abs_diff(Duration::from_millis(round_trip)).as_millis() <= 8, "{shown:?}");
    }
}

#[test]
fn a_link_past_the_bound_stays_down_and_its_round_trip_is_named() {
    for round_trip in [950, 1200, 4000] {
        let mut mesh = Mesh::cold(2, &line(2), 0, |_, _| ());
        mesh.set_round_trip(0, 1, round_trip, round_trip);
        mesh.start();
        let is_named = |(_, news): &(_, _)| matches!(news, Action::RoundTripTooLong { took, .. } if took.as_millis() == round_trip.into());
        assert!(mesh.news.iter().any(is_named) && mesh.routers[0].neighbors().is_empty());
    }
}

#[test]
fn a_link_that_grows_past_the_bound_is_named_while_it_is_still_up() {
    let mut mesh = Mesh::with(2, &line(2), 0, |_, _| ());
    mesh.set_round_trip(0, 1, 1200, 1200);
    mesh.run_for(60_000);
    mesh.news.clear();
    mesh.run_for(10_000);
    assert!(mesh.routers[0].neighbors()[0].up);
    assert!(mesh.news.iter().any(|it| matches!(it, (0, Action::RoundTripTooLong { .. }))));
}

#[test]
fn a_link_that_grows_long_is_left_and_still_serves_when_the_others_fail() {
    let cases = [20, 250, 1000]
        .into_iter()
        .flat_map(|gap| [Mode::OnDemand, Mode::Proactive].map(|mode| (gap, mode)));
    for ((gap, mode), seed) in cases.cycle().zip(0..60) {
        // Node 3 sends, so that the news must travel back to it.
        let mut mesh = Mesh::with(4, &[ring(3), vec![(0, 3)]].concat(), seed, |_, _| ());
        mesh.tell(2, Event::Mode(mode));
        mesh.flow(3, 2, gap, 10_000 + seed * 1000);
        assert_eq!(mesh.next_hops(0, 2), [2]);
        mesh.set_round_trip(0, 2, 300, 300);
        mesh.flow(3, 2, gap, 30_000);
        assert_eq!(mesh.next_hops(0, 2), [1], "{gap}, {mode:?}, {seed}");
        mesh.cut(1, 2);
        mesh.flow(3, 2, gap, 10_000);
        assert_eq!(mesh.next_hops(0, 2), [2], "{gap}, {mode:?}, {seed}");
    }
}

#[test]
fn an_idle_link_shows_a_new_delay_and_is_then_as_quiet_as_before() {
    let mut mesh = Mesh::with(2, &line(2), 0, |_, _| ());
    let frames_in_five_minutes = |mesh: &mut Mesh| {
        let before = frames(mesh);
        mesh.run_for(300_000);
        frames(mesh) - before
    };
    let usual = frames_in_five_minutes(&mut mesh);
    for (round_trip, cost) in [(320, 4.0), (0, 1.0)] {
        mesh.set_round_trip(0, 1, round_trip, round_trip);
        mesh.run_for(30_000);
        assert_eq!([0, 1].map(|it| mesh.routers[it].neighbors()[0].cost.etx()), [cost; 2]);
        assert!(frames_in_five_minutes(&mut mesh) < usual + 10);
    }
}

#[test]
fn two_equal_paths_with_jitter_hardly_move_a_flow() {
    for ((least, most), seed) in [(10, 90), (50, 150), (200, 400)].into_iter().cycle().zip(0..30) {
        let mut mesh = Mesh::cold(4, &ring(4), seed, |_, _| ());
        ring(4).into_iter().for_each(|(a, b)| mesh.set_round_trip(a, b, least, most));
        mesh.start();
        let moves = moves(mesh.flow(0, 2, 100, 600_000));
        assert!(moves <= 2, "{least} to {most} ms, seed {seed}: {moves}");
    }
}

#[test]
fn a_route_does_not_flee_from_its_own_queue() {
    let mut mesh = Mesh::ring(3, 0);
    mesh.flow(0, 2, 20, 2000);
    set_medium(&mut mesh, |it| it.load = 250_000);
    for round_trip in [20, 40, 80, 120, 200, 300] {
        mesh.set_round_trip(0, 2, round_trip, round_trip);
        assert_eq!(moves(mesh.flow(0, 2, 20, 30_000)), 0, "{round_trip}");
    }
    assert_eq!(mesh.next_hops(0, 2), [2]);
}

#[test]
fn a_radio_link_held_to_a_low_rate_is_left_and_taken_again_when_it_recovers() {
    for (gap, seed) in [20, 1000].into_iter().cycle().zip(0..20) {
        let mut mesh = Mesh::ring(3, seed);
        mesh.driver = Driver::Honest;
        set_medium(&mut mesh, |it| it.is_radio = true);
        for (megabits, millis, hop) in [(40, 20_000, 2), (1, 30_000, 1), (40, 180_000, 2)] {
            mesh.stations.entry((0, 2)).or_default().rate = Some(megabits * 1_000_000);
            mesh.flow(0, 2, gap, millis);
            assert_eq!(mesh.next_hops(0, 2), [hop], "{gap}, {seed}, {megabits}");
            // Only node 0 has measured it.
            assert_eq!(mesh.routers[2].neighbors()[0].cost > Cost::HOP, megabits == 1);
        }
    }
}

#[test]
fn a_costly_link_does_not_hold_a_flood_up() {
    let mut mesh = Mesh::with(6, &line(6), 0, |_, _| ());
    let settings =
        || Event::InterfaceSettings { interface: 0, cost: Cost::from_etx(4.0), mtu: 1500 };
    (0..6).for_each(|node| mesh.tell(node, settings()));
    mesh.send(0, 5, "first");
    mesh.run_for(15);
    assert_eq!(mesh.released, ["first"]);
}
