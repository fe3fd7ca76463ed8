//! Our routes in the kernel, and the neighbour entries that spare them ARP and NDP.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use libc::{RTM_DELNEIGH, RTM_DELROUTE, RTM_GETNEIGH, RTM_GETROUTE, RTM_NEWNEIGH, RTM_NEWROUTE};
use odvr_routing::{Address, Destination, Link, Mac, NextHop};
use rtnetlink::{
    RouteMessageBuilder, RouteNextHopBuilder,
    packet_core::Parseable,
    packet_route::{
        neighbour::{
            NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
        },
        route::{RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteScope, RouteType},
    },
};

use super::{
    Device,
    connection::{ADD, Message, REPLACE},
    netlink::{Netlink, ROUTE_PROTOCOL, address_family},
};
use crate::ip::Family;

/// A replacement takes the place of any route with its prefix and metric, so ours have their own.
const METRIC: u32 = 77;
/// Behind any default route that a DHCP client or a network manager sets.
const FALLBACK_METRIC: u32 = 77_000;
const LOCAL_TABLE: u32 = 255;
/// The prefixes of our made-up next hops.
const HOPS_V4: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(240, 0, 0, 0), 4);
const HOPS_V6: Ipv6Net = Ipv6Net::new_assert(Ipv6Addr::new(0xfe80, 0, 0x77, 0, 0, 0, 0, 0), 48);

/// A next hop, as the kernel names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KernelHop {
    pub(crate) device: u32,
    pub(crate) address: IpAddr,
    /// A tunnel has one other end, so it needs no neighbour entry.
    is_tunnel: bool,
}

impl KernelHop {
    /// Names a next hop for a route of `family`. Its address is only a key to a neighbour entry. It is
    /// made up, so that nftables can tell our routes from others', and each link from the rest.
    pub(crate) fn new(device: &Device, hop: &NextHop, family: Family) -> Self {
        let Link { interface, mac: Mac([a, b, c, d, e, f]) } = hop.link;
        // 255 would make a broadcast address.
        let first = HOPS_V4.addr().octets()[0] + interface % 15;
        let address = match (family, hop.address.0) {
            (Family::V4, IpAddr::V4(own)) => {
                let [_, x, y, z] = own.octets();
                [first, x, y, z].into()
            }
            (Family::V4, IpAddr::V6(_)) => [first, a ^ d, b ^ e, c ^ f].into(),
            (Family::V6, _) => {
                let mut octets = HOPS_V6.addr().octets();
                octets[7..].copy_from_slice(&[interface, 0, 0, a, b, c, d, e, f]);
                octets.into()
            }
        };
        Self { device: device.index, address, is_tunnel: device.is_tunnel() }
    }

    /// The address and the mask of the prefix that holds those addresses.
    pub(crate) fn prefix(family: Family) -> (Vec<u8>, Vec<u8>) {
        match family {
            Family::V4 => (HOPS_V4.addr().octets().into(), HOPS_V4.netmask().octets().into()),
            Family::V6 => (HOPS_V6.addr().octets().into(), HOPS_V6.netmask().octets().into()),
        }
    }

    fn entry(self) -> NeighbourMessage {
        let mut entry = NeighbourMessage::default();
        (entry.header.family, entry.header.ifindex) =
            (address_family(Family::of(self.address)), self.device);
        entry.attributes.push(NeighbourAttribute::Destination(match self.address {
            IpAddr::V4(v4) => NeighbourAddress::Inet(v4),
            IpAddr::V6(v6) => NeighbourAddress::Inet6(v6),
        }));
        entry
    }
}

pub(super) fn is_offloaded(route: &RouteMessage) -> bool {
    route.header.protocol == ROUTE_PROTOCOL
        && route.attributes.contains(&RouteAttribute::Priority(METRIC))
}

fn prefix_of(route: &RouteMessage) -> Option<IpNet> {
    let address = route.attributes.iter().find_map(|attribute| match *attribute {
        RouteAttribute::Destination(RouteAddress::Inet(it)) => Some(it.into()),
        RouteAttribute::Destination(RouteAddress::Inet6(it)) => Some(it.into()),
        _ => None,
    })?;
    IpNet::new(address, route.header.destination_prefix_length).ok()
}

fn route_to(destination: Destination) -> RouteMessageBuilder<IpAddr> {
    let route = RouteMessageBuilder::<IpAddr>::new();
    route.destination_prefix(destination.address(), destination.length()).expect("it is a prefix")
}

impl Netlink {
    fn our_route(&self, destination: Destination) -> RouteMessageBuilder<IpAddr> {
        route_to(destination).protocol(ROUTE_PROTOCOL).table_id(self.table)
    }

    fn device_route(&self, prefix: Destination, device: u32) -> RouteMessageBuilder<IpAddr> {
        let route = self.our_route(prefix).output_interface(device).scope(RouteScope::Link);
        if prefix.length() == 0 { route.priority(FALLBACK_METRIC) } else { route }
    }

    /// Routes a prefix to one of our TUN devices. It never displaces another route.
    pub(crate) async fn add_device_route(
        &self,
        prefix: Destination,
        device: u32,
        source: IpAddr,
    ) -> io::Result<()> {
        let route =
            self.device_route(prefix, device).pref_source(source).map_err(io::Error::other)?;
        self.set(ADD, &route.build()).await
    }

    /// Routes multicast groups to a device. IPv6 has a route for all groups on each device, in the local
    /// table, which comes first. So ours goes there too, with a lower metric.
    pub(crate) async fn add_group_route(&self, prefix: Destination, device: u32) -> io::Result<()> {
        let (route, is_ipv6) = (self.device_route(prefix, device), prefix.address().is_ipv6());
        let route = if is_ipv6 { route.table_id(LOCAL_TABLE).priority(1) } else { route };
        self.set(ADD, &route.build()).await
    }

    /// Removes our routes to a device, but for those to these prefixes.
    pub(crate) async fn remove_routes_except(
        &self,
        device: u32,
        kept: &[Destination],
    ) -> io::Result<()> {
        let is_kept = |net: IpNet| {
            kept.iter().any(|it| (it.address(), it.length()) == (net.addr(), net.prefix_len()))
        };
        let unwanted = |route: RouteMessage| {
            let is_ours = route.header.protocol == ROUTE_PROTOCOL
                && route.attributes.contains(&RouteAttribute::Oif(device));
            (is_ours && !is_kept(prefix_of(&route)?)).then_some(route)
        };
        for family in Family::BOTH {
            for route in self.routes(family, unwanted).await? {
                self.remove_listed(route).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn remove_device_route(
        &self,
        prefix: Destination,
        device: u32,
    ) -> io::Result<()> {
        self.remove(self.device_route(prefix, device).build()).await
    }

    /// Leaves a prefix to the tables that come after ours.
    pub(crate) async fn add_throw(&self, prefix: Destination) -> io::Result<()> {
        // With a wider scope, the kernel would pass it over when it looks for a gateway in the LAN.
        let route =
            self.our_route(prefix).priority(METRIC).kind(RouteType::Throw).scope(RouteScope::Link);
        self.set(ADD, &route.build()).await
    }

    /// Builds an offloaded route. `source` is on the TUN device, so an IPv4 route dies with the
    /// process. An IPv6 route does not, and is given no expiry: a path's MTU would expire with it.
    fn route_through(
        &self,
        destination: Destination,
        source: IpAddr,
        hops: &[KernelHop],
    ) -> io::Result<RouteMessage> {
        let route = self.our_route(destination).priority(METRIC).pref_source(source);
        let next_hop = |via: &KernelHop| {
            let hop = RouteNextHopBuilder::new(address_family(Family::of(source)));
            let mut hop = hop.interface(via.device).onlink().build();
            hop.attributes.push(RouteAttribute::Gateway(via.address.into()));
            hop
        };
        let route = route.and_then(|route| match hops {
            // A kernel without multipath refuses even a list of one.
            [only] => route.output_interface(only.device).onlink().gateway(only.address),
            several => Ok(route.multipath(several.iter().map(next_hop).collect())),
        });
        Ok(route.map_err(io::Error::other)?.build())
    }

    /// Sets a route in one step, so that it is never absent and never mixes old and new next hops.
    pub(crate) async fn replace_route(
        &self,
        destination: Destination,
        source: IpAddr,
        hops: &[KernelHop],
    ) -> io::Result<()> {
        let route = self.route_through(destination, source, hops)?;
        self.set(REPLACE, &route).await
    }

    /// Points an offloaded route at the TUN device, in one step.
    pub(crate) async fn park_route(
        &self,
        destination: Destination,
        source: IpAddr,
        tun: u32,
    ) -> io::Result<()> {
        let route = self.our_route(destination).priority(METRIC).output_interface(tun);
        let route = route.pref_source(source).map_err(io::Error::other)?.build();
        self.set(REPLACE, &route).await
    }

    pub(crate) async fn remove_route(&self, destination: Destination) -> io::Result<()> {
        self.remove(self.our_route(destination).priority(METRIC).build()).await
    }

    async fn set(&self, flags: u16, route: &RouteMessage) -> io::Result<()> {
        self.connection.change(flags, Message::new(RTM_NEWROUTE, route)).await
    }

    /// The kernel refuses some of what it says of a route.
    async fn remove_listed(&self, mut route: RouteMessage) -> io::Result<()> {
        use RouteAttribute::{Destination, Priority, Table};
        route.attributes.retain(|it| matches!(it, Destination(_) | Priority(_) | Table(_)));
        route.header.flags = RouteFlags::empty();
        self.remove(route).await
    }

    /// Removes a route. One that has gone already is no failure.
    async fn remove(&self, route: RouteMessage) -> io::Result<()> {
        match self.connection.change(0, Message::new(RTM_DELROUTE, &route)).await {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
            removed => removed,
        }
    }

    /// The device by which the host would send to an address that is not its own.
    pub(crate) async fn output_device(&self, address: IpAddr) -> Option<u32> {
        let question = route_to(Address(address).into()).build();
        let route = self.look_up(&question).await?;
        route.attributes.iter().find_map(|attribute| match attribute {
            RouteAttribute::Oif(device) if route.header.kind == RouteType::Unicast => Some(*device),
            _ => None,
        })
    }

    /// The prefix length of the route that [`Self::output_device`] goes by.
    pub(crate) async fn matched_prefix_length(&self, address: IpAddr) -> Option<u8> {
        let mut question = route_to(Address(address).into()).build();
        question.header.flags |= RouteFlags::FibMatch;
        let route = self.look_up(&question).await?;
        Some(route.header.destination_prefix_length)
    }

    async fn look_up(&self, question: &RouteMessage) -> Option<RouteMessage> {
        let mut route = None;
        let take = &mut |body: &[u8]| route = RouteMessage::parse(body).ok();
        self.connection.ask(0, Message::new(RTM_GETROUTE, question), take).await.ok()?;
        route
    }

    /// The wanted ones of the prefixes to which others have put routes in our table.
    pub(crate) async fn others_routes(
        &self,
        is_wanted: impl Fn(IpNet) -> bool + Sync,
    ) -> Vec<IpNet> {
        let prefix = |route: RouteMessage| {
            let is_others = route.header.protocol != ROUTE_PROTOCOL
                && route.attributes.contains(&RouteAttribute::Table(self.table))
                && !route.header.flags.contains(RouteFlags::Cloned);
            let prefix = prefix_of(&route)?;
            (is_others && is_wanted(prefix)).then_some(prefix)
        };
        let mut found = Vec::new();
        for family in Family::BOTH {
            found.extend(self.routes(family, prefix).await.unwrap_or_default());
        }
        found
    }

    async fn routes<T: Send>(
        &self,
        family: Family,
        read: impl Fn(RouteMessage) -> Option<T> + Sync,
    ) -> io::Result<Vec<T>> {
        let mut question = RouteMessage::default();
        question.header.address_family = address_family(family);
        let read = |body: &[u8]| read(RouteMessage::parse(body).ok()?);
        self.connection.dump(Message::new(RTM_GETROUTE, &question), read).await
    }

    pub(crate) async fn pin_neighbor(&self, hop: KernelHop, mac: Mac) -> io::Result<()> {
        if hop.is_tunnel {
            return Ok(());
        }
        let mut entry = hop.entry();
        entry.header.state = NeighbourState::Permanent;
        // Linux soon forgets a path's MTU if its IPv6 next hop is not known to be a router.
        entry.header.flags = NeighbourFlags::Router;
        entry.attributes.push(NeighbourAttribute::LinkLayerAddress(mac.0.into()));
        entry.attributes.push(NeighbourAttribute::Protocol(ROUTE_PROTOCOL));
        self.connection.change(REPLACE, Message::new(RTM_NEWNEIGH, &entry)).await
    }

    /// Removes a neighbour entry. A failure does no harm, since no route uses the entry.
    pub(crate) async fn unpin_neighbor(&self, hop: KernelHop) {
        let _ = self.connection.change(0, Message::new(RTM_DELNEIGH, &hop.entry())).await;
    }

    /// Removes those of our routes, neighbour entries and rules that can outlive the TUN device.
    pub(crate) async fn remove_leftovers(&self) -> io::Result<()> {
        for family in Family::BOTH {
            for route in self.routes(family, |it| is_offloaded(&it).then_some(it)).await? {
                self.remove_listed(route).await?;
            }
            let mut question = NeighbourMessage::default();
            question.header.family = address_family(family);
            let ours = |body: &[u8]| {
                let mark = NeighbourAttribute::Protocol(ROUTE_PROTOCOL);
                NeighbourMessage::parse(body).ok().filter(|it| it.attributes.contains(&mark))
            };
            for entry in self.connection.dump(Message::new(RTM_GETNEIGH, &question), ours).await? {
                let _ = self.connection.change(0, Message::new(RTM_DELNEIGH, &entry)).await;
            }
        }
        self.set_rules(&[]).await
    }
}
