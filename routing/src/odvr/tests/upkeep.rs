use super::*;
use crate::engine::Pace;

/// Seconds in which N carries data, and A repeats this report.
fn carry_on(node: &mut Node, seconds: u32, carry: fn(&mut Node), report: Reply) {
    for _ in 0..seconds {
        node.hear("A", Reply { cause: Cause::Active, ..report });
        carry(node);
        node.wait(1000);
    }
}

/// N's path has been three hops long, and is five for the next five minutes.
fn floods_on_a_detour(carry: fn(&mut Node)) -> Vec<Sent<Request>> {
    let mut node = Node::routing(carry);
    let short = node.reply(label(1, 2));
    carry_on(&mut node, 3, carry, short);
    carry_on(&mut node, 300, carry, Reply { excess: Cost::from_etx(2.0), ..short });
    node.take_requests()
}

#[test]
fn a_route_in_use_is_advertised_about_every_two_seconds() {
    let mut node = Node::routing(Node::relay_data);
    let report = node.reply(label(1, 2));
    carry_on(&mut node, 10, Node::relay_data, report);
    let refreshes = node.take_replies();
    let expected = (ALL, Cause::Active, Some(label(1, 3)));
    assert_eq!(each(&refreshes, |it| (it.to, it.entry.cause, it.entry.label)), [expected; 5]);
    assert!(gaps(&refreshes).iter().all(|gap| (1750..=2000).contains(gap)), "{refreshes:?}");
}

#[test]
fn an_idle_route_goes_dormant_after_three_seconds_and_falls_silent() {
    let mut node = Node::routing(Node::relay_data);
    node.wait(2999);
    assert_eq!((node.successors(), node.take_replies().len()), (vec!["A"], 1));
    node.wait(1);
    assert!(node.successors().is_empty());
    node.wait(100_000);
    assert_eq!(node.take_labels(), []);
}

#[test]
fn a_slow_flow_is_refreshed_seldom_and_a_lone_packet_never() {
    for (pace, refreshes) in [(Pace::Slow, 2), (Pace::Lone, 0)] {
        let mut node = Node::new();
        let flow = Flow { destination: node.address("D"), source: None };
        node.hear_report("A", label(1, 2));
        node.tell(Input::NoRoute(flow));
        for _ in 0..28 {
            node.tell(Input::Data(flow, pace));
            node.wait(1000);
        }
        assert_eq!(each(&node.take_replies(), |it| it.entry.cause), vec![Cause::Slow; refreshes]);
    }
}

#[test]
fn a_repaired_route_is_advertised_at_once() {
    let mut node = Node::routing(Node::relay_data);
    node.mesh.cut("N", "A");
    node.hear_report("B", label(1, 2));
    node.wait(1);
    assert_eq!(node.take_labels(), [(ALL, Some(label(1, 3)))]);
}

#[test]
fn a_new_path_is_advertised_at_once_only_if_it_is_much_shorter() {
    for (distance, updates) in [(1.25, 0), (1.1875, 1)] {
        let mut node = Node::routing(Node::relay_data);
        node.hear_report("B", fractional(1, distance));
        node.wait(1);
        assert_eq!(node.take_replies().len(), updates, "{distance}");
    }
}

#[test]
fn a_destination_advertises_itself_only_while_a_neighbor_carries_its_data() {
    let mut node = Node::new();
    let destination = node.address("N");
    node.hear("A", Reply { destination, cause: Cause::Active, ..node.reply(label(1, 1)) });
    node.wait(20_000);
    assert_eq!(node.take_labels(), [(ALL, Some(label(1, 0))); 2]);
}

#[test]
fn a_neighbor_on_a_much_longer_path_is_offered_a_shortcut() {
    // Through N, the path of B would be four hops long.
    for (theirs, offers) in [(4.75, vec![]), (4.8125, vec![("B", Some(label(1, 3)))])] {
        let mut node = Node::new();
        node.hear_report("A", label(1, 2));
        node.hear_refresh("B", fractional(1, theirs));
        node.wait(1);
        assert_eq!(node.take_labels(), offers, "{theirs}");
    }
}

#[test]
fn a_neighbor_that_hears_our_own_refreshes_needs_no_offer() {
    let mut node = Node::routing(Node::relay_data);
    node.hear_refresh("B", label(1, 9));
    node.wait(1);
    assert_eq!(node.take_labels(), []);
}

#[test]
fn in_a_crowd_a_shortcut_waits_and_is_dropped_if_another_came_first() {
    for (next_report, offers) in [(label(1, 9), 1), (label(1, 4), 0)] {
        let mut node = Node::in_a_crowd();
        node.hear_report("A", label(1, 2));
        node.hear_refresh("B", label(1, 9));
        node.hear_refresh("B", next_report);
        node.wait(300);
        assert_eq!(node.take_replies().len(), offers, "{next_report}");
    }
}

#[test]
fn a_much_shorter_path_that_our_label_bars_leads_to_a_request_for_a_new_epoch() {
    let mut node = Node::routing(Node::relay_data);
    node.mesh.link("N", "A", 5);
    node.hear_report("B", label(1, 3));
    node.wait(2000);
    assert_eq!(node.take_references(), [("B", Some(label(1, 0)))]);
}

#[test]
fn a_source_on_a_detour_floods_four_times_at_doubling_intervals() {
    let floods = floods_on_a_detour(Node::send_data);
    assert_eq!(each(&floods, |it| (it.to, it.entry.reference)), [(ALL, Some(label(1, 0))); 4]);
    // Each wait starts and ends at a refresh, which adds up to four seconds.
    let fits = |(gap, least): (&u128, u128)| (least..least + 4000).contains(gap);
    assert!(gaps(&floods).iter().zip([16_000, 32_000, 64_000]).all(fits), "{floods:?}");
}

#[test]
fn a_relay_on_a_detour_leaves_the_search_to_the_source() {
    assert!(floods_on_a_detour(Node::relay_data).is_empty());
}
