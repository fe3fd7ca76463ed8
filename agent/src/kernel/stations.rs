//! Wi-Fi's own word, through nl80211, that a station has gone or has stopped acknowledging.

use std::{
    io::{self, Read, Write},
    os::fd::OwnedFd,
};

use odvr_routing::Mac;
use rtnetlink::{
    packet_core::{DefaultNla, Emitable, NLM_F_REQUEST, NetlinkHeader, NlasIterator},
    sys::{Socket, protocols::NETLINK_GENERIC},
};
use socket2::SockRef;
use tokio::io::{Interest, unix::AsyncFd};

use super::sys::watch;

/// The netlink header, and then generic netlink's, which starts with the command.
const COMMAND_AT: usize = 16;
const ATTRIBUTES_AT: usize = 20;
const NL80211_CMD_DEL_STATION: u8 = 20;
/// It names a station only when that one's packets are being lost.
const NL80211_CMD_NOTIFY_CQM: u8 = 64;
const NL80211_ATTR_IFINDEX: i32 = 3;
const NL80211_ATTR_MAC: i32 = 6;

#[derive(Default)]
pub(crate) struct Stations(Option<AsyncFd<OwnedFd>>);

impl Stations {
    /// Subscribes, unless it has already. A host with no Wi-Fi driver has nothing to subscribe to.
    pub(crate) fn subscribe(&mut self) {
        if self.0.is_none() {
            self.0 = join("nl80211", "mlme").and_then(watch).ok();
        }
    }

    /// The device and address of the next station in trouble.
    pub(crate) async fn next(&self) -> (u32, Mac) {
        let Some(socket) = &self.0 else { return std::future::pending().await };
        loop {
            let mut event = [0; 4096];
            let read =
                socket.async_io(Interest::READABLE, |fd| (&*SockRef::from(fd)).read(&mut event));
            // An overrun only loses hints, which probes make up for.
            if let Some(station) = read.await.ok().and_then(|length| in_trouble(&event[..length])) {
                return station;
            }
        }
    }
}

fn attributes(bytes: &[u8]) -> impl Iterator<Item = (i32, Vec<u8>)> {
    NlasIterator::new(bytes).map_while(Result::ok).map(|it| (it.kind().into(), it.value().into()))
}

fn attribute(bytes: &[u8], kind: i32) -> Option<Vec<u8>> {
    attributes(bytes).find(|it| it.0 == kind).map(|it| it.1)
}

pub(crate) fn in_trouble(event: &[u8]) -> Option<(u32, Mac)> {
    let fields = event.get(ATTRIBUTES_AT..)?;
    let device = u32::from_ne_bytes(attribute(fields, NL80211_ATTR_IFINDEX)?.try_into().ok()?);
    let mac = Mac(attribute(fields, NL80211_ATTR_MAC)?.try_into().ok()?);
    matches!(event[COMMAND_AT], NL80211_CMD_DEL_STATION | NL80211_CMD_NOTIFY_CQM)
        .then_some((device, mac))
}

fn message(family: u16, command: u8, attributes: &[DefaultNla]) -> Vec<u8> {
    let mut bytes = vec![0; ATTRIBUTES_AT + attributes.buffer_len()];
    let mut header = NetlinkHeader::default();
    (header.length, header.message_type, header.flags) =
        (bytes.len() as u32, family, NLM_F_REQUEST);
    header.emit(&mut bytes);
    bytes[COMMAND_AT] = command;
    attributes.emit(&mut bytes[ATTRIBUTES_AT..]);
    bytes
}

/// A socket in one multicast group of a generic netlink family.
fn join(family: &str, group: &str) -> io::Result<OwnedFd> {
    let mut netlink = Socket::new(NETLINK_GENERIC)?;
    netlink.bind_auto()?;
    netlink.set_non_blocking(true)?;
    let name = DefaultNla::new(libc::CTRL_ATTR_FAMILY_NAME as u16, format!("{family}\0").into());
    let question = message(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8, &[name]);
    let mut socket = &*SockRef::from(&netlink);
    // The kernel has answered by the time that the write returns.
    socket.write_all(&question)?;
    let mut answer = vec![0; 1 << 14];
    let length = socket.read(&mut answer)?;

    let fields = answer.get(ATTRIBUTES_AT..length).unwrap_or_default();
    let groups = attribute(fields, libc::CTRL_ATTR_MCAST_GROUPS).unwrap_or_default();
    let id = attributes(&groups)
        .find(|(_, it)| {
            attribute(it, libc::CTRL_ATTR_MCAST_GRP_NAME) == Some(format!("{group}\0").into())
        })
        .and_then(|(_, it)| attribute(&it, libc::CTRL_ATTR_MCAST_GRP_ID)?.try_into().ok());
    netlink.add_membership(u32::from_ne_bytes(id.ok_or(io::ErrorKind::NotFound)?))?;
    socket.try_clone().map(Into::into)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_named_station_that_has_gone_or_loses_packets_counts() {
        let fields =
            [DefaultNla::new(3, 7_u32.to_ne_bytes().into()), DefaultNla::new(6, vec![2; 6])];
        let verdict = |command, fields| in_trouble(&message(30, command, fields));
        assert_eq!(verdict(20, &fields), Some((7, Mac([2; 6]))));
        assert_eq!(verdict(64, &fields), Some((7, Mac([2; 6]))));
        assert_eq!((verdict(19, &fields), verdict(64, &fields[..1])), (None, None));
    }

    /// Every kernel has the first family, and its groups are found as nl80211's are.
    #[test]
    fn a_group_is_found_by_name() {
        assert!(join("nlctrl", "notify").is_ok());
        assert_eq!(join("nlctrl", "absent").unwrap_err().kind(), io::ErrorKind::NotFound);
    }
}
