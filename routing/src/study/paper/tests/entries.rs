//! Entries as bytes, and entries that make no sense.

use proptest::prelude::*;

use super::{hops, node};
use crate::{
    Cost, Destination, Kind, Mode,
    engine::{Input, OdvrPaper, harness::Mesh},
    study::paper::{
        message::{Flag, Message, Reply, Request},
        tables::{INFINITY, MAX_ENTRIES},
    },
    time::ms,
    wire::{Entry, Malformed, Reader, assert_encoding},
};

#[test]
fn entries_have_their_documented_bytes() {
    let request = Request {
        destination: node(4),
        origin: node(1),
        reference: Cost::ZERO,
        to_origin: hops(2),
        predecessor: node(2),
        forwarder: Some(node(3)),
    };
    let bytes = [1, 32, 10, 0, 0, 4, 32, 10, 0, 0, 1, 0, 32, 32, 10, 0, 0, 2, 32, 10, 0, 0, 3];
    assert_encoding(Message::from(request), &bytes);
    let proactive = Message::from(Reply::proactive(node(4), hops(3)));
    assert_encoding(proactive, &[2, 32, 10, 0, 0, 4, 32, 10, 0, 0, 4, 0, 48, 48]);
    let error = Message::from(Reply::gratuitous(node(1), node(4), INFINITY));
    assert_encoding(error, &[0, 32, 10, 0, 0, 4, 32, 10, 0, 0, 1, 0x80, 32, 0x80, 32, 0]);
    assert_eq!(Message::read(17, &mut Reader(&[3, 0, 0, 0, 0, 0])), Err(Malformed));
}

#[test]
fn replies_are_counted_by_what_they_are_for() {
    let gratuitous = |distance| Reply::gratuitous(node(1), node(4), distance);
    let (hello, proactive) = (Reply::hello(node(1)), Reply::proactive(node(4), hops(1)));
    let kinds = [hello, proactive, gratuitous(hops(1)), gratuitous(INFINITY)]
        .map(|it| Message::from(it).kind());
    assert_eq!(kinds, [Kind::Hello, Kind::Proactive, Kind::Reply, Kind::Error]);
}

#[test]
fn a_flood_of_destinations_fills_the_tables_only_so_far_and_then_lapses() {
    let mut mesh = Mesh::<OdvrPaper>::started("A-B");
    mesh.hold("A", "B");
    let (link, origin) = (mesh.link_to("B"), mesh.address("B"));
    let prefix = |number: u32| Destination::new((number << 8).to_be_bytes().into(), 24).unwrap();
    for number in 0..MAX_ENTRIES as u32 + 100 {
        let request = Request {
            destination: prefix(number + 50_000),
            origin,
            reference: Cost::ZERO,
            to_origin: Cost::ZERO,
            predecessor: origin,
            forwarder: None,
        };
        mesh.input("A", Input::Message(link, request.into()));
    }
    let a = mesh.engine("A");
    assert_eq!([a.pending.len(), a.relayed.len()], [MAX_ENTRIES; 2]);
    mesh.wait(ms(4000));
    let a = mesh.engine("A");
    assert_eq!([a.pending.len(), a.relayed.len()], [0; 2]);
}

fn any_message() -> impl Strategy<Value = Message> {
    let distance = || prop_oneof![(0..4u32).prop_map(hops), Just(INFINITY)];
    let names = prop::array::uniform4((1..6u8).prop_map(node));
    (0..5, names, [distance(), distance(), distance()]).prop_map(|(shape, names, distances)| {
        let ([destination, origin, predecessor, next], [reference, distance, to_origin]) =
            (names, distances);
        let request = |forwarder| Request {
            destination,
            origin,
            reference,
            to_origin,
            predecessor,
            forwarder,
        };
        let reply = |flag| Reply { destination, origin, reference, distance, to_origin, flag };
        match shape {
            0 => request(None).into(),
            1 => request(Some(next)).into(),
            2 => reply(Flag::Hello).into(),
            3 => reply(Flag::Proactive).into(),
            _ => reply(Flag::Plain).into(),
        }
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn after_any_nonsense_the_mesh_forgets_it_and_finds_routes(
        nonsense in prop::collection::vec((any_message(), 0..4usize, 0..300u64), 0..40),
    ) {
        let ring = ["A", "B", "C", "D"];
        let mut mesh = Mesh::<OdvrPaper>::started("A-B B-C C-D D-A");
        mesh.input("D", Input::Mode(Mode::Proactive));
        for (message, at, pause) in nonsense {
            mesh.input(ring[at], Input::Message(mesh.link_to(ring[(at + 1) % 4]), message));
            mesh.run_for(ms(pause));
        }
        mesh.input("D", Input::Mode(Mode::OnDemand));
        mesh.run_for(ms(60_000));
        prop_assert!(ring.iter().all(|name| mesh.engine(name).routes.is_empty()));
        mesh.send_data("A", "C");
        mesh.settle();
        prop_assert_eq!(mesh.send_data("A", "C").len(), 3);
    }
}
