//! Each named condition, term by term.

use super::{hops, node};
use crate::{
    Cost, Instant, Link, Mac, Mode,
    study::paper::{
        conditions::*,
        message::{Reply, Request},
        tables::{Pending, Route},
    },
    time::ms,
};

/// The neighbour that the entry comes from, and another.
const K: Link = Link { interface: 0, mac: Mac([2; 6]) };
const Q: Link = Link { interface: 0, mac: Mac([4; 6]) };
const I: u8 = 1;
const ORIGIN: u8 = 2;
const OTHER: u8 = 3;
const DESTINATION: u8 = 4;

fn state<'a>(route: Option<&'a Route>, pending: Option<&'a Pending>) -> State<'a> {
    State { name: node(I), is_destination: false, route, pending }
}

/// Three hops long.
fn route(successors: &[Link]) -> Route {
    Route { distance: hops(3), successors: successors.into(), ..Route::NONE }
}

fn pending(reference: u32, origin: u8, neighbor: Link) -> Pending {
    let requests = [(node(origin), [neighbor].into())].into();
    Pending { reference: hops(reference), requests, expires: Instant::ZERO }
}

fn request(reference: u32) -> Request {
    Request {
        destination: node(DESTINATION),
        origin: node(ORIGIN),
        reference: hops(reference),
        to_origin: Cost::ZERO,
        predecessor: node(ORIGIN),
        forwarder: None,
    }
}

fn only_to(forwarder: u8, request: Request) -> Request {
    Request { forwarder: Some(node(forwarder)), ..request }
}

fn echoed(request: Request) -> Request {
    Request { predecessor: node(I), ..request }
}

#[test]
fn orc_asks_with_no_successor_and_nothing_pending() {
    assert!(orc(state(None, None)));
    assert!(orc(state(Some(&route(&[])), None)));
    assert!(!orc(state(Some(&route(&[K])), None)));
    assert!(!orc(state(None, Some(&pending(0, OTHER, Q)))));
}

#[test]
fn frc_with_nothing_pending_forwards_what_the_route_cannot_serve() {
    let forwards =
        |successors, reference| frc(state(Some(&route(successors)), None), K, &request(reference));
    assert!(frc(state(None, None), K, &request(0)));
    assert!(forwards(&[K], 5));
    assert_eq!(
        [0, 2, 3, 4].map(|reference| forwards(&[Q], reference)),
        [false, true, false, false]
    );
}

#[test]
fn frc_with_a_request_pending_forwards_one_that_is_stricter_repeated_or_of_a_new_origin() {
    let forwards = |pending, reference| frc(state(None, Some(&pending)), K, &request(reference));
    assert_eq!([0, 2, 3].map(|it| forwards(pending(3, ORIGIN, Q), it)), [false, true, false]);
    assert!(forwards(pending(3, ORIGIN, K), 3));
    assert!(forwards(pending(3, OTHER, K), 3));
}

#[test]
fn rfc_sends_a_reset_request_along_a_route_that_does_not_lead_back() {
    assert!(rfc(state(Some(&route(&[K, Q])), None), K, &request(0)));
    assert!(!rfc(state(Some(&route(&[K])), None), K, &request(0)));
    assert!(!rfc(state(Some(&route(&[Q])), None), K, &request(1)));
    assert!(!rfc(state(Some(&route(&[Q])), Some(&pending(0, OTHER, Q))), K, &request(0)));
}

#[test]
fn irc_ignores_an_echo_and_a_request_for_another_forwarder() {
    let ignores = |request| irc(state(None, None), &request);
    assert!(ignores(echoed(request(0))));
    assert!(ignores(only_to(OTHER, request(0))));
    assert!(!ignores(request(0)));
    assert!(!ignores(only_to(I, echoed(request(0)))));
}

#[test]
fn src_stores_a_new_neighbors_copy_of_a_pending_request() {
    let stores = |pending, request| src(state(None, Some(&pending)), K, &request);
    assert_eq!([2, 3, 4].map(|it| stores(pending(3, ORIGIN, Q), request(it))), [false, true, true]);
    assert!(!stores(pending(3, ORIGIN, K), request(3)));
    assert!(!stores(pending(3, OTHER, Q), request(3)));
    assert!(!stores(pending(3, ORIGIN, Q), echoed(request(3))));
    assert!(!stores(pending(3, ORIGIN, Q), only_to(I, request(3))));
    assert!(!src(state(None, None), K, &request(3)));
}

#[test]
fn rrc_answers_as_the_destination_from_below_the_reference_or_at_a_dead_end() {
    let (working, broken) = (route(&[Q]), route(&[]));
    assert!(rrc(State { is_destination: true, ..state(None, None) }, &request(0)));
    let answers = |reference| rrc(state(Some(&working), None), &request(reference));
    assert_eq!([0, 3, 4].map(answers), [false, false, true]);
    assert!(!rrc(state(Some(&working), Some(&pending(0, OTHER, Q))), &request(4)));
    assert!(!rrc(state(Some(&broken), None), &request(4)));
    assert!(rrc(state(Some(&broken), None), &only_to(I, request(0))));
    assert!(!rrc(state(Some(&working), None), &only_to(I, request(0))));
}

#[test]
fn prc_holds_in_proactive_mode_once_the_timeout_has_run_out() {
    let due = Instant::ZERO + ms(10);
    assert!(prc(due, Mode::Proactive, due));
    assert!(!prc(Instant::ZERO, Mode::Proactive, due));
    assert!(!prc(due, Mode::OnDemand, due));
}

#[test]
fn arc_accepts_any_proactive_reply_and_does_not_take_a_hello_for_one() {
    let (route, far) = (route(&[Q]), Reply::proactive(node(DESTINATION), hops(9)));
    assert_eq!(arc(state(Some(&route), None), &far), Some(Case::Proactive));
    assert_eq!(arc(state(None, Some(&pending(0, ORIGIN, Q))), &far), Some(Case::ProactiveAnswer));
    assert_eq!(arc(state(None, None), &Reply::hello(node(DESTINATION))), Some(Case::Update));
}

#[test]
fn arc_accepts_a_nearer_neighbor_or_else_a_reference_that_is_lower_or_zero() {
    let route = route(&[Q]);
    let accepts = |pending, distance| {
        let reply = Reply::gratuitous(node(OTHER), node(DESTINATION), hops(distance));
        arc(state(Some(&route), pending), &reply)
    };
    let (at_two, at_zero) = (pending(2, ORIGIN, Q), pending(0, ORIGIN, Q));
    assert_eq!([accepts(None, 2), accepts(None, 3)], [Some(Case::Update), None]);
    assert_eq!([1, 2].map(|it| accepts(Some(&at_two), it)), [Some(Case::Answer), None]);
    assert_eq!([0, 1].map(|it| accepts(Some(&at_zero), it)), [Some(Case::Answer), None]);
}
