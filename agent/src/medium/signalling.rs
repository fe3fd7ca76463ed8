//! The packet socket for signalling. It is bound to no interface, so interfaces can come and go
//! under it; a filter picks the mesh's.

use std::{
    io::{self, IoSlice, IoSliceMut},
    os::fd::{AsRawFd, OwnedFd},
    time::{Duration, SystemTime},
};

use nix::sys::{
    socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt},
    time::TimeSpec,
};
use odvr_routing::{ETHER_TYPE, Mac};
use pnet::packet::ethernet::{EtherType, EthernetPacket};
use socket2::SockRef;
use tokio::io::{Interest, unix::AsyncFd};

use crate::linux::{
    Device,
    bpf::{ancillary, jump, op, reject},
    packet_socket::{self, ETHERNET_HEADER, ethernet_header, send},
    sys::register,
};

/// `TC_PRIO_CONTROL`, which the usual queueing disciplines send ahead of data.
const CONTROL_PRIORITY: i32 = 7;

/// Sends and receives signalling.
pub(crate) struct SignallingSocket {
    socket: AsyncFd<OwnedFd>,
}

pub(crate) struct Received<'a> {
    pub(crate) device: u32,
    pub(crate) from: Mac,
    pub(crate) broadcast: bool,
    /// How long the frame lay in the socket's queue.
    pub(crate) waited: Duration,
    pub(crate) frame: &'a [u8],
}

impl SignallingSocket {
    pub(crate) fn open() -> io::Result<Self> {
        let socket = packet_socket::open(ETHER_TYPE)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        // Older kernels keep this priority from a user namespace. It is only a courtesy.
        let _ = setsockopt(&socket, sockopt::Priority, &CONTROL_PRIORITY);
        Ok(Self { socket: register(socket.into())? })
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
        program.extend([reject(), op(BPF_RET, u32::MAX)]);
        SockRef::from(&self.socket).attach_filter(&program)
    }

    pub(crate) fn send(&self, on: &Device, to: Mac, frame: &[u8]) -> io::Result<()> {
        let header = ethernet_header(on, to, EtherType(ETHER_TYPE));
        send(self.socket.get_ref(), on, ETHER_TYPE, &[IoSlice::new(&header), IoSlice::new(frame)])
    }

    pub(crate) async fn readable(&self) -> io::Result<()> {
        self.socket.readable().await.map(drop)
    }

    /// The next frame, or `None` when the queue is empty.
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
