//! The published rules.

use odvr_routing::{Event, FrameDrop, Kind, Mode, Protocol};

use crate::harness::{Mesh, address};

#[test]
fn a_held_packet_is_released_by_a_route_of_four_hops() {
    let mut line = Mesh::line(&[Protocol::OdvrPaper; 5]);
    line.send(0, 4, "ping");
    line.run_for(50);

    assert_eq!(line.released, ["ping"]);
    assert_eq!(line.route(0, 4).unwrap().distance.etx().round(), 4.0);
    for node in 0..4 {
        assert_eq!(line.route(node, 4).unwrap().next_hops[0].address, address(node + 1));
        assert_eq!(line.route(node + 1, 0).unwrap().next_hops[0].address, address(node));
        assert_eq!(line.routers[node].counters().frames_sent[&Kind::Request], 1);
    }
}

#[test]
fn proactive_mode_reaches_far_nodes_lasts_without_data_and_then_lapses() {
    let mut line = Mesh::line(&[Protocol::OdvrPaper; 5]);
    line.tell(4, Event::Mode(Mode::Proactive));
    for millis in [50, 60_000] {
        line.run_for(millis);
        assert_eq!(line.route(0, 4).unwrap().mode, Mode::Proactive);
    }
    assert_eq!(line.route(0, 3), None);

    line.tell(4, Event::Mode(Mode::OnDemand));
    line.run_for(16_000);
    assert!(line.routers.iter().all(|router| router.routes().is_empty()));
}

#[test]
fn odvr_and_odvr_paper_ignore_each_other_and_count_it() {
    for router in Mesh::line(&[Protocol::Odvr, Protocol::OdvrPaper]).routers {
        let counters = router.counters();
        assert_eq!(router.neighbors(), []);
        assert!(counters.frames_received > 10);
        assert_eq!(
            counters.frames_dropped,
            [(FrameDrop::Protocol, counters.frames_received)].into()
        );
    }
}
