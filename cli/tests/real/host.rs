//! Life on a host that others change too.

use odvr_lab::{
    testbed::{Signal, address, poll},
    topology::Topology,
};

use crate::harness::{Lab, TIMEOUT, await_answers, wait_until};

#[test]
fn a_new_next_hop_replaces_the_kernels_route_and_never_deletes_it() {
    let Some(mut lab) = Lab::with_tools(&Topology::ring(5)) else { return };
    lab.boot();
    let changes = lab.host(0).launch("ip monitor route").unwrap();
    let flow = lab.pings(0, 2);
    wait_until("the short way", || lab.in_kernel(0, 2) == [1]);
    lab.cut(0, 1).unwrap();
    wait_until("a repair", || lab.in_kernel(0, 2) == [4]);
    lab.heal(0, 2).unwrap();
    wait_until("a shortcut", || lab.in_kernel(0, 2) == [2]);
    await_answers(&flow, 5);
    let changes = changes.stdout();
    assert!(changes.matches("10.77.0.3 via").count() >= 3, "{changes}");
    assert!(!changes.contains("Deleted 10.77.0.3 "), "{changes}");
}

#[test]
fn flushed_routes_addresses_neighbours_and_sysctls_return() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.boot_dual_stack("");
    let (flow, _ipv6) = (lab.pings(0, 2), lab.host(0).launch("ping -n -i 0.02 fd77::3").unwrap());
    let state = || {
        let shown = lab.host(1).sh("ip route show proto 77
             ip -6 route show proto 77
             ip -brief address show dev odvr0 scope global
             ip neighbour show nud permanent");
        // An IPv6 route outlives its source, and the kernel then picks the same one unaided.
        let shown = shown.unwrap_or_default().replace("odvr0 src fd77::2", "odvr0");
        let mut lines: Vec<_> = shown.lines().map(String::from).collect();
        lines.sort();
        (lines, lab.host(1).sysctl("ipv4/conf/mesh0/rp_filter").unwrap())
    };
    // For each family: the range, two routes and two neighbours. And the addresses.
    wait_until("the relay to offload", || state().0.len() == 11);
    let before = state();
    for damage in [
        "ip route flush proto 77\nip -6 route flush proto 77",
        "ip address flush dev odvr0",
        "ip neighbour flush dev mesh0 nud permanent",
        "ip link set odvr0 down",
        "ip link delete odvr0",
    ] {
        // A flush gives up if what it removes keeps coming back.
        let _ = lab.host(1).sh(damage);
        let restored = poll(TIMEOUT, || (state() == before).then_some(()));
        assert!(restored.is_some(), "after {damage}: {:#?}, and not {before:#?}", state());
        await_answers(&flow, 5);
    }
    lab.host(1).set_sysctl("ipv4/conf/mesh0/rp_filter", "1").unwrap();
    wait_until("the sysctl", || state() == before);
}

#[test]
fn a_start_after_a_kill_removes_what_was_ours_and_nothing_else() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.sh(
        1,
        "ip route add 10.77.0.99 dev mesh0 proto babel metric 77
         ip route add fd77::99 dev mesh0 proto babel metric 77
         ip neighbour add 10.77.0.99 lladdr 02:00:00:00:00:99 dev mesh0
         ip neighbour add fe80::99 lladdr 02:00:00:00:00:99 dev mesh0",
    );
    let state = |lab: &Lab| {
        lab.sh(
            1,
            "ip route show dev mesh0\nip -6 route show dev mesh0\nip neighbour show nud permanent",
        )
    };
    lab.boot_dual_stack("");
    let theirs = state(&lab);
    let flows = (lab.pings(0, 2), lab.host(0).launch("ping -n -i 0.02 fd77::3").unwrap());
    wait_until("the relay to offload", || {
        state(&lab).contains("fd77::3 ") && lab.in_kernel(1, 2) == [2]
    });
    lab.end(1, Signal::SIGKILL).unwrap();
    drop(flows);
    assert_ne!(state(&lab), theirs);
    lab.start(1).unwrap();
    lab.node_status(1);
    assert_eq!(state(&lab), theirs);
}

#[test]
fn another_table_leaves_main_alone_and_works_once_a_rule_leads_to_it() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.sh(1, "ip address add 10.78.1.1/24 dev mesh0");
    lab.add_args(1, ["--table=1077", "--lan-range=10.78.0.0/16", "--announce=10.78.1.0/24"]);
    lab.boot();
    lab.await_warning(1, "ip -4 rule add table 1077");
    lab.sh(1, "ip -4 rule add table 1077");
    let flow = lab.pings(0, 2);
    wait_until("the relay to offload", || {
        lab.sh(1, "ip route show table 1077").contains("10.77.0.3 via")
    });
    await_answers(&flow, 5);
    assert_eq!(lab.sh(1, "ip route show table main proto 77"), "");
    assert!(lab.sh(1, "ip route get 10.78.1.9").contains("dev mesh0"), "its own LAN is not hidden");
    lab.sh(1, "ip route add 192.0.2.0/24 via 10.78.1.9");
    assert!(lab.sh(1, "ip route get 192.0.2.1").contains("dev mesh0"), "nor is a router in it");
    wait_until("no warning", || lab.node_status(1).warnings.is_empty());
    lab.end(1, Signal::SIGTERM).unwrap();
    assert_eq!(lab.sh(1, "ip route show table all proto 77"), "");
}

#[test]
fn a_default_route_does_not_pass_for_a_route_to_an_announced_lan() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(2)) else { return };
    lab.sh(
        0,
        "ip link add wan0 type veth peer name wan1
         ip link set wan0 up
         ip link set wan1 up
         ip route add default dev wan0
         ip rule add table 77",
    );
    lab.add_args(0, ["--table=77", "--lan-range=10.78.0.0/16", "--announce=10.78.1.0/24"]);
    lab.host(0).set_sysctl("ipv4/conf/wan0/forwarding", "0").unwrap();
    lab.start(0).unwrap();
    lab.await_warning(0, "10.78.1.0/24 is announced, but this host has no route to it");
    assert_eq!(lab.host(0).sysctl("ipv4/conf/wan0/forwarding").unwrap(), "0");
}

#[test]
fn a_firewall_sees_relayed_packets_on_both_paths_and_cannot_stop_signalling() {
    for forwarding in ["offload", "raw"] {
        let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
        lab.sh(
            1,
            "nft add table inet wall
             nft add chain inet wall in { type filter hook input priority 0 ; policy drop ; }
             nft add chain inet wall on { type filter hook forward priority 0 ; policy drop ; }
             nft add rule inet wall on ct state invalid drop
             nft add rule inet wall on icmp type echo-request ip length 1028 reject
             nft add rule inet wall on iifname mesh0 oifname { mesh0 , odvr0 } accept",
        );
        lab.boot_with(&format!("--forwarding {forwarding}"));
        crate::traffic::assert_tcp_is_intact(&lab, 0, 2, address(2).into());
        assert!(!lab.reaches(0, format_args!("-s 1000 {}", address(2))));
        assert!(lab.reaches(0, format_args!("-s 1001 {}", address(2))));
    }
}
