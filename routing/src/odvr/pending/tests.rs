use super::*;
use crate::{Mac, label::label, time::ms};

const START: Instant = Instant::ZERO;

fn node(number: u32) -> Destination {
    Destination::new(number.to_be_bytes().into(), 32).unwrap()
}

fn link(number: u8) -> Link {
    Link { interface: 0, mac: Mac([number; 6]) }
}

/// A request that has travelled three hops.
fn request(destination: u32, origin: u32, id: u16) -> Request {
    Request { travelled: Cost(48), ..Request::new(node(destination), node(origin), id) }
}

/// A table with one request, which came from link 1.
fn table_with(request: Request) -> (PendingRequestTable, Slot) {
    let mut table = PendingRequestTable::default();
    let slot = table.insert(START, link(1), request).unwrap();
    (table, slot)
}

fn travelled(cost: u32) -> Request {
    Request { travelled: Cost(cost), ..request(9, 1, 7) }
}

/// How many of these requests the table takes.
fn fill(table: &mut PendingRequestTable, requests: impl Iterator<Item = Request>) -> usize {
    requests.filter_map(|request| table.insert(START, link(1), request)).count()
}

#[test]
fn a_copy_is_known_by_its_destination_origin_and_id() {
    let (table, slot) = table_with(request(9, 1, 7));
    assert_eq!(table.find(&travelled(99)), Some(slot));
    for other in [request(8, 1, 7), request(9, 2, 7), request(9, 1, 8)] {
        assert_eq!(table.find(&other), None);
    }
}

#[test]
fn only_a_clearly_cheaper_copy_replaces_the_first() {
    let (mut table, slot) = table_with(travelled(48));
    assert!(!table.note_copy(slot, link(2), travelled(46)));
    assert_eq!(table[slot].predecessor, link(1));
    assert!(table.note_copy(slot, link(3), travelled(45)));
    let PendingRequest { request, predecessor, copies, .. } = table[slot];
    assert_eq!((request.travelled, predecessor, copies), (Cost(45), link(3), 2));
}

#[test]
fn two_spare_answers_go_to_other_neighbors_with_equal_paths() {
    let (mut table, slot) = table_with(travelled(48));
    let granted = [(1, 48), (2, 51), (3, 50), (4, 48), (5, 48)]
        .map(|(from, cost)| table.take_spare_answer(slot, link(from), &travelled(cost)));
    assert_eq!(granted, [false, false, true, true, false]);
}

#[test]
fn an_answer_cancels_the_relay_unless_the_request_is_a_retry() {
    let due = Relay::Due(START + ms(3));
    for (thorough, relay) in [(false, Relay::No), (true, due)] {
        let (mut table, slot) = table_with(Request { thorough, ..request(9, 1, 7) });
        table.set_relay(slot, due);
        table.mark_answered(slot, Cost(64));
        assert_eq!((table[slot].answered, table[slot].relay), (Some(Cost(64)), relay));
    }
}

#[test]
fn a_neighbor_that_found_a_route_closes_only_what_it_asked_for_lack_of_one() {
    let mut table = PendingRequestTable::default();
    for (id, from, routeless) in [(1, 1, true), (2, 1, false), (3, 2, true)] {
        table.insert(START, link(from), Request { routeless, ..request(9, 1, id) });
    }
    table.close_requests_of(node(9), link(1));
    let closed: Vec<_> = table.requests(node(9)).iter().map(|it| it.answered.is_some()).collect();
    assert_eq!(closed, [true, false, false]);
}

#[test]
fn a_request_is_escalated_once_and_only_after_it_was_relayed() {
    let (mut table, slot) = table_with(Request { reference: Some(label(5, 2)), ..travelled(48) });
    assert_eq!(table.escalate(node(9), link(2)), None);
    table.set_relay(slot, Relay::Sent { at: START, reference: None });
    assert_eq!(table.escalate(node(9), link(1)), None, "the asker itself replied");
    assert_eq!(table.escalate(node(9), link(2)), Some(Epoch(5)));
    assert_eq!(table.escalate(node(9), link(2)), None);
}

#[test]
fn the_deadline_is_a_due_relay_or_else_the_end_of_the_lifetime() {
    let (mut table, slot) = table_with(request(9, 1, 7));
    assert_eq!(table.deadline(node(9)), Some(START + ms(2500)));
    table.set_relay(slot, Relay::Due(START + ms(3)));
    assert_eq!(table.deadline(node(9)), Some(START + ms(3)));
    assert_eq!(table.deadline(node(8)), None);
}

#[test]
fn each_request_expires_on_its_own_and_leaves_nothing_behind() {
    let (mut table, _) = table_with(request(9, 1, 7));
    table.insert(START + ms(100), link(1), request(9, 1, 8));
    let left = [2499, 2500, 2600].map(|at| {
        table.expire(START + ms(at), node(9));
        table.requests(node(9)).len()
    });
    assert_eq!(left, [2, 1, 0]);
    assert!(table.requests.is_empty() && table.per_origin.is_empty());
}

#[test]
fn one_origin_cannot_fill_the_table_and_regains_room_as_its_requests_expire() {
    let mut table = PendingRequestTable::default();
    assert_eq!(fill(&mut table, (0..300).map(|to| request(to, 1, 0))), 256);
    assert_eq!(fill(&mut table, (0..3).map(|to| request(to + 1, 2, 0))), 3);
    table.expire(START + ms(2500), node(0));
    assert_eq!(fill(&mut table, (0..3).map(|to| request(to, 1, 1))), 1);
}

#[test]
fn an_origins_repairs_have_a_ration_of_their_own() {
    let mut table = PendingRequestTable::default();
    fill(&mut table, (0..300).map(|to| request(to, 1, 0)));
    let repair =
        |id: u16| Request { reference: Some(label(5, 2)), ..request(u32::from(id % 512), 1, id) };
    assert_eq!(fill(&mut table, (1..5000).map(repair)), 4096);
}

#[test]
fn the_requests_for_one_destination_are_bounded() {
    let mut table = PendingRequestTable::default();
    assert_eq!(fill(&mut table, (0..300).map(|origin| request(9, origin, 0))), 256);
}

#[test]
fn a_full_table_still_takes_requests_for_the_destinations_that_it_has() {
    let mut table = PendingRequestTable::default();
    assert_eq!(fill(&mut table, (0..5000).map(|each| request(each, each, 0))), 4096);
    assert!(table.insert(START, link(1), request(9, 1, 7)).is_some());
}
