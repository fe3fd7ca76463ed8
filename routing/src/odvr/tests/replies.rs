use super::*;

/// N has relayed a request that came from A.
fn having_relayed(reference: Option<Label>) -> Node {
    let mut node = Node::new();
    node.hear("A", Request { reference, ..node.request() });
    node.wait(3);
    only(node.take_requests());
    node
}

#[test]
fn an_answer_sets_the_route_and_goes_on_to_the_asker() {
    let mut node = having_relayed(None);
    node.hear_report("B", label(1, 2));
    assert_eq!(node.successors(), ["B"]);
    assert_eq!(node.take_labels(), [("A", Some(label(1, 3)))]);
}

#[test]
fn one_answer_serves_every_request_that_waits() {
    let mut node = having_relayed(None);
    node.hear("C", Request { origin: node.address("P"), ..node.request() });
    node.hear_report("B", label(1, 2));
    assert_eq!(each(&node.take_replies(), |it| it.to), ["A", "C"]);
}

#[test]
fn a_second_answer_is_passed_on_only_if_it_is_clearly_shorter() {
    for (distance, answers) in [(1.625, 1), (1.5625, 2)] {
        let mut node = having_relayed(None);
        node.hear_report("B", label(1, 2));
        node.hear_report("C", fractional(1, distance));
        assert_eq!(node.take_replies().len(), answers, "{distance}");
    }
}

#[test]
fn an_answer_that_comes_after_the_request_is_forgotten_goes_no_farther() {
    let mut node = having_relayed(None);
    node.wait(2500);
    node.hear_report("B", label(1, 2));
    assert_eq!(node.take_labels(), []);
}

#[test]
fn a_report_that_nobody_waits_for_becomes_a_route_only_when_data_comes() {
    let mut node = Node::new();
    node.hear_report("B", label(1, 2));
    assert!(node.successors().is_empty());
    node.send_data();
    let sent = each(&node.take_requests(), |it| (it.to, it.entry.introduction));
    assert_eq!((node.successors(), sent), (vec!["B"], vec![("B", true)]));
}

#[test]
fn an_excess_counts_toward_the_distance() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("A", Reply { excess: Cost::from_etx(1.5), ..node.reply(label(1, 2)) });
    assert_eq!(node.mesh.distance("N", "D"), Some(4.5));
}

#[test]
fn a_retraction_removes_only_the_report_of_its_sender() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", label(1, 2));
    node.hear("A", Reply::retraction(node.address("D")));
    assert_eq!(node.successors(), ["B"]);
}

#[test]
fn a_reply_over_a_link_that_is_not_up_is_not_kept() {
    let mut node = Node::new();
    node.hear_report("E", label(1, 2));
    node.mesh.link("N", "E", 1);
    node.send_data();
    assert!(node.successors().is_empty());
}

#[test]
fn an_answer_that_misses_the_askers_reference_leads_to_one_request_for_a_new_epoch() {
    let mut node = having_relayed(Some(label(1, 2)));
    node.hear_report("B", label(1, 2));
    node.hear_report("B", label(1, 2));
    assert_eq!(node.take_labels(), []);
    assert_eq!(node.take_references(), [("B", Some(label(1, 0)))]);

    node.hear_report("B", label(2, 2));
    assert_eq!(node.take_labels(), [("A", Some(label(2, 3)))]);
}

#[test]
fn a_searching_node_asks_for_a_new_epoch_once_if_its_label_bars_a_report() {
    let mut node = Node::routing(Node::send_data);
    node.mesh.cut("N", "A");
    node.take_requests();
    node.hear_report("B", label(1, 3));
    node.hear_report("C", label(1, 3));
    assert!(node.successors().is_empty());
    assert_eq!(node.take_references(), [("B", Some(label(1, 0)))]);
}

#[test]
fn a_destination_that_hears_of_an_epoch_it_never_issued_moves_past_it() {
    let mut node = Node::new();
    let destination = node.address("N");
    node.hear("A", Reply { destination, ..node.reply(label(40, 1)) });
    node.hear("B", Request { destination, ..node.request() });
    assert_eq!(node.take_labels(), [("B", Some(label(41, 0)))]);
}
