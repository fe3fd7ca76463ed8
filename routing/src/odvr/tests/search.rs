use super::*;
use crate::{Mode, PacketDrop};

fn radii(node: &mut Node) -> Vec<u8> {
    each(&node.take_requests(), |it| it.entry.radius)
}

/// Each wait may run late by a random eighth.
#[track_caller]
fn assert_waits(node: &mut Node, expected: [u128; 6]) {
    node.mesh.cut("N", "A");
    node.wait(9000);
    let waits = gaps(&node.take_requests());
    let fits = |(wait, least): (&u128, u128)| (least..=least + least / 8).contains(wait);
    assert!(waits.len() == 6 && waits.iter().zip(expected).all(fits), "{waits:?}");
}

#[test]
fn a_discovery_floods_at_once_and_lays_the_way_back_in_a_new_epoch() {
    let mut node = Node::new();
    node.send_data();
    let Sent { to, entry, .. } = only(node.take_requests());
    assert_eq!((to, entry.radius, entry.reference), (ALL, 63, None));
    assert_eq!((entry.origin, entry.way_back), (node.address("N"), Some(label(2, 0))));
}

#[test]
fn further_packets_join_the_search_under_way() {
    let mut node = Node::new();
    (0..3).for_each(|_| node.send_data());
    assert_eq!(radii(&mut node), [63]);
}

#[test]
fn an_answer_ends_the_search() {
    let mut node = Node::new();
    node.send_data();
    node.hear_report("B", label(1, 2));
    node.wait(2999);
    assert_eq!((radii(&mut node), node.successors()), (vec![63], vec!["B"]));
}

#[test]
fn a_source_retries_four_times_and_then_refuses_its_packets() {
    let mut node = Node::new();
    node.send_data();
    node.wait(2800);
    assert_eq!(node.mesh.refusals("N", "D"), []);
    node.wait(500);
    assert_eq!(node.mesh.refusals("N", "D"), [PacketDrop::Unreachable]);

    let requests = node.take_requests();
    assert_eq!(each(&requests, |it| it.entry.thorough), [false, true, true, true, true]);
    assert_eq!(each(&requests, |it| it.entry.exhaustive), [false, false, false, false, true]);
    assert!(requests.windows(2).all(|pair| pair[0].entry.id != pair[1].entry.id));
}

#[test]
fn after_a_failed_search_packets_are_refused_for_a_second() {
    let mut node = Node::new();
    node.send_data();
    while node.mesh.refusals("N", "D").is_empty() {
        node.wait(1);
    }
    node.take_requests();
    node.wait(990);
    node.send_data();
    assert_eq!((radii(&mut node), node.mesh.refusals("N", "D").len()), (vec![], 2));
    node.wait(10);
    node.send_data();
    assert_eq!(radii(&mut node), [63]);
}

#[test]
fn a_repair_first_asks_the_neighbors_for_a_label_below_its_own() {
    let mut node = Node::routing(Node::relay_data);
    node.mesh.cut("N", "A");
    let request = only(node.take_requests()).entry;
    assert_eq!((request.radius, request.reference), (0, Some(label(1, 3))));
    assert!(request.routeless);
}

#[test]
fn each_ring_waits_longer_than_the_last() {
    assert_waits(&mut Node::routing(Node::send_data), [40, 60, 250, 400, 500, 700]);
}

#[test]
fn rings_wait_longer_on_a_slow_channel() {
    let mut node = Node::routing(Node::send_data);
    node.tell(Input::ChannelState(ChannelState { crowded: false, rtt: ms(100) }));
    assert_waits(&mut node, [190, 360, 700, 850, 950, 1150]);
}

#[test]
fn a_relay_stops_after_one_retry_and_retracts_its_report() {
    let mut node = Node::routing(Node::relay_data);
    node.mesh.cut("N", "A");
    node.wait(5000);
    assert_eq!(radii(&mut node), [0, 1, 63, 63]);
    assert_eq!(node.take_labels(), [(ALL, None)]);
}

#[test]
fn a_relay_whose_successor_has_searched_already_asks_only_its_neighbors() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("A", Reply::retraction(node.address("D")));
    node.wait(5000);
    assert_eq!(radii(&mut node), [0]);
}

#[test]
fn an_idle_route_is_not_repaired() {
    let mut node = Node::routing(Node::send_data);
    node.wait(3000);
    node.mesh.cut("N", "A");
    node.wait(5000);
    assert_eq!((radii(&mut node), node.successors()), (vec![], vec![]));
}

#[test]
fn in_a_mixed_mesh_an_idle_proactive_route_is_repaired_within_two_hops() {
    let mut node = Node::in_a_mixed_mesh();
    node.hear("A", node.announcement(label(1, 2)));
    node.mesh.cut("N", "A");
    node.wait(5000);
    assert_eq!(radii(&mut node), [0, 1]);
}

#[test]
fn a_new_neighbor_is_asked_at_once() {
    let mut node = Node::new();
    node.send_data();
    node.mesh.link("N", "E", 1);
    assert_eq!(node.take_references(), [(ALL, None), ("E", None)]);
}

#[test]
fn a_source_in_quarantine_does_not_give_up() {
    let mut node = Node::in_quarantine();
    node.send_data();
    node.wait(5000);
    assert_eq!(node.mesh.refusals("N", "D"), []);
    assert!(radii(&mut node).len() > 15);
}

#[test]
fn a_proactive_node_waits_for_an_introduction_before_it_floods() {
    let mut node = Node::new();
    node.tell(Input::Mode(Mode::Proactive));
    node.send_data();
    node.wait(19);
    assert_eq!(radii(&mut node), []);
    node.wait(1);
    assert_eq!(radii(&mut node), [63]);
}

#[test]
fn a_scan_starts_a_limited_number_of_searches() {
    let mut node = Node::new();
    for number in 0..300_u32 {
        let destination = Destination::new(number.to_be_bytes().into(), 32).unwrap();
        node.tell(Input::NoRoute(Flow { destination, source: Some(node.address("N")) }));
    }
    assert_eq!(node.take_requests().len(), 256);
}
