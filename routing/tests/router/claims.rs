//! Two nodes with one address.

use odvr_routing::{Event, Kind, Mode};

use crate::harness::{Mesh, address, line};

/// A line whose last node has the address of its first.
fn twins(nodes: usize) -> Mesh {
    Mesh::with(nodes, &line(nodes), 0, |node, config| {
        config.address = address(node % (nodes - 1));
        config.name = Some(format!("n{node}"));
    })
}

#[track_caller]
fn assert_everyone_names_the_ends(mesh: &Mesh) {
    let ends = ["n0".to_owned(), format!("n{}", mesh.routers.len() - 1)];
    for router in &mesh.routers {
        let [conflict] = &router.conflicts()[..] else { panic!("{:?}", router.conflicts()) };
        assert_eq!(conflict.destination, address(0).into());
        assert_eq!(conflict.claimants.clone().map(|it| it.name), ends);
    }
}

#[test]
fn twins_that_are_neighbours_or_share_one_are_found_with_no_traffic() {
    assert_everyone_names_the_ends(&twins(2));
    assert_everyone_names_the_ends(&twins(3));
}

#[test]
fn far_twins_are_found_when_either_is_sought_sends_or_turns_proactive() {
    let causes: [fn(&mut Mesh); 3] = [
        |mesh| mesh.send(1, 0, "to it"),
        |mesh| mesh.send(0, 9, "from it"),
        |mesh| mesh.tell(0, Event::Mode(Mode::Proactive)),
    ];
    for cause in causes {
        let mut mesh = twins(6);
        assert_eq!(mesh.routers[0].conflicts(), []);
        cause(&mut mesh);
        mesh.run_for(2000);
        assert_everyone_names_the_ends(&mesh);
    }
}

#[test]
fn a_conflict_stands_while_it_lasts_and_then_lapses() {
    let mut mesh = twins(3);
    mesh.run_for(400_000);
    assert_everyone_names_the_ends(&mesh);
    mesh.cut(1, 2);
    mesh.run_for(160_000);
    assert!(mesh.routers.iter().all(|router| router.conflicts().is_empty()));
}

#[test]
fn a_sole_owner_claims_once_however_often_it_is_sought() {
    let mut mesh = Mesh::with(4, &line(4), 0, |node, it| it.name = Some(format!("n{node}")));
    for mode in [Mode::OnDemand, Mode::Proactive, Mode::OnDemand, Mode::OnDemand] {
        mesh.tell(3, Event::Mode(mode));
        mesh.send(0, 3, "ping");
        mesh.run_for(70_000);
    }
    for router in &mesh.routers {
        assert_eq!((router.counters().frames_sent[&Kind::Claim], router.conflicts()), (1, vec![]));
    }
}
