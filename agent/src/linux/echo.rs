//! Sends one ICMP echo request, and waits for its reply.

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use pnet::packet::{icmp::IcmpTypes, icmpv6::Icmpv6Types};
use socket2::{Domain, Protocol, Socket, Type};
use tokio::io::Interest;

/// Whether the host could send to `target`, from `source` or from an address of its own choice.
pub(crate) fn has_route(source: Option<IpAddr>, target: IpAddr) -> bool {
    socket_to(source, target).is_ok()
}

/// An ICMP socket to `target`, or an error if there is no route. Each echo has a new socket, since
/// an uplink's address may change.
fn socket_to(source: Option<IpAddr>, target: IpAddr) -> io::Result<Socket> {
    let target = SocketAddr::new(target, 0);
    let protocol = if target.is_ipv4() { Protocol::ICMPV4 } else { Protocol::ICMPV6 };
    let socket = Socket::new(Domain::for_address(target), Type::RAW.nonblocking(), Some(protocol))?;
    source.into_iter().try_for_each(|it| socket.bind(&SocketAddr::new(it, 0).into()))?;
    socket.connect(&target.into()).map(|()| socket)
}

/// Pings `target`, with no timeout. A reply to any echo with this id counts, for slow uplinks.
pub(crate) async fn ping(target: IpAddr, [id, sequence]: [u16; 2]) -> io::Result<()> {
    let (request, reply) = match target {
        IpAddr::V4(_) => (IcmpTypes::EchoRequest.0, IcmpTypes::EchoReply.0),
        IpAddr::V6(_) => (Icmpv6Types::EchoRequest.0, Icmpv6Types::EchoReply.0),
    };
    let mut message = [[request, 0], [0, 0], id.to_be_bytes(), sequence.to_be_bytes()];
    // For IPv6 the kernel puts its own in.
    message[1] = pnet::util::checksum(message.as_flattened(), 1).to_be_bytes();
    let socket = socket_to(None, target)?;
    socket.send(message.as_flattened())?;

    let (socket, mut heard) = (super::sys::register(socket.into())?, [0; 68]);
    loop {
        let read = socket.async_io(Interest::READABLE, |it| Ok(nix::unistd::read(it, &mut heard)?));
        let length = read.await?;
        let header = if target.is_ipv4() { usize::from(heard[0] & 0xf) * 4 } else { 0 };
        if matches!(heard.get(header..length), Some(&[kind, _, _, _, a, b, ..]) if kind == reply && [a, b] == id.to_be_bytes())
        {
            return Ok(());
        }
    }
}
