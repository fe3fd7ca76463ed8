//! The raw socket for data. It has its own queue, so that data cannot crowd out signalling.

use std::{io, io::IoSlice, ops::Range, os::fd::AsRawFd};

use nix::sys::socket::{LinkAddr, MsgFlags, MultiHeaders, sendmmsg};
use odvr_routing::Mac;
use pnet::packet::ethernet::{EtherType, EtherTypes};
use socket2::Socket;

use crate::linux::{
    Device, TunPacket,
    packet_socket::{self, ethernet_header, send},
    sys::{enable_vnet_header, link_address},
};

const BATCH: usize = 64;
/// A longer packet costs more to copy than a call of its own does.
const MAX_BATCHED_BYTES: usize = 2048;

/// How many packets were sent, and how many failed, since the last [`DataSocket::flush`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SendCounts {
    pub(super) sent: u64,
    pub(super) failed: u64,
}

/// Sends IP packets straight to a next hop's MAC, and leaves segmenting them to the kernel.
pub(super) struct DataSocket {
    socket: Socket,
    bytes: Vec<u8>,
    frames: Vec<Range<usize>>,
    devices: Vec<Option<LinkAddr>>,
    headers: MultiHeaders<LinkAddr>,
    counts: SendCounts,
}

impl DataSocket {
    pub(super) fn open() -> io::Result<Self> {
        let socket = packet_socket::open(0)?;
        enable_vnet_header(&socket)?;
        Ok(Self {
            socket,
            bytes: Vec::new(),
            frames: Vec::new(),
            devices: Vec::new(),
            headers: MultiHeaders::preallocate(BATCH, None),
            counts: SendCounts::default(),
        })
    }

    /// Queues a packet. It leaves in its turn, at the next [`Self::flush`] or before.
    pub(super) fn push(&mut self, on: &Device, to: Mac, packet: TunPacket<'_>) {
        let vnet_header = packet.vnet_header(on.link_header() as u16);
        let ether_type = ether_type(packet.ip());
        let link_header = ethernet_header(on, to, ether_type);
        let parts = [&vnet_header[..], &link_header[..on.link_header()], packet.ip()];
        let alone = packet.ip().len() > MAX_BATCHED_BYTES;
        if alone || self.frames.len() == BATCH {
            self.send_batch();
        }
        if alone {
            match send(&self.socket, on, ether_type.0, &parts.map(IoSlice::new)) {
                Ok(()) => self.counts.sent += 1,
                Err(_) => self.counts.failed += 1,
            }
        } else {
            let start = self.bytes.len();
            parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
            self.frames.push(start..self.bytes.len());
            self.devices.push(Some(link_address(on.index, ether_type.0)));
        }
    }

    pub(super) fn flush(&mut self) -> SendCounts {
        self.send_batch();
        std::mem::take(&mut self.counts)
    }

    fn send_batch(&mut self) {
        let frames: Vec<_> =
            self.frames.drain(..).map(|at| [IoSlice::new(&self.bytes[at])]).collect();
        let mut done = 0;
        while done < frames.len() {
            let (fd, devices) = (self.socket.as_raw_fd(), &self.devices[done..]);
            let sent =
                sendmmsg(fd, &mut self.headers, &frames[done..], devices, [], MsgFlags::empty())
                    .map_or(0, Iterator::count);
            // The call stops at a packet that fails, and the rest may be for other interfaces.
            self.counts.sent += sent as u64;
            self.counts.failed += u64::from(sent == 0);
            done += sent.max(1);
        }
        self.bytes.clear();
        self.devices.clear();
    }
}

pub(super) fn ether_type(packet: &[u8]) -> EtherType {
    if packet.first().is_some_and(|first| first >> 4 == 6) {
        EtherTypes::Ipv6
    } else {
        EtherTypes::Ipv4
    }
}
