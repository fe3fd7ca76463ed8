//! The agent's only `unsafe` code.
#![allow(unsafe_code)]

use std::{
    io,
    os::fd::{AsRawFd, OwnedFd},
};

use nix::{
    errno::Errno,
    sys::socket::{LinkAddr, SockaddrLike},
};
use tokio::io::{Interest, unix::AsyncFd};

/// A packet socket's name for an interface and an EtherType. No crate has a safe constructor.
pub(crate) fn link_address(index: u32, ether_type: u16) -> LinkAddr {
    address_of(index, ether_type, &[])
}

/// As [`link_address`], for a socket that writes the link's header itself: to every host there.
pub(crate) fn broadcast_address(index: u32, ether_type: u16) -> LinkAddr {
    address_of(index, ether_type, &[0xff; 6])
}

fn address_of(index: u32, ether_type: u16, mac: &[u8]) -> LinkAddr {
    let raw = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ether_type.to_be(),
        sll_ifindex: index as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: mac.len() as u8,
        sll_addr: std::array::from_fn(|at| mac.get(at).copied().unwrap_or(0)),
    };
    let length = size_of_val(&raw) as libc::socklen_t;
    // SAFETY: the pointer is to a whole, initialised `sockaddr_ll` of that length, which is copied.
    unsafe { LinkAddr::from_raw((&raw const raw).cast(), Some(length)) }
        .expect("the family is AF_PACKET")
}

/// A socket option from `linux/if_packet.h`.
const PACKET_VNET_HDR: libc::c_int = 15;

/// A socket option from `asm-generic/socket.h`, and also the type of its control messages.
pub(crate) const SO_WIFI_STATUS: libc::c_int = 41;

/// Has a packet socket take a `virtio_net_hdr` before each frame.
pub(crate) fn enable_vnet_header(socket: &impl AsRawFd) -> io::Result<()> {
    set_option(socket, libc::SOL_PACKET, PACKET_VNET_HDR, 1)
}

/// Has each Wi-Fi unicast come back on the socket's error queue, with its fate.
pub(crate) fn enable_wifi_status(socket: &impl AsRawFd) -> io::Result<()> {
    set_option(socket, libc::SOL_SOCKET, SO_WIFI_STATUS, 1)
}

/// Has a device pass on every multicast frame, for as long as this packet socket is open.
pub(crate) fn accept_all_multicast(socket: &impl AsRawFd, device: u32) -> io::Result<()> {
    let (mr_ifindex, mr_type) = (device as i32, libc::PACKET_MR_ALLMULTI as u16);
    let request = libc::packet_mreq { mr_ifindex, mr_type, mr_alen: 0, mr_address: [0; 8] };
    set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, request)
}

fn set_option<T>(
    socket: &impl AsRawFd,
    level: libc::c_int,
    option: libc::c_int,
    value: T,
) -> io::Result<()> {
    let (value, length) = ((&raw const value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer is to a value of that length, which the kernel only reads.
    let status = unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, value, length) };
    Ok(Errno::result(status).map(drop)?)
}

/// Says whether a TUN device may hand over a run of segments as one packet.
pub(crate) fn set_segmentation_offload(tun: &impl AsRawFd, is_on: bool) -> io::Result<()> {
    let set = |flags: libc::c_uint| {
        // SAFETY: this request takes a plain number, and touches no memory of ours.
        Errno::result(unsafe {
            libc::ioctl(tun.as_raw_fd(), libc::TUNSETOFFLOAD, libc::c_ulong::from(flags))
        })
    };
    let tcp = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6;
    // Kernels before 6.2 cannot do so for UDP.
    let outcome = match is_on {
        true => set(tcp | libc::TUN_F_USO4 | libc::TUN_F_USO6).or_else(|_| set(tcp)),
        false => set(libc::TUN_F_CSUM),
    };
    Ok(outcome.map(drop)?)
}

/// Says whether a TUN or TAP device stays when its last descriptor is closed.
pub(crate) fn set_persistent(tun: &impl AsRawFd, is_on: bool) -> io::Result<()> {
    // SAFETY: this request takes a plain number, and touches no memory of ours.
    let status =
        unsafe { libc::ioctl(tun.as_raw_fd(), libc::TUNSETPERSIST, libc::c_ulong::from(is_on)) };
    Ok(Errno::result(status).map(drop)?)
}

/// How many packets have found a packet socket's queue full since the last call.
pub(crate) fn take_dropped_count(socket: &impl AsRawFd) -> io::Result<u32> {
    let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let (value, mut length) = ((&raw mut counts).cast(), size_of_val(&counts) as libc::socklen_t);
    // SAFETY: the kernel writes at most `length` bytes, and any bytes make a `tpacket_stats`.
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_STATISTICS,
            value,
            &mut length,
        )
    };
    Ok(Errno::result(status).map(|_| counts.tp_drops)?)
}

/// Has this thread's runtime say when a descriptor can be read, or has an error queued.
pub(crate) fn register(descriptor: OwnedFd) -> io::Result<AsyncFd<OwnedFd>> {
    let interest = Interest::READABLE | Interest::ERROR;
    // SAFETY: an `OwnedFd` is open and unchanged while it lives, and the `AsyncFd` owns it.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, interest) }?)
}
