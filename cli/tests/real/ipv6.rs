//! IPv6, alone and beside IPv4.

use std::net::Ipv6Addr;

use odvr_lab::{
    testbed::{Signal, address, mac, site::address6},
    topology::Topology,
};

use crate::{
    harness::{Lab, wait_until},
    traffic::assert_tcp_is_intact,
};

impl Lab {
    pub(crate) fn boot_dual_stack(&mut self, arguments: &str) {
        self.nodes()
            .for_each(|node| self.add_args(node, [format!("--address={}/64", address6(node))]));
        self.boot_with(arguments);
    }
}

fn assert_dual_stack_works(forwarding: &str) {
    let Some(mut lab) = Lab::with_tools(&Topology::line(4)) else { return };
    // Relaying towards a host uses up the kernel's allowance of errors for it.
    lab.nodes().for_each(|node| lab.host(node).set_sysctl("ipv6/icmp/ratelimit", "0").unwrap());
    lab.boot_dual_stack(&format!("--forwarding {forwarding}"));
    assert!(lab.reaches(0, address6(3)));
    assert_tcp_is_intact(&lab, 0, 3, address6(3).into());
    let route = |routes: Vec<odvr_proto::v1::Route>| {
        routes.into_iter().find(|it| it.destination == "fd77::4/128")
    };
    assert_eq!(route(lab.routes(1).unwrap()).unwrap().offloaded, forwarding == "offload");

    for path in
        [[1, 2, 3].map(|it| address(it).to_string()), [1, 2, 3].map(|it| address6(it).to_string())]
    {
        let trace = lab.sh(0, &format!("traceroute -n -q 1 -N 1 -w 20 {}", path[2]));
        let hops: Vec<_> =
            trace.lines().skip(1).filter_map(|it| it.split_whitespace().nth(1)).collect();
        assert_eq!(hops, path);
    }
    let mut absent = lab.host(0).launch("ping -n -c 1 -W 60 fd77::99").unwrap();
    wait_until("the error", || absent.status().is_some());
    assert!(absent.stdout().contains("Address unreachable"), "{}", absent.stdout());
}

#[test]
fn ping_tcp_traceroute_and_errors_work_in_the_kernel() {
    assert_dual_stack_works("offload");
}

#[test]
fn ping_tcp_traceroute_and_errors_work_on_the_raw_path() {
    assert_dual_stack_works("raw");
}

#[test]
fn a_mesh_needs_no_ipv4_and_spreads_ipv6_over_equal_paths() {
    let Some(lab) = Lab::with_tools(&Topology::ring(4)) else { return };
    let start = |node| {
        let arguments = format!("agent --open --interface mesh0 --address {}/64", address6(node));
        lab.host(node).spawn(lab.command_in(&lab.state_dir(node), &arguments)).unwrap()
    };
    let _agents: Vec<_> = lab.nodes().map(start).collect();
    wait_until("the quarantines to end", || {
        lab.nodes().all(|node| !lab.node_status(node).quarantined)
    });
    let _flow = lab.host(0).launch("ping -n -i 0.02 fd77::3").unwrap();
    wait_until("two next hops", || {
        lab.sh(0, "ip -6 route show fd77::3").matches("nexthop").count() == 2
    });
    assert_tcp_is_intact(&lab, 0, 2, address6(2).into());
    wait_until("the kernel alone to carry pings for longer than a route lasts", || {
        let by_the_agent = lab.counters(0).packets_forwarded;
        let pings = lab.host(0).sh("ping -n -c 100 -i 0.02 fd77::3");
        pings.is_ok() && lab.counters(0).packets_forwarded == by_the_agent
    });
}

/// From fe80::1 to every node: it is a router for half an hour.
fn router_advertisement(sender: [u8; 6]) -> Vec<u8> {
    let ethernet = [&[0x33, 0x33, 0, 0, 0, 1], &sender[..], &[0x86, 0xdd]].concat();
    let [from, to] = [0xfe80, 0xff02].map(|it| Ipv6Addr::new(it, 0, 0, 0, 0, 0, 0, 1).octets());
    let icmp = [134, 0, 0x35, 0x27, 64, 0, 7, 8, 0, 0, 0, 0, 0, 0, 0, 0];
    [&ethernet[..], &[0x60, 0, 0, 0, 0, 16, 58, 255], &from, &to, &icmp].concat()
}

#[test]
fn an_advertised_default_route_outlasts_the_agents_start_and_stop() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(2)) else { return };
    lab.sh(1, "ip link add wire type veth");
    for (key, value) in [("wire/forwarding", "1"), ("mesh0/disable_ipv6", "0")] {
        lab.host(1).set_sysctl(&format!("ipv6/conf/{key}"), value).unwrap();
    }
    let has_default = |lab: &Lab| lab.sh(1, "ip -6 route show default").contains("via fe80::1 ");
    let mut router = lab.host(0).tap().unwrap();
    let mut advertise = |lab: &Lab| {
        wait_until("the host to learn it", || {
            router.send(&router_advertisement(mac(0).into())).unwrap();
            has_default(lab)
        });
    };
    advertise(&lab);
    lab.boot_dual_stack("");
    assert!(has_default(&lab), "after the start");
    lab.sh(1, "ip -6 route delete default");
    advertise(&lab);
    lab.end(1, Signal::SIGTERM).unwrap();
    assert!(has_default(&lab), "after the stop");
}
