//! Signalling on a tunnel, which carries only IP.
//!
//! Each frame goes whole, with its Ethernet header, in an EtherIP packet (RFC 3378). The packet is
//! for a link-local multicast group that nobody joins, so the far kernel neither answers nor
//! forwards it, and only the agent's packet socket sees it.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use libc::{BPF_ABS, BPF_B, BPF_JEQ, BPF_LD, SKF_AD_PKTTYPE, SKF_AD_PROTOCOL};
use odvr_routing::Mac;
use pnet::packet::{
    ip::IpNextHeaderProtocols::Etherip,
    ipv4::{self, Ipv4Packet, MutableIpv4Packet},
    ipv6::{Ipv6Packet, MutableIpv6Packet},
};

use crate::{
    ip::Family,
    linux::bpf::{Layout, Program, addresses, ancillary, if_ancillary, jump, op, reject},
};

/// The groups that RFC 4727 sets aside for experiments.
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 254);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x114);
/// EtherIP's own header, which holds only its version.
const VERSION: [u8; 2] = [0x30, 0];
/// CS6, the class for network control.
const DSCP: u8 = 48;
const IPV4_HEADER: usize = Ipv4Packet::minimum_packet_size();
const IPV6_HEADER: usize = Ipv6Packet::minimum_packet_size();

pub(crate) fn group(family: Family) -> IpAddr {
    if family == Family::V4 { GROUP_V4.into() } else { GROUP_V6.into() }
}

/// The MAC by which a node is known on one of its tunnels.
pub(crate) fn made_up_mac(address: IpAddr, interface: &str) -> Mac {
    let mut hasher = DefaultHasher::new();
    (address, interface).hash(&mut hasher);
    let [a, b, c, d, e, ..] = hasher.finish().to_be_bytes();
    Mac([2, a, b, c, d, e])
}

/// What goes before an Ethernet frame of this length.
pub(super) fn header(source: IpAddr, frame_length: usize) -> Vec<u8> {
    let (payload, mut bytes) = (VERSION.len() + frame_length, vec![0; IPV6_HEADER]);
    match source {
        IpAddr::V4(source) => {
            bytes.truncate(IPV4_HEADER);
            let mut ip = MutableIpv4Packet::new(&mut bytes).expect("it is a header long");
            ip.set_version(4);
            ip.set_header_length(IPV4_HEADER as u8 / 4);
            ip.set_dscp(DSCP);
            ip.set_total_length((IPV4_HEADER + payload) as u16);
            ip.set_ttl(1);
            ip.set_next_level_protocol(Etherip);
            ip.set_source(source);
            ip.set_destination(GROUP_V4);
            ip.set_checksum(ipv4::checksum(&ip.to_immutable()));
        }
        IpAddr::V6(source) => {
            let mut ip = MutableIpv6Packet::new(&mut bytes).expect("it is a header long");
            ip.set_version(6);
            ip.set_traffic_class(DSCP << 2);
            ip.set_payload_length(payload as u16);
            ip.set_next_header(Etherip);
            ip.set_hop_limit(1);
            ip.set_source(source);
            ip.set_destination(GROUP_V6);
        }
    }
    [&bytes[..], &VERSION].concat()
}

/// The Ethernet frame in a packet that has passed the [`filter`].
pub(crate) fn frame(packet: &[u8]) -> Option<&[u8]> {
    let (_, to) = addresses(packet).filter(|&(_, to)| to == group(Family::of(to)))?;
    packet.get(if to.is_ipv4() { IPV4_HEADER } else { IPV6_HEADER }..)?.strip_prefix(&VERSION)
}

/// Passes only EtherIP packets that come in. `verdict` judges the frame at an offset.
pub(super) fn filter(verdict: impl Fn(usize) -> Program) -> Program {
    let mut program = vec![
        ancillary(SKF_AD_PKTTYPE),
        jump(BPF_JEQ, libc::PACKET_OUTGOING.into(), 0, 1),
        reject(),
    ];
    for (family, protocol_at, header) in
        [(Family::V4, 9, IPV4_HEADER), (Family::V6, 6, IPV6_HEADER)]
    {
        let load = op(BPF_LD | BPF_B | BPF_ABS, protocol_at);
        let mut test = vec![load, jump(BPF_JEQ, Etherip.0.into(), 1, 0), reject()];
        test.extend(verdict(header + VERSION.len()));
        program.extend(if_ancillary(
            SKF_AD_PROTOCOL,
            Layout::of(family, 0).ether_type.0.into(),
            test,
        ));
    }
    program.push(reject());
    program
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_has_its_documented_header_and_comes_back_whole() {
        let v4 = [0x45, 0xc0, 0, 25, 0, 0, 0, 0, 1, 97, 0xcd, 0x75, 10, 77, 0, 4, 224, 0, 0, 254];
        assert_eq!(header([10, 77, 0, 4].into(), 3), [&v4[..], &[0x30, 0]].concat());
        for source in ["10.77.0.4", "fd77::4"] {
            let packet = [header(source.parse().unwrap(), 3), vec![1, 2, 3]].concat();
            assert_eq!(frame(&packet), Some(&[1, 2, 3][..]));
            assert!((0..packet.len() - 3).all(|end| frame(&packet[..end]).is_none()));
        }
    }
}
