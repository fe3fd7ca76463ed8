use super::*;

#[test]
fn the_cost_of_the_link_counts_in_the_choice() {
    let mut node = Node::new();
    node.mesh.link("N", "A", 3);
    node.hear_report("A", label(1, 1));
    node.hear_report("B", label(1, 2));
    node.send_data();
    assert_eq!((node.successors(), node.mesh.distance("N", "D")), (vec!["B"], Some(3.0)));
}

#[test]
fn a_path_within_an_eighth_of_a_hop_joins_the_best() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", fractional(1, 2.125));
    node.hear_report("C", fractional(1, 2.1875));
    assert_eq!(node.successors(), ["A", "B"]);
}

#[test]
fn a_route_has_at_most_four_successors_and_keeps_those_in_use() {
    let mut node = Node::routing(Node::relay_data);
    node.mesh.link("N", "E", 1);
    node.mesh.link("N", "F", 1);
    for neighbor in ["F", "E", "C", "B"] {
        node.hear_report(neighbor, label(1, 2));
    }
    assert_eq!(node.successors(), ["A", "C", "E", "F"]);
}

#[test]
fn a_successor_is_displaced_only_by_a_path_over_three_eighths_better() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", fractional(1, 1.625));
    assert_eq!(node.successors(), ["A", "B"]);
    node.hear_report("B", fractional(1, 1.5625));
    assert_eq!(node.successors(), ["B"]);
}

#[test]
fn a_rise_in_a_links_cost_moves_the_route() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", fractional(1, 2.5));
    node.mesh.link("N", "A", 2);
    assert_eq!(node.successors(), ["B"]);
}

#[test]
fn a_lost_successor_is_replaced_without_a_search() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", fractional(1, 2.5));
    node.mesh.cut("N", "A");
    assert_eq!((node.successors(), node.take_references()), (vec!["B"], vec![]));
}

#[test]
fn a_report_that_is_not_below_our_label_is_never_used() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", label(1, 3));
    node.mesh.cut("N", "A");
    assert!(node.successors().is_empty());
}

#[test]
fn a_newer_epoch_is_usable_at_any_distance() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", label(2, 9));
    node.mesh.cut("N", "A");
    assert_eq!(node.successors(), ["B"]);
}

#[test]
fn advertising_a_lower_label_drops_the_successors_that_it_rules_out() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_report("B", label(2, 2));
    assert_eq!(node.successors(), ["A", "B"]);
    node.hear("C", Request { reference: Some(label(1, 0)), ..node.request() });
    assert_eq!(
        (node.take_labels(), node.successors()),
        (vec![("C", Some(label(2, 3)))], vec!["B"])
    );
}

#[test]
fn a_longer_path_is_advertised_with_the_old_label_and_an_excess() {
    let mut node = Node::routing(Node::relay_data);
    node.mesh.link("N", "A", 3);
    node.hear("B", node.request());
    let answer = only(node.take_replies()).entry;
    assert_eq!((answer.label, answer.excess.etx()), (Some(label(1, 3)), 2.0));
}

#[test]
fn an_old_report_counts_as_a_hop_and_a_half_longer() {
    for (fresh, successor) in [(3.4375, "B"), (3.5625, "A")] {
        let mut node = Node::new();
        node.hear_report("A", label(1, 2));
        node.wait(3000);
        node.hear_report("B", fractional(1, fresh));
        node.send_data();
        assert_eq!(node.successors(), [successor], "{fresh}");
    }
}

#[test]
fn a_successor_that_is_searching_is_kept_only_for_lack_of_another() {
    let mut node = Node::routing(Node::relay_data);
    node.hear("A", Request { routeless: true, ..node.request() });
    assert_eq!(node.successors(), ["A"]);
    node.hear_report("B", fractional(1, 2.875));
    assert_eq!(node.successors(), ["B"]);
}
