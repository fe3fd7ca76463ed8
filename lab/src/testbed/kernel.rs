//! Setting and reading a host's interfaces, addresses and routes.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    net::{IpAddr, Ipv4Addr},
    path::Path,
};

use nix::net::if_::if_nametoindex;
use rtnetlink::{
    AddressMessageBuilder, LinkUnspec, RouteMessageBuilder,
    packet_route::{
        RouteNetlinkMessage as Message,
        neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState},
        route::{RouteAddress, RouteAttribute, RouteMessage},
    },
};

use super::{Host, INTERFACE, Result, address, error::Context, netlink::Netlink};

/// What a routing daemon may change in a host, and should put back. IPv4 only, but for sysctls.
#[derive(Debug, PartialEq, Eq)]
pub struct KernelState {
    /// Each interface's addresses.
    pub interfaces: BTreeMap<String, Vec<IpAddr>>,
    /// The destinations in every table, such as `10.77.0.4/32`.
    pub routes: BTreeSet<String>,
    /// Neighbour entries that do not age out.
    pub pinned_neighbors: BTreeSet<Ipv4Addr>,
    /// The sysctls, by their path below `/proc/sys/net`.
    pub sysctls: BTreeMap<String, String>,
}

impl Host {
    pub(super) fn bring_up(&self) -> Result<()> {
        let mut netlink = Netlink::open(&self.namespace)?;
        ["lo", INTERFACE].into_iter().try_for_each(|name| {
            let link = LinkUnspec::new_with_name(name).up().build();
            netlink.change(Message::SetLink(link)).context(format!("bring {name} up"))
        })
    }

    /// Gives the host its address and turns forwarding on, for daemons that do neither.
    pub fn act_as_router(&self) -> Result<()> {
        self.set_sysctl("ipv4/ip_forward", "1")?;
        // Packets leave by the interface that they came in on, which the defaults frown upon.
        for scope in ["all", INTERFACE] {
            for key in ["rp_filter", "send_redirects", "accept_redirects"] {
                self.set_sysctl(&format!("ipv4/conf/{scope}/{key}"), "0")?;
            }
        }
        let own = AddressMessageBuilder::<Ipv4Addr>::new()
            .index(self.interface_index()?)
            .address(address(self.node), 32);
        let mut netlink = Netlink::open(&self.namespace)?;
        netlink.replace(Message::NewAddress(own.build())).context("add an address")
    }

    /// Routes each destination through the neighbour paired with it, in place of any earlier route.
    pub fn add_routes(&self, routes: impl IntoIterator<Item = (Ipv4Addr, Ipv4Addr)>) -> Result<()> {
        let index = self.interface_index()?;
        let mut netlink = Netlink::open(&self.namespace)?;
        routes.into_iter().try_for_each(|(destination, next_hop)| {
            let route = RouteMessageBuilder::<Ipv4Addr>::new()
                .destination_prefix(destination, 32)
                .gateway(next_hop)
                .output_interface(index)
                .onlink();
            netlink.replace(Message::NewRoute(route.build())).context("add a route")
        })
    }

    /// The next hops of the route to this one address.
    pub fn gateways(&self, to: Ipv4Addr) -> Result<Vec<Ipv4Addr>> {
        let attributes = self.route_to(to)?.into_iter().flat_map(|route| route.attributes);
        let flat = attributes.flat_map(|attribute| match attribute {
            RouteAttribute::MultiPath(hops) => {
                hops.into_iter().flat_map(|hop| hop.attributes).collect()
            }
            other => vec![other],
        });
        let gateway = |attribute| match attribute {
            RouteAttribute::Gateway(RouteAddress::Inet(address)) => Some(address),
            _ => None,
        };
        Ok(flat.filter_map(gateway).collect())
    }

    /// Removes the route to this one address, whoever set it.
    pub fn remove_route(&self, to: Ipv4Addr) -> Result<()> {
        let Some(route) = self.route_to(to)? else { return Ok(()) };
        Netlink::open(&self.namespace)?.change(Message::DelRoute(route)).context("remove a route")
    }

    fn route_to(&self, to: Ipv4Addr) -> Result<Option<RouteMessage>> {
        Ok(self.routes()?.into_iter().find(|route| destination(route) == format!("{to}/32")))
    }

    fn routes(&self) -> Result<Vec<RouteMessage>> {
        let request = Message::GetRoute(RouteMessageBuilder::<Ipv4Addr>::new().build());
        let answers = Netlink::open(&self.namespace)?.dump(request).context("list routes")?;
        let route = |answer| if let Message::NewRoute(route) = answer { Some(route) } else { None };
        Ok(answers.into_iter().filter_map(route).collect())
    }

    pub fn kernel_state(&self) -> Result<KernelState> {
        let (mut netlink, routes) = (Netlink::open(&self.namespace)?, self.routes()?);
        let neighbors = Message::GetNeighbour(NeighbourMessage::default());
        let neighbors = netlink.dump(neighbors).context("list neighbours")?;
        self.enter(|| KernelState {
            interfaces: interfaces(),
            routes: routes.iter().map(destination).collect(),
            pinned_neighbors: neighbors.iter().filter_map(pinned_neighbor).collect(),
            sysctls: ["ipv4", "ipv6"].into_iter().flat_map(sysctls_below).collect(),
        })
    }

    fn interface_index(&self) -> Result<u32> {
        self.enter(|| if_nametoindex(INTERFACE))?.context(format!("find {INTERFACE}"))
    }
}

fn interfaces() -> BTreeMap<String, Vec<IpAddr>> {
    let named = pnet::datalink::interfaces().into_iter().map(|interface| {
        let addresses = interface.ips.iter().map(|network| network.ip()).filter(IpAddr::is_ipv4);
        (interface.name, addresses.collect())
    });
    named.collect()
}

fn destination(route: &RouteMessage) -> String {
    let address = route.attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(RouteAddress::Inet(address)) => Some(*address),
        _ => None,
    });
    let length = route.header.destination_prefix_length;
    format!("{}/{length}", address.unwrap_or(Ipv4Addr::UNSPECIFIED))
}

fn pinned_neighbor(message: &Message) -> Option<Ipv4Addr> {
    let Message::NewNeighbour(neighbor) = message else { return None };
    let pinned = neighbor.header.state == NeighbourState::Permanent;
    neighbor.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(address)) if pinned => {
            Some(*address)
        }
        _ => None,
    })
}

/// Reads the sysctls below `key`, but for the few that cannot be read.
fn sysctls_below(key: &str) -> Vec<(String, String)> {
    let path = Path::new("/proc/sys/net").join(key);
    match fs::read_dir(&path) {
        Ok(entries) => entries
            .flatten()
            .flat_map(|entry| sysctls_below(&format!("{key}/{}", entry.file_name().display())))
            .collect(),
        Err(_) => fs::read_to_string(path).iter().map(|v| (key.into(), v.trim().into())).collect(),
    }
}
