//! Carries a client's packets to its gateway, each whole in one UDP datagram. Relays then need no
//! default route. Answers come back as plain IP, since they are for an address in the mesh.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::{IpAddr, SocketAddr},
};

use anyhow::Context;
use odvr_routing::Destination;
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;

use crate::{
    family::Family,
    kernel::Tun,
    node::host::{Host, is_new},
    settings::{DefaultRoute, Network, Role},
};

const NAME: &str = "odvr-gw";
const PORT: u16 = 7702;
/// Leaves room for the outer headers on Ethernet. On a narrower path the datagrams are fragmented.
const MTU: u32 = 1400;
const BUFFER_BYTES: usize = 1 << 20;

pub(super) struct Tunnel {
    pub(super) tun: Tun,
    sockets: BTreeMap<Family, UdpSocket>,
    /// The family of the node's first address, where a gateway listens.
    first: Family,
}

impl Tunnel {
    pub(super) fn open(network: &Network) -> anyhow::Result<Self> {
        let (plan, mut sockets) = (&network.plan, BTreeMap::new());
        let port = if network.role == Role::Gateway { PORT } else { 0 };
        for address in plan.families().filter_map(|family| plan.address_in(family)) {
            let socket = bind(SocketAddr::new(address, port));
            let socket =
                socket.with_context(|| format!("cannot use UDP port {port} on {address}"))?;
            sockets.insert(Family::of(address), socket);
        }
        Ok(Self { tun: Tun::create(NAME, false)?, sockets, first: Family::of(plan.first()) })
    }

    pub(super) fn exists(&self) -> bool {
        nix::net::if_::if_nametoindex(NAME) == Ok(self.tun.index)
    }

    /// Sets the device up, with a default route for each of `families` and none for the others.
    pub(super) async fn configure(
        &self,
        host: &mut Host,
        families: BTreeSet<Family>,
    ) -> anyhow::Result<()> {
        host.raise((self.tun.name, self.tun.index), MTU).await?;
        let (network, netlink) = (&host.network, &host.netlink);
        let Role::Client(when) = network.role else { return Ok(()) };
        for source in network.plan.families().filter_map(|it| network.plan.address_in(it)) {
            let family = Family::of(source);
            for prefix in everywhere(family, when) {
                let changed = match families.contains(&family) {
                    true => is_new(netlink.add_device_route(prefix, self.tun.index, source).await)
                        .map(drop),
                    false => netlink.remove_device_route(prefix, self.tun.index).await,
                };
                changed.with_context(|| format!("cannot route {prefix}"))?;
            }
        }
        Ok(())
    }

    pub(super) fn send(&self, gateway: IpAddr, packet: &[u8]) -> io::Result<()> {
        let socket = self.sockets.get(&Family::of(gateway)).ok_or(io::ErrorKind::Unsupported)?;
        // Not through the runtime, which takes a new socket to be unwritable.
        socket2::SockRef::from(socket)
            .send_to(packet, &SocketAddr::new(gateway, PORT).into())
            .map(drop)
    }

    pub(super) fn listener(&self) -> &UdpSocket {
        &self.sockets[&self.first]
    }
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    socket.set_send_buffer_size(BUFFER_BYTES)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

/// Two halves outrank the host's default route, and leave it in place.
fn everywhere(family: Family, when: DefaultRoute) -> impl Iterator<Item = Destination> {
    let prefixes: &[&str] = match (when, family) {
        (DefaultRoute::Never, _) => &[],
        (DefaultRoute::Fallback, Family::V4) => &["0.0.0.0/0"],
        (DefaultRoute::Fallback, Family::V6) => &["::/0"],
        (DefaultRoute::Prefer, Family::V4) => &["0.0.0.0/1", "128.0.0.0/1"],
        (DefaultRoute::Prefer, Family::V6) => &["::/1", "8000::/1"],
    };
    prefixes.iter().map(|prefix| prefix.parse().expect("it is a prefix"))
}
