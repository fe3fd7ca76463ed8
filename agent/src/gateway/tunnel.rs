//! Carries a client's packets to its gateway, each whole in one UDP datagram. Relays then need no
//! default route. Answers come back as plain IP, since they are for an address in the mesh.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
};

use anyhow::Context;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;

use crate::{
    config::{NetworkSettings, Role},
    ip::Family,
};

/// The device that the tunnel's packets come from, and go to.
pub(crate) const TUNNEL_NAME: &str = "odvr-gw";
pub(crate) const TUNNEL_PORT: u16 = 7702;
const BUFFER_BYTES: usize = 1 << 20;

/// The tunnel's UDP sockets, one for each family that the node has.
pub(super) struct TunnelSockets {
    sockets: BTreeMap<Family, UdpSocket>,
    /// The family of the node's primary address, where a gateway listens.
    primary: Family,
    /// The class of service that the sockets mark datagrams with now.
    dscp: u8,
}

impl TunnelSockets {
    pub(super) fn open(network: &NetworkSettings) -> anyhow::Result<Self> {
        let (plan, mut sockets) = (&network.plan, BTreeMap::new());
        let port = if network.role == Role::Gateway { TUNNEL_PORT } else { 0 };
        for address in plan.families().filter_map(|family| plan.address_in(family)) {
            let socket = bind(SocketAddr::new(address, port));
            let socket =
                socket.with_context(|| format!("cannot use UDP port {port} on {address}"))?;
            sockets.insert(Family::of(address), socket);
        }
        Ok(Self { sockets, primary: Family::of(plan.primary_address()), dscp: 0 })
    }

    /// The datagram gets the packet's `dscp`, so that queues on the way treat it as the packet.
    pub(super) fn send(&mut self, gateway: IpAddr, packet: &[u8], dscp: u8) -> io::Result<()> {
        if std::mem::replace(&mut self.dscp, dscp) != dscp {
            for (family, socket) in &self.sockets {
                let (socket, class) = (SockRef::from(socket), u32::from(dscp) << 2);
                if *family == Family::V4 {
                    socket.set_tos_v4(class)
                } else {
                    socket.set_tclass_v6(class)
                }?;
            }
        }
        let socket = self.sockets.get(&Family::of(gateway)).ok_or(io::ErrorKind::Unsupported)?;
        // Not through the runtime, which takes a new socket to be unwritable.
        SockRef::from(socket)
            .send_to(packet, &SocketAddr::new(gateway, TUNNEL_PORT).into())
            .map(drop)
    }

    pub(super) fn listener(&self) -> &UdpSocket {
        &self.sockets[&self.primary]
    }
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    socket.set_send_buffer_size(BUFFER_BYTES)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}
