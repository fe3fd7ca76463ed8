use super::*;
use crate::{Epoch, Mode, odvr::message::Renewal};

fn renewals(node: &mut Node) -> Vec<(Name, Epoch)> {
    let sent = node.take(|body| if let Body::Renewal(it) = body { Some(it) } else { None });
    each(&sent, |it| (it.to, it.entry.epoch))
}

fn retraction(node: &Node) -> Reply {
    Reply { cause: Cause::Update, ..Reply::retraction(node.address("D")) }
}

#[test]
fn a_destination_issues_one_epoch_and_then_speaks_every_two_minutes() {
    let mut node = Node::new();
    node.tell(Input::Mode(Mode::Proactive));
    node.wait(300_000);
    let sent = node.take_replies();
    assert_eq!(each(&sent, |it| it.entry.label), [Some(label(2, 0)); 4]);
    let gaps = gaps(&sent);
    assert!(gaps[0] == 2000 && (105_000..=120_000).contains(&gaps[2]), "{gaps:?}");
}

#[test]
fn an_update_is_no_report_and_takes_no_label() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear_report("B", label(1, 9));
    node.send_data();
    assert_eq!(node.successors(), ["B"]);
}

#[test]
fn news_is_repeated_more_often_over_a_lossy_link() {
    for (hops, updates) in [(1, 2), (2, 4)] {
        let mut node = Node::new();
        node.mesh.link("N", "C", hops);
        node.hear("A", node.update(label(1, 2)));
        node.wait(60_000);
        assert_eq!(node.take_labels(), vec![(ALL, Some(label(1, 3))); updates]);
    }
}

#[test]
fn a_new_epoch_is_passed_on_when_it_comes_by_the_best_way() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear("B", node.update(label(2, 5)));
    node.wait(100);
    node.hear("A", node.update(label(2, 2)));
    node.wait(3);
    assert_eq!(node.take_labels(), [(ALL, Some(label(2, 3)))]);
}

#[test]
fn a_lost_way_is_replaced_in_silence_by_an_equal_one() {
    let mut node = Node::with_hints(&[("A", 2), ("B", 2)]);
    node.mesh.cut("N", "A");
    node.wait(10_000);
    assert_eq!((node.take_labels(), renewals(&mut node)), (vec![], vec![]));
}

#[test]
fn a_node_with_only_longer_ways_retracts_and_asks_for_a_new_epoch() {
    let mut node = Node::with_hints(&[("A", 2), ("B", 4)]);
    node.mesh.cut("N", "A");
    node.wait(200);
    assert_eq!(node.take_labels(), [(ALL, None)]);
    assert_eq!(renewals(&mut node), [("B", Epoch(1))]);
    node.hear("B", node.update(label(2, 4)));
    node.wait(3);
    assert_eq!(node.take_labels(), [(ALL, Some(label(2, 5)))]);
}

#[test]
fn it_does_not_ask_a_neighbor_whose_way_led_through_itself() {
    let mut node = Node::with_hints(&[("A", 2), ("B", 4)]);
    node.mesh.cut("N", "A");
    node.hear("B", retraction(&node));
    node.wait(10_000);
    assert_eq!(renewals(&mut node), []);
}

#[test]
fn a_neighbor_that_missed_the_retraction_cannot_bring_the_route_back() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.mesh.cut("N", "A");
    node.wait(400_000);
    node.take_replies();
    node.hear("B", node.update(label(1, 4)));
    node.wait(10_000);
    assert!(node.take_labels().iter().all(|(_, label)| label.is_none()));
}

#[test]
fn one_renewal_is_passed_on_for_all_who_ask_and_an_old_one_is_answered() {
    let mut node = Node::with_hints(&[("A", 2)]);
    let destination = node.address("D");
    for (from, epoch) in [("B", 1), ("C", 1), ("C", 0)] {
        node.hear(from, Renewal { destination, epoch: Epoch(epoch) });
    }
    assert_eq!(renewals(&mut node), [("A", Epoch(1))]);
    assert_eq!(node.take_labels(), [("C", Some(label(1, 3)))]);
}

#[test]
fn renewals_make_a_destination_flood_only_so_often() {
    let mut node = Node::new();
    node.tell(Input::Mode(Mode::Proactive));
    for epoch in 2..100 {
        node.hear("A", Renewal { destination: node.address("N"), epoch: Epoch(epoch) });
    }
    assert_eq!(node.take_replies().iter().filter(|it| it.to == ALL).count(), 1 + 4);
}

#[test]
fn a_neighbor_that_missed_the_end_of_the_mode_is_told_again() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.hear("A", Reply { proactive: false, ..node.update(label(2, 0)) });
    node.wait(100_000);
    node.take_replies();
    node.hear("B", node.update(label(1, 4)));
    node.wait(3);
    let told = only(node.take_replies()).entry;
    assert_eq!((told.proactive, told.label), (false, Some(label(2, 0))));
}

#[test]
fn a_destination_that_restarted_on_demand_ends_what_the_mesh_remembers() {
    let mut node = Node::new();
    node.hear("A", Reply { destination: node.address("N"), ..node.update(label(40, 1)) });
    let told = only(node.take_replies()).entry;
    assert_eq!((told.proactive, told.label), (false, Some(label(42, 0))));
}

#[test]
fn a_hint_lapses_when_four_updates_are_missed() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.wait(479_000);
    assert!(node.take_labels().iter().all(|(_, label)| label.is_some()));
    node.wait(1003);
    assert_eq!(node.take_labels().last(), Some(&(ALL, None)));
}

#[test]
fn a_new_neighbor_is_told_at_once_and_nobody_by_a_node_in_quarantine() {
    let mut node = Node::with_hints(&[("A", 2)]);
    node.mesh.link("N", "E", 1);
    assert_eq!(node.take_labels(), [("E", Some(label(1, 3)))]);

    let mut node = Node::in_quarantine();
    node.hear("A", node.update(label(1, 2)));
    node.wait(5099);
    assert_eq!(node.take_labels(), []);
    node.wait(1);
    assert_eq!(node.take_labels(), [(ALL, Some(label(1, 3)))]);
}

#[test]
fn equal_ways_do_not_take_turns_as_updates_repeat() {
    let mut node = Node::with_hints(&[("A", 2), ("B", 2)]);
    node.hear("A", node.update(label(1, 2)));
    node.send_data();
    assert_eq!(node.take_requests()[0].to, "A");
}
