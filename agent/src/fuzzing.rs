//! Ways in to the readers of what the host hands the agent, for `lab/fuzz`.

use std::net::IpAddr;

use odvr_routing::{Answer, Host, Mac, Range};

use crate::{
    firewall::{self, Duties, Site},
    ip::{Packet, complete_checksum, membership},
    linux::{exchange, nftables, nl80211, wireguard},
    medium::etherip,
    names::{self, Step},
    proxy::Seal,
};

/// What the agent reads from an IP packet: its source, and the error that it would send back.
pub fn packet(bytes: &[u8], own: &[IpAddr]) -> Option<(IpAddr, Option<Vec<u8>>)> {
    std::hint::black_box(etherip::frame(bytes));
    complete_checksum(&mut bytes.to_vec());
    std::hint::black_box(
        Packet::parse(bytes).map(|it| (membership::reports(&it), it.is_for_group())),
    );
    let packet = Packet::parse(bytes).filter(|it| !it.is_link_scoped())?;
    std::hint::black_box(packet.flow_hash(packet.destination));
    Some((packet.source, own.iter().find_map(|&from| packet.unreachable(from))))
}

/// The device and station that an nl80211 event says has gone or is losing packets. The
/// bytes are also read as answers about a station, a WireGuard device and a set of nftables.
pub fn station(event: &[u8]) -> Option<(u32, Mac)> {
    for (_, answer) in exchange::messages(event).filter_map(exchange::Attributes::of_message) {
        std::hint::black_box(nftables::read_elements(&answer));
        std::hint::black_box((nl80211::station(&answer), wireguard::read_peers(&[answer])));
    }
    nl80211::failing_station(event)
}

/// How many chains in a listing from nftables or iptables the doctor would report.
pub fn firewall(listing: &str) -> usize {
    let mut chains = firewall::nftables::read(listing);
    chains.extend(firewall::iptables::read("iptables", listing));
    let (interfaces, addresses) = (vec!["mesh0".into()], vec![[10, 77, 0, 1].into()]);
    let duties = Duties { interfaces, addresses, offloads: true, ..Duties::default() };
    let obstacles = firewall::obstacles(&chains, &Site { duties, ..Site::default() });
    let texts = obstacles.iter().map(|it| (it.cause(), it.commands(), it.lasting_cure()));
    texts.map(std::hint::black_box).count()
}

/// Whether bytes are a frame between a joiner and a proxy, once they are given the right tag.
pub fn proxy_frame(bytes: &[u8]) -> bool {
    let (seal, from) = (Seal::new(&[7; 32]), Mac([2; 6]));
    std::hint::black_box(seal.read(from, bytes));
    let Some(frame) = seal.read(from, &seal.tagged(from, bytes)) else { return false };
    assert_eq!(seal.read(from, &seal.write(from, &frame)), Some(frame));
    true
}

/// The reply to a DNS query, if every look-up finds this host.
pub fn dns_query(query: &[u8], ranges: &[Range], host: Host) -> Option<Vec<u8>> {
    match names::read(query, ranges) {
        Step::Reply(reply) => reply,
        Step::LookUp(_) => names::answer(query, Answer::Found(host)),
    }
}
