//! Wi-Fi unicasts that come back on their socket's error queue, with their fate.

use std::{
    io::{self, IoSliceMut},
    os::fd::{AsRawFd, OwnedFd},
};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use odvr_routing::Mac;
use pnet::packet::ethernet::EthernetPacket;
use tokio::io::{Interest, unix::AsyncFd};

use super::{packet_socket::ETHERNET_HEADER, sys::SO_WIFI_STATUS};

/// What a driver says became of a unicast.
pub(crate) struct TxStatus<'a> {
    pub(crate) from: Mac,
    pub(crate) to: Mac,
    pub(crate) acked: bool,
    /// What followed the Ethernet header.
    pub(crate) payload: &'a [u8],
}

/// The next status of a socket that has [asked for them](super::sys::enable_wifi_status).
pub(crate) fn receive<'a>(socket: &AsyncFd<OwnedFd>, buffer: &'a mut [u8]) -> Option<TxStatus<'a>> {
    // There is room for a time stamp, and for the details of an error.
    let mut control = nix::cmsg_space!([i64; 2], [i64; 2], libc::c_int, [u8; 64]);
    let read = |socket: &OwnedFd| {
        let (mut parts, flags) = ([IoSliceMut::new(buffer)], MsgFlags::MSG_ERRQUEUE);
        let message = recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), flags)?;
        let acked = message.cmsgs()?.any(|control| {
            let ControlMessageOwned::Unknown(it) = control else { return false };
            (it.cmsg_header.cmsg_level, it.cmsg_header.cmsg_type)
                == (libc::SOL_SOCKET, SO_WIFI_STATUS)
                && it.data_bytes.iter().any(|&byte| byte != 0)
        });
        io::Result::Ok((message.bytes, acked))
    };
    let (length, acked) = socket.try_io(Interest::ERROR, read).ok()?;
    let header = EthernetPacket::new(&buffer[..length])?;
    let (from, to) = (Mac(header.get_source().octets()), Mac(header.get_destination().octets()));
    Some(TxStatus { from, to, acked, payload: &buffer[ETHERNET_HEADER..length] })
}
