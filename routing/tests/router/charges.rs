//! What each destination is charged with.

use odvr_routing::{Charge, Destination, Event, Kind, Mode, Protocol};

use crate::harness::{Mesh, address, line};

/// What all nodes together have charged since the last call.
struct Bill {
    charges: Vec<((Destination, Mode), Charge)>,
    update_bytes: u64,
}

impl Bill {
    fn take(mesh: &mut Mesh) -> Self {
        let all: Vec<_> = mesh.routers.iter_mut().map(|router| router.take_charges()).collect();
        let update_bytes = all.iter().map(|it| it.update_bytes).sum();
        Self { update_bytes, charges: all.into_iter().flat_map(|it| it.by_destination).collect() }
    }

    fn sum(&self, node: usize, mode: Mode, field: fn(&Charge) -> u64) -> u64 {
        let key = (address(node).into(), mode);
        self.charges.iter().filter(|it| it.0 == key).map(|it| field(&it.1)).sum()
    }
}

fn bytes_sent(mesh: &Mesh, kinds: &[Kind]) -> u64 {
    let all = mesh.routers.iter().map(|router| router.counters());
    let of = |counts: &std::collections::BTreeMap<_, _>| -> u64 {
        kinds.iter().filter_map(|kind| counts.get(kind)).sum()
    };
    all.map(|it| of(&it.bytes_sent) + 14 * of(&it.frames_sent)).sum()
}

#[test]
fn a_discovery_and_its_answers_are_charged_to_the_destination_that_was_sought() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 5]);
    mesh.send(0, 4, "ping");
    mesh.run_for(100);
    mesh.send(4, 0, "pong");
    let bill = Bill::take(&mut mesh);
    let sum = |node, field| bill.sum(node, Mode::OnDemand, field);
    let sent = bytes_sent(&mesh, &[Kind::Request, Kind::Reply]);
    // A hello that rides in one of these frames takes its share of the header.
    let charged = sum(4, |it| it.discovery_bytes + it.wake_bytes);
    assert!((sent * 3 / 4..=sent).contains(&charged), "{charged} of {sent}");
    assert_eq!([sum(4, |it| it.flows), sum(4, |it| it.first_packets)], [1, 1]);
    let wait = mesh.routers[0].counters().discovery_wait.as_micros() as u64;
    assert_eq!(sum(4, |it| it.wait.as_micros() as u64), wait);
    assert_eq!(sum(0, |it| it.flows + it.first_packets), 0, "an answer is no flow");
    assert!(mesh.routers[4].take_demand().is_empty());
}

#[test]
fn a_switch_and_the_periodic_updates_are_charged_apart_from_flows() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 5]);
    mesh.tell(4, Event::Mode(Mode::Proactive));
    mesh.run_for(20_000);
    let bill = Bill::take(&mut mesh);
    assert!(bill.sum(4, Mode::Proactive, |it| it.switch_bytes) > 5 * 50);
    assert_eq!((bill.sum(4, Mode::Proactive, |it| it.repair_bytes), bill.update_bytes), (0, 0));

    mesh.run_for(130_000);
    let bill = Bill::take(&mut mesh);
    assert!(bill.charges.is_empty() && bill.update_bytes > 5 * 10, "{:?}", bill.charges);
}

#[test]
fn an_outage_is_charged_as_repair_at_every_node_after_its_first_flood() {
    let mut mesh = Mesh::new(&[Protocol::Odvr; 5], &line(4), 0);
    let mut attempt = || {
        mesh.send(0, 4, "lost");
        mesh.run_for(15_000);
        Bill::take(&mut mesh)
    };
    assert!(attempt().sum(4, Mode::OnDemand, |it| it.discovery_bytes) > 0);
    let bill = attempt();
    let sum = |field| bill.sum(4, Mode::OnDemand, field);
    assert_eq!(sum(|it| it.discovery_bytes + it.wake_bytes + it.flows + it.first_packets), 0);
    assert!(sum(|it| it.repair_bytes) > 0);
    assert_eq!(sum(|it| it.failed_searches), 1);
}

#[test]
fn a_wait_for_a_way_round_is_not_a_first_packets_wait() {
    let mut mesh = Mesh::ring(6, 0);
    mesh.send(0, 2, "first");
    mesh.run_for(30_000);
    Bill::take(&mut mesh);
    mesh.routers[0].take_demand();
    mesh.cut(0, 1);
    mesh.send(0, 2, "second");
    mesh.run_for(3000);
    assert_eq!(mesh.released, ["first", "second"]);
    let bill = Bill::take(&mut mesh);
    let sum = |field| bill.sum(2, Mode::OnDemand, field);
    assert_eq!([sum(|it| it.flows), sum(|it| it.first_packets)], [1, 0]);
    assert_eq!(sum(|it| it.discovery_bytes + it.wait.as_micros() as u64), 0);
    assert!(sum(|it| it.repair_wait.as_micros() as u64) > 0);
    assert_eq!(mesh.routers[0].take_demand()[&address(2).into()].discoveries, 0);
}

/// Nodes of a grid take turns to exchange so many packets with a corner. Returns what that cost,
/// and all bytes of requests and replies.
fn take_turns(mode: Mode, packets: usize) -> (Bill, u64) {
    let links =
        (0..25).flat_map(|n| [(n % 5 < 4).then_some((n, n + 1)), (n < 20).then_some((n, n + 5))]);
    let mut mesh = Mesh::new(&[Protocol::Odvr; 25], &Vec::from_iter(links.flatten()), 0);
    mesh.tell(24, Event::Mode(mode));
    mesh.run_for(20_000);
    for turn in 0..46 {
        let source = 1 + turn * 7 % 23;
        for _ in 0..packets {
            mesh.carry(source, 24);
            mesh.carry(24, source);
            mesh.run_for(200);
        }
        mesh.run_for(4000 - 200 * packets as u64);
    }
    assert_eq!(mesh.routers[24].counters().discoveries, 0, "every source laid its way back");
    assert!(mesh.routers.iter().all(|it| it.counters().first_discoveries <= 1));
    (Bill::take(&mut mesh), bytes_sent(&mesh, &[Kind::Request, Kind::Reply]))
}

#[test]
fn what_a_mode_changes_is_charged_to_its_destination() {
    let [(on_demand, all_before), (proactive, all_after)] =
        [Mode::OnDemand, Mode::Proactive].map(|mode| take_turns(mode, 1));
    let finding = |it: &Charge| it.discovery_bytes + it.wake_bytes;
    let charged =
        on_demand.sum(24, Mode::OnDemand, finding) - proactive.sum(24, Mode::Proactive, finding);
    let share = charged as f64 / (all_before - all_after) as f64;
    assert!((0.8..1.2).contains(&share), "{share}");
}

#[test]
fn a_popular_destination_never_searches_for_the_way_back() {
    let (bill, _) = take_turns(Mode::OnDemand, 10);
    let sought = |node| bill.sum(node, Mode::OnDemand, |it| it.discovery_bytes);
    assert!(sought(24) > 0 && (0..24).all(|node| sought(node) == 0));
}
