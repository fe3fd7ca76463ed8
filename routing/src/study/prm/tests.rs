//! The text has the figures' captions but not their drawings, so the links are from the prose.

use super::*;
use crate::{
    engine::harness::{Mesh, Name},
    wire::assert_encoding,
};

/// s sends to d until `done`, and the mesh stops at that very step.
#[track_caller]
fn flow_until(mesh: &mut Mesh<Prm>, done: impl Fn(&Mesh<Prm>) -> bool) {
    let give_up = mesh.now + ms(20_000);
    while !done(mesh) {
        assert!(mesh.now < give_up, "it never came to pass");
        mesh.send_data("s", "d");
        let next = mesh.now + ms(250);
        mesh.run_until(|mesh| done(mesh) || mesh.now >= next);
    }
}

fn corridor(mesh: &Mesh<Prm>, node: Name) -> &Corridor {
    &mesh.engine(node).corridors[&mesh.address("d")]
}

fn watermark(mesh: &Mesh<Prm>, node: Name) -> String {
    corridor(mesh, node).own.to_string()
}

/// The neighbours whose watermarks are lower than the node's.
fn lower(mesh: &Mesh<Prm>, node: Name) -> Vec<Name> {
    let corridor = corridor(mesh, node);
    let is_lower = |other: &Name| {
        corridor.heard.get(&mesh.link_to(other)).is_some_and(|it| it.0 < corridor.own)
    };
    ["d", "s", "u", "v"].into_iter().filter(is_lower).collect()
}

/// The numbers are one above the figure's, which leaves out the path low bound.
#[test]
fn figure_2_a_path_grows_into_a_corridor_and_outlives_a_link() {
    let mut mesh = Mesh::<Prm>::started("s-v v-d u-v u-d");
    flow_until(&mut mesh, |mesh| mesh.successors("s", "d") == ["v"]);
    mesh.link("s", "u", 1);
    assert_eq!(mesh.send_data("s", "d"), ["s", "v", "d"]);
    assert_eq!(["s", "v"].map(|node| watermark(&mesh, node)), ["(1, ∞)", "(1, ∞)"]);

    // (b) The destination advertises, and both of its neighbours may use it.
    flow_until(&mut mesh, |mesh| {
        !mesh.said("d", "watermark").is_empty() && mesh.in_flight.is_empty()
    });
    assert_eq!(mesh.said("d", "watermark"), ["watermark (2, 0) for d"]);
    assert_eq!(["u", "v"].map(|node| lower(&mesh, node)), [["d"], ["d"]]);

    // (c) The active relay follows. The passive node says nothing.
    flow_until(&mut mesh, |mesh| {
        !mesh.said("v", "watermark").is_empty() && mesh.in_flight.is_empty()
    });
    assert_eq!(mesh.said("v", "watermark"), ["watermark (2, 1) for d"]);
    assert_eq!((lower(&mesh, "s"), lower(&mesh, "u")), (vec!["v"], vec!["d", "v"]));
    assert_eq!(mesh.said("u", "watermark"), [""; 0]);

    // (d) The source advertises, and the passive node offers it another optimal path.
    flow_until(&mut mesh, |mesh| {
        !mesh.said("u", "watermark").is_empty() && mesh.in_flight.is_empty()
    });
    assert_eq!(mesh.said("s", "watermark"), ["watermark (2, 2) for d"]);
    assert_eq!(mesh.said("u", "watermark"), ["to s: watermark (3, 1) for d"]);
    assert_eq!((lower(&mesh, "u"), mesh.successors("s", "d")), (vec!["d"], vec!["u", "v"]));

    // (e) Data makes it active, and then it tells everyone.
    flow_until(&mut mesh, |mesh| {
        mesh.said("u", "watermark").iter().any(|it| !it.starts_with("to "))
    });
    assert!(corridor(&mesh, "u").is_active(mesh.now));

    // (f) A link breaks, and no search is needed.
    mesh.log.clear();
    mesh.cut("s", "v");
    assert_eq!(mesh.send_data("s", "d"), ["s", "u", "d"]);
    mesh.settle();
    assert_eq!((mesh.said("s", "RREQ"), mesh.first_loop), (vec![], None));
}

#[test]
fn figure_3_the_path_low_bound_bars_a_stale_watermark() {
    // (a) The reactive node v overhears the active node s.
    let mut mesh = Mesh::<Prm>::started("s-d s-v v-u u-d");
    flow_until(&mut mesh, |mesh| {
        mesh.said("s", "watermark").len() == 2 && mesh.in_flight.is_empty()
    });
    let (stale, k) = (corridor(&mesh, "s").own, corridor(&mesh, "s").own.seqno.0);
    assert_eq!((stale.hops, lower(&mesh, "v")), (1, vec!["s"]));

    // (b) The link breaks, and v does not hear the error.
    mesh.cut("s", "d");
    assert_eq!(mesh.on_its_way("s", "v", "watermark"), [format!("watermark ({}, ∞) for d", k + 1)]);
    mesh.lose("s", "v");

    // (c) and (d) The base finds a path through v, which still has the old watermark of s.
    flow_until(&mut mesh, |mesh| mesh.successors("s", "d") == ["v"]);
    assert_eq!(corridor(&mesh, "v").heard[&mesh.link_to("s")].0, stale);
    let bound = format!("({}, ∞)", k + 2);
    assert_eq!(["s", "v", "u"].map(|node| watermark(&mesh, node)), [&*bound; 3]);
    assert_eq!(lower(&mesh, "v"), [""; 0]);
    assert_eq!((mesh.send_data("s", "d"), mesh.first_loop), (vec!["s", "v", "u", "d"], None));
}

#[test]
fn a_passive_node_shortens_a_path_with_no_search() {
    let mut mesh = Mesh::<Prm>::started("s-a a-b b-v v-d u-d");
    flow_until(&mut mesh, |mesh| !mesh.said("s", "watermark").is_empty());
    mesh.log.clear();
    mesh.link("s", "u", 1);
    flow_until(&mut mesh, |mesh| mesh.successors("s", "d") == ["u"]);
    assert_eq!((mesh.distance("s", "d"), mesh.said("s", "RREQ")), (Some(2.0), vec![]));
}

#[test]
fn an_error_goes_upstream_only_until_a_node_has_another_way() {
    let mut mesh = Mesh::<Prm>::started("s-a a-u a-v u-d v-d");
    flow_until(&mut mesh, |mesh| {
        mesh.successors("a", "d") == ["u", "v"] && corridor(mesh, "s").own.is_finite()
    });
    mesh.log.clear();
    mesh.cut("u", "d");
    mesh.settle();
    assert_eq!(["u", "a", "s"].map(|node| mesh.said(node, "∞").len()), [1, 0, 0]);
    assert_eq!(mesh.send_data("s", "d"), ["s", "a", "v", "d"]);
}

#[test]
fn a_corridor_falls_silent_and_is_forgotten_once_its_data_stops() {
    let mut mesh = Mesh::<Prm>::started("s-v v-d");
    flow_until(&mut mesh, |mesh| !mesh.said("s", "watermark").is_empty());
    mesh.run_for(ms(30_000));
    assert_eq!(["s", "v", "d"].map(|node| mesh.engine(node).deadline()), [None; 3]);
}

/// `odvr check` found this. The proof needs watermarks never to rise, and a reboot raises one.
#[test]
fn as_published_a_relay_that_reboots_takes_its_predecessors_watermark() {
    let mut mesh = Mesh::<Prm>::started("s-v v-d");
    flow_until(&mut mesh, |mesh| !mesh.on_its_way("s", "v", "watermark").is_empty());
    mesh.reboot("v");
    mesh.deliver("s", "v");
    mesh.send_data("s", "d");
    assert_eq!(mesh.first_loop.as_deref(), Some("s>v>s for d"));
}

#[test]
fn entries_have_their_documented_bytes() {
    let destination = "10.0.0.2".parse().unwrap();
    let watermark = Watermark { seqno: Epoch(7), hops: 3 };
    assert_encoding(
        Message(Body::Watermark { destination, watermark, active: true }),
        &[1, 32, 10, 0, 0, 2, 7, 3],
    );
    assert_encoding(Message(Body::Delivering(destination)), &[32, 10, 0, 0, 2]);
    let error = crate::study::adara::Message {
        hsn: Epoch(9),
        body: crate::study::adara::Body::Error(vec![destination]),
    };
    assert_encoding(Message(Body::Base(error, Epoch(0))), &[9, 1, 32, 10, 0, 0, 2, 0]);
}
