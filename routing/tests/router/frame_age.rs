//! The bound on a frame's age, on which the loop argument rests.

use std::time::Duration;

use odvr_routing::{Action, Event, Kind, Protocol};

use crate::harness::{Mesh, link_to};

/// Node 0 asks for node 1, whose answer is kept back for so long and then delivered.
fn answer_after(millis: u64) -> Mesh {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 2]);
    mesh.withheld = Some(Vec::new());
    mesh.send(0, 1, "ping");
    let answer = mesh.withheld.as_mut().unwrap().pop().unwrap();
    mesh.run_for(millis);
    mesh.tell(0, Event::Frame { from: link_to(1), broadcast: false, bytes: &answer });
    mesh
}

fn too_old(mesh: &Mesh, node: usize) -> u64 {
    let dropped = &mesh.routers[node].counters().frames_dropped;
    dropped.iter().filter(|(reason, _)| reason.name() == "too_old").map(|(_, count)| count).sum()
}

#[test]
fn a_withheld_unicast_is_dropped_and_counted() {
    for millis in [1001, 40_000] {
        let mut mesh = answer_after(millis);
        mesh.send(0, 1, "ping");
        assert_eq!((mesh.next_hops(0, 1), too_old(&mesh, 0)), (vec![], 1), "{millis} ms");
    }
}

#[test]
fn one_that_is_merely_slow_is_accepted() {
    let mesh = answer_after(900);
    assert_eq!((mesh.next_hops(0, 1), too_old(&mesh, 0)), (vec![1], 0));
}

#[test]
fn one_that_is_withheld_until_the_clock_has_wrapped_is_dropped_too() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 2]);
    mesh.withheld = Some(Vec::new());
    mesh.send(0, 1, "ping");
    let answer = mesh.withheld.take().unwrap().pop().unwrap();
    mesh.run_for(32 << 16);
    mesh.routers[0]
        .handle(mesh.now, Event::Frame { from: link_to(1), broadcast: false, bytes: &answer });
    assert!(matches!(mesh.routers[0].poll(), Some(Action::FrameDropped { .. })));
}

#[test]
fn clocks_that_drift_apart_by_two_percent_lose_no_frame() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 2]);
    for _ in 0..3600 {
        mesh.skew[1] += Duration::from_millis(20);
        mesh.run_for(1000);
    }
    assert_eq!((too_old(&mesh, 0), too_old(&mesh, 1)), (0, 0));
    assert_eq!(mesh.routers[0].counters().links_lost, 0);
}

#[test]
fn clocks_that_agree_are_compared_only_every_ten_minutes() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 2]);
    let handshakes = |mesh: &Mesh| mesh.routers[0].counters().frames_sent[&Kind::Handshake];
    let before = handshakes(&mesh);
    mesh.run_for(3_300_000);
    // Five challenges and five responses, of which some share a frame.
    assert!((5..=10).contains(&(handshakes(&mesh) - before)));
}
