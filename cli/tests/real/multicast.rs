//! Multicast between real agents, their programs and their LANs. `deploy/multicast/check` has avahi.

use std::{net::IpAddr, time::Duration};

use odvr_lab::{
    testbed::{Listener, Process, Signal, Start, Stream, Tunnel, site::*, test_has_programs},
    topology::Topology,
};

use crate::{
    harness::{Lab, await_answers, wait_until},
    tunnels::two_sites,
};

const GAP: Duration = Duration::from_millis(50);
const ATAK: &str = "239.2.3.1";

fn group(text: &str) -> IpAddr {
    text.parse().unwrap()
}

impl Lab {
    fn listener(&self, node: usize, to: &str) -> Listener {
        self.host(node).listen(group(to)).unwrap()
    }

    fn stream(&self, node: usize, to: &str, bytes: usize) -> Stream {
        self.host(node).stream(group(to), GAP, bytes).unwrap()
    }

    fn frames_for_groups(&self, node: usize) -> u64 {
        self.counters(node).groups.iter().map(|it| it.frames_sent).sum()
    }

    fn packets_dropped(&self, node: usize, reason: &str) -> u64 {
        self.counters(node).packets_dropped.get(reason).copied().unwrap_or(0)
    }

    fn ddsperf(&self, node: usize, modes: &str) -> Process {
        self.host(node).launch(&format!("ddsperf -D 600 {modes}")).unwrap()
    }
}

/// Waits until each listener has twenty more packets, and checks that none came twice.
#[track_caller]
fn assert_heard(stream: &Stream, listeners: &[&Listener]) {
    let from = stream.sent();
    for (number, listener) in listeners.iter().enumerate() {
        wait_until(&format!("listener {number}"), || listener.count(from..) >= 20);
    }
    assert_eq!(listeners.iter().map(|it| it.duplicates()).sum::<usize>(), 0);
}

#[test]
fn named_groups_cross_between_lans_and_nodes_in_both_versions_and_only_toward_listeners() {
    let named = ["239.0.0.0/8", "ff05::/16", "224.0.0.251", "ff02::fb", "255.255.255.255"];
    let name = |lab: &mut Lab| {
        for node in [ROUTER_A, ROUTER_B, GATEWAYS[0]] {
            lab.add_args(node, named.map(|it| format!("--multicast={it}")));
        }
    };
    let Some(lab) = Lab::site(name) else { return };
    // Or IPv6 would pick that interface, which these hosts do not use.
    _ = [HOST_A, HOST_B].map(|it| lab.sh(it, "ip link set mesh0 down"));
    // The longest are fragmented by their sender, and cut up again for the mesh.
    for (to, bytes) in
        [(ATAK, 100), ("ff05::7", 4000), ("224.0.0.251", 4000), ("ff02::fb", 100), (named[4], 9)]
    {
        let [far_lan, far_node, near_node] =
            [HOST_B, ROUTER_B, ROUTER_A].map(|it| lab.listener(it, to));
        assert_heard(&lab.stream(HOST_A, to, bytes), &[&far_lan, &far_node, &near_node]);
        drop(far_lan);
        let [far_lan, near_lan] = [HOST_A, HOST_B].map(|it| lab.listener(it, to));
        assert_heard(&lab.stream(ROUTER_B, to, bytes), &[&far_lan, &near_lan]);
    }
    let bystander = lab.counters(GATEWAYS[0]).groups;
    assert!(
        bystander.iter().all(|it| it.group == named[4] || it.packets_delivered == 0),
        "{bystander:?}"
    );
    wait_until("the groups to be left", || lab.node_status(ROUTER_B).joined_groups == [named[4]]);
}

#[test]
fn a_group_that_is_not_named_is_counted_with_a_hint_and_can_be_pushed() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    let _controller = lab.boot_fleet("");
    lab.sh(0, "ip route add 224.0.0.0/4 dev odvr0");
    let stream = lab.stream(0, ATAK, 100);
    wait_until("drops", || lab.packets_dropped(0, "multicast_not_named") > 0);
    assert!(lab.text(&lab.state_dir(0), "status").contains("--multicast 239.2.3.1"));
    assert_eq!(lab.frames_for_groups(0), 0);

    // The relay needs no setting.
    _ = ["n0", "n2"].map(|it| lab.manage(&format!("node set multicast=239.0.0.0/8 --node {it}")));
    wait_until("the setting", || {
        [0, 2].iter().all(|&it| lab.node_status(it).multicast == ["239.0.0.0/8"])
    });
    let listener = lab.listener(2, ATAK);
    assert_heard(&stream, &[&listener]);
    let status = lab.text(&lab.state_dir(0), "status");
    assert!(status.contains("239.2.3.1: heard by 10.77.0.3;"), "{status}");
    let key =
        format!("Authorization: Bearer {}\r\n", lab.manage("api-key create --role viewer").trim());
    for series in [
        r#"listening{group="239.2.3.1",node="n2"} 1"#,
        r#"sent_bytes_total{group="239.2.3.1",node="n1"} "#,
    ] {
        let series = format!("odvr_multicast_{series}");
        wait_until(&series, || {
            lab.http_get("http://127.0.0.1:7701/metrics", &key).contains(&series)
        });
    }
}

#[test]
fn programs_outlast_a_restart_of_their_agent_and_without_any_nothing_is_left() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.boot_with("--multicast 239.0.0.0/8");
    let (listener, stream) = (lab.listener(1, ATAK), lab.stream(0, ATAK, 100));
    for node in [1, 0, 2, 1] {
        assert_heard(&stream, &[&listener]);
        lab.end(node, Signal::SIGTERM).unwrap();
        assert!(!lab.sh(node, "ip address\nip route").contains("10.77."));
        // What a program sends meanwhile neither fails nor takes another way.
        assert_eq!(lab.sh(node, "ip link\nip route").contains("odvr-mc"), node != 2);
        assert_eq!(lab.sh(node, "ip route").contains("239.0.0.0/8 dev odvr-mc"), node != 2);
        lab.start(node).unwrap();
    }
    assert_heard(&stream, &[&listener]);
    lab.end(1, Signal::SIGTERM).unwrap();
    for groups in [None, Some("--multicast=239.2.0.0/16")] {
        lab.reset_args(1, Start::Configured);
        lab.add_args(1, groups);
        lab.start(1).unwrap();
        lab.node_status(1);
        assert!(!lab.sh(1, "ip route").contains("239.0.0.0/8"));
    }
    assert_heard(&stream, &[&listener]);
    // Offloaded routes end with the node's address, so the device must not outlive a crash.
    lab.end(1, Signal::SIGKILL).unwrap();
    wait_until("the device to go", || !lab.sh(1, "ip link").contains("odvr-mc"));
}

#[test]
fn packets_over_the_limit_are_counted_and_unicast_goes_on() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.boot_with("--multicast 239.0.0.0/8 --multicast-limit 20");
    let (listener, flow, start) =
        (lab.listener(2, ATAK), lab.pings(0, 2), std::time::Instant::now());
    let _stream = lab.host(0).stream(group(ATAK), Duration::from_millis(1), 1000).unwrap();
    wait_until("drops", || {
        lab.packets_dropped(0, "multicast_limit") > 3000 && listener.count(..) > 40
    });
    await_answers(&flow, 100);
    assert!(listener.count(..) as u64 <= 20 * (start.elapsed().as_secs() + 2));
    assert!(lab.text(&lab.state_dir(0), "status").contains("dropped for a limit"));
}

#[test]
fn a_packet_does_not_circle_through_an_ethernet_that_two_nodes_share() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(3, [(0, 1)])) else { return };
    lab.sh(2, "ip link add eth0 up type bridge mcast_snooping 0\nip address add 10.78.0.9/24 dev eth0\nip route add default dev eth0");
    for node in [0, 1] {
        lab.host(node).cable("lan0", lab.host(2), &format!("to{node}")).unwrap();
        lab.sh(2, &format!("ip link set to{node} master eth0"));
        lab.sh(node, &format!("ip address add 10.78.{node}.1/24 dev lan0"));
        lab.add_args(node, [format!("--announce=10.78.{node}.0/24")]);
        lab.add_args(node, ["--lan-range=10.78.0.0/16", "--multicast=239.0.0.0/8"]);
        lab.start(node).unwrap();
    }
    lab.wait_until_ready().unwrap();
    let (_listener, stream) = (lab.listener(2, ATAK), lab.stream(2, ATAK, 100));
    wait_until("echoes", || lab.packets_dropped(0, "multicast_echo") >= 20);
    assert!(lab.counters(0).groups[0].packets_sent <= u64::from(stream.sent()) + 1);
}

#[test]
fn a_full_size_packet_crosses_a_tunnel() {
    let Some(mut lab) = Lab::with_tools(&two_sites()) else { return };
    let _tunnel =
        Tunnel::new("tun0", [lab.host(1), lab.host(2)], Duration::from_millis(100)).unwrap();
    [1, 2].into_iter().for_each(|node| lab.add_args(node, ["--interface", "tun0"]));
    lab.boot_with("--multicast 239.2.3.1");
    assert_heard(&lab.stream(0, ATAK, 1472), &[&lab.listener(3, ATAK)]);
}

#[test]
fn cyclone_dds_exchanges_samples_over_three_hops_at_its_defaults() {
    let lab = test_has_programs(&["ddsperf"]).then(|| Lab::line(4));
    let Some(mut lab) = lab.flatten() else { return };
    lab.boot_with("--multicast 239.0.0.0/8");
    let (subscriber, _publisher) = (lab.ddsperf(3, "sub"), lab.ddsperf(0, "pub 20Hz size 3000"));
    let total = |line: &str| line.split_once(" total ")?.1.split(' ').next()?.parse::<u32>().ok();
    wait_until("samples", || subscriber.stdout().lines().filter_map(total).any(|it| it >= 40));
}

#[test]
fn twenty_dds_participants_that_start_together_find_each_other() {
    let lab = test_has_programs(&["ddsperf"]).then(|| Lab::new(&Topology::grid(5, 4)));
    let Some(mut lab) = lab.flatten() else { return };
    lab.boot_with("--multicast 239.0.0.0/8");
    let all = Vec::from_iter(lab.nodes().map(|node| lab.ddsperf(node, "sub")));
    let found = |it: &Process| it.stdout().lines().filter(|line| line.ends_with(": new")).count();
    wait_until("every participant to find every other", || all.iter().all(|it| found(it) >= 19));
    for node in lab.nodes() {
        let refused =
            (lab.packets_dropped(node, "search_limit"), lab.counters(node).requests_ignored);
        assert_eq!(refused, (0, 0));
    }
}
