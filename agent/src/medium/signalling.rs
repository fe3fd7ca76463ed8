//! The packet sockets for signalling.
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
use odvr_routing::{ETHER_TYPE, Mac};
use pnet::packet::ethernet::{EtherType, EthernetPacket};
use socket2::{SockRef, Socket};
use tokio::io::{Interest, unix::AsyncFd};

use super::etherip;
use crate::{
    ip::Family,
    linux::{
        Device,
        bpf::{Layout, ancillary, jump, op, reject},
        packet_socket::{self, ETHERNET_HEADER, ethernet_header, send},
        sys::{enable_wifi_status, link_address, register},
        tx_status::{self, TxStatus},
    },
};

/// Wi-Fi reads 256 + 7 as its voice class. The usual queueing disciplines read only the last four
/// bits, as `TC_PRIO_CONTROL`, which goes ahead of data.
const PRIORITY: i32 = 263;

/// Sends and receives signalling.
pub(crate) struct SignallingSocket {
    ether_type: u16,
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
    pub(crate) fn open() -> io::Result<Self> {
        let this = Self::open_for(ETHER_TYPE)?;
        enable_wifi_status(&this.ethernet)?;
        Ok(this)
    }

    /// Opens a socket for frames of another kind than routing's. It gets no status of what it sends.
    pub(crate) fn open_for(ether_type: u16) -> io::Result<Self> {
        let ethernet = prepare(packet_socket::open(ether_type)?)?;
        Ok(Self { ether_type, ethernet, tunnels: BTreeMap::new(), turn: 0 })
    }

    /// Has the kernel pass the frames of these devices, and no others.
    pub(crate) fn listen_on(&mut self, devices: &[Device]) -> io::Result<()> {
        use libc::{BPF_JEQ, BPF_JGT, BPF_RET};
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
                socket.attach_filter(&etherip::filter())?;
                // The device may have gone again already, and the next audit will say so.
                let address = link_address(device.index, libc::ETH_P_ALL as u16);
                if bind(socket.as_raw_fd(), &address).is_ok() {
                    entry.insert(prepare(socket)?);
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
        program.extend([reject(), op(BPF_RET, u32::MAX)]);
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
        let header = ethernet_header(on, to, EtherType(self.ether_type));
        if !on.is_tunnel() {
            return send(
                &self.ethernet,
                on,
                self.ether_type,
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
        let header =
            EthernetPacket::new(bytes).filter(|it| it.get_ethertype().0 == self.ether_type)?;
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

fn prepare(socket: Socket) -> io::Result<AsyncFd<OwnedFd>> {
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    // Older kernels keep this priority from a user namespace. It is only a courtesy.
    let _ = setsockopt(&socket, sockopt::Priority, &PRIORITY);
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
