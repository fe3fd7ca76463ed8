//! The raw socket for data. It has its own queue, so that data cannot crowd out signalling.

use std::{io, io::IoSlice, ops::Range, os::fd::AsRawFd};

use nix::sys::socket::{LinkAddr, MsgFlags, MultiHeaders, sendmmsg};
use odvr_routing::Mac;
use pnet::packet::ethernet::EtherTypes;
use socket2::Socket;

use super::{
    Device,
    sockets::{ETHERNET_HEADER, ethernet_header, packet_socket, send},
    sys::{expect_offload_headers, link_address},
    tun::Parcel,
};

const BATCH: usize = 64;
/// A longer packet costs more to copy than a call of its own does.
const LONGEST_BATCHED: usize = 2048;

/// Packets, since the last [`DataSocket::flush`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) sent: u64,
    pub(crate) failed: u64,
}

/// Sends IP packets straight to a next hop's MAC, and leaves segmenting them to the kernel.
pub(crate) struct DataSocket {
    socket: Socket,
    bytes: Vec<u8>,
    frames: Vec<Range<usize>>,
    devices: Vec<Option<LinkAddr>>,
    headers: MultiHeaders<LinkAddr>,
    tally: Tally,
}

impl DataSocket {
    pub(crate) fn open() -> io::Result<Self> {
        let socket = packet_socket(0)?;
        expect_offload_headers(&socket)?;
        Ok(Self {
            socket,
            bytes: Vec::new(),
            frames: Vec::new(),
            devices: Vec::new(),
            headers: MultiHeaders::preallocate(BATCH, None),
            tally: Tally::default(),
        })
    }

    /// The packet leaves in its turn, at the next [`Self::flush`] or before.
    pub(crate) fn push(&mut self, on: &Device, to: Mac, parcel: Parcel<'_>) {
        let offload = parcel.offload_header(ETHERNET_HEADER as u16);
        let is_ipv6 = parcel.packet().first().is_some_and(|first| first >> 4 == 6);
        let ether_type = if is_ipv6 { EtherTypes::Ipv6 } else { EtherTypes::Ipv4 };
        let parts = [&offload[..], &ethernet_header(on, to, ether_type), parcel.packet()];
        let alone = parcel.packet().len() > LONGEST_BATCHED;
        if alone || self.frames.len() == BATCH {
            self.send_batch();
        }
        if alone {
            match send(&self.socket, on, ether_type.0, &parts.map(IoSlice::new)) {
                Ok(()) => self.tally.sent += 1,
                Err(_) => self.tally.failed += 1,
            }
        } else {
            let start = self.bytes.len();
            parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
            self.frames.push(start..self.bytes.len());
            self.devices.push(Some(link_address(on.index, ether_type.0)));
        }
    }

    pub(crate) fn flush(&mut self) -> Tally {
        self.send_batch();
        std::mem::take(&mut self.tally)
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
            self.tally.sent += sent as u64;
            self.tally.failed += u64::from(sent == 0);
            done += sent.max(1);
        }
        self.bytes.clear();
        self.devices.clear();
    }
}
