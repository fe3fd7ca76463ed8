//! From a node's number to its addresses and back, alike in the testbed and the simulator.

use std::net::{IpAddr, Ipv4Addr};

use odvr_routing::{Address, Destination, Link, Mac};
use pnet::util::MacAddr;

/// A node's mesh address, in 10.77.0.0/16.
pub fn address(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, (node / 250) as u8, (node % 250 + 1) as u8)
}

/// The hardware address of a node's interface.
pub fn mac(node: usize) -> MacAddr {
    let [high, low] = (node as u16).to_be_bytes();
    MacAddr::new(0x02, 0x77, 0, 0, high, low)
}

pub(crate) fn address_of(node: usize) -> Address {
    Address(address(node).into())
}

pub(crate) fn node_at(destination: Destination) -> Option<usize> {
    let IpAddr::V4(address) = destination.address() else { return None };
    let [_, _, high, low] = address.octets().map(usize::from);
    (high * 250 + low).checked_sub(1)
}

pub(crate) fn link_to(node: usize) -> Link {
    Link { interface: 0, mac: Mac(mac(node).octets()) }
}

pub(crate) fn node_with(Mac([.., high, low]): Mac) -> usize {
    u16::from_be_bytes([high, low]).into()
}
