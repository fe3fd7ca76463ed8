//! The faults of the published rules. Each story is told to both engines, and asserts on its way
//! that the engine has come to the dangerous moment. `odvr` comes there only with the timers of a
//! mixed mesh, since its idle routes are otherwise dormant.

use crate::{
    Kind, Mode, PacketDrop,
    engine::{Engine, Input, Odvr, OdvrPaper, harness::Mesh},
    time::ms,
    wire::Entry,
};

/// On the line D-A-B, A and B have passed D's proactive reply on, and A has yet to hear B's copy.
fn line_with_a_late_copy<E: Engine>() -> Mesh<E> {
    let mut mesh = Mesh::started("D-A A-B");
    mesh.use_old_timers();
    mesh.hold("B", "A");
    mesh.input("D", Input::Mode(Mode::Proactive));
    mesh.run_until(|mesh| !mesh.on_its_way("B", "A", "proactive reply for D").is_empty());
    assert_eq!(mesh.send_data("B", "D"), ["B", "A", "D"]);
    mesh
}

fn deliver_all<E: Engine>(mesh: &mut Mesh<E>, from: &'static str, to: &'static str) {
    for _ in 0..mesh.in_flight.iter().filter(|it| (it.from, it.to) == (from, to)).count() {
        mesh.deliver(from, to);
    }
    mesh.release(from, to);
}

fn late_copy_after_a_reboot<E: Engine>() -> Mesh<E> {
    let mut mesh = line_with_a_late_copy();
    mesh.reboot("A");
    deliver_all(&mut mesh, "B", "A");
    assert_eq!([mesh.successors("A", "D"), mesh.successors("B", "D")], [["B"], ["A"]]);
    mesh
}

#[test]
fn a_late_copy_after_a_reboot_loops_the_published_rules() {
    let mesh = late_copy_after_a_reboot::<OdvrPaper>();
    assert_eq!(mesh.first_loop.unwrap(), "A>B>A for D");
}

#[test]
fn a_late_copy_after_a_reboot_finds_odvr_in_quarantine() {
    let mut mesh = late_copy_after_a_reboot::<Odvr>();
    assert_eq!(mesh.send_data("B", "D"), ["B", "A"]);
    mesh.run_for(ms(15_000));
    assert_eq!(mesh.send_data("B", "D"), ["B", "A", "D"]);
    assert_eq!(mesh.first_loop, None);
}

fn late_copy_after_a_link_failure<E: Engine>() -> Mesh<E> {
    let mut mesh = line_with_a_late_copy();
    mesh.cut("D", "A");
    deliver_all(&mut mesh, "B", "A");
    assert_eq!(mesh.successors("B", "D"), ["A"]);
    mesh
}

#[test]
fn a_late_copy_after_a_link_failure_loops_the_published_rules() {
    let mut mesh = late_copy_after_a_link_failure::<OdvrPaper>();
    assert_eq!(mesh.first_loop.as_deref(), Some("A>B>A for D"));
    assert_eq!(mesh.distance("A", "D"), Some(3.0));

    // The two count to infinity, which ends it.
    mesh.run_for(ms(2000));
    assert_eq!(mesh.said("A", "proactive reply for D (distance 255)").len(), 1);
    assert_eq!(mesh.current_loop(), None);
}

#[test]
fn a_late_copy_after_a_link_failure_is_above_the_label_in_odvr() {
    let mut mesh = late_copy_after_a_link_failure::<Odvr>();
    assert_eq!(mesh.successors("A", "D"), [""; 0]);
    mesh.run_for(ms(15_000));
    assert_eq!(mesh.first_loop, None);
}

/// On the ring D-A-X-Y-D, A relays Y's request, and the first reply that it hears is from X.
fn answer_from_upstream<E: Engine>() -> Mesh<E> {
    let mut mesh = Mesh::<E>::started("D-A X-Y");
    mesh.use_old_timers();
    mesh.send_data("A", "D");
    mesh.run_for(ms(8000));
    mesh.link("A", "X", 1);
    mesh.link("Y", "D", 1);
    mesh.settle();
    let routes = ["A", "X", "Y"].map(|name| mesh.successors(name, "D"));
    assert_eq!(routes, [vec!["D"], vec![], vec![]]);

    mesh.log.clear();
    mesh.hold("D", "A");
    mesh.hold("D", "Y");
    mesh.send_data("Y", "D");
    mesh.run_until(|mesh| !mesh.said("A", "request for D").is_empty());

    // Data makes either engine repeat its distance before long.
    mesh.hold("X", "A");
    mesh.release("D", "Y");
    mesh.send_data("A", "D");
    mesh.send_data("X", "D");
    mesh.run_until(|mesh| {
        mesh.successors("X", "D") == ["A", "Y"]
            && !mesh.on_its_way("X", "A", "reply for D").is_empty()
    });
    assert!(mesh.on_its_way("X", "A", "reply for D")[0].contains("distance 2"));
    assert_eq!(mesh.first_loop, None);
    deliver_all(&mut mesh, "X", "A");
    mesh
}

#[test]
fn an_answer_from_upstream_loops_the_published_rules_with_no_failure_at_all() {
    assert_eq!(answer_from_upstream::<OdvrPaper>().first_loop.unwrap(), "A>X>A for D");
}

#[test]
fn an_answer_from_upstream_is_not_used_by_odvr_even_as_a_last_resort() {
    let mut mesh = answer_from_upstream::<Odvr>();
    assert_eq!(mesh.successors("A", "D"), ["D"]);
    mesh.cut("D", "A");
    assert_eq!(mesh.successors("A", "D"), [""; 0]);
    mesh.run_for(ms(2000));
    assert_eq!(mesh.send_data("A", "D"), ["A", "X", "Y", "D"]);
    assert_eq!(mesh.first_loop, None);
}

fn requests_die_out_in_a_triangle<E: Engine>() {
    let mut mesh = Mesh::<E>::started("O-A A-B B-C C-A D");
    let start = mesh.now;
    mesh.send_data("O", "D");
    mesh.run_for(ms(30_000));

    let attempts = mesh.said("O", "request for D").len();
    assert!(attempts >= 3, "the fault needs a third attempt");
    assert_eq!(["A", "B", "C"].map(|it| mesh.said(it, "request for D").len()), [attempts; 3]);
    let last = mesh.log.iter().rfind(|sent| sent.message.kind() == Kind::Request).unwrap();
    assert!(last.at - start < ms(5000));
    assert_eq!(mesh.refusals("O", "D"), [PacketDrop::Unreachable]);
}

#[test]
fn requests_for_an_absent_node_die_out_under_the_mended_rules() {
    requests_die_out_in_a_triangle::<OdvrPaper>();
}

#[test]
fn requests_for_an_absent_node_die_out_in_odvr() {
    requests_die_out_in_a_triangle::<Odvr>();
}
