//! A small dual-stack community network, for tests and benchmarks.
//!
//! ```text
//! HOST_A -- ROUTER_A ~~ RELAY ~~ ROUTER_B -- HOST_B
//!                      ~     ~
//!             GATEWAYS[0]   GATEWAYS[1]     each with NAT
//!                      \     /
//!                      SERVER
//! ```

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Mesh, Result};
use crate::topology::Topology;

pub const ROUTER_A: usize = 0;
pub const RELAY: usize = 1;
pub const ROUTER_B: usize = 2;
pub const GATEWAYS: [usize; 2] = [3, 4];
pub const HOST_A: usize = 5;
pub const HOST_B: usize = 6;
pub const SERVER: usize = 7;

pub const SERVER_V4: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);
pub const SERVER_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);

pub fn topology() -> Topology {
    Topology::new(8, [ROUTER_A, ROUTER_B, GATEWAYS[0], GATEWAYS[1]].map(|node| (RELAY, node)))
}

/// A node's IPv6 address, in fd77::/64.
pub fn address6(node: usize) -> Ipv6Addr {
    Ipv6Addr::new(0xfd77, 0, 0, 0, 0, 0, 0, node as u16 + 1)
}

/// The addresses of the host behind a router.
pub fn behind(router: usize) -> [IpAddr; 2] {
    [[10, 78, router as u8, 9].into(), [0xfd78, 0, 0, router as u16, 0, 0, 0, 9].into()]
}

/// What the server sees a gateway's clients as.
pub fn outside_of(gateway: usize) -> [IpAddr; 2] {
    [[198, 18, gateway as u8, 2].into(), [0x2001, 0xdb8, gateway as u16, 0, 0, 0, 0, 2].into()]
}

/// Lays the cables of a mesh of [`topology`], starts its agents, and waits for them.
pub fn boot(mesh: &mut Mesh) -> Result<()> {
    for (router, host) in [(ROUTER_A, HOST_A), (ROUTER_B, HOST_B)] {
        let (v4, v6) = (format!("10.78.{router}."), format!("fd78:0:0:{router}::"));
        mesh.host(router).cable("lan0", mesh.host(host), "eth0")?;
        mesh.host(router)
            .sh(&format!("ip address add {v4}1/24 dev lan0\nip address add {v6}1/64 dev lan0"))?;
        mesh.host(host).sh(&format!(
            "ip address add {v4}9/24 dev eth0
             ip address add {v6}9/64 dev eth0
             ip route add default via {v4}1
             ip route add default via {v6}1"
        ))?;
        mesh.add_args(router, [format!("--announce={v4}0/24"), format!("--announce={v6}/64")]);
    }
    mesh.host(SERVER)
        .sh(&format!("ip address add {SERVER_V4} dev lo\nip address add {SERVER_V6} dev lo"))?;
    for gateway in GATEWAYS {
        let (v4, v6) = (format!("198.18.{gateway}."), format!("2001:db8:{gateway}::"));
        mesh.host(gateway).cable("wan0", mesh.host(SERVER), &format!("to{gateway}"))?;
        mesh.host(SERVER).sh(&format!(
            "ip address add {v4}1/24 dev to{gateway}\nip address add {v6}1/64 dev to{gateway}"
        ))?;
        mesh.host(gateway).sh(&format!(
            "ip address add {v4}2/24 dev wan0
             ip address add {v6}2/64 dev wan0
             ip route add default via {v4}1
             ip route add default via {v6}1
             nft add table inet nat
             nft add chain inet nat out {{ type nat hook postrouting priority 100 ; }}
             nft add rule inet nat out oifname wan0 masquerade"
        ))?;
        let probes = [format!("--uplink-probe={SERVER_V4}"), format!("--uplink-probe={SERVER_V6}")];
        mesh.add_args(gateway, probes.into_iter().chain(["--gateway".into()]));
    }
    for node in 0..HOST_A {
        mesh.add_args(node, [format!("--address={}/64", address6(node))]);
        mesh.add_args(node, ["--lan-range=10.78.0.0/16", "--lan-range=fd78::/48"]);
        mesh.start(node)?;
    }
    mesh.wait_until_ready()
}

/// The gateway that a node uses for IPv4.
pub fn gateway_of(mesh: &Mesh, node: usize) -> Option<usize> {
    let chosen = mesh.status(node).ok()?.status?.gateways.remove("ipv4")?;
    GATEWAYS.into_iter().find(|&gateway| super::address(gateway).to_string() == chosen)
}

/// The far end of a gateway's uplink goes deaf, and the carrier stays.
pub fn silence_uplink(mesh: &Mesh, gateway: usize) -> Result<()> {
    let drop_all = format!(
        "nft add table inet deaf
         nft add chain inet deaf in {{ type filter hook input priority 0 ; }}
         nft add rule inet deaf in iifname to{gateway} drop"
    );
    mesh.host(SERVER).sh(&drop_all).map(drop)
}
