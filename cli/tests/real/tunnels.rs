//! Devices with no Ethernet header, and links that are long. `guest` has WireGuard and PPP.

use std::time::Duration;

use odvr_lab::{
    testbed::{Tunnel, address, site::address6},
    topology::Topology,
};

use crate::{
    doctor::Findings,
    harness::{Lab, await_answers, wait_for, wait_until},
    traffic::assert_tcp_is_intact,
};

/// Two sites of two nodes each. A tunnel is to join nodes 1 and 2.
pub(crate) fn two_sites() -> Topology {
    Topology::new(4, [(0, 1), (2, 3)])
}

impl Lab {
    fn tunnel(&self, a: usize, b: usize, round_trip: u64) -> Tunnel {
        Tunnel::new("tun0", [self.host(a), self.host(b)], Duration::from_millis(round_trip))
            .unwrap()
    }

    /// Starts two sites whose tunnel has this name, and checks that they carry all that they should.
    pub(crate) fn assert_sites_are_joined(&mut self, tunnel: &str, forwarding: &str) {
        [1, 2].into_iter().for_each(|node| self.add_args(node, ["--interface", tunnel]));
        self.boot_dual_stack(&format!("--forwarding {forwarding}"));
        for target in [address(3).into(), address6(3).into()] {
            // The first of them only finds the path's MTU.
            wait_until("a full-size ping", || {
                self.reaches(0, format_args!("-M want -s 1472 {target}"))
            });
            assert_tcp_is_intact(self, 0, 3, target);
        }
        let flow = self.pings(0, 3);
        await_answers(&flow, 100);
        let route = self.route(1, 3).unwrap().unwrap();
        assert_eq!((route.offloaded, route.active), (forwarding == "offload", true));
        for node in self.nodes() {
            assert_eq!(
                (self.counters(node).links_lost, self.node_status(node).warnings),
                (0, vec![])
            );
        }
    }

    pub(crate) fn doctor(&self, node: usize) -> Findings {
        Findings::of(self, node, self.command_in(&self.state_dir(node), "doctor --json"))
    }
}

#[test]
fn a_tun_device_carries_both_ip_versions_in_both_forwarding_modes() {
    for forwarding in ["offload", "raw"] {
        let Some(mut lab) = Lab::with_tools(&two_sites()) else { return };
        let _tunnel = lab.tunnel(1, 2, 20);
        lab.assert_sites_are_joined("tun0", forwarding);
        assert_eq!(lab.doctor(1).failed(), [""; 0]);
    }
}

#[test]
fn a_link_past_the_bound_is_named_and_works_once_it_is_within() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(2, [])) else { return };
    let tunnel = lab.tunnel(0, 1, 1200);
    lab.boot_with("--interface tun0");
    let warning = lab.await_warning(0, "the protocol allows at most 930 ms");
    assert!(warning.contains("on tun0 has a round trip of 1"), "{warning}");
    let findings = lab.doctor(0);
    assert_eq!(findings.failed(), ["agent"]);
    assert!(findings.0.iter().all(|it| !it["text"].as_str().unwrap().contains("cable")));

    tunnel.set_round_trip(Duration::from_millis(700));
    wait_until("an answer", || lab.reaches(0, address(1)));
    assert_eq!(lab.node_status(0).warnings, [""; 0]);
    assert!(lab.neighbors(0).unwrap()[0].round_trip_milliseconds >= Some(700));
}

#[test]
fn a_direct_link_that_grows_long_is_left_and_is_used_when_the_others_fail() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    let tunnel = lab.tunnel(0, 2, 0);
    [0, 2].into_iter().for_each(|node| lab.add_args(node, ["--interface=tun0"]));
    lab.boot();
    let flow = lab.host(0).flow(address(2), Duration::from_millis(20)).unwrap();
    wait_until("the tunnel", || lab.next_hops(0, 2) == [2]);
    tunnel.set_round_trip(Duration::from_millis(300));
    wait_until("two hops", || lab.next_hops(0, 2) == [1] && lab.next_hops(2, 0) == [1]);
    lab.cut(1, 2).unwrap();
    wait_until("the tunnel again", || lab.next_hops(0, 2) == [2]);
    await_answers(&flow, 20);
}

#[test]
fn a_rate_that_is_set_at_one_end_counts_at_both_and_is_shown_everywhere() {
    let Some(mut lab) = Lab::line(2) else { return };
    lab.add_args(1, ["--interface-rate=mesh0=2"]);
    let _controller = lab.boot_fleet("");
    wait_until("the cost", || [0, 1].iter().all(|&it| lab.neighbors(it).unwrap()[0].cost >= 10.0));
    assert!(lab.text(&lab.state_dir(1), "neighbors").contains(" 2 Mbit/s "));
    let seen = lab.json(&lab.controller_dir(), &format!("neighbors --node {}", lab.name(1)));
    assert_eq!((&seen[0]["rate_kilobits"], seen[0]["signal_dbm"].is_null()), (&2000.into(), true));

    let key = lab.manage("api-key create --role viewer");
    let headers = format!("Authorization: Bearer {}\r\n", key.trim());
    let metrics = lab.http_get("http://127.0.0.1:7701/metrics", &headers);
    let ours = format!(r#"neighbor="{}",node="{}"}}"#, address(0), lab.name(1));
    let value = |name| {
        metrics.lines().find(|it| it.starts_with(name) && it.contains(&ours))?.rsplit(' ').next()
    };
    assert_eq!(value("odvr_neighbor_rate_bytes_per_second"), Some("250000"));
    assert!(
        value("odvr_neighbor_round_trip_seconds").is_some()
            && value("odvr_neighbor_signal").is_none()
    );
}

#[test]
fn a_hosts_own_packets_never_go_to_a_gateway_across_a_tun_device() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(3, [])) else { return };
    let _tunnel = lab.tunnel(0, 1, 0);
    for node in [0, 1] {
        lab.host(node).cable("wan0", lab.host(2), &format!("to{node}")).unwrap();
        lab.sh(2, &format!("ip address add 198.18.{node}.1/24 dev to{node}"));
        lab.sh(node, &format!("ip address add 198.18.{node}.2/24 dev wan0\nip route add default via 198.18.{node}.1"));
        lab.add_args(node, ["--interface=tun0", ["--default-route=prefer", "--gateway"][node]]);
        lab.start(node).unwrap();
    }
    wait_for("the gateway", || lab.node_status(0).gateways.remove("ipv4"));
    assert!(lab.sh(0, "ip route get 203.0.113.1").contains("dev wan0"));

    lab.sh(0, "ip route del default");
    let _ping = lab.host(0).launch("ping -n -i 0.2 203.0.113.1").unwrap();
    lab.await_warning(0, "may carry tun0");
}
