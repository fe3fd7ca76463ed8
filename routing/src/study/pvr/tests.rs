use super::{
    message::{Form, Reply, Request},
    *,
};
use crate::{
    Cost,
    engine::harness::{Mesh, Name},
    time::ms,
    wire::assert_encoding,
};

fn connect(mesh: &mut Mesh<Pvr>, source: Name) {
    mesh.send_data(source, "D");
    mesh.run_until(|mesh| !mesh.successors(source, "D").is_empty());
    mesh.settle();
    mesh.log.clear();
}

fn path(mesh: &Mesh<Pvr>, node: Name, to: Name) -> Vec<Name> {
    let route = mesh.engine(node).routes.valid(mesh.address(to));
    route.iter().flat_map(|route| &route.state.path.0).map(|step| mesh.name_at(step.id)).collect()
}

/// The text has Figure 1's caption but not its drawing, so the links are from the prose.
#[test]
fn section_iii_verification_finds_the_loop_that_a_stale_path_would_make() {
    let mut mesh = Mesh::<Pvr>::started("A-B B-C C-D A-F X-Y Y-D");
    connect(&mut mesh, "A");
    assert_eq!(path(&mesh, "A", "D"), ["B", "C", "D"]);

    // t1: link e1 fails, and e2 comes up. No error is delivered, and so B must not hear C ask.
    mesh.cut("C", "D");
    mesh.link("C", "X", 1);
    mesh.hold("C", "B");
    connect(&mut mesh, "C");
    assert_eq!(path(&mesh, "C", "D"), ["X", "Y", "D"]);
    assert_eq!(mesh.send_data("A", "D"), ["A", "B", "C", "X", "Y", "D"]);
    mesh.send_data("X", "D");

    // t3: link e3 fails, and e5 comes up. A answers with the path that it still believes in.
    mesh.hold("X", "C");
    mesh.link("X", "F", 1);
    mesh.cut("X", "Y");
    mesh.run_until(|mesh| !mesh.said("X", "VRREQ").is_empty());
    assert_eq!(mesh.said("A", "RREP"), ["to F: RREP for D (path X F A, and 3 more)"]);
    assert_eq!(mesh.successors("X", "D"), [""; 0], "a cached path carries no data");

    mesh.run_until(|mesh| !mesh.said("X", "FRREQ").is_empty());
    let verification = ["X", "F", "A", "B", "C"].map(|node| mesh.said(node, "VRREQ").concat());
    let expected = [
        "to F: VRREQ for D (path X F A)",
        "to A: VRREQ for D (path X F A)",
        "to B: VRREQ for D (path X F A)",
        "to C: VRREQ for D (path X F A B)",
        "to X: VRREQ for D (path [X] F A B C)",
    ];
    assert_eq!(verification, expected);
    assert_eq!(mesh.said("X", "FRREQ"), ["FRREQ for D (path X)"]);
    assert_eq!((mesh.successors("X", "D"), mesh.first_loop), (vec![], None));
}

#[test]
fn a_verified_path_is_used_with_no_flood_beyond_the_first_ring() {
    let mut mesh = Mesh::<Pvr>::started("A-B B-C C-E E-D S-B");
    connect(&mut mesh, "A");
    mesh.send_data("S", "D");
    mesh.run_until(|mesh| !mesh.successors("S", "D").is_empty());
    assert_eq!(mesh.said("S", "REQ"), ["RREQ for D (path S)", "to B: VRREQ for D (path S B)"]);
    assert_eq!(mesh.said("E", "RREP"), ["to C: RREP for D (path S B C E D, D bit)"]);
    assert_eq!(path(&mesh, "S", "D"), ["B", "C", "E", "D"]);
    assert_eq!(
        (path(&mesh, "S", "C"), path(&mesh, "E", "S")),
        (vec!["B", "C"], vec!["C", "B", "S"])
    );
}

#[test]
fn a_relay_unsets_the_u_bit_of_a_node_that_it_reaches_another_way() {
    let mut mesh = Mesh::<Pvr>::started("S-a a-b b-c S-b D");
    mesh.send_data("S", "D");
    mesh.run_until(|mesh| mesh.said("S", "RREQ").len() == 2);
    mesh.lose("S", "b");
    mesh.run_until(|mesh| !mesh.said("b", "RREQ").is_empty() && mesh.in_flight.is_empty());
    assert_eq!(mesh.said("b", "RREQ"), ["RREQ for D (path [S] a b)"]);
    assert_eq!((path(&mesh, "c", "a"), path(&mesh, "c", "S")), (vec!["b", "a"], vec![]));
}

#[test]
fn a_relay_repairs_for_itself_and_sends_an_error_only_if_that_fails() {
    let mut mesh = Mesh::<Pvr>::started("S-a a-b b-D c-D");
    connect(&mut mesh, "S");
    mesh.send_data("S", "D");
    mesh.link("a", "c", 1);
    mesh.cut("a", "b");
    mesh.settle();
    assert_eq!(
        (mesh.send_data("S", "D"), mesh.said("a", "RERR for D")),
        (vec!["S", "a", "c", "D"], vec![])
    );
    mesh.cut("a", "c");
    mesh.run_for(ms(200));
    assert_eq!((mesh.said("a", "RERR for D").len(), mesh.successors("S", "D")), (1, vec![]));
}

#[test]
fn a_successors_request_counts_as_its_error() {
    let mut mesh = Mesh::<Pvr>::started("S-a a-D");
    connect(&mut mesh, "S");
    mesh.send_data("a", "D");
    mesh.cut("a", "D");
    assert_eq!(mesh.on_its_way("a", "S", ""), ["RREQ for D (path a)"]);
    mesh.deliver("a", "S");
    assert_eq!(mesh.successors("S", "D"), [""; 0]);
}

/// `odvr check` found this. Section II-H takes any reply with the D bit, but a path that was free
/// of loops when the reply left need not be when it arrives.
#[test]
fn as_published_two_replies_that_cross_make_a_loop() {
    let mut mesh = Mesh::<Pvr>::started("D-A D-B A-B");
    mesh.send_data("A", "D");
    mesh.send_data("B", "D");
    mesh.deliver("A", "B");
    mesh.deliver("B", "A");
    mesh.cut("A", "D");
    mesh.cut("B", "D");
    mesh.deliver("B", "A");
    mesh.deliver("A", "B");
    assert_eq!(mesh.first_loop.as_deref(), Some("A>B>A for D"));
}

#[test]
fn a_cost_that_rises_while_two_replies_cross_makes_no_loop() {
    let mut mesh = Mesh::<Pvr>::started("D-A D-B A-B Z");
    mesh.send_data("A", "D");
    mesh.send_data("B", "D");
    mesh.deliver("A", "B");
    mesh.deliver("B", "A");
    mesh.link("A", "D", 9);
    mesh.link("B", "D", 9);
    mesh.send_data("D", "Z");
    for (from, to) in [("D", "A"), ("D", "B"), ("B", "A"), ("A", "B")] {
        mesh.deliver(from, to);
    }
    assert_eq!(mesh.first_loop, None);
}

#[test]
fn entries_have_their_documented_bytes() {
    let [src, dst] = ["10.0.0.1", "10.0.0.2"].map(|it| it.parse::<Destination>().unwrap());
    let mut path = Path::default();
    path.push(src, Cost::HOP);
    let request =
        Request { dst, rreqid: 258, form: Form::Verify, local: true, ttl: 5, path: path.clone() };
    assert_encoding(
        Message(Body::Request(request)),
        &[6, 32, 10, 0, 0, 2, 1, 2, 5, 1, 32, 10, 0, 0, 1, 33],
    );
    let reply = Reply { dst, lifetime: ms(100), esthopcount: Some(Cost::HOP), path };
    assert_encoding(
        Message(Body::Reply(reply)),
        &[0, 32, 10, 0, 0, 2, 100, 1, 32, 10, 0, 0, 1, 33, 16],
    );
    assert_encoding(Message(Body::Error(vec![dst])), &[1, 32, 10, 0, 0, 2]);
}
