//! The packet sockets for signalling, and for the other frames that agents send each other.
//!
//! One serves every Ethernet and Wi-Fi interface. It is bound to none, so interfaces can come and go
//! under it; a filter picks the mesh's. Each tunnel has a socket of its own, for [`etherip`].

use std::{
    collections::{BTreeMap, btree_map::Entry},
    io::{self, IoSlice, IoSliceMut},
    net::IpAddr,
    os::fd::{AsRawFd, OwnedFd},
    time::{Duration, SystemTime},
};

use futures_util::future::select_all;
use nix::sys::{
    socket::{ControlMessageOwned, LinkAddr, MsgFlags, bind, recvmsg, setsockopt, sockopt},
    time::TimeSpec,
};
use odvr_routing::{ETHER_TYPE, MULTICAST_MARK, Mac};
use pnet::packet::ethernet::{EtherType, EthernetPacket};
use socket2::{SockRef, Socket};
use tokio::io::{Interest, unix::AsyncFd};

use super::etherip;
use crate::{
    ip::Family,
    linux::{
        Device,
        bpf::{Layout, Program, ancillary, jump, op, reject},
        packet_socket::{self, ETHERNET_HEADER, ethernet_header, send},
        sys::{enable_wifi_status, link_address, register},
        tx_status::{self, TxStatus},
    },
};

/// Wi-Fi reads 256 + 7 as its voice class. The usual queueing disciplines read only the last four
/// bits, as `TC_PRIO_CONTROL`, which goes ahead of data.
const PRIORITY: i32 = 263;

/// The second of IEEE 802's two for local experiments, so agents of the first release hear nothing.
const SECOND_ETHER_TYPE: u16 = 0x88b6;
/// Multicast that would wait longer than this much takes to leave is dropped.
const MULTICAST_QUEUE_BYTES: usize = 128 << 10;

/// Each kind has sockets of its own, so that none can crowd another out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FrameKind {
    Routing,
    Joining,
    Multicast,
}

impl FrameKind {
    fn ether_type(self) -> u16 {
        if self == Self::Routing { ETHER_TYPE } else { SECOND_ETHER_TYPE }
    }

    /// Gives the verdict on an Ethernet frame that starts at this offset.
    fn filter(self, offset: usize) -> Program {
        use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_LD, BPF_RET};
        let (body, (marked, unmarked)) = (
            (offset + ETHERNET_HEADER) as u32,
            match self {
                Self::Routing => (0, 0),
                Self::Joining => (1, 0),
                Self::Multicast => (0, 1),
            },
        );
        vec![
            op(BPF_LD | BPF_H | BPF_ABS, body - 2),
            jump(BPF_JEQ, self.ether_type().into(), 0, 3),
            op(BPF_LD | BPF_B | BPF_ABS, body),
            jump(BPF_JEQ, MULTICAST_MARK.into(), marked, unmarked),
            op(BPF_RET, u32::MAX),
            reject(),
        ]
    }
}

/// Sends and receives one kind of frame.
pub(crate) struct SignallingSocket {
    kind: FrameKind,
    ethernet: AsyncFd<OwnedFd>,
    /// By device index.
    tunnels: BTreeMap<u32, AsyncFd<OwnedFd>>,
    /// Counts the readings, so that each socket has its turn to be first.
    turn: usize,
}

pub(crate) struct Received<'a> {
    pub(crate) device: u32,
    pub(crate) from: Mac,
    pub(crate) broadcast: bool,
    /// How long the frame lay in the socket's queue.
    pub(crate) waited: Duration,
    pub(crate) frame: &'a [u8],
}

/// One reading of a socket.
struct Datagram {
    length: usize,
    device: u32,
    arrived: Option<SystemTime>,
}

impl SignallingSocket {
    /// Only routing gets the status of what it sends.
    pub(crate) fn open(kind: FrameKind) -> io::Result<Self> {
        let ethernet = prepare(packet_socket::open(kind.ether_type())?, kind)?;
        if kind == FrameKind::Routing {
            enable_wifi_status(&ethernet)?;
        }
        Ok(Self { kind, ethernet, tunnels: BTreeMap::new(), turn: 0 })
    }

    /// Has the kernel pass the frames of these devices, and no others.
    pub(crate) fn listen_on(&mut self, devices: &[Device]) -> io::Result<()> {
        use libc::{BPF_JEQ, BPF_JGT};
        let (tunnels, others): (Vec<Device>, Vec<_>) =
            devices.iter().partition(|it| it.is_tunnel());
        let is_gone = |&index: &u32, _: &mut _| tunnels.iter().all(|it| it.index != index);
        for (_, socket) in self.tunnels.extract_if(.., is_gone) {
            let socket = socket.into_inner();
            // Closing a packet socket waits for every core, which takes tens of milliseconds.
            tokio::task::spawn_blocking(|| drop(socket));
        }
        for device in tunnels {
            if let Entry::Vacant(entry) = self.tunnels.entry(device.index) {
                let socket = packet_socket::open_headless()?;
                socket.attach_filter(&etherip::filter(|offset| self.kind.filter(offset)))?;
                // The device may have gone again already, and the next audit will say so.
                let address = link_address(device.index, libc::ETH_P_ALL as u16);
                if bind(socket.as_raw_fd(), &address).is_ok() {
                    entry.insert(prepare(socket, self.kind)?);
                }
            }
        }
        let mut program = vec![
            ancillary(libc::SKF_AD_PKTTYPE),
            jump(BPF_JGT, libc::PACKET_BROADCAST.into(), others.len() as u8 + 1, 0),
            ancillary(libc::SKF_AD_IFINDEX),
        ];
        let to_keep = (1..=others.len() as u8).rev();
        program.extend(others.iter().zip(to_keep).map(|(it, far)| jump(BPF_JEQ, it.index, far, 0)));
        program.push(reject());
        program.extend(self.kind.filter(0));
        SockRef::from(&self.ethernet).attach_filter(&program)
    }

    /// `source` is the node's address, which only a tunnel needs.
    pub(crate) fn send(
        &self,
        on: &Device,
        source: IpAddr,
        to: Mac,
        frame: &[u8],
    ) -> io::Result<()> {
        let header = ethernet_header(on, to, EtherType(self.kind.ether_type()));
        if !on.is_tunnel() {
            return send(
                &self.ethernet,
                on,
                self.kind.ether_type(),
                &[&header[..], frame].map(IoSlice::new),
            );
        }
        let socket = self.tunnels.get(&on.index).ok_or(io::ErrorKind::NotFound)?;
        let outer = etherip::header(source, header.len() + frame.len());
        let ether_type = Layout::of(Family::of(source), 0).ether_type.0;
        send(socket, on, ether_type, &[&outer[..], &header, frame].map(IoSlice::new))
    }

    /// Waits for a frame or a status.
    pub(crate) async fn readable(&self) -> io::Result<()> {
        let status = self.ethernet.ready(Interest::READABLE | Interest::ERROR);
        let tunnels = self.tunnels.values().map(|it| it.ready(Interest::READABLE));
        select_all([status].into_iter().chain(tunnels).map(Box::pin)).await.0.map(drop)
    }

    /// The next frame, or `None` when every queue is empty.
    pub(crate) fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> Option<Received<'a>> {
        let count = 1 + self.tunnels.len();
        self.turn = (self.turn + 1) % count;
        let all = [&self.ethernet].into_iter().chain(self.tunnels.values()).cycle();
        let read = |socket| read(socket, buffer);
        let Datagram { length, device, arrived } =
            all.skip(self.turn).take(count).find_map(read)?;
        let bytes = match self.tunnels.contains_key(&device) {
            true => etherip::frame(&buffer[..length])?,
            false => &buffer[..length],
        };
        let header = EthernetPacket::new(bytes)?;
        // The stamp is of the wall clock. If that jumps, we lose the frames queued at that instant.
        let since = |time: SystemTime| time.elapsed().unwrap_or_else(|ahead| ahead.duration());
        Some(Received {
            device,
            from: Mac(header.get_source().octets()),
            broadcast: header.get_destination().is_broadcast(),
            waited: arrived.map(since).unwrap_or_default(),
            frame: &bytes[ETHERNET_HEADER..],
        })
    }

    pub(crate) fn receive_status<'a>(&self, buffer: &'a mut [u8]) -> Option<TxStatus<'a>> {
        tx_status::receive(&self.ethernet, buffer)
    }
}

fn prepare(socket: Socket, kind: FrameKind) -> io::Result<AsyncFd<OwnedFd>> {
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    if kind == FrameKind::Multicast {
        socket.set_send_buffer_size(MULTICAST_QUEUE_BYTES)?;
    } else {
        // Older kernels keep this priority from a user namespace. It is only a courtesy.
        let _ = setsockopt(&socket, sockopt::Priority, &PRIORITY);
    }
    register(socket.into())
}

fn read(socket: &AsyncFd<OwnedFd>, buffer: &mut [u8]) -> Option<Datagram> {
    // A 32-bit musl adds a copy of the stamp in 64 bits, and Wi-Fi may add a status.
    let mut control = nix::cmsg_space!(TimeSpec, [i64; 2], libc::c_int);
    let receive = |socket: &OwnedFd| {
        let (mut parts, flags) = ([IoSliceMut::new(buffer)], MsgFlags::empty());
        let message =
            recvmsg::<LinkAddr>(socket.as_raw_fd(), &mut parts, Some(&mut control), flags)?;
        let arrived = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(time) => {
                Some(SystemTime::UNIX_EPOCH + Duration::from(time))
            }
            _ => None,
        });
        let device = message.address.map_or(0, |it| it.ifindex() as u32);
        Ok(Datagram { length: message.bytes, device, arrived })
    };
    socket.try_io(Interest::READABLE, receive).ok()
}
