//! What a WireGuard device needs to carry the mesh.

use ipnet::IpNet;

use super::etherip::group;
use crate::{ip::Family, linux::wireguard::Peer};

/// Fails if routing cannot choose where the device's packets go. WireGuard picks among several peers
/// by a packet's destination, and not by its next hop.
pub(crate) fn only_peer(name: &str, mut peers: Vec<Peer>) -> Result<Peer, String> {
    match (peers.pop(), peers.len()) {
        (None, _) => Err(format!("{name} has no peer; waiting for one")),
        (Some(peer), 0) => Ok(peer),
        (_, others) => Err(format!(
            "{name} has {} peers; give each peer a WireGuard interface of its own",
            others + 1
        )),
    }
}

/// Fails if the peer's allowed addresses leave out the signalling of this family, or any of `ranges`.
pub(crate) fn check_allowed(
    name: &str,
    peer: &Peer,
    family: Family,
    mut ranges: impl Iterator<Item = IpNet>,
) -> Result<(), String> {
    let is_dropped = |net: &IpNet| !peer.allowed.iter().any(|it| it.contains(net));
    let what = match ranges.find(is_dropped) {
        _ if is_dropped(&group(family).into()) => "odvr's signalling, which is multicast".into(),
        Some(range) => format!("packets for {range}"),
        None => return Ok(()),
    };
    Err(format!(
        "{name} drops {what}; give its peer `AllowedIPs = 0.0.0.0/0, ::/0`, with `Table = off` if \
         you use wg-quick"
    ))
}
