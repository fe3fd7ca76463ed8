//! A node that is drained.

use odvr_routing::{Event, Mode, Protocol};

use crate::harness::Mesh;

#[test]
fn flows_of_every_pace_go_the_long_way_round_and_lose_nothing() {
    for (seed, gap) in (0..4).flat_map(|seed| [20, 1000, 8000].map(|gap| (seed, gap))) {
        for mode in [Mode::OnDemand, Mode::Proactive] {
            let mut mesh = Mesh::ring(12, seed);
            mesh.tell(4, Event::Mode(mode));
            assert_eq!(mesh.flow(0, 4, gap, 16_000).last(), Some(&Some(1)));
            mesh.tell(2, Event::Drain(true));
            let hops = mesh.flow(0, 4, gap, 4000.max(3 * gap));
            assert_eq!(hops.last(), Some(&Some(11)), "{seed} {gap} {mode:?}");
            assert!(hops.iter().all(Option::is_some) && mesh.refused.is_empty());
        }
    }
}

#[test]
fn a_new_flow_avoids_it_and_takes_it_again_once_it_has_resumed() {
    for seed in 0..8 {
        let mut mesh = Mesh::ring(8, seed);
        mesh.tell(1, Event::Drain(true));
        assert_eq!(mesh.flow(0, 2, 100, 1000).last(), Some(&Some(7)));
        mesh.tell(1, Event::Drain(false));
        mesh.run_for(90_000);
        assert_eq!(mesh.flow(0, 2, 100, 1000).last(), Some(&Some(1)));
    }
}

#[test]
fn it_still_relays_where_there_is_no_other_way_and_that_costs_few_floods() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 3]);
    mesh.tell(1, Event::Drain(true));
    assert!(mesh.flow(0, 2, 100, 120_000)[5..].iter().all(|&hop| hop == Some(1)));
    assert!(mesh.routers[0].counters().floods <= 6 && mesh.refused.is_empty());
    mesh.flow(1, 0, 100, 60_000);
    assert!(mesh.routers[1].counters().floods <= 1, "its own path crosses no drained node");
}
