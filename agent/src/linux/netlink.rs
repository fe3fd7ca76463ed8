//! The connection to rtnetlink, and devices and addresses through it.

use std::{io, sync::Arc};

use futures_util::{StreamExt, TryStreamExt};
use ipnet::IpNet;
use rtnetlink::{
    Handle, LinkUnspec, MulticastGroup,
    packet_core::NetlinkPayload,
    packet_route::{
        AddressFamily, RouteNetlinkMessage,
        address::{AddressAttribute, AddressHeaderFlags, AddressMessage, AddressScope},
        route::RouteProtocol,
    },
};
use tokio::sync::Notify;

use super::device::{Device, Devices};
use crate::ip::Family;

pub(crate) const MAIN_TABLE: u32 = 254;
/// Marks our routes, as `ip route show proto 77` lists them. No daemon has this number.
pub(super) const ROUTE_PROTOCOL: RouteProtocol = RouteProtocol::Other(77);

pub(crate) struct Netlink {
    pub(super) handle: Handle,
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
        let (connection, handle, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        Ok(Self { handle, table })
    }

    /// The same connection, for routes in another table.
    pub(crate) fn in_table(&self, table: u32) -> Self {
        Self { handle: self.handle.clone(), table }
    }

    /// Listens for changes, on another socket, so that an overrun of events cannot lose an answer.
    pub(crate) fn watch() -> io::Result<Changes> {
        use MulticastGroup::{Ipv4Ifaddr, Ipv4Route, Ipv6Ifaddr, Ipv6Route, Link};
        let groups = [Link, Ipv4Ifaddr, Ipv4Route, Ipv6Ifaddr, Ipv6Route];
        let (connection, listener, mut events) = rtnetlink::new_multicast_connection(&groups)?;
        tokio::spawn(connection);
        let changes = Changes::default();
        let notify = Arc::downgrade(&changes);
        tokio::spawn(async move {
            let _open = listener;
            while let Some(((event, _), notify)) = events.next().await.zip(notify.upgrade()) {
                if needs_audit(&event.payload) {
                    notify.notify_one();
                }
            }
        });
        Ok(changes)
    }

    pub(crate) async fn devices(&self) -> io::Result<Devices> {
        let links: Vec<_> =
            self.handle.link().get().execute().try_collect().await.map_err(to_io)?;
        Ok(links.into_iter().map(Device::named).collect())
    }

    pub(crate) async fn addresses(&self, devices: &Devices) -> io::Result<Vec<HostAddress>> {
        let all: Vec<_> =
            self.handle.address().get().execute().try_collect().await.map_err(to_io)?;
        let read = |AddressMessage { header, attributes, .. }| {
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
        Ok(all.into_iter().filter_map(read).collect())
    }

    pub(crate) async fn bring_up(&self, index: u32, mtu: u32) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index).mtu(mtu).up().build();
        self.handle.link().set(link).execute().await.map_err(to_io)
    }

    pub(crate) async fn take_down(&self, index: u32) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index).down().build();
        self.handle.link().set(link).execute().await.map_err(to_io)
    }

    pub(crate) async fn turn_arp_off(&self, index: u32) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index).arp(false).build();
        self.handle.link().set(link).execute().await.map_err(to_io)
    }

    pub(crate) async fn remove_address(&self, index: u32, net: IpNet) -> io::Result<()> {
        let addresses = self.handle.address();
        let message = addresses.add(index, net.addr(), net.prefix_len()).message_mut().clone();
        addresses.del(message).execute().await.map_err(to_io)
    }

    pub(crate) async fn add_address(&self, index: u32, net: IpNet) -> io::Result<()> {
        let mut request = self.handle.address().add(index, net.addr(), net.prefix_len());
        if net.addr().is_ipv6() {
            // Or no route could name it as its source yet.
            request.message_mut().header.flags = AddressHeaderFlags::Nodad;
        }
        request.execute().await.map_err(to_io)
    }
}

pub(super) fn address_family(family: Family) -> AddressFamily {
    match family {
        Family::V4 => AddressFamily::Inet,
        Family::V6 => AddressFamily::Inet6,
    }
}

fn needs_audit(event: &NetlinkPayload<RouteNetlinkMessage>) -> bool {
    use RouteNetlinkMessage::{DelAddress, DelLink, DelRoute, NewAddress, NewLink};
    match event {
        // An offloaded route that goes shows itself: its packets come to the TUN device.
        NetlinkPayload::InnerMessage(DelRoute(route)) => {
            route.header.protocol == ROUTE_PROTOCOL && !super::routes::is_offloaded(route)
        }
        NetlinkPayload::InnerMessage(message) => {
            matches!(message, NewLink(_) | DelLink(_) | NewAddress(_) | DelAddress(_))
        }
        // An overrun: anything may have happened.
        _ => true,
    }
}

pub(super) fn to_io(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other),
    }
}
