use super::*;

/// Who gets the requests that N sends in the next 30 ms.
fn relayed_to(node: &mut Node) -> Vec<Name> {
    node.wait(30);
    each(&node.take_requests(), |it| it.to)
}

fn below(node: &Node, reference: Label) -> Request {
    Request { reference: Some(reference), ..node.request() }
}

fn for_n(node: &Node) -> Request {
    Request { destination: node.address("N"), ..node.request() }
}

fn of_p(node: &Node) -> Request {
    Request { origin: node.address("P"), ..node.request() }
}

#[test]
fn a_relay_counts_its_hop_and_lowers_the_reference_by_an_eighth() {
    let mut node = Node::new();
    node.hear("A", below(&node, label(1, 4)));
    node.wait(3);
    let Sent { to, entry, .. } = only(node.take_requests());
    assert_eq!((to, entry.radius, entry.travelled), (ALL, 62, Cost::HOP));
    assert_eq!(entry.reference, Some(fractional(1, 3.875)));
}

#[test]
fn a_relay_lowers_the_reference_to_its_own_label() {
    let mut node = Node::new();
    node.set_label(label(1, 2));
    node.hear("A", below(&node, label(1, 4)));
    node.wait(3);
    assert_eq!(node.take_references(), [(ALL, Some(label(1, 2)))]);
}

#[test]
fn a_request_is_relayed_once_however_many_copies_come() {
    let mut node = Node::new();
    node.hear("A", node.request());
    assert_eq!(relayed_to(&mut node), [ALL]);
    node.wait(2000);
    node.hear("B", node.request());
    assert!(relayed_to(&mut node).is_empty());
}

#[test]
fn a_request_stops_at_the_end_of_its_radius() {
    let mut node = Node::new();
    node.hear("A", Request { radius: 0, ..node.request() });
    assert!(relayed_to(&mut node).is_empty());
}

#[test]
fn a_node_with_one_neighbor_relays_nothing() {
    let mut node = Node::new();
    node.mesh.cut("N", "B");
    node.mesh.cut("N", "C");
    node.hear("A", node.request());
    assert!(relayed_to(&mut node).is_empty());
}

#[test]
fn a_node_does_not_relay_its_own_request() {
    let mut node = Node::new();
    node.send_data();
    let own = only(node.take_requests()).entry;
    node.hear("A", own);
    assert!(relayed_to(&mut node).is_empty());
}

#[test]
fn a_node_in_quarantine_answers_for_itself_and_relays_nothing() {
    let mut node = Node::in_quarantine();
    node.hear("A", node.request());
    node.hear("B", for_n(&node));
    assert!(relayed_to(&mut node).is_empty());
    assert_eq!(node.take_labels(), [("B", Some(label(1, 0)))]);
}

#[test]
fn a_request_that_came_over_a_lossy_link_is_held_back() {
    let mut node = Node::new();
    node.mesh.link("N", "A", 5);
    node.hear("A", node.request());
    assert!(relayed_to(&mut node).is_empty());
    assert_eq!(relayed_to(&mut node), [ALL]);
}

#[test]
fn a_cheaper_copy_overtakes_one_that_is_held_back() {
    let mut node = Node::new();
    node.mesh.link("N", "A", 5);
    node.hear("A", node.request());
    node.hear("B", node.request());
    node.wait(3);
    assert_eq!(only(node.take_requests()).entry.travelled, Cost::HOP);
}

#[test]
fn a_retry_also_goes_by_unicast_over_lossy_links() {
    let mut node = Node::new();
    node.mesh.link("N", "C", 2);
    node.hear("A", Request { thorough: true, ..node.request() });
    assert_eq!(relayed_to(&mut node), [ALL, "C"]);
}

#[test]
fn a_relay_keeps_the_way_back_and_passes_on_its_own_label_for_it() {
    let mut node = Node::new();
    node.hear("A", Request { way_back: Some(label(7, 1)), ..node.request() });
    node.wait(3);
    assert_eq!(only(node.take_requests()).entry.way_back, Some(label(7, 2)));
    assert_eq!(node.mesh.engine("N").ordering.label(node.address("O")), Some(label(7, 2)));
}

#[test]
fn a_node_with_a_route_below_the_reference_answers_and_does_not_relay() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("B", below(&node, label(1, 4)));
    assert!(relayed_to(&mut node).is_empty());
    assert_eq!(node.take_labels(), [("B", Some(label(1, 3)))]);
}

#[test]
fn a_longer_way_is_offered_with_a_label_in_between_and_an_excess() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("B", below(&node, label(1, 3)));
    let answer = only(node.take_replies()).entry;
    assert_eq!((answer.label, answer.excess.etx()), (Some(fractional(1, 2.5)), 0.5));
}

#[test]
fn a_request_that_the_route_cannot_answer_follows_it() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("B", below(&node, label(1, 2)));
    assert_eq!(relayed_to(&mut node), ["A"]);
    assert_eq!(node.take_labels(), []);
}

#[test]
fn a_successor_is_not_offered_its_own_path() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("A", node.request());
    assert_eq!(node.take_labels(), []);
}

#[test]
fn an_old_report_gives_no_answer() {
    let mut node = Node::new();
    node.hear_report("A", label(1, 2));
    node.wait(3000);
    node.hear("B", node.request());
    assert_eq!((relayed_to(&mut node), node.take_labels()), (vec![ALL], vec![]));
}

#[test]
fn a_retry_is_answered_only_from_a_report_that_is_newer() {
    let mut node = Node::routing(Node::relay_data);
    node.wait(1);
    node.hear("B", Request { thorough: true, ..node.request() });
    assert_eq!((relayed_to(&mut node), node.take_labels()), (vec![ALL], vec![]));
    node.hear_report("A", label(1, 2));
    assert_eq!(node.take_labels(), [("B", Some(label(1, 3)))]);
}

#[test]
fn a_request_sent_along_a_route_that_is_gone_draws_a_retraction() {
    let mut node = Node::new();
    node.hear("B", Request { directed: true, ..node.request() });
    assert_eq!(node.take_labels(), [("B", None)]);
}

#[test]
fn a_request_that_has_just_left_stands_in_for_that_of_another_origin() {
    for (pause, relayed) in [(50, vec![]), (100, vec![ALL])] {
        let mut node = Node::new();
        node.hear("A", node.request());
        relayed_to(&mut node);
        node.wait(pause);
        node.hear("B", of_p(&node));
        assert_eq!(relayed_to(&mut node), relayed, "after {pause} ms");
    }
}

#[test]
fn nothing_stands_in_for_a_retry_or_a_stricter_request() {
    for (thorough, reference) in [(true, None), (false, Some(label(1, 2)))] {
        let mut node = Node::new();
        node.hear("A", node.request());
        relayed_to(&mut node);
        node.hear("B", Request { thorough, reference, ..of_p(&node) });
        assert_eq!(relayed_to(&mut node), [ALL], "{reference:?}");
    }
}

#[test]
fn the_destination_issues_a_new_epoch_for_a_relayed_request_but_not_for_a_neighbors() {
    for (travelled, epoch) in [(Cost::ZERO, 1), (Cost::HOP, 2)] {
        let mut node = Node::new();
        node.hear("A", Request { reference: Some(label(1, 3)), travelled, ..for_n(&node) });
        assert_eq!(node.take_labels(), [("A", Some(label(epoch, 0)))]);
    }
}

#[test]
fn a_destination_that_lost_its_epoch_jumps_past_the_reference_but_only_so_far() {
    for (seen, issued) in [(40, 41), (u64::MAX, 1 + (1 << 32))] {
        let mut node = Node::new();
        node.hear("A", Request { reference: Some(label(seen, 3)), ..for_n(&node) });
        assert_eq!(node.take_labels(), [("A", Some(label(issued, 0)))]);
    }
}

#[test]
fn the_destination_answers_copies_of_equal_cost_as_spare_paths() {
    let mut node = Node::new();
    node.hear("A", for_n(&node));
    node.hear("B", Request { travelled: Cost::HOP, ..for_n(&node) });
    node.hear("C", for_n(&node));
    assert_eq!(each(&node.take_replies(), |it| it.to), ["A", "C"]);
}

#[test]
fn in_a_crowd_enough_other_copies_spare_the_relay() {
    let cases = [
        // (retry, last retry, other copies, relayed)
        (false, false, 1, true),
        (false, false, 2, false),
        (true, false, 3, true),
        (true, false, 4, false),
        (true, true, 9, true),
    ];
    for case @ (thorough, exhaustive, copies, relayed) in cases {
        let mut node = Node::in_a_crowd();
        let request = Request { thorough, exhaustive, ..node.request() };
        node.hear("A", request);
        (0..copies).for_each(|_| node.hear("B", request));
        assert_eq!(relayed_to(&mut node) == [ALL], relayed, "{case:?}");
    }
}

#[test]
fn in_a_crowd_an_answer_waits_and_is_dropped_if_the_asker_finds_a_route() {
    for (found, answers) in [(false, 1), (true, 0)] {
        let mut node = Node::in_a_crowd();
        node.hear_report("A", label(1, 2));
        node.hear("B", Request { routeless: true, ..node.request() });
        if found {
            node.hear_refresh("B", label(1, 4));
        }
        node.wait(15);
        assert_eq!(node.take_replies().len(), answers);
    }
}
