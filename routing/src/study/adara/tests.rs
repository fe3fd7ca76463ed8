use super::*;
use crate::{
    PacketDrop,
    engine::harness::{Mesh, Name},
    wire::assert_encoding,
};

/// The text has Figure 1's names and times but not its lines, so the links are from the prose.
const FIGURE_1: &str = "S-m B-m A-r m-n m-o n-o n-p o-r o-q q-D";

/// Each sender's jitter runs out, and everything on its way from it arrives.
fn step(mesh: &mut Mesh<Adara>, senders: &[Name]) {
    mesh.wait(ms(5));
    for sender in senders {
        while let Some(to) = mesh.in_flight.iter().find(|it| it.from == *sender).map(|it| it.to) {
            mesh.deliver(sender, to);
        }
    }
}

/// The precursor tuples that wait for D, as origin and neighbour.
fn prt(mesh: &Mesh<Adara>, node: Name, tuples: &[(Name, Name)]) -> bool {
    let waiting = mesh.engine(node).prt.waiting(mesh.address("D"));
    let expected =
        tuples.iter().map(|&(origin, from)| (mesh.address(origin), Some(mesh.link_to(from))));
    waiting.map(|it| (it.origin, it.neighbor)).eq(expected)
}

#[test]
fn figure_1_three_sources_share_one_flood_and_one_reply() {
    // No hello has been heard yet, so not even q has a route.
    let mut mesh = Mesh::<Adara>::new(FIGURE_1);
    mesh.arrange("D", |engine, _| engine.next_hello = None);
    mesh.send_data("S", "D");
    step(&mut mesh, &["S"]);
    assert_eq!(mesh.said("S", "RREQ"), ["RREQ for D (origin S, dn 0, hops 0)"]);
    assert_eq!((mesh.successors("m", "S"), mesh.distance("m", "S")), (vec!["S"], Some(1.0)));
    assert!(prt(&mesh, "m", &[("S", "S")]));

    mesh.send_data("A", "D");
    mesh.send_data("B", "D");
    step(&mut mesh, &["m", "A", "B"]);
    assert!(prt(&mesh, "m", &[("S", "S"), ("B", "B")]));
    assert!(prt(&mesh, "o", &[("S", "m")]));

    step(&mut mesh, &["r", "o", "n"]);
    assert!(prt(&mesh, "o", &[("S", "m"), ("A", "r")]));
    assert!(prt(&mesh, "r", &[("A", "A"), ("S", "o")]));
    assert!(prt(&mesh, "n", &[("S", "m")]), "o's replica is ignored");

    step(&mut mesh, &["p", "q"]);
    step(&mut mesh, &["D"]);
    step(&mut mesh, &["q"]);
    step(&mut mesh, &["o"]);
    assert_eq!(mesh.said("D", "RREP"), ["RREP for D (dn 1, hops 0, LDN q)"]);
    assert_eq!(mesh.said("q", "RREP"), ["RREP for D (dn 1, hops 1, LDN o)"]);
    assert_eq!(mesh.said("o", "RREP"), ["RREP for D (dn 1, hops 2, LDN m r)"]);
    assert!(prt(&mesh, "o", &[]));

    mesh.run_for(ms(50));
    assert_eq!(mesh.said("m", "RREP"), ["RREP for D (dn 1, hops 3, LDN B S)"]);
    assert_eq!(mesh.said("r", "RREP"), ["RREP for D (dn 1, hops 3, LDN A o)"]);
    assert_eq!((mesh.said("n", "RREP"), mesh.successors("n", "D")), (vec![], vec!["o"]));
    assert_eq!(mesh.said("o", "RREP").len(), 1);
    let senders = |origin: &str| {
        let all = ["A", "B", "S", "m", "n", "o", "p", "q", "r"].into_iter();
        all.filter(|node| !mesh.said(node, &format!("origin {origin}")).is_empty())
            .collect::<Vec<_>>()
            .concat()
    };
    assert_eq!(["S", "A", "B"].map(senders), ["Smnopq", "Ar", "B"]);
    assert_eq!(mesh.send_data("A", "D"), ["A", "r", "o", "q", "D"]);
    assert_eq!(mesh.send_data("B", "D"), ["B", "m", "o", "q", "D"]);
}

#[test]
fn a_retransmission_passes_a_pending_request() {
    let mut mesh = Mesh::<Adara>::started("S-m B-m m-n D");
    mesh.send_data("S", "D");
    mesh.run_for(ms(20));
    mesh.send_data("B", "D");
    mesh.run_for(ms(300));
    assert_eq!(mesh.said("m", "origin B"), [""; 0]);
    mesh.run_for(ms(150));
    assert_eq!((mesh.said("m", "origin S").len(), mesh.said("m", "origin B").len()), (2, 1));
    mesh.run_for(ms(3000));
    assert_eq!(mesh.refusals("S", "D"), [PacketDrop::Unreachable]);
}

#[test]
fn other_signalling_stands_in_for_hellos() {
    let mut mesh = Mesh::<Adara>::started("S-m D");
    mesh.run_for(ms(3000));
    assert!(mesh.said("S", "HELLO").len() >= 3);
    assert_eq!(mesh.successors("m", "S"), ["S"]);
    mesh.log.clear();
    mesh.send_data("S", "D");
    mesh.run_for(ms(2600));
    assert_eq!((mesh.said("S", "RREQ").len(), mesh.said("S", "HELLO").len()), (4, 0));
    assert_eq!(mesh.successors("m", "S"), ["S"]);
}

#[test]
fn an_error_goes_as_far_as_there_are_precursors() {
    let mut mesh = Mesh::<Adara>::started("S-a a-b b-D");
    mesh.send_data("S", "D");
    mesh.settle();
    mesh.cut("b", "D");
    mesh.settle();
    assert_eq!(["b", "a", "S"].map(|node| mesh.said(node, "RERR for D").len()), [1, 1, 0]);
    assert_eq!(mesh.successors("S", "D"), [""; 0]);
}

/// `odvr check` found this. Algorithm 4 has any node take a reply that it overhears, and one with
/// no entry takes any. The paper has no rule for a reboot.
#[test]
fn as_published_a_relay_that_reboots_takes_its_own_route_back() {
    let mut mesh = Mesh::<Adara>::started("D-A A-B B-C");
    mesh.send_data("C", "D");
    mesh.run_until(|mesh| !mesh.on_its_way("B", "A", "RREP for D").is_empty());
    mesh.reboot("A");
    mesh.deliver("B", "A");
    assert_eq!(mesh.first_loop.as_deref(), Some("A>B>A for D"));
}

#[test]
fn entries_have_their_documented_bytes() {
    let [a, b] = ["10.0.0.1", "10.0.0.2"].map(|it| it.parse::<Destination>().unwrap());
    let message = |body| Message { hsn: Epoch(9), body };
    let request = message::Request {
        rid: 258,
        origin: a,
        on: Epoch(3),
        destination: b,
        dn: Epoch(4),
        hops: 5,
    };
    assert_encoding(
        message(Body::Request(request)),
        &[9, 1, 2, 32, 10, 0, 0, 1, 3, 32, 10, 0, 0, 2, 4, 5],
    );
    let reply = message::Reply { destination: b, dn: Epoch(4), hops: 5, ldn: vec![a] };
    assert_encoding(message(Body::Reply(reply)), &[9, 32, 10, 0, 0, 2, 4, 5, 1, 32, 10, 0, 0, 1]);
    assert_encoding(message(Body::Error(vec![b])), &[9, 1, 32, 10, 0, 0, 2]);
    assert_encoding(message(Body::Hello), &[9]);
}
