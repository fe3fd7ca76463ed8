//! Linux's own 802.11 stack, on simulated radios.

use std::time::Duration;

use odvr_lab::{
    testbed::{Wifi, address, site::address6},
    topology::Topology,
};

use crate::{
    harness::{Lab, await_answers, lost, wait_for, wait_until},
    traffic::assert_tcp_is_intact,
};

#[test]
#[ignore = "needs lab/radio/check"]
fn an_802_11s_mesh_with_sae_carries_both_ip_versions_and_shows_its_links() {
    let mut lab = Lab::on(&Topology::line(3), Some(Wifi::MeshWithSae));
    lab.boot_dual_stack("");
    assert_eq!(lab.ping(0, 2), 2);
    assert_tcp_is_intact(&lab, 0, 2, address6(2).into());
    let link = wait_for("a rate", || {
        lab.neighbors(0).unwrap().pop().filter(|it| it.rate_kilobits.is_some())
    });
    assert!(link.signal_dbm < Some(0) && link.round_trip_milliseconds.is_some(), "{link:?}");
    for node in lab.nodes() {
        assert_eq!((lab.counters(node).links_lost, lab.node_status(node).warnings), (0, vec![]));
    }
}

#[test]
#[ignore = "needs lab/radio/check"]
fn a_slow_flow_on_ibss_loses_no_packet_to_a_cut() {
    let mut lab = Lab::on(&Topology::ring(5), Some(Wifi::Ibss));
    lab.boot();
    lab.ping(0, 2);
    let flow = lab.host(0).flow(address(2), Duration::from_millis(250)).unwrap();
    await_answers(&flow, 12);
    assert_eq!(lab.next_hops(0, 2), [1]);
    lab.cut(1, 2).unwrap();
    await_answers(&flow, 12);
    assert_eq!((lab.next_hops(0, 2), lost(&flow)), (vec![4], 0));
}

#[test]
#[ignore = "needs lab/radio/check"]
fn a_link_held_to_1_mbit_is_left_and_is_used_when_the_others_fail() {
    // The limit is on a whole radio, so node 0 reaches node 1 by a cable.
    let mut lab = Lab::on(&Topology::ring(3), Some(Wifi::Mesh));
    lab.host(0).cable("wire", lab.host(1), "wire").unwrap();
    [0, 1].into_iter().for_each(|node| lab.add_args(node, ["--interface=wire"]));
    lab.boot();
    let flow = lab.host(0).flow(address(2), Duration::from_millis(20)).unwrap();
    wait_until("the direct link", || lab.next_hops(0, 2) == [2]);
    lab.sh(0, "iw dev mesh0 set bitrates legacy-2.4 1 ht-mcs-2.4");
    wait_until("two hops", || lab.next_hops(0, 2) == [1] && lab.next_hops(2, 0) == [1]);
    assert!(lab.text(&lab.state_dir(0), "neighbors").contains(" 1 Mbit/s "));
    lab.cut(1, 2).unwrap();
    wait_until("the direct link again", || lab.next_hops(0, 2) == [2]);
    await_answers(&flow, 20);
}

#[test]
#[ignore = "needs lab/radio/check"]
fn each_bad_setting_is_named_by_the_doctor_and_the_agent_until_it_is_cured() {
    let mut lab = Lab::on(&Topology::line(2), Some(Wifi::Mesh));
    lab.sh(0, "iw dev mesh0 mesh leave\niw dev mesh0 mesh join our-mesh freq 2412 HT20 mesh_power_mode=light");
    let faults = ["mesh_fwding=1", "mesh_nolearn=0", "power saving", "1 Mbit/s"];
    let said = lab.host(0).run(lab.command("doctor --open --interface mesh0")).unwrap().stdout;
    assert!(faults.iter().all(|it| said.contains(it)), "{said}");

    lab.start(0).unwrap();
    for fault in &faults[..3] {
        let warning = lab.await_warning(0, fault);
        assert!(lab.doctor(0).0.iter().any(|it| it["text"] == warning));
        lab.sh(0, warning.split('`').nth(1).unwrap());
    }
    wait_until("no warning", || lab.node_status(0).warnings.is_empty());
}

#[test]
#[ignore = "needs lab/radio/check"]
fn signalling_goes_in_the_voice_class() {
    let mut lab = Lab::on(&Topology::line(2), Some(Wifi::Mesh));
    lab.boot();
    // The first table has a row for each traffic identifier, and 7 is voice.
    let said = lab.sh(0, "iw dev mesh0 station dump -v");
    let received = |tid: &str| {
        let mut rows = said.lines().map(|it| Vec::from_iter(it.split_whitespace()));
        rows.find(|row| row.first() == Some(&tid)).unwrap()[1].parse::<u32>().unwrap()
    };
    assert!(received("7") > 0, "{said}");
}
