//! Ways in to the readers of what the host hands the agent, for `lab/fuzz`.

use std::net::IpAddr;

use odvr_routing::Mac;

use crate::{doctor, ip::Packet, linux, medium::wifi};

/// What the agent reads from an IP packet: its source, and the error that it would send back.
pub fn packet(bytes: &[u8], own: &[IpAddr]) -> Option<(IpAddr, Option<Vec<u8>>)> {
    let packet = Packet::parse(bytes).filter(|it| !it.is_link_scoped())?;
    std::hint::black_box(packet.flow_hash(packet.destination));
    Some((packet.source, own.iter().find_map(|&from| packet.unreachable(from))))
}

/// The device and station that an nl80211 event says has gone or is losing packets.
pub fn station(event: &[u8]) -> Option<(u32, Mac)> {
    wifi::failing_station(event)
}

/// How many chains in a listing from nftables or iptables the doctor would report.
pub fn firewall(listing: &str) -> usize {
    let chains = [doctor::nftables(listing), doctor::iptables("iptables", listing)];
    let outcomes = chains.iter().flatten().map(|it| it.assess(&["mesh0", linux::TUN_NAME]));
    outcomes.map(std::hint::black_box).count()
}
