//! What one node can make the others do.

use odvr_routing::{Destination, Event, Kind, Protocol};

use crate::harness::{Mesh, address};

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
    mesh.send(3, 1, "ping");
    mesh.run_for(50);
    assert_eq!(mesh.released, ["ping"]);
}
