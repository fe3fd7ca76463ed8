//! Devices and addresses, through rtnetlink.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::Arc,
};

use futures_util::StreamExt;
use ipnet::IpNet;
use libc::{
    IFF_NOARP, IFF_UP, IFLA_MTU, RTM_DELADDR, RTM_DELLINK, RTM_DELROUTE, RTM_GETADDR, RTM_GETLINK,
    RTM_NEWADDR, RTM_NEWLINK, RTM_SETLINK,
};
use rtnetlink::{
    AddressMessageBuilder,
    packet_core::Parseable,
    packet_route::{
        AddressFamily,
        address::{AddressAttribute, AddressHeaderFlags, AddressMessage, AddressScope},
        route::{RouteMessage, RouteProtocol},
    },
};
use tokio::sync::Notify;

use super::{
    connection::{self, ADD, Connection, Message},
    device::{Device, Devices},
    exchange::Attributes,
};
use crate::ip::Family;

pub(crate) const MAIN_TABLE: u32 = 254;
/// Marks our routes, as `ip route show proto 77` lists them. No daemon has this number.
pub(super) const ROUTE_PROTOCOL: RouteProtocol = RouteProtocol::Other(77);

pub(crate) struct Netlink {
    pub(super) connection: Connection,
    /// The routing table that our routes go in.
    pub(super) table: u32,
}

/// An address that other hosts can send to, with its subnet's length.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HostAddress {
    /// The device's index and name.
    pub(crate) device: u32,
    pub(crate) name: String,
    pub(crate) net: IpNet,
}

/// Wakes when a device changed, or something of ours may have been removed.
pub(crate) type Changes = Arc<Notify>;

impl Netlink {
    /// Connects for work that names no routing table.
    pub(crate) fn connect() -> io::Result<Self> {
        Self::for_table(MAIN_TABLE)
    }

    pub(crate) fn for_table(table: u32) -> io::Result<Self> {
        Ok(Self { connection: Connection::open()?, table })
    }

    /// The same connection, for routes in another table.
    pub(crate) fn in_table(&self, table: u32) -> Self {
        Self { connection: self.connection.clone(), table }
    }

    /// Listens for changes, on another socket, so that an overrun of events cannot lose an answer.
    pub(crate) fn watch() -> io::Result<Changes> {
        let addresses = libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        let routes = libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV6_ROUTE;
        let mut events = connection::events(libc::RTMGRP_LINK | addresses | routes)?;
        let changes = Changes::default();
        let notify = Arc::downgrade(&changes);
        tokio::spawn(async move {
            while let Some((event, notify)) = events.next().await.zip(notify.upgrade()) {
                // After an overrun, anything may have happened.
                if event.as_ref().is_none_or(needs_audit) {
                    notify.notify_one();
                }
            }
        });
        Ok(changes)
    }

    pub(crate) async fn devices(&self) -> io::Result<Devices> {
        let question = link_message(RTM_GETLINK, 0, (0, 0), Attributes::default());
        Ok(self.connection.dump(question, Device::named).await?.into_iter().collect())
    }

    pub(crate) async fn addresses(&self, devices: &Devices) -> io::Result<Vec<HostAddress>> {
        let read = |body: &[u8]| {
            let AddressMessage { header, attributes, .. } = AddressMessage::parse(body).ok()?;
            // On a point-to-point link, `Address` is the other end's.
            let own = attributes.into_iter().filter_map(|it| match it {
                AddressAttribute::Local(address) => Some((0, address)),
                AddressAttribute::Address(address) => Some((1, address)),
                _ => None,
            });
            let net = IpNet::new(own.min()?.1, header.prefix_len).ok()?;
            let name = devices.iter().find(|it| it.1.index == header.index)?.0.clone();
            let is_far = [AddressScope::Universe, AddressScope::Site].contains(&header.scope);
            is_far.then_some(HostAddress { device: header.index, name, net })
        };
        self.connection.dump(Message::new(RTM_GETADDR, &AddressMessage::default()), read).await
    }

    pub(crate) async fn bring_up(&self, index: u32, mtu: u32) -> io::Result<()> {
        let mtu = Attributes::default().with(IFLA_MTU, &mtu.to_ne_bytes());
        self.connection.change(0, link_message(RTM_SETLINK, index, (IFF_UP, IFF_UP), mtu)).await
    }

    pub(crate) async fn take_down(&self, index: u32) -> io::Result<()> {
        self.set_flags(index, (0, IFF_UP)).await
    }

    pub(crate) async fn turn_arp_off(&self, index: u32) -> io::Result<()> {
        self.set_flags(index, (IFF_NOARP, IFF_NOARP)).await
    }

    async fn set_flags(&self, index: u32, flags: (i32, i32)) -> io::Result<()> {
        self.connection
            .change(0, link_message(RTM_SETLINK, index, flags, Attributes::default()))
            .await
    }

    pub(crate) async fn remove_address(&self, index: u32, net: IpNet) -> io::Result<()> {
        self.connection.change(0, Message::new(RTM_DELADDR, &address_message(index, net))).await
    }

    pub(crate) async fn add_address(&self, index: u32, net: IpNet) -> io::Result<()> {
        let mut address = address_message(index, net);
        if net.addr().is_ipv6() {
            // Or no route could name it as its source yet.
            address.header.flags = AddressHeaderFlags::Nodad;
        }
        self.connection.change(ADD, Message::new(RTM_NEWADDR, &address)).await
    }
}

/// An `ifinfomsg`, which gives the flags in `mask` these values, and then the attributes.
fn link_message(
    kind: u16,
    index: u32,
    (flags, mask): (i32, i32),
    attributes: Attributes,
) -> Message {
    let header = [[0; 4], index.to_ne_bytes(), flags.to_ne_bytes(), mask.to_ne_bytes()];
    Message { kind, body: [header.as_flattened(), &attributes.0].concat() }
}

fn address_message(index: u32, net: IpNet) -> AddressMessage {
    match (net.addr(), net.prefix_len()) {
        (IpAddr::V4(it), length) => {
            AddressMessageBuilder::<Ipv4Addr>::new().index(index).address(it, length).build()
        }
        (IpAddr::V6(it), length) => {
            AddressMessageBuilder::<Ipv6Addr>::new().index(index).address(it, length).build()
        }
    }
}

pub(super) fn address_family(family: Family) -> AddressFamily {
    match family {
        Family::V4 => AddressFamily::Inet,
        Family::V6 => AddressFamily::Inet6,
    }
}

fn needs_audit(event: &Message) -> bool {
    match event.kind {
        // An offloaded route that goes shows itself: its packets come to the TUN device.
        RTM_DELROUTE => RouteMessage::parse(&event.body[..]).is_ok_and(|route| {
            route.header.protocol == ROUTE_PROTOCOL && !super::routes::is_offloaded(&route)
        }),
        kind => [RTM_NEWLINK, RTM_DELLINK, RTM_NEWADDR, RTM_DELADDR].contains(&kind),
    }
}
