//! The peers of a WireGuard device. The numbers are those of `linux/wireguard.h`.

use std::{io, net::IpAddr};

use ipnet::IpNet;

use super::{exchange::Attributes, generic::GenericNetlink};

const CMD_GET_DEVICE: u8 = 0;
const DEVICE_IFINDEX: u16 = 1;
const DEVICE_PEERS: u16 = 8;
const PEER_PUBLIC_KEY: u16 = 1;
const PEER_ENDPOINT: u16 = 4;
const PEER_LAST_HANDSHAKE_TIME: u16 = 6;
const PEER_ALLOWED_IPS: u16 = 9;
const ALLOWED_IP_ADDRESS: u16 = 2;
const ALLOWED_IP_LENGTH: u16 = 3;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Peer {
    key: [u8; 32],
    /// Where the tunnel's own packets go. A peer behind NAT has none until it calls.
    pub(crate) endpoint: Option<IpAddr>,
    pub(crate) has_handshake: bool,
    pub(crate) allowed: Vec<IpNet>,
}

pub(crate) fn peers(device: u32) -> io::Result<Vec<Peer>> {
    let question = Attributes::default().with(DEVICE_IFINDEX, &device.to_ne_bytes());
    Ok(read_peers(&GenericNetlink::open("wireguard")?.dump(CMD_GET_DEVICE, &question)?))
}

/// A peer with many allowed addresses goes on in the next answer.
pub(crate) fn read_peers(answers: &[Attributes]) -> Vec<Peer> {
    let mut peers = Vec::<Peer>::new();
    for list in answers.iter().filter_map(|it| it.get(DEVICE_PEERS)) {
        for (_, said) in list.items() {
            let key = said.array(PEER_PUBLIC_KEY).unwrap_or_default();
            let mut peer =
                peers.pop_if(|it| it.key == key).unwrap_or(Peer { key, ..Peer::default() });
            peer.endpoint = peer.endpoint.or(endpoint(&said));
            peer.has_handshake |=
                said.array(PEER_LAST_HANDSHAKE_TIME).is_some_and(|it| it != [0; 16]);
            let allowed = said.get(PEER_ALLOWED_IPS).unwrap_or_default();
            peer.allowed.extend(allowed.items().filter_map(|(_, it)| prefix(&it)));
            peers.push(peer);
        }
    }
    peers
}

/// Reads a `sockaddr_in` or a `sockaddr_in6`, which differ in length.
fn endpoint(peer: &Attributes) -> Option<IpAddr> {
    let v4 = peer.array::<16>(PEER_ENDPOINT).and_then(|it| it[4..].first_chunk::<4>().copied());
    let v6 = peer.array::<28>(PEER_ENDPOINT).and_then(|it| it[8..].first_chunk::<16>().copied());
    v4.map(IpAddr::from).or(v6.map(|it| IpAddr::from(it).to_canonical()))
}

fn prefix(allowed: &Attributes) -> Option<IpNet> {
    let v4 = allowed.array::<4>(ALLOWED_IP_ADDRESS).map(IpAddr::from);
    let address = v4.or(allowed.array::<16>(ALLOWED_IP_ADDRESS).map(IpAddr::from))?;
    IpNet::new(address, allowed.array::<1>(ALLOWED_IP_LENGTH)?[0]).ok()
}
