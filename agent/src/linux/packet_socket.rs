//! What all of the agent's packet sockets share: their buffers, and the Ethernet header.

use std::{
    io::{self, IoSlice},
    os::fd::AsRawFd,
};

use nix::sys::socket::{MsgFlags, sendmsg, setsockopt, sockopt};
use odvr_routing::Mac;
use pnet::packet::ethernet::{EtherType, EthernetPacket, MutableEthernetPacket};
use socket2::{Domain, Socket, Type};

use super::{Device, sys::link_address};

pub(crate) const ETHERNET_HEADER: usize = EthernetPacket::minimum_packet_size();
const BUFFER_BYTES: usize = 1 << 20;

/// Opens a socket that receives one EtherType. With 0 it receives nothing until it is bound.
pub(crate) fn open(receives: u16) -> io::Result<Socket> {
    open_as(Type::RAW, receives)
}

/// Opens a socket that sees no link's header. It receives nothing until it is bound.
pub(crate) fn open_headless() -> io::Result<Socket> {
    open_as(Type::DGRAM, 0)
}

fn open_as(kind: Type, receives: u16) -> io::Result<Socket> {
    let protocol = i32::from(receives.to_be()).into();
    let socket = Socket::new(Domain::PACKET, kind.nonblocking(), Some(protocol))?;
    // Forcing takes a privilege that a user namespace lacks; then the host's limit holds.
    if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
    }
    if setsockopt(&socket, sockopt::SndBufForce, &BUFFER_BYTES).is_err() {
        socket.set_send_buffer_size(BUFFER_BYTES)?;
    }
    Ok(socket)
}

pub(crate) fn ethernet_header(
    from: &Device,
    to: Mac,
    ether_type: EtherType,
) -> [u8; ETHERNET_HEADER] {
    let mut bytes = [0; ETHERNET_HEADER];
    let mut header = MutableEthernetPacket::new(&mut bytes).expect("the buffer is a header long");
    header.set_destination(to.0.into());
    header.set_source(from.mac.0.into());
    header.set_ethertype(ether_type);
    bytes
}

pub(crate) fn send(
    socket: &impl AsRawFd,
    on: &Device,
    ether_type: u16,
    parts: &[IoSlice<'_>],
) -> io::Result<()> {
    let address = link_address(on.index, ether_type);
    sendmsg(socket.as_raw_fd(), parts, &[], MsgFlags::empty(), Some(&address))?;
    Ok(())
}
