//! Two nodes with one address.

use odvr_routing::{Config, Destination, Epoch, Event, Key, Kind, Mode, Router, Uplinks};

use crate::harness::{Mesh, address, line, link_to};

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

/// Starts a node afresh, with the address of `like` and what it has yielded before.
fn restart(mesh: &mut Mesh, node: usize, like: usize, change: impl FnOnce(&mut Config)) {
    let seed = mesh.now.as_micros() + node as u64;
    let mut config = Config::new(address(like), Key::from_bytes([7; 32]), seed);
    (config.name, config.yielded) = (Some(format!("n{node}")), mesh.routers[node].yielded());
    change(&mut config);
    (mesh.routers[node], mesh.forwarding[node]) =
        (Router::new(config, mesh.now), Default::default());
    mesh.tell(node, Event::InterfaceUp { interface: 0, mac: link_to(node).mac });
}

fn has_stood_down(mesh: &Mesh) -> Vec<usize> {
    let has = |&node: &usize| mesh.routers[node].conflicts().iter().any(|it| it.stood_down);
    (0..mesh.routers.len()).filter(has).collect()
}

fn named_line(seed: u64) -> Mesh {
    Mesh::with(6, &line(6), seed, |node, it| it.name = Some(format!("n{node}")))
}

#[test]
fn a_newcomer_with_a_gateways_address_stands_down_whichever_of_them_restarts() {
    for (seed, (gateway, newcomer)) in (0..8).zip([(0, 5), (5, 0)].into_iter().cycle()) {
        let (mut mesh, client) = (named_line(seed), (gateway + 4 * newcomer) / 5);
        let be_gateway = |mesh: &mut Mesh| {
            mesh.tell(gateway, Event::Mode(Mode::Proactive));
            mesh.tell(gateway, Event::Gateway(Uplinks { ipv4: true, ipv6: false }));
        };
        let assert_settled = |mesh: &mut Mesh| {
            mesh.run_for(15_000);
            assert_eq!(has_stood_down(mesh), [newcomer], "seed {seed}");
            assert_eq!(mesh.route(client, gateway).map(|it| it.mode), Some(Mode::Proactive));
            let hops = mesh.flow(client, gateway, 100, 5000);
            assert!(!hops.contains(&Some(newcomer)) && hops.last().unwrap().is_some());
        };
        be_gateway(&mut mesh);
        mesh.run_for(5000);
        restart(&mut mesh, newcomer, gateway, |it| it.epoch = Epoch(seed / 2 * 5000));
        assert_settled(&mut mesh);
        restart(&mut mesh, newcomer, gateway, |_| ());
        assert_settled(&mut mesh);
        restart(&mut mesh, gateway, gateway, |_| ());
        be_gateway(&mut mesh);
        mesh.run_for(60_000);
        assert_settled(&mut mesh);
    }
}

#[test]
fn exactly_one_of_twins_stands_down_and_it_routes_again_once_the_other_is_gone() {
    let mut mesh = twins(3);
    assert_eq!(has_stood_down(&mesh), [2]);
    mesh.cut(0, 1);
    mesh.run_for(170_000);
    assert_eq!((has_stood_down(&mesh), mesh.flow(1, 0, 100, 2000).pop()), (vec![], Some(Some(2))));
}

#[test]
fn a_node_that_has_just_been_given_anothers_address_stands_down_though_nobody_seeks_it() {
    let mut mesh = named_line(0);
    let host = |name: &str| odvr_routing::Host { name: name.into(), addresses: vec![address(0).0] };
    mesh.tell(0, Event::Host { host: host("n0"), is_new: false });
    mesh.run_for(5000);
    restart(&mut mesh, 5, 0, |_| ());
    mesh.tell(5, Event::Host { host: host("n5"), is_new: true });
    mesh.run_for(10_000);
    assert_eq!(has_stood_down(&mesh), [5]);
}

#[test]
fn a_newcomer_with_anothers_lan_gives_up_only_that() {
    let lan: Destination = "10.78.1.0/24".parse().unwrap();
    let mut mesh = named_line(0);
    restart(&mut mesh, 0, 0, |it| it.announced = vec![lan]);
    mesh.run_for(20_000);
    restart(&mut mesh, 4, 4, |it| it.announced = vec![lan]);
    for _ in 0..2 {
        mesh.run_for(70_000);
        let source = Some(address(3).into());
        mesh.tell(3, Event::NoRoute { destination: lan, source, packet: "", size: 84 });
        mesh.run_for(2000);
    }
    assert_eq!((has_stood_down(&mesh), mesh.forwarding[3][&lan]), (vec![4], link_to(2)));
    assert_eq!(mesh.flow(3, 5, 100, 2000).pop(), Some(Some(4)));
}
