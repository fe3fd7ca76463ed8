//! Builds classic BPF filters for packet sockets, over frames that carry IP.

use std::net::IpAddr;

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JA, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
use odvr_routing::Destination;
use pnet::packet::ethernet::{EtherType, EtherTypes};
use socket2::SockFilter;

use super::packet_socket::ETHERNET_HEADER;
use crate::ip::Family;

pub(crate) type Program = Vec<SockFilter>;

/// How much of a frame a filter keeps: enough to hold its addresses.
pub(crate) const HEAD_BYTES: usize = ETHERNET_HEADER + 40;

/// Where a frame of one family has its addresses.
pub(crate) struct Layout {
    pub(crate) ether_type: EtherType,
    pub(crate) source: usize,
    pub(crate) destination: usize,
    pub(crate) address_length: usize,
}

impl Layout {
    pub(crate) fn of(family: Family, link_header: usize) -> Self {
        let (ether_type, source, address_length) = match family {
            Family::V4 => (EtherTypes::Ipv4, link_header + 12, 4),
            Family::V6 => (EtherTypes::Ipv6, link_header + 8, 16),
        };
        Self { ether_type, source, destination: source + address_length, address_length }
    }
}

/// An IP packet's source and destination.
pub(crate) fn addresses(head: &[u8]) -> Option<(IpAddr, IpAddr)> {
    let layout = Layout::of(if head.first()? >> 4 == 6 { Family::V6 } else { Family::V4 }, 0);
    let address = |at: usize| {
        let bytes = head.get(at..at + layout.address_length)?;
        let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
        v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
    };
    address(layout.source).zip(address(layout.destination))
}

/// The whole length of a packet that has [`addresses`].
pub(crate) fn packet_length(ip: &[u8]) -> usize {
    let (at, uncounted) = if ip[0] >> 4 == 6 { (4, 40) } else { (2, 0) };
    uncounted + usize::from(u16::from_be_bytes([ip[at], ip[at + 1]]))
}

pub(crate) fn words(address: IpAddr) -> Vec<u32> {
    match address {
        IpAddr::V4(v4) => vec![v4.to_bits()],
        IpAddr::V6(v6) => {
            v6.octets().as_chunks().0.iter().map(|&it| u32::from_be_bytes(it)).collect()
        }
    }
}

pub(crate) fn op(code: u32, operand: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, operand)
}

/// A conditional jump. `yes` and `no` count the instructions to skip.
pub(crate) fn jump(test: u32, operand: u32, yes: u8, no: u8) -> SockFilter {
    SockFilter::new((BPF_JMP | test) as u16, yes, no, operand)
}

pub(crate) fn load(offset: usize) -> SockFilter {
    op(BPF_LD | BPF_W | BPF_ABS, offset as u32)
}

/// Loads one of the `SKF_AD_*` fields, which describe the packet.
pub(crate) fn ancillary(field: i32) -> SockFilter {
    op(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_AD_OFF + field) as u32)
}

pub(crate) fn accept() -> SockFilter {
    op(BPF_RET, HEAD_BYTES as u32)
}

pub(crate) fn reject() -> SockFilter {
    op(BPF_RET, 0)
}

/// Runs `then`, which must end in a verdict, if an ancillary field has this value.
pub(crate) fn if_ancillary(field: i32, value: u32, then: Program) -> Program {
    let test =
        [ancillary(field), jump(BPF_JEQ, value, 1, 0), op(BPF_JMP | BPF_JA, then.len() as u32)];
    test.into_iter().chain(then).collect()
}

/// Loads the place, from 1, of the first prefix that holds the address at `offset`; or 0.
pub(crate) fn find_prefix(offset: usize, prefixes: &[Destination]) -> Program {
    // Built from its end, since each match jumps over the rest.
    let mut backwards = vec![op(BPF_LD, 0)];
    for (index, prefix) in prefixes.iter().enumerate().rev() {
        let next_prefix = backwards.len();
        backwards.extend([op(BPF_JMP | BPF_JA, next_prefix as u32), op(BPF_LD, index as u32 + 1)]);
        for (word, value) in words(prefix.address()).into_iter().enumerate() {
            let bits = u32::from(prefix.length()).saturating_sub(32 * word as u32);
            if bits == 0 {
                break;
            }
            backwards.push(jump(BPF_JEQ, value, 0, (backwards.len() - next_prefix) as u8));
            if bits < 32 {
                backwards.push(op(BPF_ALU | BPF_AND, !(u32::MAX >> bits)));
            }
            backwards.push(load(offset + 4 * word));
        }
    }
    backwards.into_iter().rev().collect()
}

pub(crate) fn of_family(family: Family, prefixes: &[Destination]) -> Vec<Destination> {
    prefixes.iter().copied().filter(|it| Family::of(it.address()) == family).collect()
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use libc::BPF_A;

    use super::*;

    #[test]
    fn the_kernel_finds_the_first_prefix_that_holds_an_address() {
        let prefixes =
            ["fd77::4/128", "fd78:0:0:400::/56", "fd78::/16"].map(|it| it.parse().unwrap());
        let (sender, receiver) = UnixDatagram::pair().unwrap();
        // The length that is kept tells the answer.
        let mut program = find_prefix(0, &prefixes);
        program.extend([op(BPF_ALU | libc::BPF_ADD, 1), op(BPF_RET | BPF_A, 0)]);
        socket2::SockRef::from(&receiver).attach_filter(&program).unwrap();
        let place = |text: &str| {
            sender.send(&text.parse::<std::net::Ipv6Addr>().unwrap().octets()).unwrap();
            receiver.recv(&mut [0; 16]).unwrap() - 1
        };
        assert_eq!(
            ["fd77::4", "fd77::5", "fd78:0:0:4ff::1", "fd78:0:0:500::1"].map(place),
            [1, 0, 2, 3]
        );
    }
}
