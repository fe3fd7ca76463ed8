//! Each of a node's destinations has a mode of its own.

use odvr_routing::{Destination, Event, Kind, Mode};

use crate::harness::{Mesh, address, ring};

fn lan(number: u8) -> Destination {
    Destination::new([10, 78, number, 0].into(), 24).unwrap()
}

/// A ring of six, in which node 3 has 64 LANs.
fn mesh() -> Mesh {
    Mesh::with(6, &ring(6), 0, |node, config| {
        config.announced.extend((0..64).filter(|_| node == 3).map(lan));
    })
}

fn proactive_routes(mesh: &Mesh, node: usize) -> Vec<Destination> {
    let routes = mesh.routers[node].routes().into_iter();
    routes.filter(|it| it.mode == Mode::Proactive).map(|it| it.destination).collect()
}

#[test]
fn one_lan_is_proactive_through_a_cut_and_no_other_destination_of_its_node_is() {
    let mut mesh = mesh();
    mesh.tell(3, Event::Proactive(vec![lan(7)]));
    mesh.run_for(1000);
    assert_eq!(proactive_routes(&mesh, 0), [lan(7)]);
    mesh.cut(2, 3);
    mesh.run_for(300_000);
    for node in [0, 1, 2, 4, 5] {
        assert_eq!(proactive_routes(&mesh, node), [lan(7)]);
    }

    let source = Some(address(2).into());
    mesh.tell(2, Event::NoRoute { destination: lan(7), source, packet: "ping", size: 84 });
    mesh.run_for(100);
    assert_eq!((&mesh.released[..], mesh.routers[2].counters().floods), (&["ping"][..], 0));
}

#[test]
fn a_switch_floods_only_the_destinations_that_change() {
    let mut mesh = mesh();
    let mut cost_of = |proactive: Vec<Destination>| {
        let sent =
            |mesh: &Mesh| mesh.routers[0].counters().bytes_sent.get(&Kind::Proactive).copied();
        let before = sent(&mesh).unwrap_or(0);
        mesh.tell(3, Event::Proactive(proactive.clone()));
        mesh.run_for(10_000);
        assert_eq!(proactive_routes(&mesh, 0), proactive);
        sent(&mesh).unwrap() - before
    };
    let many = cost_of((0..63).map(lan).collect());
    let (one_more, one_less) =
        (cost_of((0..64).map(lan).collect()), cost_of((1..64).map(lan).collect()));
    assert!(one_more.max(one_less) * 10 < many, "{many}, {one_more}, {one_less}");
}

#[test]
fn a_proactive_route_returns_with_its_link_even_if_only_one_end_gave_that_up() {
    let mut mesh = Mesh::line(&[odvr_routing::Protocol::Odvr; 3]);
    mesh.tell(2, Event::Mode(Mode::Proactive));
    mesh.run_for(20_000);
    mesh.withheld = Some(Vec::new());
    mesh.tell(1, Event::SendFailed(crate::harness::link_to(2)));
    while mesh.routers[1].counters().links_lost == 0 {
        mesh.run_for(10);
    }
    mesh.withheld = None;
    mesh.run_for(10_000);
    assert_eq!(mesh.routers[2].counters().links_lost, 0);
    assert_eq!(mesh.route(0, 2).map(|it| it.mode), Some(Mode::Proactive));
}
