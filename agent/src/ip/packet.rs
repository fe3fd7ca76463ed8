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

/// An IPv4 or IPv6 packet.
pub(crate) struct Packet<'a> {
    pub(crate) source: IpAddr,
    pub(crate) destination: IpAddr,
    protocol: IpNextHeaderProtocol,
    is_fragment: bool,
    /// Only a first fragment has the transport's header.
    is_later_fragment: bool,
    payload: &'a [u8],
    bytes: &'a [u8],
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

    /// Whether the packet is multicast or link-local. The kernel sends such packets on any device
    /// that is up, and the mesh does not route them.
    pub(crate) fn is_link_scoped(&self) -> bool {
        let local = |address| matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
        self.destination.is_multicast() || local(self.source) || local(self.destination)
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
