//! Packet sockets, and the one for signalling. It is bound to no interface, so interfaces can come
//! and go under it.

use std::{
    io::{self, IoSlice, IoSliceMut},
    os::fd::{AsRawFd, OwnedFd},
    time::{Duration, SystemTime},
};

use nix::sys::{
    socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, sendmsg, setsockopt, sockopt},
    time::TimeSpec,
};
use odvr_routing::{ETHER_TYPE, Mac};
use pnet::packet::ethernet::{EtherType, EthernetPacket, MutableEthernetPacket};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::{Interest, unix::AsyncFd};

use super::{
    Device,
    filter::{ancillary, jump, op, skip},
    sys::{link_address, watch},
};

pub(super) const ETHERNET_HEADER: usize = EthernetPacket::minimum_packet_size();
/// `TC_PRIO_CONTROL`: ahead of data in the usual queueing disciplines.
const CONTROL_PRIORITY: i32 = 7;
const BUFFER_BYTES: usize = 1 << 20;

pub(super) fn packet_socket(receives: u16) -> io::Result<Socket> {
    let socket = Socket::new(
        Domain::PACKET,
        Type::RAW.nonblocking(),
        Some(i32::from(receives.to_be()).into()),
    )?;
    // Forcing takes a privilege that a user namespace lacks; then the host's limit holds.
    if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
    }
    if setsockopt(&socket, sockopt::SndBufForce, &BUFFER_BYTES).is_err() {
        socket.set_send_buffer_size(BUFFER_BYTES)?;
    }
    Ok(socket)
}

pub(super) fn ethernet_header(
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

pub(super) fn send(
    socket: &impl AsRawFd,
    on: &Device,
    ether_type: u16,
    parts: &[IoSlice<'_>],
) -> io::Result<()> {
    let address = link_address(on.index, ether_type);
    sendmsg(socket.as_raw_fd(), parts, &[], MsgFlags::empty(), Some(&address))?;
    Ok(())
}

/// Sends and receives signalling.
pub(crate) struct SignalSocket {
    socket: AsyncFd<OwnedFd>,
}

pub(crate) struct Received<'a> {
    pub(crate) device: u32,
    pub(crate) from: Mac,
    pub(crate) broadcast: bool,
    /// How long it lay in the socket's queue.
    pub(crate) waited: Duration,
    pub(crate) frame: &'a [u8],
}

impl SignalSocket {
    pub(crate) fn open() -> io::Result<Self> {
        let socket = packet_socket(ETHER_TYPE)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        // Older kernels keep this priority from a user namespace. It is only a courtesy.
        let _ = setsockopt(&socket, sockopt::Priority, &CONTROL_PRIORITY);
        Ok(Self { socket: watch(socket.into())? })
    }

    /// Has the kernel drop frames for other hosts, and those of other interfaces.
    pub(crate) fn listen_on(&self, devices: &[u32]) -> io::Result<()> {
        use libc::{BPF_JEQ, BPF_JGT, BPF_RET};
        let mut program = vec![
            ancillary(libc::SKF_AD_PKTTYPE),
            jump(BPF_JGT, libc::PACKET_BROADCAST.into(), devices.len() as u8 + 1, 0),
            ancillary(libc::SKF_AD_IFINDEX),
        ];
        let to_keep = (1..=devices.len() as u8).rev();
        program
            .extend(devices.iter().zip(to_keep).map(|(&index, far)| jump(BPF_JEQ, index, far, 0)));
        program.extend([skip(), op(BPF_RET, u32::MAX)]);
        SockRef::from(&self.socket).attach_filter(&program)
    }

    pub(crate) fn send(&self, on: &Device, to: Mac, frame: &[u8]) -> io::Result<()> {
        let header = ethernet_header(on, to, EtherType(ETHER_TYPE));
        send(self.socket.get_ref(), on, ETHER_TYPE, &[IoSlice::new(&header), IoSlice::new(frame)])
    }

    pub(crate) async fn readable(&self) -> io::Result<()> {
        self.socket.readable().await.map(drop)
    }

    /// `None` when the queue is empty.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<Received<'a>> {
        // A 32-bit musl adds a copy of the stamp in 64 bits.
        let mut control = nix::cmsg_space!(TimeSpec, [i64; 2]);
        let (length, address, arrived) = (self.socket)
            .try_io(Interest::READABLE, |socket| {
                let mut parts = [IoSliceMut::new(buffer)];
                let message = recvmsg::<LinkAddr>(
                    socket.as_raw_fd(),
                    &mut parts,
                    Some(&mut control),
                    MsgFlags::empty(),
                )?;
                let arrived = message.cmsgs()?.find_map(|control| match control {
                    ControlMessageOwned::ScmTimestampns(time) => {
                        Some(SystemTime::UNIX_EPOCH + Duration::from(time))
                    }
                    _ => None,
                });
                Ok((message.bytes, message.address, arrived))
            })
            .ok()?;
        // The stamp is of the wall clock. If that jumps, we lose the frames queued at that instant.
        let since = |time: SystemTime| time.elapsed().unwrap_or_else(|ahead| ahead.duration());
        Some(Received {
            device: address?.ifindex() as u32,
            from: Mac(EthernetPacket::new(buffer)?.get_source().octets()),
            broadcast: address?.pkttype() == libc::PACKET_BROADCAST,
            waited: arrived.map(since).unwrap_or_default(),
            frame: buffer.get(ETHERNET_HEADER..length)?,
        })
    }
}
