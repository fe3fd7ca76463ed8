//! Hears from the Wi-Fi driver, through nl80211, that a station has gone or is losing packets.
//!
//! Only two attributes of two events are read, so an event that has others, of any shape, still
//! counts.

use std::{
    io::{self, Read, Write},
    os::fd::OwnedFd,
};

use netlink_packet_generic::{
    GenlHeader, GenlMessage,
    constants::GENL_HDRLEN,
    ctrl::{
        GenlCtrl, GenlCtrlCmd,
        nlas::{GenlCtrlAttrs, McastGrpAttrs},
    },
};
use odvr_routing::Mac;
use rtnetlink::{
    packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload, NlasIterator},
    sys::{Socket, protocols::NETLINK_GENERIC},
};
use socket2::SockRef;
use tokio::io::{Interest, unix::AsyncFd};

use crate::linux::sys::register;

const NETLINK_HEADER: usize = size_of::<libc::nlmsghdr>();
const NL80211_CMD_DEL_STATION: u8 = 20;
/// This event names a station only when that one's packets are being lost.
const NL80211_CMD_NOTIFY_CQM: u8 = 64;
const NL80211_ATTR_IFINDEX: u16 = 3;
const NL80211_ATTR_MAC: u16 = 6;

/// Opens a socket for [`StationEvents`]. It fails on a host with no Wi-Fi driver, and may wait
/// while the kernel looks for one.
pub(crate) fn subscribe() -> io::Result<OwnedFd> {
    join("nl80211", "mlme")
}

/// The driver's events. By default there are none.
#[derive(Default)]
pub(crate) struct StationEvents(Option<AsyncFd<OwnedFd>>);

impl StationEvents {
    pub(crate) fn new(socket: OwnedFd) -> io::Result<Self> {
        Ok(Self(Some(register(socket)?)))
    }

    /// The device and address of the next station that fails.
    pub(crate) async fn next(&self) -> (u32, Mac) {
        let Some(socket) = &self.0 else { return std::future::pending().await };
        loop {
            let mut event = [0; 4096];
            let read =
                socket.async_io(Interest::READABLE, |fd| (&*SockRef::from(fd)).read(&mut event));
            // An overrun only loses hints, which probes make up for.
            if let Some(station) = read.await.ok().and_then(|end| failing_station(&event[..end])) {
                return station;
            }
        }
    }
}

/// The device and address of the station in an event, if the event says that it fails.
pub(crate) fn failing_station(event: &[u8]) -> Option<(u32, Mac)> {
    let message = event.get(NETLINK_HEADER..)?;
    let command = GenlHeader::parse(message).ok()?.cmd;
    let attribute = |kind| {
        let mut all = NlasIterator::new(&message[GENL_HDRLEN..]).map_while(Result::ok);
        all.find(|it| it.kind() == kind).map(|it| it.value().to_vec())
    };
    let device = u32::from_ne_bytes(attribute(NL80211_ATTR_IFINDEX)?.try_into().ok()?);
    let mac = Mac(attribute(NL80211_ATTR_MAC)?.try_into().ok()?);
    matches!(command, NL80211_CMD_DEL_STATION | NL80211_CMD_NOTIFY_CQM).then_some((device, mac))
}

/// Opens a socket in one multicast group of a generic netlink family.
fn join(family: &str, group: &str) -> io::Result<OwnedFd> {
    let mut netlink = Socket::new(NETLINK_GENERIC)?;
    netlink.bind_auto()?;
    netlink.set_non_blocking(true)?;
    let name = McastGrpAttrs::Name(group.into());
    let attributes = multicast_groups(&netlink, family)?.into_iter().find(|it| it.contains(&name));
    let id = attributes.into_iter().flatten().find_map(|attribute| match attribute {
        McastGrpAttrs::Id(id) => Some(id),
        McastGrpAttrs::Name(_) => None,
    });
    netlink.add_membership(id.ok_or(io::ErrorKind::NotFound)?)?;
    SockRef::from(&netlink).try_clone().map(Into::into)
}

/// Asks the kernel for a family's groups. A family that it lacks has none.
fn multicast_groups(netlink: &Socket, family: &str) -> io::Result<Vec<Vec<McastGrpAttrs>>> {
    let nlas = vec![GenlCtrlAttrs::FamilyName(family.into())];
    let question = GenlMessage::from_payload(GenlCtrl { cmd: GenlCtrlCmd::GetFamily, nlas });
    let mut request = NetlinkMessage::from(question);
    request.header.flags = NLM_F_REQUEST;
    request.finalize();
    let (mut socket, mut bytes) = (&*SockRef::from(netlink), vec![0; 1 << 14]);
    request.serialize(&mut bytes);
    // The kernel has answered by the time that the write returns.
    socket.write_all(&bytes[..request.buffer_len()])?;
    let length = socket.read(&mut bytes)?;

    let answer = NetlinkMessage::<GenlMessage<GenlCtrl>>::deserialize(&bytes[..length]);
    let NetlinkPayload::InnerMessage(answer) = answer.map_err(io::Error::other)?.payload else {
        return Ok(Vec::new());
    };
    let groups = answer.payload.nlas.into_iter().find_map(|attribute| match attribute {
        GenlCtrlAttrs::McastGroups(groups) => Some(groups),
        _ => None,
    });
    Ok(groups.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use rtnetlink::packet_core::{DefaultNla, Emitable};

    use super::*;

    fn event(cmd: u8, attributes: &[DefaultNla]) -> Vec<u8> {
        let mut bytes = vec![0; NETLINK_HEADER + GENL_HDRLEN + attributes.buffer_len()];
        GenlHeader { cmd, version: 1 }.emit(&mut bytes[NETLINK_HEADER..]);
        attributes.emit(&mut bytes[NETLINK_HEADER + GENL_HDRLEN..]);
        bytes
    }

    #[test]
    fn only_a_named_station_that_has_gone_or_loses_packets_counts() {
        let fields =
            [DefaultNla::new(3, 7_u32.to_ne_bytes().into()), DefaultNla::new(6, vec![2; 6])];
        let verdict = |command, fields| failing_station(&event(command, fields));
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
