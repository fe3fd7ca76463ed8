//! A node on a host that has other work too: containers, an uplink, a slow modem.

use std::{
    io::{self, Read},
    net::{IpAddr, TcpListener, TcpStream},
    thread,
};

use odvr_lab::{
    testbed::{Signal, address, site::*},
    topology::Topology,
};

use crate::{
    doctor::examine_node,
    gateways::SERVERS,
    harness::{Lab, TIMEOUT, wait_until},
    traffic::assert_tcp_is_intact,
};

#[test]
fn a_container_behind_nat_reaches_other_nodes_while_their_routes_are_in_the_kernel() {
    const CONTAINER: usize = 3;
    let Some(mut lab) = Lab::with_tools(&Topology::new(4, [(0, 1), (1, 2)])) else { return };
    lab.host(0).cable("docker0", lab.host(CONTAINER), "eth0").unwrap();
    lab.sh(
        0,
        "ip address add 172.17.0.1/16 dev docker0
         ip address add fd00::1/64 dev docker0
         nft add table inet nat
         nft add chain inet nat out { type nat hook postrouting priority 100 ; }
         nft add rule inet nat out ip saddr 172.17.0.0/16 oifname != docker0 masquerade
         nft add rule inet nat out ip6 saddr fd00::/64 oifname != docker0 masquerade",
    );
    lab.host(0).set_sysctl("ipv4/ip_forward", "1").unwrap();
    lab.sh(
        CONTAINER,
        "ip address add 172.17.0.2/16 dev eth0
         ip address add fd00::2/64 dev eth0
         ip route add default via 172.17.0.1
         ip route add default via fd00::1",
    );
    let rules = lab.sh(0, "ip rule\nip -6 rule");
    for node in 0..CONTAINER {
        lab.add_args(node, [format!("--address={}/64", address6(node))]);
        lab.start(node).unwrap();
    }
    lab.wait_until_ready().unwrap();
    let addresses = |node| [IpAddr::from(address(node)), address6(node).into()];
    // The first transfer puts the route into the kernel, and the second finds it there.
    for (own, peer) in addresses(0).into_iter().zip(addresses(2)) {
        (0..2).for_each(|_| assert_eq!(assert_tcp_is_intact(&lab, CONTAINER, 2, peer), own));
    }
    assert_eq!(lab.node_status(0).warnings, [""; 0]);
    lab.end(0, Signal::SIGTERM).unwrap();
    assert_eq!(lab.sh(0, "ip rule\nip -6 rule"), rules);
}

#[test]
fn an_address_or_a_route_that_hides_a_part_of_the_mesh_is_named_until_it_goes() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(1)) else { return };
    lab.sh(0, "ip link add wan0 up type veth peer name other\nip link set other up");
    lab.sh(0, "ip route add 10.77.9.0/24 dev wan0");
    let _controller = lab.boot_fleet("--alert-delay 1s");
    wait_until("an alert", || lab.manage("alerts").contains("on n0, this host has a route"));
    lab.await_warning(0, "a route of its own to 10.77.9.0/24");
    lab.sh(0, "ip route del 10.77.9.0/24\nip address add 10.77.0.100/24 dev wan0");
    lab.await_warning(0, "wan0 has 10.77.0.100/24, inside the mesh's range 10.77.0.0/16");
    assert_eq!(examine_node(&lab, 0).failed(), ["agent"]);
    lab.sh(0, "ip address flush dev wan0");
    wait_until("the warning to end", || lab.node_status(0).warnings.is_empty());
    wait_until("the alert to end", || !lab.manage("alerts").contains("on n0"));
}

#[test]
fn two_neighbors_with_one_mac_are_named() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    let mac = odvr_lab::testbed::mac(0);
    lab.sh(2, &format!("ip link set mesh0 address {mac}"));
    lab.start_all().unwrap();
    let warning = lab.await_warning(1, &format!("both have the MAC {mac}"));
    assert!(warning.contains("10.77.0.1") && warning.contains("10.77.0.3"), "{warning}");
    assert!(examine_node(&lab, 1).text("agent", "failure").contains("MAC"));
}

#[test]
fn a_node_that_prefers_the_mesh_still_answers_at_its_own_uplink_address() {
    assert_uplink_still_works(|lab| lab.add_args(ROUTER_B, ["--default-route=prefer"]));
}

#[test]
fn so_does_one_whose_table_comes_first() {
    assert_uplink_still_works(|lab| {
        lab.add_args(ROUTER_B, ["--table=77"]);
        lab.sh(ROUTER_B, "ip rule add table 77 priority 100\nip -6 rule add table 77 priority 100");
    });
}

fn assert_uplink_still_works(prepare: impl FnOnce(&mut Lab)) {
    let Some(lab) = Lab::site(prepare) else { return };
    lab.host(ROUTER_B).cable("wan0", lab.host(SERVER), "to2").unwrap();
    lab.sh(SERVER, "ip address add 198.18.2.1/24 dev to2\nip address add 2001:db8:2::1/64 dev to2");
    lab.sh(
        ROUTER_B,
        "ip address add 198.18.2.2/24 dev wan0
         ip address add 2001:db8:2::2/64 dev wan0
         ip route add default via 198.18.2.1
         ip route add default via 2001:db8:2::1",
    );
    wait_until("gateways", || lab.node_status(ROUTER_B).gateways.len() == 2);
    for (server, own) in SERVERS.into_iter().zip(outside_of(ROUTER_B)) {
        wait_until("an answer", || lab.reaches(SERVER, format!("-I {server} {own}")));
        let seen = assert_tcp_is_intact(&lab, ROUTER_B, SERVER, server);
        assert!(GATEWAYS.iter().any(|&it| outside_of(it).contains(&seen)), "{seen}");
    }
    assert!(lab.sh(ROUTER_B, "ip route get 198.18.2.1").contains("dev wan0"));
}

#[test]
fn the_tunnel_keeps_each_packets_class_of_service() {
    let Some(lab) = Lab::site(|_| {}) else { return };
    let mut tap = lab.host(RELAY).tap_on("mesh0").unwrap();
    for (server, class) in [(SERVERS[0], 0xb8), (SERVERS[0], 0), (SERVERS[1], 0x28)] {
        assert!(lab.reaches(HOST_A, format!("-Q {class} {server}")));
        let is_tunnel = |it: &Vec<u8>| it[12..14] == [8, 0] && it[36..38] == 7702_u16.to_be_bytes();
        let classes =
            Vec::from_iter(std::iter::from_fn(|| tap.receive()).filter(is_tunnel).map(|it| it[15]));
        assert!(!classes.is_empty() && classes.iter().all(|&it| it == class), "{classes:?}");
    }
}

#[test]
fn a_gateway_offers_no_ipv6_while_its_default_route_is_only_for_other_sources() {
    let Some(lab) = Lab::site(|_| {}) else { return };
    let gateway = GATEWAYS[0];
    let default = format!("via 2001:db8:{gateway}::1");
    // A policy rule does here what OpenWrt does with a route that has a source.
    lab.sh(gateway, "ip -6 rule add from fd77::/64 to 2001:db8::1 unreachable");
    lab.await_warning(gateway, "only for other source addresses");
    assert_eq!(lab.node_status(gateway).uplinks, ["ipv4"]);
    lab.sh(gateway, "ip -6 rule del from fd77::/64");
    wait_until("both uplinks", || lab.node_status(gateway).uplinks.len() == 2);

    // Only some kernels take such a route.
    if lab
        .host(gateway)
        .sh(&format!("ip -6 route add default from 2001:db8::/32 {default}"))
        .is_ok()
    {
        lab.sh(gateway, &format!("ip -6 route del default from ::/0 {default}"));
        wait_until("one uplink", || lab.node_status(gateway).uplinks == ["ipv4"]);
    }
}

#[test]
fn an_upload_through_a_slow_link_with_a_deep_queue_does_not_keep_taking_it_down() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(2)) else { return };
    lab.sh(0, "tc qdisc add dev mesh0 root tbf rate 50kbit burst 1600 limit 400000");
    lab.boot();
    let listener = lab.host(1).enter(|| TcpListener::bind((address(1), 9))).unwrap().unwrap();
    let mut client = lab.host(0).enter(|| TcpStream::connect((address(1), 9))).unwrap().unwrap();
    thread::spawn(move || io::copy(&mut io::repeat(0), &mut client));
    let mut server = listener.accept().unwrap().0;
    server.set_read_timeout(Some(TIMEOUT)).unwrap();
    lab.await_warning(0, "paces its data");
    server.read_exact(&mut vec![0; 40_000]).unwrap();
    let lost = lab.counters(0).links_lost;
    server.read_exact(&mut vec![0; 100_000]).unwrap();
    // It was once in four seconds, and this takes sixteen.
    assert!(lab.counters(0).links_lost <= lost + 1);
}
