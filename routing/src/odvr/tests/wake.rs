use super::*;

/// A wake from B, whose label is this.
fn wake(node: &Node, reference: Option<Label>) -> Request {
    Request { directed: true, radius: 0, reference, ..node.request() }
}

/// The neighbours that N has asked for their reports, or [`ALL`] for a broadcast.
fn asked(node: &mut Node) -> Vec<Name> {
    node.take_requests().iter().filter(|it| !it.entry.introduction).map(|it| it.to).collect()
}

#[test]
fn a_hint_forwards_nothing_until_its_neighbor_has_answered() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.send_data();
    assert_eq!((asked(&mut node), node.successors()), (vec!["A"], vec![]));
    node.hear_report("A", label(1, 2));
    node.wait(1000);
    assert_eq!((asked(&mut node), node.successors()), (vec![], vec!["A"]));
}

#[test]
fn a_source_introduces_itself_with_its_wake() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.send_data();
    let sent = each(&node.take_requests(), |it| (it.to, it.entry.way_back));
    assert_eq!(sent, [("A", None), ("A", Some(label(2, 0)))]);
}

#[test]
fn a_source_that_needs_no_wake_introduces_itself_ahead_of_its_first_packet() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear_report("A", label(1, 2));
    let flow = Flow { destination: node.address("D"), source: Some(node.address("N")) };
    node.tell(Input::NoRoute(flow));
    assert!(only(node.take_requests()).entry.introduction);
}

#[test]
fn a_relay_answers_at_once_and_asks_the_next() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear("B", wake(&node, None));
    assert_eq!(node.take_labels(), [("B", Some(label(1, 3)))]);
    assert_eq!(node.take_references(), [("A", Some(label(1, 3)))]);
    assert!(node.successors().is_empty());
}

#[test]
fn an_answer_from_a_hint_takes_the_askers_epoch_and_binds_the_node_like_any_other() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear("B", wake(&node, Some(label(7, 4))));
    assert_eq!(node.take_labels(), [("B", Some(label(7, 3)))]);
    node.hear_report("A", label(1, 2));
    assert!(node.successors().is_empty());
}

#[test]
fn a_wake_that_no_label_of_ours_meets_follows_the_hint() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear("B", wake(&node, Some(label(1, 2))));
    assert_eq!((node.take_labels(), asked(&mut node)), (vec![], vec!["A"]));
}

#[test]
fn a_hint_answers_no_flood_and_never_its_own_neighbor() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear("B", node.request());
    assert_eq!(node.take_labels(), []);
    node.hear("A", Request { id: 2, ..wake(&node, None) });
    assert_eq!(node.take_labels(), [("A", None)]);
}

#[test]
fn two_hints_are_tried_before_a_flood() {
    let mut node = Node::with_hints(&[("A", 2), ("B", 3), ("C", 4)]);
    node.send_data();
    node.wait(80);
    assert_eq!(asked(&mut node), ["A", "B", ALL]);
}

#[test]
fn a_neighbor_with_no_route_is_not_waited_for() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.send_data();
    node.hear("A", Reply::retraction(node.address("D")));
    assert_eq!(asked(&mut node), ["A", ALL]);
}

#[test]
fn a_route_found_on_demand_can_be_woken_for_a_minute() {
    for (idle, first_asked) in [(59_999, "A"), (60_000, ALL)] {
        let mut node = Node::routing(Node::send_data);
        node.wait(idle);
        node.send_data();
        assert_eq!(asked(&mut node), [first_asked], "{idle} ms");
    }
}

#[test]
fn a_much_shorter_hint_is_tried_while_data_flows() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.send_data();
    node.hear_report("A", label(1, 2));
    node.take_requests();
    node.hear("B", node.update(label(1, 0)));
    assert_eq!(asked(&mut node), ["B"]);
}
