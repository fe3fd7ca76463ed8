//! Reads the addresses and ports of an IP packet, and writes the ICMP error "host unreachable".

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use pnet::packet::{
    icmp::{self, IcmpType, IcmpTypes, MutableIcmpPacket, destination_unreachable::IcmpCodes},
    icmpv6::{self, Icmpv6Code, Icmpv6Types, MutableIcmpv6Packet},
    ip::{
        IpNextHeaderProtocol,
        IpNextHeaderProtocols::{self as Protocols, Icmp, Icmpv6, Tcp, Udp},
    },
    ipv4::{self, Ipv4Flags, Ipv4Packet, MutableIpv4Packet},
    ipv6::{Ipv6Packet, MutableIpv6Packet},
};

const IPV4_HEADER: usize = Ipv4Packet::minimum_packet_size();
const IPV6_HEADER: usize = Ipv6Packet::minimum_packet_size();
const ICMP_HEADER: usize = 8;
/// An error quotes as much as fits in these (RFC 1812, 4.3.2.3; RFC 4443, 2.4).
const LONGEST_IPV4_ERROR: usize = 576;
const LONGEST_IPV6_ERROR: usize = 1280;
const ADDRESS_UNREACHABLE: Icmpv6Code = Icmpv6Code(3);
const HOP_LIMIT: u8 = 64;
const DHCP_PORTS: [u16; 4] = [67, 68, 546, 547];
const UDP_CHECKSUM_AT: usize = 6;

/// An IPv4 or IPv6 packet.
pub(crate) struct Packet<'a> {
    pub(crate) source: IpAddr,
    pub(crate) destination: IpAddr,
    pub(super) protocol: IpNextHeaderProtocol,
    is_fragment: bool,
    /// Only a first fragment has the transport's header.
    is_later_fragment: bool,
    pub(super) payload: &'a [u8],
    pub(crate) bytes: &'a [u8],
}

impl<'a> Packet<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        match bytes.first()? >> 4 {
            4 => Ipv4Packet::new(bytes).map(|header| {
                let later = header.get_fragment_offset() != 0;
                Self {
                    source: header.get_source().into(),
                    destination: header.get_destination().into(),
                    protocol: header.get_next_level_protocol(),
                    is_fragment: later || header.get_flags() & Ipv4Flags::MoreFragments != 0,
                    is_later_fragment: later,
                    payload: bytes
                        .get(usize::from(header.get_header_length()) * 4..)
                        .unwrap_or_default(),
                    bytes,
                }
            }),
            // A fragment names its extension header here, and so shows no ports.
            6 => Ipv6Packet::new(bytes).map(|header| Self {
                source: header.get_source().into(),
                destination: header.get_destination().into(),
                protocol: header.get_next_header(),
                is_fragment: false,
                is_later_fragment: false,
                payload: &bytes[IPV6_HEADER..],
                bytes,
            }),
            _ => None,
        }
    }

    /// The class of service that the sender asks for.
    pub(crate) fn dscp(&self) -> u8 {
        let start = u16::from_be_bytes([self.bytes[0], self.bytes[1]]);
        (if self.source.is_ipv4() { start >> 2 } else { start >> 6 }) as u8 & 0x3f
    }

    /// Whether the packet is multicast, a broadcast or link-local. The kernel sends such packets on
    /// any device that is up, and they have no route.
    pub(crate) fn is_link_scoped(&self) -> bool {
        let local = |address| matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
        self.has_many_receivers() || local(self.source) || local(self.destination)
    }

    fn has_many_receivers(&self) -> bool {
        self.destination.is_multicast() || self.destination == Ipv4Addr::BROADCAST
    }

    /// Whether it is a program's multicast or broadcast. What hosts say to run their own link is not:
    /// IGMP, MLD, neighbour discovery and DHCP.
    pub(crate) fn is_for_group(&self) -> bool {
        let is_upkeep = match (self.protocol, self.payload) {
            (Protocols::Igmp | Protocols::Hopopt, _) => true,
            (Protocols::Icmpv6, [kind, ..]) => *kind != Icmpv6Types::EchoRequest.0,
            (Protocols::Udp, &[_, _, high, low, ..]) if !self.is_later_fragment => {
                DHCP_PORTS.contains(&u16::from_be_bytes([high, low]))
            }
            _ => false,
        };
        self.has_many_receivers() && !is_upkeep
    }

    /// A hash that is the same for every packet of a flow, so that a flow keeps to one path.
    pub(crate) fn flow_hash(&self, salt: IpAddr) -> u64 {
        let has_ports = !self.is_fragment && [Tcp, Udp].contains(&self.protocol);
        let ports = self.payload.get(..4).filter(|_| has_ports);
        let mut hasher = DefaultHasher::new();
        (salt, self.source, self.destination, self.protocol.0, ports).hash(&mut hasher);
        hasher.finish()
    }

    /// "Host unreachable" for this packet, unless it is one that must get no error.
    pub(crate) fn unreachable(&self, from: IpAddr) -> Option<Vec<u8>> {
        let kind = self.payload.first().copied().unwrap_or_default();
        let is_query = match self.protocol {
            Protocols::Icmp => {
                [IcmpTypes::EchoRequest, IcmpTypes::Timestamp].contains(&IcmpType(kind))
            }
            Protocols::Icmpv6 => kind == Icmpv6Types::EchoRequest.0,
            _ => true,
        };
        match (from, self.source) {
            _ if !is_query || self.is_later_fragment => None,
            (IpAddr::V4(from), IpAddr::V4(to)) => self.ipv4_error(from, to),
            (IpAddr::V6(from), IpAddr::V6(to)) => self.ipv6_error(from, to),
            _ => None,
        }
    }

    fn quote(&self, header: usize, longest: usize) -> Vec<u8> {
        let room = std::iter::repeat_n(0, header + ICMP_HEADER);
        room.chain(self.bytes.iter().copied()).take(longest).collect()
    }

    fn ipv4_error(&self, from: Ipv4Addr, to: Ipv4Addr) -> Option<Vec<u8>> {
        let mut bytes = self.quote(IPV4_HEADER, LONGEST_IPV4_ERROR);
        let length = bytes.len() as u16;

        let mut message = MutableIcmpPacket::new(&mut bytes[IPV4_HEADER..])?;
        message.set_icmp_type(IcmpTypes::DestinationUnreachable);
        message.set_icmp_code(IcmpCodes::DestinationHostUnreachable);
        message.set_checksum(icmp::checksum(&message.to_immutable()));

        let mut header = MutableIpv4Packet::new(&mut bytes)?;
        header.set_version(4);
        header.set_header_length((IPV4_HEADER / 4) as u8);
        header.set_total_length(length);
        header.set_ttl(HOP_LIMIT);
        header.set_next_level_protocol(Icmp);
        header.set_source(from);
        header.set_destination(to);
        header.set_checksum(ipv4::checksum(&header.to_immutable()));
        Some(bytes)
    }

    fn ipv6_error(&self, from: Ipv6Addr, to: Ipv6Addr) -> Option<Vec<u8>> {
        let mut bytes = self.quote(IPV6_HEADER, LONGEST_IPV6_ERROR);
        let length = (bytes.len() - IPV6_HEADER) as u16;

        let mut message = MutableIcmpv6Packet::new(&mut bytes[IPV6_HEADER..])?;
        message.set_icmpv6_type(Icmpv6Types::DestinationUnreachable);
        message.set_icmpv6_code(ADDRESS_UNREACHABLE);
        message.set_checksum(icmpv6::checksum(&message.to_immutable(), &from, &to));

        let mut header = MutableIpv6Packet::new(&mut bytes)?;
        header.set_version(6);
        header.set_payload_length(length);
        header.set_next_header(Icmpv6);
        header.set_hop_limit(HOP_LIMIT);
        header.set_source(from);
        header.set_destination(to);
        Some(bytes)
    }
}

/// Finishes a UDP checksum that its sender left to an interface, as a packet socket may see it. The field
/// then holds the sum of the pseudo-header alone.
pub(crate) fn complete_checksum(bytes: &mut [u8]) {
    let is_udp = |it: &Packet<'_>| it.protocol == Udp && !it.is_fragment;
    let Some(Packet { source, payload, .. }) = Packet::parse(bytes).filter(is_udp) else { return };
    let addresses = if source.is_ipv4() { &bytes[12..IPV4_HEADER] } else { &bytes[8..IPV6_HEADER] };
    let pseudo_header = [addresses, &[0, Udp.0], &(payload.len() as u16).to_be_bytes()].concat();
    let [start, sum] = [&pseudo_header, payload].map(|it| pnet::util::checksum(it, usize::MAX));
    let at = bytes.len() - payload.len() + UDP_CHECKSUM_AT;
    if let Some(field) = bytes.get_mut(at..at + 2).filter(|it| **it == (!start).to_be_bytes()) {
        // To UDP, 0 is no sum.
        field.copy_from_slice(&if sum == 0 { u16::MAX } else { sum }.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use pnet::util::checksum;

    use super::*;

    const NODE: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 1));

    fn packet(protocol: u8, payload: &[u8]) -> Vec<u8> {
        [&[0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, 2, 10, 0, 0, 9], payload]
            .concat()
    }

    #[test]
    fn an_error_goes_to_the_sender_and_never_answers_another_error() {
        let ping = packet(1, &[8; 1400]);
        let error = Packet::parse(&ping).unwrap().unreachable(NODE).unwrap();
        assert_eq!((error.len(), &error[12..22]), (576, &[10, 0, 0, 1, 10, 0, 0, 2, 3, 1][..]));
        assert_eq!(
            (checksum(&error[..20], usize::MAX), checksum(&error[20..], usize::MAX)),
            (0, 0)
        );
        assert_eq!(Packet::parse(&error).unwrap().unreachable(NODE), None);
    }

    #[test]
    fn a_flow_is_its_addresses_and_ports() {
        let hash = |payload: &[u8]| Packet::parse(&packet(6, payload)).unwrap().flow_hash(NODE);
        assert_eq!(hash(&[0, 1, 0, 80, 7]), hash(&[0, 1, 0, 80, 9]));
        assert_ne!(hash(&[0, 1, 0, 80, 7]), hash(&[0, 2, 0, 80, 7]));
    }
}
