//! Wi-Fi drivers that tell the truth, nothing, or lies.

use odvr_routing::{Event, Kind, Medium};

use crate::harness::{Driver, Mesh};

const GAP: u64 = 20;

/// A ring of eight with 50 packets a second from node 0 to node 3.
fn ring(driver: Driver, seed: u64) -> Mesh {
    let (mut mesh, mut medium) = (Mesh::ring(8, seed), Medium::default());
    (mesh.driver, medium.is_radio) = (driver, true);
    (0..8).for_each(|node| mesh.tell(node, Event::Medium { interface: 0, medium }));
    mesh.flow(0, 3, GAP, 5000 + seed * 140);
    mesh
}

/// The milliseconds from a cut until the flow goes the other way, for several seeds.
fn outages(driver: Driver) -> Vec<u64> {
    let outage = |seed| {
        let mut mesh = ring(driver, seed);
        assert_eq!(mesh.routers.iter().map(|it| it.counters().links_lost).sum::<u64>(), 0);
        mesh.cut(1, 2);
        GAP * mesh.flow(0, 3, GAP, 2000).iter().position(|&hop| hop == Some(7)).unwrap() as u64
    };
    (0..20).map(outage).collect()
}

#[test]
fn an_honest_driver_shortens_an_outage() {
    let all = outages(Driver::Honest);
    assert!(all.iter().all(|&it| it <= 120), "{all:?}");
}

#[test]
fn a_driver_that_lies_is_no_worse_than_none() {
    let worst = |driver| outages(driver).into_iter().max().unwrap();
    let usual = worst(Driver::Absent);
    for driver in [Driver::AlwaysAcked, Driver::NeverAcked] {
        assert!(worst(driver) <= usual + GAP, "{driver:?}: {} against {usual}", worst(driver));
    }
}

#[test]
fn a_call_needs_fewer_beacons_since_its_packets_show_in_the_counters() {
    let beacons = |driver| {
        let mut mesh = ring(driver, 0);
        let sent = |mesh: &Mesh| mesh.routers[2].counters().frames_sent[&Kind::Hello];
        let before = sent(&mesh);
        for _ in 0..3000 {
            mesh.flow(0, 3, GAP / 2, GAP / 2);
            mesh.flow(3, 0, GAP / 2, GAP / 2);
        }
        sent(&mesh) - before
    };
    let (with, without) = (beacons(Driver::Honest), beacons(Driver::Absent));
    assert!(with * 2 < without, "{with} against {without}");
}
