//! What the published rules do when they work.

use crate::{
    Mode, PacketDrop,
    engine::{Input, OdvrPaper, harness},
    time::ms,
};

type Mesh = harness::Mesh<OdvrPaper>;

fn with_route(map: &'static str, from: &'static str) -> Mesh {
    let mut mesh = Mesh::started(map);
    mesh.send_data(from, "D");
    mesh.run_for(ms(2000));
    mesh.log.clear();
    mesh
}

#[test]
fn a_request_and_its_answer_lay_routes_both_ways() {
    let mut mesh = Mesh::started("S-A A-B B-D");
    mesh.send_data("S", "D");
    mesh.settle();
    assert_eq!(mesh.said("B", "request"), ["request for D (origin S, reference 0)"]);
    assert_eq!(mesh.said("A", "reply for D")[0], "reply for D (distance 2, reference 0)");
    assert_eq!(mesh.send_data("S", "D"), ["S", "A", "B", "D"]);
    assert_eq!(mesh.send_data("D", "S"), ["D", "B", "A", "S"]);
}

#[test]
fn hellos_make_no_routes() {
    let mut mesh = Mesh::started("A-B");
    mesh.run_for(ms(5000));
    assert_eq!(mesh.said("A", ""), ["hello from A"; 5]);
    assert_eq!(mesh.distance("B", "A"), None);
}

#[test]
fn a_reset_request_goes_only_to_the_successor_with_the_smallest_name() {
    let mut mesh = with_route("A-B A-C B-E C-E E-D S", "A");
    assert_eq!(mesh.successors("A", "D"), ["B", "C"]);
    mesh.link("S", "A", 1);
    mesh.send_data("S", "D");
    mesh.settle();
    assert_eq!(mesh.said("A", "request"), ["request for D (origin S, reference 0, only to B)"]);
    assert_eq!(mesh.said("C", "request"), [""; 0]);
    assert_eq!(mesh.send_data("S", "D"), ["S", "A", "B", "E", "D"]);
}

#[test]
fn a_proactive_reply_answers_a_pending_request_and_is_passed_on() {
    let mut mesh = Mesh::started("S-A A-D");
    mesh.send_data("S", "D");
    mesh.lose("S", "A");
    mesh.input("D", Input::Mode(Mode::Proactive));
    mesh.settle();
    assert_eq!(mesh.said("S", "proactive"), ["proactive reply for D (distance 2)"]);
    assert!(mesh.engine("S").pending.is_empty());
    assert_eq!(mesh.successors("S", "D"), ["A"]);
}

#[test]
fn each_node_passes_on_one_proactive_reply_in_each_period() {
    let mut mesh = Mesh::started("D-A D-B A-C B-C C-E");
    mesh.input("D", Input::Mode(Mode::Proactive));
    mesh.run_for(ms(18_000));
    assert_eq!(["D", "A", "B", "C", "E"].map(|it| mesh.said(it, "proactive").len()), [5; 5]);
}

#[test]
fn a_change_of_cost_travels_upstream_in_gratuitous_replies() {
    let mut mesh = with_route("S-A A-D:5", "S");
    assert_eq!(mesh.distance("S", "D"), Some(6.0));
    mesh.link("A", "D", 2);
    mesh.run_for(ms(10));
    assert_eq!(mesh.said("S", "reply for D")[0], "reply for D (distance 3, reference 3)");
}

#[test]
fn a_relay_with_no_successor_reports_infinity_and_the_source_asks_below_its_old_distance() {
    let mut mesh = with_route("S-A A-D S-B B-D:2", "S");
    mesh.cut("A", "D");
    assert_eq!(mesh.send_data("S", "D"), ["S", "A"]);
    assert_eq!(mesh.said("A", "for D"), ["reply for D (unreachable)"]);
    assert_eq!(mesh.refusals("A", "D"), [PacketDrop::Unreachable]);

    mesh.settle();
    mesh.send_data("S", "D");
    mesh.run_for(ms(1500));
    let asked = ["request for D (origin S, reference 2)", "request for D (origin S, reference 0)"];
    assert_eq!(mesh.said("S", "request"), asked, "B, at 2, meets no condition for the first");
    assert_eq!(mesh.send_data("S", "D"), ["S", "B", "D"]);
}

#[test]
fn a_source_that_relays_a_hopeless_request_still_gives_up_on_its_own_packets() {
    let mut mesh = Mesh::started("O-S D");
    mesh.send_data("O", "D");
    mesh.settle();
    mesh.send_data("S", "D");
    assert_eq!(mesh.said("S", "origin S"), [""; 0]);
    mesh.run_for(ms(5000));
    assert_eq!(mesh.said("S", "origin S").len(), 3);
    assert_eq!(mesh.refusals("S", "D"), [PacketDrop::Unreachable]);
}

#[test]
fn a_route_lasts_while_data_flows_and_no_longer() {
    let mut mesh = with_route("S-A A-D", "S");
    for _ in 0..6 {
        assert_eq!(mesh.send_data("S", "D"), ["S", "A", "D"]);
        mesh.run_for(ms(10_000));
    }
    mesh.run_for(ms(6000));
    assert_eq!([mesh.distance("S", "D"), mesh.distance("A", "D")], [None; 2]);
    assert_eq!(mesh.successors("S", "D"), [""; 0]);
}
