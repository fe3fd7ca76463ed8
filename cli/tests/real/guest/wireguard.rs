//! Sites that WireGuard or PPP joins.
//!
//! ```text
//! 0 ~~ 1 -- INTERNET -- NAT -- 2 ~~ 3
//! ```

use std::{fs, process::Command};

use odvr_lab::{
    testbed::{Signal, address},
    topology::Topology,
};

use crate::{
    harness::{Lab, wait_for, wait_until},
    tunnels::two_sites,
};

const PUBLIC: &str = "198.18.0.2";

/// The hosts between the sites, which run no agent.
struct Between(Lab);

const INTERNET: usize = 0;
const NAT: usize = 1;

impl Lab {
    /// Makes a WireGuard key for `node`, and returns the public one.
    fn wireguard_key(&self, node: usize, name: &str) -> String {
        let file = self.folder().join(format!("{name}{node}.key"));
        fs::write(&file, self.sh(node, "wg genkey")).unwrap();
        self.sh(
            node,
            &format!(
                "ip link add {name} type wireguard\nwg set {name} private-key {}",
                file.display()
            ),
        );
        self.sh(node, &format!("wg show {name} public-key")).trim().into()
    }

    /// Joins nodes 1 and 2 as docs/guide.md says, with node 2 behind NAT.
    fn join_by_wireguard(&self, round_trip: u64) -> Between {
        let between = Lab::on(&Topology::new(2, []), None);
        self.host(1).cable("wan0", between.host(INTERNET), "west").unwrap();
        between.host(NAT).cable("wan0", between.host(INTERNET), "east").unwrap();
        self.host(2).cable("wan0", between.host(NAT), "lan0").unwrap();
        let delay = |to| {
            format!("tc qdisc add dev {to} root netem delay {}ms limit 100000", round_trip / 2)
        };
        between.sh(
            INTERNET,
            &format!(
                "ip address add 198.18.0.1/24 dev west
             ip address add 198.18.1.1/24 dev east
             {}
             {}",
                delay("west"),
                delay("east")
            ),
        );
        between.sh(
            NAT,
            "ip address add 198.18.1.2/24 dev wan0
             ip address add 192.168.8.1/24 dev lan0
             ip route add default via 198.18.1.1
             nft add table ip nat
             nft add chain ip nat out { type nat hook postrouting priority 100 ; }
             nft add rule ip nat out oifname wan0 masquerade",
        );
        between.nodes().for_each(|it| between.host(it).set_sysctl("ipv4/ip_forward", "1").unwrap());
        let (west, east) = (self.wireguard_key(1, "wg0"), self.wireguard_key(2, "wg0"));
        self.sh(
            1,
            &format!(
                "ip address add {PUBLIC}/24 dev wan0
             ip route add default via 198.18.0.1
             wg set wg0 listen-port 51820 peer {east} allowed-ips 0.0.0.0/0,::/0
             ip link set wg0 up"
            ),
        );
        self.sh(2, &format!(
            "ip address add 192.168.8.2/24 dev wan0
             ip route add default via 192.168.8.1
             wg set wg0 peer {west} allowed-ips 0.0.0.0/0,::/0 endpoint {PUBLIC}:51820 persistent-keepalive 25
             ip link set wg0 up"
        ));
        Between(between)
    }

    fn has_tunnel_link(&self, node: usize) -> bool {
        self.neighbors(node).is_ok_and(|all| all.iter().any(|it| it.up && it.interface == "wg0"))
    }
}

#[test]
#[ignore = "needs lab/radio/check"]
fn wireguard_joins_two_sites_across_nat_and_a_satellite() {
    let mut lab = Lab::on(&two_sites(), None);
    let _between = lab.join_by_wireguard(600);
    lab.assert_sites_are_joined("wg0", "offload");
}

#[test]
#[ignore = "needs lab/radio/check"]
fn wireguard_works_at_each_round_trip_in_each_forwarding_mode() {
    for (round_trip, forwarding) in
        [(20, "offload"), (20, "raw"), (600, "raw"), (900, "offload"), (900, "raw")]
    {
        let mut lab = Lab::on(&two_sites(), None);
        let _between = lab.join_by_wireguard(round_trip);
        lab.assert_sites_are_joined("wg0", forwarding);
    }
}

#[test]
#[ignore = "needs lab/radio/check"]
fn a_long_link_comes_up_in_each_of_twenty_starts() {
    for round_trip in [20, 600, 900] {
        let mut lab = Lab::on(&two_sites(), None);
        let _between = lab.join_by_wireguard(round_trip);
        [1, 2].into_iter().for_each(|node| lab.add_args(node, ["--interface=wg0"]));
        for _ in 0..20 {
            [1, 2].into_iter().for_each(|node| lab.start(node).unwrap());
            wait_until("the link", || lab.has_tunnel_link(1) && lab.has_tunnel_link(2));
            assert!(lab.reaches(2, address(1)));
            [1, 2].into_iter().for_each(|node| drop(lab.end(node, Signal::SIGTERM).unwrap()));
        }
    }
}

#[test]
#[ignore = "needs lab/radio/check"]
fn a_tunnel_is_never_routed_through_itself() {
    let mut lab = Lab::on(&two_sites(), None);
    let Between(between) = lab.join_by_wireguard(20);
    between.sh(
        INTERNET,
        "ip address add 203.0.113.1 dev lo\nip route add 10.77.0.0/16 via 198.18.0.2",
    );
    lab.add_args(1, ["--interface=wg0", "--gateway"]);
    lab.add_args(2, ["--interface=wg0", "--default-route=prefer"]);
    lab.boot();
    wait_for("the gateway", || lab.node_status(2).gateways.remove("ipv4"));
    assert!(lab.sh(2, "ip route get 203.0.113.1").contains("dev odvr-gw"));
    assert!(lab.sh(2, &format!("ip route get {PUBLIC}")).contains("dev wan0"));
    lab.sh(2, "ping -n -c 50 -i 0.2 -w 20 203.0.113.1");
    assert_eq!(lab.counters(2).links_lost, 0);

    let peer = lab.sh(2, "wg show wg0 peers");
    // Or the far end's packets would put the endpoint right.
    between.sh(INTERNET, "ip link set west down");
    lab.sh(2, &format!("wg set wg0 peer {} endpoint {}:51820", peer.trim(), address(1)));
    lab.await_warning(2, "routed through itself");
}

#[test]
#[ignore = "needs lab/radio/check"]
fn a_silent_peer_narrow_allowed_addresses_and_a_second_peer_are_named() {
    let mut lab = Lab::on(&two_sites(), None);
    // The delay keeps the first handshake from coming.
    let _between = lab.join_by_wireguard(200_000);
    let (peer, other) = (lab.sh(1, "wg show wg0 peers"), lab.wireguard_key(0, "wg1"));
    lab.add_args(1, ["--interface=wg0"]);
    lab.start(1).unwrap();
    lab.node_status(1);
    let is_silent =
        |it: &serde_json::Value| it["text"].to_string().contains("never had a handshake");
    assert!(lab.doctor(1).0.iter().any(is_silent));
    lab.sh(1, &format!("wg set wg0 peer {} allowed-ips 10.77.0.0/16", peer.trim()));
    lab.await_warning(1, "AllowedIPs = 0.0.0.0/0, ::/0");
    assert!(!lab.doctor(1).failed().is_empty());
    lab.sh(1, &format!("wg set wg0 peer {other}"));
    lab.await_warning(1, "wg0 has 2 peers");
}

#[test]
#[ignore = "needs lab/radio/check"]
fn ppp_joins_two_sites_in_each_forwarding_mode() {
    for forwarding in ["offload", "raw"] {
        let mut lab = Lab::on(&two_sites(), None);
        lab.sh(0, "modprobe ppp_async");
        let options = "noauth nodetach noccp ifname ppp0 +ipv6";
        let far_end = format!(
            "nsenter --net={} pppd notty noipdefault {options}",
            lab.host(2).namespace_path()
        );
        let mut pppd = Command::new("pppd");
        pppd.args(["pty", &far_end, "192.168.9.1:192.168.9.2"]).args(options.split(' '));
        let _pppd = lab.host(1).spawn(pppd).unwrap();
        let is_up =
            |node| lab.host(node).sh("ip -4 address show ppp0").is_ok_and(|it| it.contains("peer"));
        wait_until("PPP", || is_up(1) && is_up(2));
        lab.assert_sites_are_joined("ppp0", forwarding);
    }
}
