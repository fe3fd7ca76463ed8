//! What a proactive destination spares its sources, and how their demand is seen.

use odvr_routing::{Event, Kind, Mode, Protocol};

use crate::harness::{Mesh, address, link_to};

fn line_with_a_proactive_end() -> Mesh {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 5]);
    mesh.tell(4, Event::Mode(Mode::Proactive));
    mesh.run_for(1000);
    mesh
}

fn send_along_route(mesh: &mut Mesh) {
    let (destination, source) = (address(4).into(), Some(address(0).into()));
    if mesh.route(0, 4).unwrap().dormant {
        mesh.send(0, 4, "ping");
        assert_eq!(mesh.released.pop(), Some("ping"));
    }
    mesh.tell(0, Event::Data { destination, source, via: link_to(1) });
}

fn floods(mesh: &Mesh) -> u64 {
    mesh.routers.iter().map(|router| router.counters().floods).sum()
}

#[test]
fn the_answer_to_a_flow_needs_no_flood_even_if_it_outruns_the_introduction() {
    for answer_first in [false, true] {
        let mut mesh = line_with_a_proactive_end();
        if !answer_first {
            send_along_route(&mut mesh);
        }
        mesh.send(4, 0, "pong");
        mesh.run_for(2);
        mesh.send(0, 4, "ping");
        mesh.run_for(100);
        mesh.released.retain(|&packet| packet == "pong");
        assert_eq!((&mesh.released[..], mesh.next_hops(4, 0)), (&["pong"][..], vec![3]));
        assert_eq!((floods(&mesh), mesh.routers[4].counters().discoveries), (0, 0));
    }
}

#[test]
fn a_proactive_node_still_finds_one_that_has_not_spoken() {
    let mut mesh = line_with_a_proactive_end();
    mesh.send(4, 0, "ping");
    mesh.run_for(100);
    assert_eq!((&mesh.released[..], floods(&mesh)), (&["ping"][..], 1));
    assert_eq!(mesh.routers[4].take_demand()[&address(0).into()].discoveries, 1);
}

#[test]
fn flow_starts_stay_visible_in_proactive_mode_and_each_wake_takes_one_frame() {
    let mut mesh = line_with_a_proactive_end();
    for pause in [1000, 20_000, 30_000, 1000] {
        send_along_route(&mut mesh);
        mesh.run_for(pause);
    }
    let demand = mesh.routers[0].take_demand()[&address(4).into()];
    assert_eq!((demand.flow_starts, demand.cold_flows, demand.discoveries), (2, 1, 0));
    assert_eq!(mesh.routers[0].counters().frames_sent[&Kind::Request], 3);
    assert!(mesh.routers[0].take_demand().is_empty());
}

#[test]
fn a_discovery_counts_with_its_wait_and_a_failed_one_is_no_demand() {
    let mut mesh = Mesh::new(&[Protocol::Odvr; 5], &crate::harness::line(4), 0);
    mesh.send(0, 3, "ping");
    mesh.send(0, 4, "lost");
    mesh.run_for(5000);
    let demand: Vec<_> = mesh.routers[0].take_demand().into_iter().collect();
    let [(destination, demand)] = demand[..] else { panic!("{demand:?}") };
    assert_eq!((destination, demand.flow_starts, demand.discoveries), (address(3).into(), 1, 1));
    assert!(!demand.wait.is_zero() && demand.wait == mesh.routers[0].counters().discovery_wait);
}
