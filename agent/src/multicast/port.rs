//! A device on which programs or hosts send and receive multicast: one of our own, or a LAN's.

use std::{
    io::{self, IoSlice},
    net::{IpAddr, SocketAddrV4, SocketAddrV6},
    os::fd::{AsRawFd, OwnedFd},
};

use libc::{
    BPF_ABS, BPF_B, BPF_JEQ, BPF_LD, BPF_RET, SKF_AD_MARK, SKF_AD_PROTOCOL, SKF_AD_VLAN_TAG_PRESENT,
};
use nix::sys::socket::{
    ControlMessage, LinkAddr, MsgFlags, SockaddrIn, SockaddrIn6, bind, recvfrom, sendmsg, sendto,
};
use odvr_routing::{Destination, Mac};
use pnet::packet::ip::IpNextHeaderProtocols::{Hopopt, Igmp};
use socket2::{Domain, Socket, Type};
use tokio::io::{Interest, unix::AsyncFd};

use crate::{
    ip::{Family, Packet},
    linux::{
        bpf::{Layout, Program, ancillary, find_prefix, if_ancillary, jump, of_family, op, reject},
        packet_socket,
        sys::{
            accept_all_multicast, broadcast_address, link_address, register, take_dropped_count,
        },
    },
};

/// The firewall mark of what we hand to a port, so that we do not take it in again.
const MARK: u32 = 0x4d00_0000;

/// A port, as an audit found it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PortSite {
    pub(crate) device: u32,
    pub(crate) mac: Mac,
    pub(crate) kind: PortKind,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum PortKind {
    /// The device to which the groups are routed.
    Main,
    /// Another of ours, which a program may pick by its name or its address.
    Other,
    Lan(Vec<Destination>),
}

/// A packet that has come in by a port, or that this host has sent out of it.
pub(super) struct Captured {
    pub(super) length: usize,
    /// Its sender, unless that is this host.
    pub(super) from: Option<Mac>,
}

pub(super) struct Port {
    pub(super) site: PortSite,
    socket: AsyncFd<OwnedFd>,
}

impl Port {
    pub(super) fn open(site: PortSite, prefixes: &[Destination]) -> io::Result<Self> {
        let socket = packet_socket::open_headless()?;
        socket.attach_filter(&filter(prefixes))?;
        bind(socket.as_raw_fd(), &link_address(site.device, libc::ETH_P_ALL as u16))?;
        if let PortKind::Lan(_) = site.kind {
            accept_all_multicast(&socket, site.device)?;
        }
        Ok(Self { site, socket: register(socket.into())? })
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.socket.readable().await.map(drop)
    }

    pub(super) fn receive(&self, buffer: &mut [u8]) -> Option<Captured> {
        let read = |socket: &OwnedFd| Ok(recvfrom::<LinkAddr>(socket.as_raw_fd(), buffer)?);
        let (length, address) = self.socket.try_io(Interest::READABLE, read).ok()?;
        let other = address.filter(|it| it.pkttype() != libc::PACKET_OUTGOING);
        Some(Captured { length, from: other.map(|it| Mac(it.addr().unwrap_or_default())) })
    }

    /// How many packets came faster than they were read, since the last call.
    pub(super) fn take_overflow(&self) -> u64 {
        take_dropped_count(&self.socket).unwrap_or(0).into()
    }

    /// Sends a packet to every other host on the port.
    pub(super) fn broadcast(&self, packet: &Packet<'_>) -> io::Result<()> {
        let ether_type = Layout::of(Family::of(packet.source), 0).ether_type.0;
        let to = broadcast_address(self.site.device, ether_type);
        Ok(sendto(self.socket.as_raw_fd(), packet.bytes, &to, MsgFlags::empty()).map(drop)?)
    }

    /// Closing a packet socket waits for every core, so it is left to another thread.
    pub(super) fn close(self) {
        let socket = self.socket.into_inner();
        tokio::task::spawn_blocking(|| drop(socket));
    }
}

/// Passes IGMP, MLD, and the packets for these groups.
fn filter(prefixes: &[Destination]) -> Program {
    let accept = || op(BPF_RET, u32::MAX);
    let mut program = vec![ancillary(SKF_AD_MARK), jump(BPF_JEQ, MARK, 0, 1), reject()];
    program.extend(if_ancillary(SKF_AD_VLAN_TAG_PRESENT, 1, vec![reject()]));
    for (family, at, reports) in [(Family::V4, 9, Igmp), (Family::V6, 6, Hopopt)] {
        let layout = Layout::of(family, 0);
        let mut test =
            vec![op(BPF_LD | BPF_B | BPF_ABS, at), jump(BPF_JEQ, reports.0.into(), 0, 1), accept()];
        test.extend(find_prefix(layout.destination, &of_family(family, prefixes)));
        test.extend([jump(BPF_JEQ, 0, 1, 0), accept(), reject()]);
        program.extend(if_ancillary(SKF_AD_PROTOCOL, layout.ether_type.0.into(), test));
    }
    program.push(reject());
    program
}

/// Sends whole packets out of a port. The kernel gives a copy to the programs that listen there.
pub(super) struct Sender {
    v4: Socket,
    v6: Option<Socket>,
}

impl Sender {
    pub(super) fn open(has_ipv6: bool) -> io::Result<Self> {
        let open = |domain| {
            let socket =
                Socket::new(domain, Type::RAW.nonblocking(), Some(libc::IPPROTO_RAW.into()))?;
            socket.set_mark(MARK).map(|()| socket)
        };
        let v4 = open(Domain::IPV4)?;
        v4.set_broadcast(true)?;
        v4.set_ip_transparent_v4(true)?;
        Ok(Self { v4, v6: has_ipv6.then(|| open(Domain::IPV6)).transpose()? })
    }

    pub(super) fn send(&self, device: u32, packet: &Packet<'_>) -> io::Result<()> {
        let (parts, flags) = ([IoSlice::new(packet.bytes)], MsgFlags::empty());
        match (packet.source, packet.destination, &self.v6) {
            (IpAddr::V4(from), IpAddr::V4(to), _) => {
                // The kernel needs the true source, for programs that listen only to some.
                let [ipi_spec_dst, ipi_addr] =
                    [from, to].map(|it| libc::in_addr { s_addr: it.to_bits().to_be() });
                let info = libc::in_pktinfo { ipi_ifindex: device as i32, ipi_spec_dst, ipi_addr };
                let (control, to) =
                    (ControlMessage::Ipv4PacketInfo(&info), SocketAddrV4::new(to, 0));
                sendmsg(
                    self.v4.as_raw_fd(),
                    &parts,
                    &[control],
                    flags,
                    Some(&SockaddrIn::from(to)),
                )?;
            }
            (_, IpAddr::V6(to), Some(socket)) => {
                let info = libc::in6_pktinfo {
                    ipi6_addr: libc::in6_addr { s6_addr: [0; 16] },
                    ipi6_ifindex: device as _,
                };
                let (control, to) =
                    (ControlMessage::Ipv6PacketInfo(&info), SocketAddrV6::new(to, 0, 0, 0));
                sendmsg(
                    socket.as_raw_fd(),
                    &parts,
                    &[control],
                    flags,
                    Some(&SockaddrIn6::from(to)),
                )?;
            }
            _ => return Err(io::ErrorKind::Unsupported.into()),
        }
        Ok(())
    }
}
