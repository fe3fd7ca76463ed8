//! Keeps the host as the node needs it, whatever happens to interfaces, addresses and routes.

use std::{collections::BTreeMap, io, sync::Arc};

use anyhow::{Context, bail};
use ipnet::IpNet;
use odvr_routing::{Cost, Event, Link};

use super::warnings::Problems;
use crate::{
    family::Family,
    kernel::{
        Changes, Device, Devices, Netlink, Originals, Stations, Sysctls, TUN_NAME, Tun, usable,
    },
    settings::{Forwarding, MAIN_TABLE, Network, Role},
};

const ETHERNET_MTU: u32 = 1500;
/// Below this, Linux takes IPv6 off a device.
const IPV6_MTU: u32 = 1280;
const IPV4_MTU: u32 = 68;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    /// On settings that have not run yet: a clash with the host is an error.
    Trial,
    /// Back to those that ran: whatever is wrong is a warning, since there is nothing else to try.
    Return,
}

pub(super) struct Host {
    pub(super) network: Arc<Network>,
    pub(super) netlink: Netlink,
    pub(super) stations: Stations,
    pub(super) changes: Changes,
    pub(super) tun: Tun,
    pub(super) sysctls: Sysctls,
    /// For each interface in the settings: its device if it can be used, or why not.
    interfaces: Vec<Result<Device, String>>,
    /// What each neighbour that is up can take.
    mtus: BTreeMap<Link, u32>,
    /// An MTU or an address has changed under the kernel's routes.
    doubt: bool,
    problems: Problems,
    relaying: bool,
    multipath: Vec<Family>,
}

impl Host {
    pub(super) async fn set_up(
        network: Arc<Network>,
        left_over: Originals,
        start: Start,
    ) -> anyhow::Result<Self> {
        let mut netlink = Netlink::connect().context("cannot open netlink")?;
        netlink.table = network.table;
        let changes = Netlink::watch().context("cannot listen to netlink")?;
        for (name, device) in netlink.devices().await? {
            if start == Start::Trial && network.interfaces.contains(&name) && !device.ethernet {
                bail!(
                    "{name} does not carry Ethernet frames; name an Ethernet or Wi-Fi --interface"
                );
            }
        }
        let mut host = Self {
            interfaces: vec![Err(String::new()); network.interfaces.len()],
            network: network.clone(),
            netlink,
            changes,
            tun: Tun::create(TUN_NAME, true)?,
            sysctls: Sysctls::new(left_over),
            stations: Stations::default(),
            mtus: BTreeMap::new(),
            doubt: false,
            problems: Problems::default(),
            relaying: false,
            multipath: Vec::new(),
        };
        if network.forwarding == Forwarding::Offload {
            host.multipath =
                network.plan.families().filter(|&it| host.sysctls.hash_by_flow(it)).collect();
        }
        host.netlink.remove_leftovers().await.context("cannot remove an earlier agent's routes")?;
        if start == Start::Trial {
            host.configure_tun(true).await?;
        }
        Ok(host)
    }

    /// Looks at everything again, and returns what the router must be told. What cannot be put
    /// right is a warning, and is tried again next time.
    pub(super) async fn reconcile<P>(&mut self) -> anyhow::Result<Vec<Event<'static, P>>> {
        let devices = self.netlink.devices().await.context("cannot list the interfaces")?;
        let events = self.follow_interfaces(&devices);
        if !devices.values().any(|device| device.index == self.tun.index) {
            tracing::warn!("{TUN_NAME} was deleted; making it again");
            self.tun = Tun::create(TUN_NAME, true)?;
        }
        let outcomes = [
            self.tune_interfaces(),
            self.configure_tun(false).await,
            self.open_inlets(&devices).await,
            self.check_table().await,
            self.check_mtus(),
        ];
        self.problems.set(outcomes.into_iter().filter_map(Result::err).map(|it| format!("{it:#}")));
        Ok(events)
    }

    fn follow_interfaces<P>(&mut self, devices: &Devices) -> Vec<Event<'static, P>> {
        let mut events = Vec::new();
        for (interface, name) in (0..).zip(&self.network.interfaces) {
            let new = usable(name, devices);
            let old = std::mem::replace(&mut self.interfaces[usize::from(interface)], new.clone());
            match new {
                _ if new == old => {}
                Ok(device) => {
                    self.stations.subscribe();
                    self.doubt |= old.as_ref().is_ok_and(|old| old.mtu != device.mtu);
                    // Routes through a device that was made anew went with the old one.
                    if old.is_ok_and(|old| old.index != device.index) {
                        events.push(Event::InterfaceDown { interface });
                    }
                    let cost = self.network.costs.get(name).copied().unwrap_or(Cost::HOP);
                    let mtu = device.mtu.try_into().unwrap_or(u16::MAX);
                    events.push(Event::InterfaceUp { interface, mac: device.mac });
                    events.push(Event::InterfaceSettings { interface, cost, mtu });
                }
                Err(problem) => {
                    tracing::warn!("{problem}");
                    events.push(Event::InterfaceDown { interface });
                }
            }
        }
        events
    }

    /// Gives a TUN device of ours the node's addresses, and lets packets in by it.
    pub(super) async fn raise(
        &mut self,
        (name, index): (&str, u32),
        mtu: u32,
    ) -> anyhow::Result<()> {
        let raised = self.netlink.bring_up(index, mtu).await;
        raised.with_context(|| format!("cannot bring {name} up"))?;
        // The ICMP errors that we write there come from our own address.
        for (key, value) in [("rp_filter", 0), ("accept_local", 1), ("forwarding", 1)] {
            self.sysctls.set(name, key, value)?;
        }
        if self.has_ipv6() {
            self.sysctls.route_ipv6(name)?;
        }
        for address in &self.network.plan.addresses {
            let added = self.netlink.add_address(index, address.addr()).await;
            let new = is_new(added).with_context(|| format!("cannot set the address {address}"))?;
            self.doubt |= new && name == TUN_NAME;
        }
        Ok(())
    }

    async fn configure_tun(&mut self, first: bool) -> anyhow::Result<()> {
        // With the narrowest MTU here, the kernel fragments and says "too big" for the raw socket.
        let own = self.interfaces.iter().flatten().map(|device| device.mtu);
        let mtu = own.chain(self.mtus.values().copied()).min().unwrap_or(ETHERNET_MTU);
        let least = if self.has_ipv6() { IPV6_MTU } else { IPV4_MTU };
        self.raise((TUN_NAME, self.tun.index), mtu.clamp(least, u16::MAX.into())).await?;

        let plan = &self.network.plan;
        for range in plan.ranges.iter().map(|range| range.prefix()) {
            let own = plan.addresses.iter().find(|own| range.contains(own.network()));
            let source = own.map(IpNet::addr).or(plan.address_for(range.address()));
            let source = source.context("a range has no address")?;
            let added = self.netlink.add_device_route(range, self.tun.index, source).await;
            if !is_new(added).with_context(|| format!("cannot route {range}"))? && first {
                bail!(
                    "this host already has a route for {range}; remove it, or the address that brings it: the agent sets its own"
                );
            }
        }
        // In a table that comes first, the ranges would hide the host's routes to its own LANs.
        for &lan in plan.lans.iter().filter(|_| self.network.table != MAIN_TABLE) {
            is_new(self.netlink.add_throw(lan).await)
                .with_context(|| format!("cannot route {lan}"))?;
        }
        Ok(())
    }

    fn tune_interfaces(&mut self) -> anyhow::Result<()> {
        let network = self.network.clone();
        let outcomes: Vec<_> = network.interfaces.iter().map(|name| self.tune(name)).collect();
        outcomes.into_iter().collect()
    }

    fn tune(&mut self, interface: &str) -> anyhow::Result<()> {
        let values = [
            // An interface with no address fails even the loose check.
            ("rp_filter", 0),
            ("forwarding", 1),
            // Packets leave by the interface that they came in on, and their sender is out of range.
            ("send_redirects", 0),
            ("accept_redirects", 0),
            // A repair may send our own packet back through us. In quarantine that could be a loop.
            ("accept_local", self.relaying.into()),
        ];
        let mut tuned = values
            .into_iter()
            .try_for_each(|(name, value)| self.sysctls.set(interface, name, value));
        if self.has_ipv6() {
            tuned = tuned.and_then(|()| self.sysctls.route_ipv6(interface));
        }
        // The interface may have gone again already, and an event will say so.
        if nix::net::if_::if_nametoindex(interface).is_ok() { tuned } else { Ok(()) }
    }

    /// Lets packets in from our LANs, and as a gateway from the uplink.
    async fn open_inlets(&mut self, devices: &Devices) -> anyhow::Result<()> {
        let network = self.network.clone();
        let (mut inlets, mut outcome) = (Vec::new(), Ok(()));
        for lan in network.plan.lans.iter() {
            // One of them may be our own address.
            let (mut ways, mut routed) = (Vec::new(), true);
            let range = network.plan.ranges.iter().find(|it| it.prefix().contains(lan.address()));
            for host in IpNet::new(lan.address(), lan.length())?.hosts().take(4) {
                ways.extend(self.netlink.way_to(host).await);
                // Past our own table, a default route would answer for it.
                routed &=
                    self.netlink.match_length(host).await >= range.map(|it| it.prefix().length());
            }
            if !routed || ways.contains(&self.tun.index) {
                ways.clear();
                outcome = Err(anyhow::anyhow!(
                    "{lan} is announced, but this host has no route to it; give its LAN interface an address in it"
                ));
            }
            inlets.extend(ways.into_iter().filter(|_| lan.address().is_ipv4()));
        }
        if network.role == Role::Gateway && network.plan.address_in(Family::V4).is_some() {
            for &beyond in network.probes.iter().chain(&[Family::V4.anywhere()]) {
                inlets.extend(self.netlink.way_to(beyond).await.filter(|_| beyond.is_ipv4()));
            }
        }
        for (name, _) in devices.iter().filter(|(_, device)| inlets.contains(&device.index)) {
            self.sysctls.set(name, "forwarding", 1)?;
        }
        outcome
    }

    async fn check_table(&self) -> anyhow::Result<()> {
        let table = self.network.table;
        for family in self.network.plan.families().filter(|_| table != MAIN_TABLE) {
            if !self.netlink.consults_table(family).await {
                let version = if family == Family::V4 { "-4" } else { "-6" };
                bail!("nothing uses table {table}; run `ip {version} rule add table {table}`");
            }
        }
        Ok(())
    }

    fn check_mtus(&self) -> anyhow::Result<()> {
        let least = if self.has_ipv6() { IPV6_MTU } else { odvr_routing::MAX_FRAME as u32 };
        let mut named = self.network.interfaces.iter().zip(&self.interfaces);
        named.try_for_each(|(name, device)| {
            device.iter().try_for_each(|it| it.check_mtu(name, least))
        })
    }

    fn has_ipv6(&self) -> bool {
        self.network.plan.address_in(Family::V6).is_some()
    }

    pub(super) fn start_relaying(&mut self) {
        self.relaying = true;
        // The next look at the host says what went wrong.
        let _ = self.tune_interfaces();
    }

    pub(super) fn note_link(&mut self, link: Link, up: bool) {
        let before = self.mtus.values().copied().min();
        match up {
            true => self.mtus.insert(link, ETHERNET_MTU),
            false => self.mtus.remove(&link),
        };
        if before != self.mtus.values().copied().min() {
            self.changes.notify_one();
        }
    }

    pub(super) fn note_mtu(&mut self, link: Link, mtu: u16) {
        self.mtus.insert(link, mtu.into());
        self.doubt = true;
        self.changes.notify_one();
    }

    /// Whether the kernel's routes should be set afresh.
    pub(super) fn take_doubt(&mut self) -> bool {
        std::mem::take(&mut self.doubt)
    }

    /// The link's device, if the neighbour takes all that the kernel would send by it.
    pub(super) fn device_for_kernel(&self, link: Link) -> Option<&Device> {
        self.device(link.interface).filter(|device| self.mtus.get(&link) >= Some(&device.mtu))
    }

    pub(super) fn has_multipath(&self, family: Family) -> bool {
        self.multipath.contains(&family)
    }

    pub(super) fn is_relaying(&self) -> bool {
        self.relaying
    }

    pub(super) fn device(&self, interface: u8) -> Option<&Device> {
        self.interfaces.get(usize::from(interface))?.as_ref().ok()
    }

    pub(super) fn interface_of(&self, index: u32) -> Option<u8> {
        let position = self
            .interfaces
            .iter()
            .position(|it| it.as_ref().is_ok_and(|device| device.index == index));
        position.map(|position| position as u8)
    }

    pub(super) fn device_indexes(&self) -> Vec<u32> {
        self.interfaces.iter().flatten().map(|device| device.index).collect()
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        self.interfaces
            .iter()
            .filter_map(|interface| interface.clone().err())
            .chain(self.problems.current())
    }
}

pub(super) fn is_new(added: io::Result<()>) -> io::Result<bool> {
    match added {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        other => other.map(|()| true),
    }
}
