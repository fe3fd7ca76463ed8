//! What one node can make the others do.

use odvr_routing::{Destination, Event, Kind, Protocol};

use crate::harness::{Mesh, address, ring};

#[test]
fn a_relay_passes_on_a_hundred_requests_a_second_of_one_origin_and_still_serves_others() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 4]);
    for packet in 0..5000_u16 {
        let [high, low] = packet.to_be_bytes();
        let destination = Destination::new([10, 78, high, low].into(), 32).unwrap();
        let source = Some(address(0).into());
        mesh.tell(0, Event::NoRoute { destination, source, packet: "scan", size: 84 });
        mesh.run_for(1);
    }
    let requests = |node: usize| mesh.routers[node].counters().bytes_sent[&Kind::Request];
    // Each has 21 bytes of frame, and about as many of its own.
    assert!(requests(0) > 1500 * 21 && requests(1) < 512 * 45, "{:?}", [0, 1].map(requests));
    assert!(mesh.routers[1].counters().requests_ignored > 0);
    mesh.send(3, 1, "ping");
    mesh.run_for(50);
    assert_eq!(mesh.released, ["ping"]);
}

#[test]
fn a_cut_under_512_routes_is_repaired_within_a_second() {
    let lan = |number: u16| {
        Destination::new([10, 80 + (number >> 8) as u8, number as u8, 0].into(), 24).unwrap()
    };
    let mut mesh = Mesh::with(7, &ring(7), 1, |node, config| {
        config.announced = (0..512).filter(|_| node == 3).map(lan).collect();
    });
    // Sends a packet along each route, and returns how many arrived.
    let send_all = |mesh: &mut Mesh, cut: Option<[usize; 2]>| {
        let arrives = |destination: Destination| {
            let mut node = 0;
            while node != 3 {
                let (source, size) = (Some(address(0).into()).filter(|_| node == 0), 84);
                let Some(via) = mesh.forwarding[node].get(&destination).copied() else {
                    mesh.tell(node, Event::NoRoute { destination, source, packet: "data", size });
                    return false;
                };
                mesh.tell(node, Event::Data { destination, source, via });
                let hop = [node, via.mac.0[5].into()];
                if Some(hop) == cut {
                    return false;
                }
                node = hop[1];
            }
            true
        };
        let arrived = (0..512).map(lan).map(arrives).filter(|&it| it).count();
        mesh.run_for(100);
        arrived
    };
    assert!((0..200).any(|_| send_all(&mut mesh, None) == 512));
    (0..30).for_each(|_| _ = send_all(&mut mesh, None));
    mesh.cut(1, 2);
    let arrived = Vec::from_iter((0..10).map(|_| send_all(&mut mesh, Some([1, 2]))));
    assert_eq!((arrived[0], arrived[9]), (0, 512), "{arrived:?}");
}

#[test]
fn a_search_crosses_an_idle_link_that_has_just_begun_to_lose_every_broadcast() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 4]);
    mesh.unheard.push(1);
    mesh.send(0, 3, "data");
    mesh.run_for(4000);
    assert_eq!(mesh.released, ["data"]);
}
