use super::*;
use crate::Mode;

/// N has passed on an announcement that came from A.
fn with_proactive_route() -> Node {
    let mut node = Node::in_a_mixed_mesh();
    node.hear("A", node.announcement(label(1, 2)));
    node.wait(3);
    assert_eq!(node.take_labels(), [(ALL, Some(label(1, 3)))]);
    node
}

#[test]
fn a_destination_announces_a_new_epoch_in_each_period_and_the_end_once() {
    let mut node = Node::in_a_mixed_mesh();
    node.tell(Input::Mode(Mode::Proactive));
    node.wait(10_000);
    node.tell(Input::Mode(Mode::OnDemand));
    node.wait(20_000);
    let mut sent = node.take_replies();
    sent.retain(|it| it.entry.cause == Cause::Announcement);
    let announced = each(&sent, |it| (it.entry.label, it.entry.proactive));
    let expected = [(2, true), (3, true), (4, true), (5, false)];
    assert_eq!(announced, expected.map(|(epoch, proactive)| (Some(label(epoch, 0)), proactive)));
}

#[test]
fn each_announcement_is_passed_on_once() {
    let mut node = with_proactive_route();
    node.hear("B", node.announcement(label(1, 2)));
    node.wait(1000);
    assert_eq!(node.take_labels(), []);
}

#[test]
fn the_copy_of_a_worse_path_waits_for_that_of_the_successor() {
    let mut node = with_proactive_route();
    node.hear("B", node.announcement(label(2, 5)));
    node.wait(150);
    node.hear("A", node.announcement(label(2, 2)));
    node.wait(3);
    assert_eq!(node.take_labels(), [(ALL, Some(label(2, 3)))]);
}

#[test]
fn an_idle_route_lasts_until_three_announcements_are_missed() {
    let mut node = with_proactive_route();
    node.wait(17_400);
    assert_eq!(node.successors(), ["A"]);
    node.wait(100);
    assert!(node.successors().is_empty());
}

#[test]
fn a_new_neighbor_is_told_of_proactive_routes() {
    let mut node = with_proactive_route();
    node.mesh.link("N", "E", 1);
    assert_eq!(node.take_labels(), [("E", Some(label(1, 3)))]);
}

#[test]
fn a_new_flow_sends_one_introduction_along_the_route() {
    let mut node = with_proactive_route();
    (0..3).for_each(|_| node.send_data());
    let Sent { to, entry, .. } = only(node.take_requests());
    assert_eq!((to, entry.introduction, entry.way_back), ("A", true, Some(label(2, 0))));
}

#[test]
fn an_introduction_is_passed_along_the_route_and_never_answered() {
    let mut node = with_proactive_route();
    node.hear("B", Request { introduction: true, directed: true, ..node.request() });
    node.hear_report("A", label(1, 2));
    assert_eq!((only(node.take_requests()).to, node.take_labels()), ("A", vec![]));
}
