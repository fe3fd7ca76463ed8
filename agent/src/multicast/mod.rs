//! Multicast between the mesh and the host's programs and LANs. The router carries it across the mesh.
//!
//! Each device on which it may be sent or heard is a [`port`]. A packet that comes in by one goes to the
//! router, and to the other ports that have a listener. The kernel says what this host's programs listen
//! to, and a [`querier`] finds that out for each LAN.

mod port;
mod querier;
mod sources;

use std::{
    collections::BTreeSet,
    future::pending,
    io,
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use futures_util::future::select_all;
use odvr_routing::{Address, Instant};
use port::{Captured, Port, Sender};
pub(crate) use port::{PortKind, PortSite};
use querier::Querier;
use sources::{Sources, Way};

use crate::{
    config::NetworkSettings,
    forwarding::{BATCH, DropReason, PacketDrops},
    ip::{
        Family, Packet, complete_checksum,
        membership::{self, ALL_HOSTS_V4, ALL_HOSTS_V6},
    },
    linux::{Tun, bpf::packet_length, memberships, packet_socket::ETHERNET_HEADER},
    warning::{ActiveWarnings, Warning, WarningKind},
};

/// The device to which the groups are routed. It is a TAP device, because programs such as avahi pass
/// over a TUN device, which is marked as point-to-point.
pub(crate) const MULTICAST_NAME: &str = "odvr-mc";
const MAX_JOINED: usize = 256;
/// Every host listens to these, and none reports that.
const EVERYONE: [IpAddr; 3] =
    [IpAddr::V4(Ipv4Addr::BROADCAST), IpAddr::V4(ALL_HOSTS_V4), IpAddr::V6(ALL_HOSTS_V6)];

pub(crate) struct Multicast {
    network: Arc<NetworkSettings>,
    /// There is none unless the node carries a group.
    sender: Option<Sender>,
    device: Option<Tun>,
    ports: Vec<(Port, Option<Querier>)>,
    /// What this host's programs listen to, by device.
    memberships: BTreeSet<(u32, IpAddr)>,
    /// Whether listeners may have come or gone since [`Self::take_new_groups`].
    has_news: bool,
    /// The groups that have a listener on each device.
    listeners: BTreeSet<(IpAddr, u32)>,
    sources: Sources,
    has_own_sender: bool,
    drops: PacketDrops,
    warnings: ActiveWarnings,
}

impl Multicast {
    pub(crate) fn new(network: Arc<NetworkSettings>) -> io::Result<Self> {
        let (is_on, has_ipv6) =
            (!network.groups.prefixes.is_empty(), network.plan.address_in(Family::V6).is_some());
        Ok(Self {
            sender: is_on.then(|| Sender::open(has_ipv6)).transpose()?,
            network,
            device: None,
            ports: Vec::new(),
            memberships: BTreeSet::new(),
            has_news: false,
            listeners: BTreeSet::new(),
            sources: Sources::default(),
            has_own_sender: false,
            drops: PacketDrops::default(),
            warnings: ActiveWarnings::default(),
        })
    }

    /// Takes what an audit found.
    pub(crate) fn set_ports(
        &mut self,
        now: Instant,
        sites: Vec<PortSite>,
        new_device: Option<Tun>,
    ) {
        self.device = new_device.or(self.device.take());
        self.ports.extract_if(.., |it| !sites.contains(&it.0.site)).for_each(|it| it.0.close());
        for site in sites {
            if self.ports.iter().any(|it| it.0.site == site) {
                continue;
            }
            let has = |family| {
                self.network.groups.prefixes.iter().any(|it| Family::of(it.address()) == family)
            };
            let is_lan = matches!(site.kind, PortKind::Lan(_));
            let querier = is_lan.then(|| Querier::new(now, has(Family::V4), has(Family::V6)));
            // The device may have gone again already, and the next audit will say so.
            self.ports
                .extend(Port::open(site, &self.network.groups.prefixes).map(|it| (it, querier)));
        }
        // A firewall may have hidden a program's report from us.
        self.read_memberships();
    }

    fn read_memberships(&mut self) {
        if self.sender.is_some() {
            (self.memberships, self.has_news) = (memberships(), true);
        }
    }

    pub(crate) async fn readable(&self) -> io::Result<()> {
        let Some(device) = self.device.as_ref().filter(|_| !self.ports.is_empty()) else {
            return pending().await;
        };
        tokio::select! {
            ready = device.readable() => ready,
            (ready, ..) = select_all(self.ports.iter().map(|it| Box::pin(it.0.readable()))) => ready,
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.ports.iter().filter_map(|it| it.1.as_ref()?.deadline()).min()
    }

    /// Sends the queries that are due. Returns the node's groups, if they have changed.
    pub(crate) fn take_new_groups(&mut self, now: Instant) -> Option<Vec<IpAddr>> {
        let sender = self.sender.as_ref()?;
        for (port, querier) in &mut self.ports {
            let Some(querier) =
                querier.as_mut().filter(|it| it.deadline().is_some_and(|at| at <= now))
            else {
                continue;
            };
            for query in
                querier.advance(now).into_iter().map(|it| membership::query(it, port.site.mac))
            {
                // One that fails is like one that is lost.
                let _ = Packet::parse(&query).map(|it| sender.send(port.site.device, &it));
            }
            self.has_news = true;
        }
        if !std::mem::take(&mut self.has_news) {
            return None;
        }
        let (old, mut new) = (self.groups(), BTreeSet::new());
        for (Port { site, .. }, querier) in &self.ports {
            let own = self.memberships.iter().filter(|it| it.0 == site.device).map(|it| it.1);
            let reported = own
                .chain(querier.iter().flat_map(Querier::groups))
                .filter(|it| !EVERYONE.contains(it));
            let groups =
                reported.chain(EVERYONE.into_iter().filter(|_| site.kind != PortKind::Other));
            new.extend(
                groups.filter(|&it| self.network.groups.carries(it)).map(|it| (it, site.device)),
            );
        }
        self.listeners = new;
        let groups = self.groups();
        let text = format!(
            "this node and its LANs listen to {MAX_JOINED} multicast groups, which is the most, so further ones \
             go unheard; name fewer with --multicast"
        );
        let warning =
            (groups.len() == MAX_JOINED).then(|| Warning::new(WarningKind::TooManyGroups, text));
        self.warnings.set(warning);
        Some(groups).filter(|it| *it != old)
    }

    fn groups(&self) -> Vec<IpAddr> {
        let all = BTreeSet::from_iter(self.listeners.iter().map(|it| it.0));
        all.into_iter().take(MAX_JOINED).collect()
    }

    /// Reads a batch from each port. Returns the packets for the mesh, each with its group.
    pub(crate) fn receive(&mut self, now: Instant, buffer: &mut [u8]) -> Vec<(IpAddr, Vec<u8>)> {
        let (mut packets, mut has_own_report) = (Vec::new(), false);
        for number in 0..self.ports.len() {
            for count in 1..=BATCH {
                let Some(Captured { length, from }) = self.ports[number].0.receive(buffer) else {
                    break;
                };
                if count == BATCH {
                    self.drops
                        .add(DropReason::MulticastLimit, self.ports[number].0.take_overflow());
                }
                // Ethernet pads a short packet.
                let length = if length < 8 { length } else { length.min(packet_length(buffer)) };
                complete_checksum(&mut buffer[..length]);
                let Some(packet) = Packet::parse(&buffer[..length]) else { continue };
                match membership::reports(&packet) {
                    Some(_) if from.is_none() => has_own_report = true,
                    Some(reports) => self.hear(now, number, reports),
                    None if self.take_in(
                        now,
                        number,
                        from.map_or(Way::Host, Way::Lan),
                        &packet,
                    ) =>
                    {
                        self.has_own_sender |= from.is_none();
                        packets.push((packet.destination, packet.bytes.to_vec()));
                    }
                    None => {}
                }
            }
        }
        if has_own_report {
            self.read_memberships();
        }
        packets
    }

    fn hear(&mut self, now: Instant, port: usize, reports: Vec<(IpAddr, membership::Change)>) {
        let Some(querier) = &mut self.ports[port].1 else { return };
        for (group, change) in reports.into_iter().filter(|it| self.network.groups.carries(it.0)) {
            querier.hear(now, group, change);
            self.has_news = true;
        }
    }

    /// Whether a packet from a port is for the mesh. If so, it also goes to the node's other ports.
    fn take_in(&mut self, now: Instant, port: usize, way: Way, packet: &Packet<'_>) -> bool {
        let site = &self.ports[port].0.site;
        let is_local = match (&site.kind, packet.source) {
            (PortKind::Lan(_), IpAddr::V6(source)) if source.is_unicast_link_local() => true,
            (PortKind::Lan(lans), source) => lans.iter().any(|it| it.contains(source)),
            _ => true,
        };
        let device = site.device;
        is_local && self.hand_on(now, way, Some(device), packet)
    }

    /// Takes a packet from the mesh.
    pub(crate) fn deliver(&mut self, now: Instant, origin: Address, packet: &[u8]) {
        Packet::parse(packet).map(|it| self.hand_on(now, Way::Mesh(origin), None, &it));
    }

    /// Sends a packet out of each port that has a listener, but the one that it came by. Returns whether
    /// it is to be carried at all.
    fn hand_on(&mut self, now: Instant, way: Way, from: Option<u32>, packet: &Packet<'_>) -> bool {
        let group = packet.destination;
        let Some(sender) = self
            .sender
            .as_ref()
            .filter(|_| packet.is_for_group() && self.network.groups.carries(group))
        else {
            return false;
        };
        if !self.sources.admit(now, packet.source, group, way) {
            self.drops.add(DropReason::MulticastEcho, 1);
            return false;
        }
        let listens = |device| Some(device) != from && self.listeners.contains(&(group, device));
        for (port, _) in self.ports.iter().filter(|it| listens(it.0.site.device)) {
            let sent = match port.site.kind {
                _ if !EVERYONE.contains(&group) => sender.send(port.site.device, packet),
                // This host would get such a packet on every port, and needs it only once.
                PortKind::Lan(_) => port.broadcast(packet),
                _ if from.is_some() => Ok(()),
                _ => sender.send(port.site.device, packet),
            };
            self.drops.add(DropReason::SendFailed, sent.is_err().into());
        }
        true
    }

    /// Empties the device's own queue, since its port has had the multicast. Returns the next unicast,
    /// which a program sends there in answer to what it heard there.
    pub(crate) fn receive_unicast<'a>(&mut self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let device = self.device.as_ref()?;
        for _ in 0..2 * BATCH {
            let length = device.receive(buffer)?.len();
            match buffer.get(ETHERNET_HEADER..length).and_then(Packet::parse) {
                Some(it) if !it.is_link_scoped() => return Some(&buffer[ETHERNET_HEADER..length]),
                Some(it) => self.drops.add_unless_carried(&it, &self.network.groups),
                None => {}
            }
        }
        None
    }

    pub(crate) fn has_own_sender(&self) -> bool {
        self.has_own_sender
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.warnings.current()
    }

    pub(crate) fn drops(&self) -> &PacketDrops {
        &self.drops
    }
}
