//! LANs behind nodes, and the Internet beyond gateways.

use std::{
    io::{Read, Write},
    net::{IpAddr, TcpListener, TcpStream},
    time::Duration,
};

use odvr_lab::testbed::{
    Signal, address,
    site::{self, *},
};
use odvr_proto::v1::Mode;

use crate::{
    harness::{Lab, TIMEOUT, await_answers, wait_for, wait_until},
    traffic::assert_tcp_is_intact,
};

pub(crate) const SERVERS: [IpAddr; 2] = [IpAddr::V4(SERVER_V4), IpAddr::V6(SERVER_V6)];

impl Lab {
    pub(crate) fn site(prepare: impl FnOnce(&mut Self)) -> Option<Self> {
        let mut lab = Self::with_tools(&site::topology())?;
        prepare(&mut lab);
        site::boot(&mut lab).unwrap();
        for gateway in GATEWAYS {
            wait_until("both uplinks", || lab.node_status(gateway).uplinks == ["ipv4", "ipv6"]);
            wait_for("a route to the gateway", || lab.route(ROUTER_A, gateway).unwrap());
        }
        wait_until("gateways", || lab.node_status(ROUTER_A).gateways.len() == 2);
        Some(lab)
    }

    /// The gateway that carries a TCP transfer from the first LAN.
    fn gateway_used(&self, server: IpAddr) -> usize {
        let seen = assert_tcp_is_intact(self, HOST_A, SERVER, server);
        GATEWAYS.into_iter().find(|&gateway| outside_of(gateway).contains(&seen)).unwrap()
    }
}

fn assert_lans_reach_each_other_and_the_server(forwarding: &str) {
    let Some(lab) =
        Lab::site(|lab| lab.nodes().for_each(|it| lab.add_args(it, ["--forwarding", forwarding])))
    else {
        return;
    };
    for (own, peer) in behind(ROUTER_A).into_iter().zip(behind(ROUTER_B)) {
        assert!(lab.reaches(HOST_A, peer));
        assert_eq!(assert_tcp_is_intact(&lab, HOST_A, HOST_B, peer), own);
    }
    // Each IP version has a choice of its own.
    for (server, family) in SERVERS.into_iter().zip(["ipv4", "ipv6"]) {
        let used = address(lab.gateway_used(server));
        assert_eq!(used.to_string(), lab.node_status(ROUTER_A).gateways[family]);
        assert!(lab.reaches(ROUTER_B, server));
    }
    assert_eq!(lab.node_status(ROUTER_B).lans, ["10.78.2.0/24", "fd78:0:0:2::/64"]);
    assert_eq!(lab.node_status(GATEWAYS[0]).mode(), Mode::Proactive);
    (0..HOST_A).for_each(|node| assert_eq!(lab.node_status(node).warnings, [""; 0]));

    let mut absent = lab.host(HOST_A).launch("ping -n -c 1 -W 60 10.78.99.1").unwrap();
    wait_until("the error", || absent.status().is_some());
    assert!(absent.stdout().contains("Host Unreachable"), "{}", absent.stdout());
}

#[test]
fn lans_reach_each_other_and_a_server_beyond_nat_in_the_kernel() {
    assert_lans_reach_each_other_and_the_server("offload");
}

#[test]
fn lans_reach_each_other_and_a_server_beyond_nat_on_the_raw_path() {
    assert_lans_reach_each_other_and_the_server("raw");
}

fn assert_clients_move(fail: impl FnOnce(&mut Lab, usize)) {
    let Some(mut lab) = Lab::site(|_| {}) else { return };
    let flow = lab.host(HOST_A).flow(SERVER_V4, Duration::from_millis(20)).unwrap();
    await_answers(&flow, 5);
    let first = gateway_of(&lab, ROUTER_A).unwrap();
    fail(&mut lab, first);
    await_answers(&flow, 20);
    for server in SERVERS {
        wait_until("the server", || {
            lab.host(HOST_A).sh(&format!("ping -n -c 1 -W 1 {server}")).is_ok()
        });
        assert_ne!(lab.gateway_used(server), first);
    }
}

#[test]
fn clients_move_when_their_gateway_dies() {
    assert_clients_move(|lab, gateway| drop(lab.end(gateway, Signal::SIGKILL).unwrap()));
}

#[test]
fn clients_move_when_an_uplink_dies_with_its_carrier_up() {
    assert_clients_move(|lab, gateway| {
        silence_uplink(lab, gateway).unwrap();
        lab.await_warning(gateway, "no --uplink-probe answers");
    });
}

#[test]
fn a_long_connection_keeps_its_gateway_while_the_other_grows_cheaper() {
    let Some(lab) = Lab::site(|_| {}) else { return };
    let listener = lab.host(SERVER).enter(|| TcpListener::bind((SERVER_V4, 80))).unwrap().unwrap();
    let mut client =
        lab.host(HOST_A).enter(|| TcpStream::connect((SERVER_V4, 80))).unwrap().unwrap();
    let mut server = listener.accept().unwrap().0;
    server.set_read_timeout(Some(TIMEOUT)).unwrap();
    let first = gateway_of(&lab, ROUTER_A).unwrap();
    let other = GATEWAYS[0] + GATEWAYS[1] - first;
    let distance = |to| lab.route(ROUTER_A, to).unwrap().map_or(f64::NAN, |route| route.distance);
    // Only a route in use follows small changes of cost within seconds.
    let _flows = GATEWAYS.map(|gateway| lab.pings(ROUTER_A, gateway));
    for (dear, cheap) in [(first, other), (other, first)] {
        lab.heal(RELAY, cheap).unwrap();
        for (from, to) in [(RELAY, dear), (dear, RELAY)] {
            lab.set_delivery(from, to, 0.8).unwrap();
        }
        wait_until("the costs to part", || {
            client.write_all(b"x").and_then(|()| server.read_exact(&mut [0])).unwrap();
            assert_eq!(gateway_of(&lab, ROUTER_A), Some(first));
            distance(dear) >= 1.1 * distance(cheap)
        });
    }
}

#[test]
fn a_default_route_of_the_hosts_own_is_overridden_only_when_asked() {
    let Some(lab) = Lab::site(|lab| {
        lab.add_args(RELAY, ["--default-route=never"]);
        lab.add_args(ROUTER_B, ["--default-route=prefer"]);
    }) else {
        return;
    };
    wait_for("a gateway", || gateway_of(&lab, ROUTER_B));
    for (router, device) in [(ROUTER_A, "dev lan0"), (ROUTER_B, "dev odvr-gw")] {
        lab.sh(router, &format!("ip route add default via 10.78.{router}.9 metric 20600"));
        let way = lab.sh(router, &format!("ip route get {SERVER_V4}"));
        assert!(way.contains(device), "{way}");
    }
    assert_eq!(lab.sh(RELAY, "ip route show default\nip -6 route show default"), "");
    assert!(lab.reaches(HOST_B, SERVER_V4), "a relay needs no default route");
}

#[test]
fn a_gateway_with_no_probe_sends_nothing_and_follows_its_default_route() {
    let Some(mut lab) = Lab::with_tools(&odvr_lab::topology::Topology::new(3, [(0, 1)])) else {
        return;
    };
    lab.host(1).cable("wan0", lab.host(2), "eth0").unwrap();
    lab.sh(1, "ip address add 198.18.0.2/24 dev wan0");
    let mut uplink = lab.host(2).tap_on("eth0").unwrap();
    lab.add_args(1, ["--gateway"]);
    lab.boot();
    lab.await_warning(1, "no default route");
    assert_eq!(lab.sh(0, "ip route show default"), "");
    lab.sh(1, "ip route add default via 198.18.0.1");
    wait_until("a default route", || lab.sh(0, "ip route show default").contains("odvr-gw"));
    lab.sh(1, "ip route del default");
    wait_until("it to go", || lab.sh(0, "ip route show default").is_empty());
    // The kernel's own IPv6 greetings aside.
    assert_eq!(std::iter::from_fn(|| uplink.receive()).find(|it| it[12..14] != [0x86, 0xdd]), None);
}
