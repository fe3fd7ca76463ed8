//! The socket for slow flows on a radio, which gives back each packet that is not acknowledged.
//!
//! The router can then send that packet another way, so a break costs such a flow nothing. The
//! kernel gives back nothing that it has forwarded itself, so these flows stay on the raw path.

use std::{
    io::{self, IoSlice},
    os::fd::OwnedFd,
};

use odvr_routing::Mac;
use tokio::io::{Interest, unix::AsyncFd};

use super::socket::ether_type;
use crate::linux::{
    Device, TunPacket,
    packet_socket::{self, ethernet_header, send},
    sys::{enable_wifi_status, register},
    tx_status::{self, TxStatus},
};

pub(super) struct AckedSocket {
    socket: AsyncFd<OwnedFd>,
    /// A driver that has acknowledged nothing may call every packet a failure.
    has_acks: bool,
}

impl AckedSocket {
    pub(super) fn open() -> io::Result<Self> {
        let socket = packet_socket::open(0)?;
        enable_wifi_status(&socket)?;
        Ok(Self { socket: register(socket.into())?, has_acks: false })
    }

    /// Sends a packet that is [whole](TunPacket::whole), as it must be to come back so.
    pub(super) fn send(&self, on: &Device, to: Mac, packet: &[u8]) -> io::Result<()> {
        let ether_type = ether_type(packet);
        let header = ethernet_header(on, to, ether_type);
        send(&self.socket, on, ether_type.0, &[&header[..], packet].map(IoSlice::new))
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.socket.ready(Interest::ERROR).await.map(drop)
    }

    /// The next packet that failed: our MAC, the next hop's, and the bytes of a [`TunPacket`].
    pub(super) fn receive_failure(&mut self, buffer: &mut [u8]) -> Option<(Mac, Mac, Vec<u8>)> {
        loop {
            let TxStatus { from, to, acked, payload } = tx_status::receive(&self.socket, buffer)?;
            self.has_acks |= acked;
            if self.has_acks && !acked {
                return Some((from, to, TunPacket::bytes_of(payload)));
            }
        }
    }
}
