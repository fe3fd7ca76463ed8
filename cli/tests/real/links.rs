//! Interfaces that come and go, and links that misbehave.

use std::{
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use odvr_lab::{
    testbed::{Signal, Tap, address, mac, site::address6},
    topology::Topology,
};

use crate::{
    harness::{Lab, await_answers, lost, wait_until},
    traffic::assert_tcp_is_intact,
};

impl Lab {
    pub(crate) fn next_hops(&self, node: usize, to: usize) -> Vec<usize> {
        let hops = self.route(node, to).unwrap().unwrap_or_default().next_hops;
        self.nodes().filter(|&each| hops.contains(&address(each).to_string())).collect()
    }
}

#[test]
fn an_interface_may_be_absent_flap_and_come_back_with_another_mac() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(2, [])) else { return };
    lab.boot_with("--interface wire");
    lab.await_warning(0, "there is no interface wire");
    let flow = lab.pings(0, 1);
    for _ in 0..2 {
        lab.host(0).cable("wire", lab.host(1), "wire").unwrap();
        await_answers(&flow, 20);
        lab.sh(0, &"ip link set wire down\nip link set wire up\n".repeat(10));
        await_answers(&flow, 20);
        lab.sh(0, "ip link set wire address 02:00:00:00:00:42");
        await_answers(&flow, 20);
        lab.sh(0, "ip link delete wire");
        lab.await_warning(1, "there is no interface wire");
    }
    drop(flow);
    // An agent that spun would make thousands of calls while it sends a few hellos.
    let reads = || lab.agent(0).unwrap().figure("io", "syscr:").unwrap();
    let (before, frames) = (reads(), lab.counters(0).signalling_frames_sent);
    wait_until("three hellos", || lab.counters(0).signalling_frames_sent >= frames + 3);
    assert!(reads() - before < 3000, "{} reads", reads() - before);
}

#[test]
fn a_cheap_cable_wins_over_fewer_hops_by_radio_until_it_is_cut() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(3, [(0, 2)])) else { return };
    lab.host(0).cable("east", lab.host(1), "west").unwrap();
    lab.host(1).cable("east", lab.host(2), "west").unwrap();
    lab.boot_with("--interface east --interface west --interface-cost east=0.5 --interface-cost west=0.5 --interface-cost mesh0=3");
    let flow = lab.pings(0, 2);
    wait_until("the cables", || {
        lab.next_hops(0, 2) == [1] && lab.route(0, 2).unwrap().unwrap().distance == 1.0
    });
    lab.sh(1, "ip link set east down");
    wait_until("the radio", || lab.next_hops(0, 2) == [2]);
    await_answers(&flow, 5);
}

#[test]
fn a_link_that_works_one_way_is_avoided_until_it_heals() {
    let Some(mut lab) = Lab::new(&Topology::ring(3)) else { return };
    lab.boot();
    let flow = lab.pings(0, 2);
    wait_until("the link", || lab.next_hops(0, 2) == [2]);
    lab.set_delivery(2, 0, 0.0).unwrap();
    wait_until("the detour", || lab.next_hops(0, 2) == [1] && lab.next_hops(2, 0) == [1]);
    await_answers(&flow, 20);
    lab.heal(0, 2).unwrap();
    wait_until("the link again", || lab.next_hops(0, 2) == [2] && lab.next_hops(2, 0) == [0]);
    await_answers(&flow, 20);
}

#[test]
fn a_link_that_passes_broadcasts_and_drops_unicasts_is_avoided() {
    let Some(mut lab) = Lab::with_tools(&Topology::ring(3)) else { return };
    lab.boot();
    let flow = lab.pings(0, 2);
    wait_until("the link", || lab.next_hops(0, 2) == [2]);
    let (sender, hearer) = (mac(0), mac(2));
    lab.sh(
        2,
        &format!(
            "nft add table netdev gray
             nft add chain netdev gray in {{ type filter hook ingress device mesh0 priority 0 ; }}
             nft add rule netdev gray in ether saddr {sender} ether daddr {hearer} drop"
        ),
    );
    await_answers(&flow, 20);
    assert_eq!(lab.next_hops(0, 2), [1]);
    // Long enough for several hellos, which must not bring the link back.
    let before = lost(&flow);
    await_answers(&flow, 600);
    assert_eq!((lab.next_hops(0, 2), lost(&flow)), (vec![1], before));
}

#[test]
fn bulk_tcp_crosses_a_middle_link_with_an_mtu_of_1280() {
    for (forwarding, narrow_ends) in [("offload", &[1, 2][..]), ("raw", &[1, 2]), ("offload", &[2])]
    {
        let Some(mut lab) = Lab::with_tools(&Topology::new(4, [(0, 1), (2, 3)])) else { return };
        lab.host(1).cable("wire", lab.host(2), "wire").unwrap();
        narrow_ends.iter().for_each(|&node| drop(lab.sh(node, "ip link set wire mtu 1280")));
        lab.boot_dual_stack(&format!("--interface wire --forwarding {forwarding}"));
        assert!(lab.reaches(0, format_args!("-M dont -s 1472 {}", address(3))));
        for target in [address(3).into(), address6(3).into()] {
            assert_tcp_is_intact(&lab, 0, 3, target);
            // A veth passes a run of segments whatever their size, so this is the real check.
            wait_until("the path's MTU", || {
                let _ = lab.host(0).sh(&format!("ping -n -c 1 -W 1 -s 1400 {target}"));
                lab.sh(0, &format!("ip route get {target}")).contains("mtu 1280")
            });
        }
        // The path's MTU is learnt again when the route moves into the kernel, and then kept.
        let pings =
            |count| lab.sh(0, &format!("ping -n -c {count} -i 0.02 -s 1400 {}", address6(3)));
        pings(20);
        let said = pings(250);
        assert!(said.contains(" 0% packet loss"), "{said}");
        let route = lab.sh(0, &format!("ip route get {}", address6(3)));
        let seconds =
            route.split("expires ").nth(1).and_then(|it| it.split("sec").next()?.parse().ok());
        assert!(seconds > Some(400), "it is kept for ten minutes: {route}");
        assert_eq!(lab.dropped(1, "send_failed") + lab.dropped(2, "send_failed"), 0);
    }
}

/// Passes frames on as an access point does to a station that sleeps: broadcasts come 300 ms late.
fn repeat(
    mut from: Tap,
    mut to: Tap,
    mut to_later: Tap,
    sender: [u8; 6],
    running: &dyn Fn() -> bool,
) {
    let (delay, delayed) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::spawn(move || {
        for (due, frame) in delayed {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to_later.send(&frame);
        }
    });
    while running() {
        match from.receive().filter(|frame| frame[6..12] == sender) {
            Some(frame) if frame[0] == 0xff => {
                delay.send((Instant::now() + Duration::from_millis(300), frame)).unwrap()
            }
            Some(frame) => to.send(&frame).unwrap(),
            None => {}
        }
    }
}

#[test]
fn broadcasts_that_come_after_later_unicasts_are_not_taken_for_replays() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(3, [])) else { return };
    for node in [0, 1] {
        lab.host(node).cable("wire", lab.host(2), &format!("to{node}")).unwrap();
        lab.sh(node, &format!("ip link set wire address {}", mac(10 + node)));
        lab.add_args(node, ["--interface=wire"]);
        lab.start(node).unwrap();
    }
    thread::scope(|scope| {
        let test = std::sync::Arc::new(scope.spawn(|| {
            let flow = lab.pings(0, 1);
            await_answers(&flow, 200);
            let drops =
                || [0, 1].map(|node| ["replayed", "unverified"].map(|it| lab.dropped(node, it)));
            // Broadcasts from before the handshake are rightly refused.
            let (before, frames) = (drops(), lab.counters(1).signalling_frames_received);
            await_answers(&flow, 500);
            assert!(lab.counters(1).signalling_frames_received > frames + 10);
            assert_eq!((drops(), lab.counters(0).links_lost), (before, 0));
        }));
        for node in [0, 1] {
            let tap = |node| lab.host(2).tap_on(&format!("to{node}")).unwrap();
            let (taps, test) = ((tap(node), tap(1 - node), tap(1 - node)), test.clone());
            scope.spawn(move || {
                repeat(taps.0, taps.1, taps.2, mac(10 + node).octets(), &|| !test.is_finished())
            });
        }
    });
}

#[test]
fn two_nodes_with_one_address_are_both_named_and_other_routes_work() {
    let Some(mut lab) = Lab::line(5) else { return };
    let _controller = lab.start_controller();
    lab.invite(&[0]);
    lab.add_args(4, [format!("--address={}/16", address(1))]);
    lab.boot();
    lab.ping(2, 1);
    for node in lab.nodes() {
        let warning = lab.await_warning(node, "both claim 10.77.0.2/32");
        assert!(warning.contains(lab.name(1)) && warning.contains(lab.name(4)), "{warning}");
    }
    assert_eq!(lab.ping(0, 3), 3);
    wait_until("the controller to hear", || lab.online().len() == 1);
    let status = lab.json(&lab.controller_dir(), &format!("status --node {}", lab.name(0)));
    assert_eq!(status["conflicts"][0]["claimants"][1]["name"], lab.name(4));
    lab.end(4, Signal::SIGTERM).unwrap();
    wait_until("the address to work", || {
        lab.host(3).ping(address(1), Duration::from_secs(1)).unwrap().hops() == Some(2)
    });
}
