//! A link layer that says what became of each unicast.

use odvr_routing::{Event, PacketDrop};

use crate::harness::{Mesh, address, link_to};

/// On a ring of five, node 0 has a route to node 2 by node 1.
fn ring() -> Mesh {
    let mut mesh = Mesh::ring(5, 0);
    mesh.feedback = true;
    mesh.send(0, 2, "first");
    mesh.run_for(100);
    mesh.tell(0, Event::Delivered(link_to(1)));
    assert_eq!((mesh.next_hops(0, 2), mesh.released.pop()), (vec![1], Some("first")));
    mesh
}

fn give_back(mesh: &mut Mesh) {
    let (destination, source) = (address(2).into(), Some(address(0).into()));
    let (via, packet) = (link_to(1), "second");
    mesh.tell(0, Event::Undelivered { destination, source, via, packet, size: 84 });
}

#[test]
fn a_packet_that_met_a_break_takes_the_other_way() {
    let mut mesh = ring();
    mesh.cut(0, 1);
    give_back(&mut mesh);
    mesh.run_for(500);
    assert_eq!((mesh.next_hops(0, 2), mesh.released), (vec![4], vec!["second"]));
}

#[test]
fn a_packet_that_met_collisions_is_dropped_and_its_link_kept() {
    let mut mesh = ring();
    give_back(&mut mesh);
    mesh.run_for(500);
    assert_eq!(mesh.refused, [(PacketDrop::Undeliverable, "second")]);
    assert_eq!((mesh.next_hops(0, 2), mesh.routers[0].counters().links_lost), (vec![1], 0));
}
