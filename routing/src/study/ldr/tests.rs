//! The text has the figures' captions but not their drawings, so the links are from the prose.

use super::{
    conditions::{fdc, ndc, sdc, strengthened},
    message::{Reply, Request, Solicitation},
    *,
};
use crate::{
    engine::harness::{Mesh, Name},
    study::reactive::MY_ROUTE_TIMEOUT,
    wire::assert_encoding,
};

fn invariants(sn: u64, d: u8, fd: u8) -> Invariants {
    Invariants { sn: Epoch(sn), d, fd }
}

fn asking(sn: u64, fd: u8, reset: bool) -> Solicitation {
    Solicitation { sn: Some(Epoch(sn)), fd, answering: fd, reset }
}

/// A node's route to T, as in "sn 1, 3/2 by A": measured and then feasible distance.
fn label(mesh: &Mesh<Ldr>, node: Name) -> String {
    let Invariants { sn, d, fd } = mesh.engine(node).invariants(mesh.address("T")).unwrap();
    format!("sn {}, {d}/{fd} by {}", sn.0, mesh.successors(node, "T").concat())
}

fn running(map: &'static str) -> Mesh<Ldr> {
    let mut mesh = Mesh::started(map);
    mesh.send_data("S", "T");
    mesh.run_until(|mesh| !mesh.successors("S", "T").is_empty());
    mesh.settle();
    mesh.log.clear();
    mesh
}

#[test]
fn section_2_3_a_node_takes_the_feasible_answers_and_later_needs_a_reset() {
    let mut mesh = Mesh::<Ldr>::started("E-B E-C E-D B-C C-A A-D D-T");
    for (node, next, d, fd) in
        [("D", "T", 1, 1), ("A", "D", 2, 2), ("C", "A", 3, 2), ("B", "C", 4, 4)]
    {
        let (to, via) = (mesh.address("T"), (mesh.link_to(next), MY_ROUTE_TIMEOUT));
        let entry = Entry { invariants: invariants(1, d, fd), advertised: false };
        mesh.arrange(node, |engine, cx| engine.routes.set(cx, to, via, entry));
    }
    mesh.send_data("E", "T");
    assert_eq!(mesh.said("E", "RREQ"), ["RREQ for T (from E)"]);
    for (node, distance, then) in
        [("C", 3, "sn 1, 4/4 by C"), ("B", 4, "sn 1, 4/4 by C"), ("D", 1, "sn 1, 2/2 by D")]
    {
        mesh.deliver("E", node);
        assert_eq!(
            mesh.said(node, "RREP"),
            [format!("to E: RREP for T (sn 1, distance {distance})")]
        );
        mesh.deliver(node, "E");
        assert_eq!(label(&mesh, "E"), then);
    }

    // Links e2 and e3 fail. The prose has C next to D from here on.
    mesh.cut("E", "C");
    mesh.cut("E", "D");
    mesh.link("C", "D", 1);
    mesh.log.clear();
    mesh.send_data("E", "T");
    mesh.run_until(|mesh| !mesh.successors("E", "T").is_empty());
    assert_eq!(mesh.said("E", "RREQ")[0], "RREQ for T (from E, sn 1, fd 2)");
    for relay in ["B", "C"] {
        assert_eq!(mesh.said(relay, "RREQ"), ["RREQ for T (from E, sn 1, fd 2, T bit)"]);
    }
    assert_eq!(mesh.said("D", "RREQ"), ["to T: RREQ for T (from E, sn 1, fd 1, T bit)"]);
    assert_eq!(mesh.said("T", "RREP"), ["to D: RREP for T (sn 2, distance 0)"]);
    let labels = ["D", "C", "B", "E"].map(|node| label(&mesh, node));
    assert_eq!(labels, ["sn 2, 1/1 by T", "sn 2, 2/2 by D", "sn 2, 3/3 by C", "sn 2, 4/4 by B"]);
    assert_eq!(mesh.first_loop, None);
}

#[test]
fn each_condition_holds_exactly_where_the_paper_says() {
    let own = invariants(5, 4, 3);
    let heard = |sn, d| ndc(Some(own), Advertisement { sn: Epoch(sn), d });
    assert_eq!([heard(6, 9), heard(5, 2), heard(5, 3), heard(4, 0)], [true, true, false, false]);
    let out_of_order = |sn, fd| fdc(own, &asking(sn, fd, false));
    assert_eq!([out_of_order(5, 3), out_of_order(5, 4), out_of_order(4, 1)], [true, false, false]);
    let answers = |sn, fd, reset| sdc(own, &asking(sn, fd, reset));
    let verdicts =
        [answers(4, 1, true), answers(5, 5, false), answers(5, 5, true), answers(5, 4, false)];
    assert_eq!(verdicts, [true, true, false, false]);
}

#[test]
fn figure_2_a_relay_with_a_newer_number_clears_the_t_bit() {
    assert_eq!(strengthened(Some(invariants(3, 2, 2)), asking(2, 3, true)), asking(3, 2, false));
}

#[test]
fn a_relay_with_no_label_needs_a_reset_only_when_there_is_no_room_for_one() {
    assert_eq!(strengthened(None, asking(2, 3, false)), asking(2, 2, false));
    assert_eq!(strengthened(None, asking(2, 1, false)), asking(2, 1, true));
}

#[test]
fn a_node_nearer_the_destination_answers_after_a_break_and_no_number_rises() {
    let mut mesh = running("S-a a-b b-c c-T");
    mesh.cut("S", "a");
    mesh.link("S", "b", 1);
    mesh.send_data("S", "T");
    mesh.settle();
    assert_eq!((label(&mesh, "S"), mesh.said("T", "RREP")), ("sn 1, 3/3 by b".into(), vec![]));
}

#[test]
fn a_route_that_is_about_to_lapse_does_not_answer() {
    let mut mesh = running("S-a a-T");
    mesh.run_for(ms(5200));
    mesh.cut("S", "a");
    mesh.link("S", "a", 1);
    mesh.send_data("S", "T");
    mesh.settle();
    assert_eq!(mesh.said("T", "RREP").len(), 1);
}

#[test]
fn a_successors_own_request_counts_as_its_error() {
    let mut mesh = running("S-a a-T");
    mesh.cut("a", "T");
    mesh.wait(ms(5));
    mesh.lose("a", "S");
    assert_eq!(mesh.successors("S", "T"), ["a"]);
    mesh.send_data("a", "T");
    mesh.deliver("a", "S");
    assert_eq!(mesh.successors("S", "T"), [""; 0]);
}

#[test]
fn a_way_back_that_was_not_feasible_is_built_by_a_probe() {
    let mut mesh = running("S-T S-a a-T");
    mesh.cut("S", "T");
    mesh.send_data("S", "T");
    mesh.settle();
    assert_eq!(mesh.said("S", "D bit").len(), 1);
    assert_eq!(mesh.send_data("T", "S"), ["T", "a", "S"]);
}

#[test]
fn a_rebooted_node_makes_no_route_until_data_has_stopped_coming() {
    let mut mesh = running("S-a a-T");
    mesh.reboot("a");
    assert_eq!(mesh.said("a", "to S"), ["to S: RERR for everyone"]);
    mesh.run_for(REBOOT_HOLD / 2);
    mesh.input("a", Input::EarlyPacket);
    mesh.send_data("a", "T");
    mesh.run_for(REBOOT_HOLD - ms(1));
    assert_eq!((mesh.relays("a"), mesh.said("a", "RREQ")), (false, vec![]));
    mesh.settle();
    assert_eq!((mesh.relays("a"), mesh.successors("a", "T")), (true, vec!["T"]));
}

#[test]
fn data_cannot_hold_a_node_for_ever() {
    let mut mesh = Mesh::<Ldr>::new("a");
    let seconds = (1..99).find(|_| {
        mesh.input("a", Input::EarlyPacket);
        mesh.run_for(ms(1000));
        mesh.relays("a")
    });
    assert_eq!(seconds, Some(60));
}

#[test]
fn entries_have_their_documented_bytes() {
    let [src, dst] = ["10.0.0.1", "10.0.0.2"].map(|it| it.parse::<Destination>().unwrap());
    let (rreqid, advertisement) = (258, Advertisement { sn: Epoch(7), d: 1 });
    let request = Request {
        dst,
        src,
        rreqid,
        ttl: 5,
        solicitation: asking(4, 3, true),
        reverse: Some(advertisement),
        probe: false,
    };
    assert_encoding(
        Message(Body::Request(request)),
        &[9, 32, 10, 0, 0, 2, 32, 10, 0, 0, 1, 1, 2, 5, 4, 3, 3, 7, 1],
    );
    let reply = Reply { dst, src, rreqid, advertisement, lifetime: ms(100), no_reverse: true };
    assert_encoding(
        Message(Body::Reply(reply)),
        &[1, 32, 10, 0, 0, 2, 32, 10, 0, 0, 1, 1, 2, 7, 1, 100],
    );
    assert_encoding(Message(Body::Error(vec![])), &[0]);
}
