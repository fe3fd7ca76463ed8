//! Relaying during the quarantine, for the neighbours that have greeted the node.

use odvr_routing::{Action, Config, Event, Key, Router};

use crate::harness::{Mesh, address, line, link_to};

fn running_line(nodes: usize) -> Mesh {
    Mesh::with(nodes, &line(nodes), 0, |_, config| config.knows_previous_hop = true)
}

fn switch_off(mesh: &mut Mesh, node: usize, seed: u64) {
    let mut config = Config::new(address(node), Key::from_bytes([7; 32]), seed);
    config.knows_previous_hop = true;
    mesh.routers[node] = Router::new(config, mesh.now);
    mesh.forwarding[node].clear();
}

fn restart(mesh: &mut Mesh, node: usize, seed: u64) {
    switch_off(mesh, node, seed);
    mesh.news.clear();
    mesh.tell(node, Event::InterfaceUp { interface: 0, mac: link_to(node).mac });
}

fn relays_for(mesh: &Mesh, node: usize, neighbor: usize) -> bool {
    mesh.news.contains(&(node, Action::RelayFrom(link_to(neighbor))))
}

#[test]
fn a_node_relays_at_once_for_a_neighbor_that_knows_of_its_start_and_not_for_one_that_does_not() {
    let mut mesh = running_line(3);
    mesh.cut(0, 1);
    restart(&mut mesh, 1, 77);
    mesh.run_for(50);
    assert_eq!([0, 2].map(|it| relays_for(&mesh, 1, it)), [false, true]);
    assert!(!mesh.news.contains(&(1, Action::StartRelaying)));
}

#[test]
fn a_far_source_has_its_route_soon_after_the_only_relay_returns_whenever_that_is() {
    for away in (0..9000).step_by(300) {
        let mut mesh = running_line(7);
        mesh.flow(0, 6, 50, 1000);
        switch_off(&mut mesh, 3, 77);
        mesh.flow(0, 6, 50, away);
        restart(&mut mesh, 3, 78);
        mesh.flow(0, 6, 50, 500);
        assert!((0..6).all(|node| mesh.next_hops(node, 6) == [node + 1]), "after {away} ms");
    }
}

#[test]
fn a_late_answer_of_an_earlier_boot_does_not_unseat_the_one_that_has_been_greeted() {
    let mut mesh = running_line(2);
    // Node 1 answers a broadcast of node 0's, and is gone before that answer arrives.
    restart(&mut mesh, 1, 77);
    mesh.withheld = Some(Vec::new());
    mesh.send(0, 5, "ping");
    let late = mesh.withheld.take().unwrap().pop().unwrap();
    restart(&mut mesh, 1, 78);
    mesh.run_for(50);
    assert!(relays_for(&mesh, 1, 0));

    let lost = mesh.routers[0].counters().links_lost;
    mesh.tell(0, Event::Frame { from: link_to(1), broadcast: false, bytes: &late });
    assert_eq!(mesh.routers[0].counters().links_lost, lost);
}
