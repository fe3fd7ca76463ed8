//! One audit of the host. Every step can be repeated, and changes only what is wrong.

use std::{collections::BTreeMap, io, sync::Arc};

use anyhow::{Context, bail};
use ipnet::IpNet;
use odvr_routing::Destination;
use tokio::sync::watch;

use super::{
    AuditReport, HostConfig, HostNeeds, HostSetup, OnClash, lan,
    multicast::{self, GroupDevice},
    overlap::Overlaps,
    policy::PolicyRules,
    survey::{Findings, Survey},
    tunnel,
};
use crate::{
    config::{Forwarding, NetworkSettings, Role},
    firewall::{Duties, FirewallWatch, Site},
    forwarding::{Ruleset, offload_warning},
    gateway::{TUNNEL_NAME, TunnelNeeds, tunnel_warning},
    ip::Family,
    linux::{Device, Devices, MAIN_TABLE, Netlink, OriginalSysctls, Sysctls, TUN_NAME, TunDevice},
    medium::{ETHERNET_MTU, least_mtu},
    multicast::{MULTICAST_NAME, PortKind, PortSite},
    warning::{ActiveWarnings, Warning, WarningKind},
};

/// Below this MTU, Linux takes IPv6 off a device.
const MIN_IPV6_MTU: u32 = 1280;
const MIN_IPV4_MTU: u32 = 68;

pub(super) struct Auditor {
    network: Arc<NetworkSettings>,
    netlink: Netlink,
    sysctls: Sysctls,
    originals: watch::Sender<OriginalSysctls>,
    /// There is none if the node does not offload.
    ruleset: Option<Ruleset>,
    /// The indexes of our two TUN devices. The routing thread holds the devices themselves.
    tun: u32,
    tunnel: Option<u32>,
    group_device: Option<GroupDevice>,
    /// The LANs behind each device.
    lans: BTreeMap<u32, Vec<Destination>>,
    /// For each interface in the settings, its device if that could be used at the last audit.
    interfaces: Vec<Option<Device>>,
    survey: Survey,
    /// Whether an MTU or an address has changed since the last report.
    routes_are_stale: bool,
    rules: PolicyRules,
    overlaps: Overlaps,
    firewall: FirewallWatch,
    warnings: ActiveWarnings,
}

impl Auditor {
    pub(super) async fn set_up(config: HostConfig) -> anyhow::Result<(Self, HostSetup)> {
        let HostConfig { network, on_clash, left_over, originals } = config;
        let netlink = Netlink::for_table(network.table).context("cannot open netlink")?;
        let devices = netlink.devices().await?;
        for (name, device) in &devices {
            if on_clash == OnClash::Fail && network.interfaces.contains(name) {
                device.check_kind(name).map_err(anyhow::Error::msg)?;
            }
        }
        let tun = TunDevice::create(TUN_NAME, true)?;
        if network.groups.prefixes.is_empty() {
            GroupDevice::remove_leftover(&netlink, &devices).await;
        }
        let mut sysctls = Sysctls::new(left_over);
        let offloaded =
            network.plan.families().filter(|_| network.forwarding == Forwarding::Offload);
        let multipath = offloaded.filter(|&family| sysctls.hash_by_flow(family)).collect();
        netlink.remove_leftovers().await.context("cannot remove an earlier agent's routes")?;
        let mut auditor = Self {
            interfaces: vec![None; network.interfaces.len()],
            survey: Survey::new(network.clone()),
            ruleset: (network.forwarding == Forwarding::Offload).then(|| Ruleset::new(&network)),
            network,
            netlink,
            sysctls,
            originals,
            tun: tun.index,
            tunnel: None,
            group_device: None,
            lans: BTreeMap::new(),
            routes_are_stale: false,
            rules: PolicyRules::default(),
            overlaps: Overlaps::default(),
            firewall: FirewallWatch::new(),
            warnings: ActiveWarnings::default(),
        };
        if on_clash == OnClash::Fail {
            auditor.configure_tun(None, OnClash::Fail).await?;
        }
        Ok((auditor, HostSetup { tun, multipath }))
    }

    /// Removes what could outlive the TUN device, and restores the sysctls.
    pub(super) async fn clean_up(self, needs: &HostNeeds) -> anyhow::Result<()> {
        lan::clean_up(&self.netlink, &self.network).await;
        if let Some(device) = self.group_device {
            device.close(&self.netlink, &self.network, needs.has_multicast_sender).await;
        }
        self.netlink.remove_leftovers().await?;
        Ok(self.ruleset.map_or(Ok(()), Ruleset::remove)?)
    }

    /// Audits the host. An error means that the node cannot go on; anything less is a warning.
    pub(super) async fn audit(&mut self, needs: &HostNeeds) -> anyhow::Result<AuditReport> {
        let devices = self.netlink.devices().await.context("cannot list the interfaces")?;
        let exists = |index: u32| devices.values().any(|device| device.index == index);
        let Findings { interfaces, underlay, station_socket, mut warnings } =
            self.survey.run(&devices);
        for (known, found) in self.interfaces.iter_mut().zip(&interfaces) {
            let old = std::mem::replace(known, found.map(|it| it.device));
            self.routes_are_stale |= old.zip(*known).is_some_and(|(old, new)| old.mtu != new.mtu);
        }
        let mut report =
            AuditReport { interfaces, underlay, station_socket, ..AuditReport::default() };
        if !exists(self.tun) {
            tracing::warn!("{TUN_NAME} was deleted; making it again");
            self.tun = report.new_tun.insert(TunDevice::create(TUN_NAME, true)?).index;
        }
        match self.ruleset.as_mut().map(Ruleset::restore) {
            Some(Err(error)) => warnings.push(offload_warning(&format!("{error:#}"))),
            restored => report.has_ruleset = restored.is_some(),
        }
        let addresses = self.netlink.addresses(&devices).await;
        let mut addresses = addresses.context("cannot list the addresses")?;
        addresses.retain(|it| ![TUN_NAME, TUNNEL_NAME, MULTICAST_NAME].contains(&it.name.as_str()));

        use WarningKind::{HostSetupFailed, LanUnreachable, MtuTooSmall, TableUnused};
        let outcomes = [
            (HostSetupFailed, self.configure_interfaces(needs.relaying)),
            (HostSetupFailed, self.configure_tun(needs.min_neighbor_mtu, OnClash::Warn).await),
            (
                HostSetupFailed,
                self.rules
                    .update(&self.netlink, &self.network, self.tun, &addresses, &report.underlay)
                    .await,
            ),
            (LanUnreachable, lan::set_up(&self.netlink, &self.network, &devices).await),
            (LanUnreachable, self.forward_from_lans(&devices).await),
            (HostSetupFailed, self.forward_from_uplinks(&devices).await),
            (TableUnused, self.check_table().await),
            (MtuTooSmall, self.check_mtus()),
        ];
        for (kind, outcome) in outcomes {
            warnings.extend(outcome.err().map(|error| Warning::from_error(kind, &error)));
        }
        self.tunnel.take_if(|index| !exists(*index));
        if let Some(needs) = &needs.tunnel {
            let outcome = self.configure_tunnel(needs, &mut report.new_tunnel_device).await;
            warnings.extend(outcome.err().as_ref().map(tunnel_warning));
        }
        self.group_device.take_if(|it| !exists(it.index()));
        if !self.network.groups.prefixes.is_empty() {
            let outcome =
                self.configure_multicast(&mut report).await.context("cannot set multicast up");
            warnings
                .extend(outcome.err().map(|error| Warning::from_error(HostSetupFailed, &error)));
            report.multicast_ports = self.multicast_ports(&devices);
        }
        warnings.extend(self.overlaps.warnings(&self.netlink, &self.network, &addresses).await);
        let site = Site::survey(duties(&self.network, needs), &self.netlink, &devices).await;
        warnings.extend(self.firewall.warnings(site));

        let originals = self.sysctls.originals();
        if *self.originals.borrow() != *originals {
            self.originals.send_replace(originals.clone());
        }
        self.warnings.set(warnings);
        Ok(AuditReport {
            routes_are_stale: std::mem::take(&mut self.routes_are_stale),
            tunnel: self.tunnel.and(needs.tunnel.clone()),
            warnings: self.warnings.current().collect(),
            ..report
        })
    }

    /// Brings one of our TUN devices up with the node's addresses, and lets packets in by it.
    async fn configure_device(&mut self, name: &str, index: u32, mtu: u32) -> anyhow::Result<()> {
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
            let added = self.netlink.add_address(index, address.addr().into()).await;
            let new = is_new(added).with_context(|| format!("cannot set the address {address}"))?;
            self.routes_are_stale |= new && index == self.tun;
        }
        Ok(())
    }

    /// Sets up the gateway tunnel, and leaves its device in `created` if it had to make one.
    async fn configure_tunnel(
        &mut self,
        needs: &TunnelNeeds,
        created: &mut Option<TunDevice>,
    ) -> anyhow::Result<()> {
        let index = match self.tunnel {
            Some(index) => index,
            None => created.insert(TunDevice::create(TUNNEL_NAME, false)?).index,
        };
        self.tunnel = Some(index);
        self.configure_device(TUNNEL_NAME, index, tunnel::MTU).await?;
        tunnel::set_default_routes(&self.netlink, &self.network, index, &needs.default_routes).await
    }

    async fn configure_multicast(&mut self, report: &mut AuditReport) -> anyhow::Result<()> {
        let device = match &self.group_device {
            Some(device) => device,
            None => {
                let (device, handle) =
                    GroupDevice::open(&self.netlink, &self.network, &mut self.sysctls).await?;
                report.new_multicast_device = Some(handle);
                self.group_device.insert(device)
            }
        };
        // A program that names an interface by the node's address gets the device that took it last.
        if report.new_tun.is_some() || report.new_tunnel_device.is_some() {
            device.remove_addresses(&self.netlink, &self.network).await;
        }
        let index = device.index();
        self.configure_device(MULTICAST_NAME, index, multicast::MTU).await?;
        match &self.group_device {
            Some(device) => device.route(&self.netlink, &self.network).await,
            None => Ok(()),
        }
    }

    fn multicast_ports(&self, devices: &Devices) -> Vec<PortSite> {
        let main = self.group_device.iter().map(|it| (it.index(), PortKind::Main));
        let others = [self.tun].into_iter().chain(self.tunnel).map(|it| (it, PortKind::Other));
        let lans = self.lans.iter().map(|(&device, lans)| (device, PortKind::Lan(lans.clone())));
        let site = |(device, kind)| {
            let found = devices.values().find(|it| it.index == device);
            let mac = found.filter(|_| matches!(kind, PortKind::Lan(_))).map(|it| it.mac);
            PortSite { device, mac: mac.unwrap_or(odvr_routing::Mac::BROADCAST), kind }
        };
        main.chain(others).chain(lans).map(site).collect()
    }

    /// Sets up the TUN device, and routes the mesh's ranges to it.
    async fn configure_tun(
        &mut self,
        min_neighbor_mtu: Option<u32>,
        on_clash: OnClash,
    ) -> anyhow::Result<()> {
        // With the narrowest MTU here, the kernel fragments and says "too big" for the raw socket.
        let own = self.interfaces.iter().flatten().map(|device| device.mtu);
        let mtu = own.chain(min_neighbor_mtu).min().unwrap_or(ETHERNET_MTU);
        let least = if self.has_ipv6() { MIN_IPV6_MTU } else { MIN_IPV4_MTU };
        self.configure_device(TUN_NAME, self.tun, mtu.clamp(least, u16::MAX.into())).await?;

        let plan = &self.network.plan;
        for range in plan.ranges.iter().map(|range| range.prefix()) {
            let own = plan.addresses.iter().find(|own| range.contains(own.network()));
            let source = own.map(IpNet::addr).or(plan.address_for(range.address()));
            let source = source.context("a range has no address")?;
            let added = self.netlink.add_device_route(range, self.tun, source).await;
            if !is_new(added).with_context(|| format!("cannot route {range}"))?
                && on_clash == OnClash::Fail
            {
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

    /// Sets the sysctls of every mesh interface, and returns the first failure.
    fn configure_interfaces(&mut self, relaying: bool) -> anyhow::Result<()> {
        let network = self.network.clone();
        let outcomes = network.interfaces.iter().map(|it| self.configure_interface(it, relaying));
        outcomes.fold(Ok(()), Result::and)
    }

    fn configure_interface(&mut self, interface: &str, relaying: bool) -> anyhow::Result<()> {
        let values = [
            // An interface with no address fails even the loose check.
            ("rp_filter", 0),
            // Packets leave by the interface that they came in on, and their sender is out of range.
            ("send_redirects", 0),
            ("accept_redirects", 0),
            // A repair may send our own packet back through us. In quarantine that could be a loop.
            ("accept_local", relaying.into()),
            ("forwarding", 1),
        ];
        let mut outcome = values
            .into_iter()
            .try_for_each(|(name, value)| self.sysctls.set(interface, name, value));
        if self.has_ipv6() {
            outcome = outcome.and_then(|()| self.sysctls.route_ipv6(interface));
        }
        // The interface may have gone again already, and an event will say so.
        if nix::net::if_::if_nametoindex(interface).is_ok() { outcome } else { Ok(()) }
    }

    /// Turns forwarding on for the devices of our LANs. Fails if a LAN has no route.
    async fn forward_from_lans(&mut self, devices: &Devices) -> anyhow::Result<()> {
        let (plan, mut indexes, mut outcome) = (&self.network.plan, Vec::new(), Ok(()));
        self.lans.clear();
        for lan in &plan.lans {
            let range = plan.ranges.iter().find(|it| it.prefix().contains(lan.address()));
            let (mut found, mut routed) = (Vec::new(), true);
            // Several hosts are looked up, since one of them may be our own address.
            for host in IpNet::new(lan.address(), lan.length())?.hosts().take(4) {
                found.extend(self.netlink.output_device(host).await);
                // Past our own table, a default route would answer for it.
                let matched = self.netlink.matched_prefix_length(host).await;
                routed &= matched >= range.map(|it| it.prefix().length());
            }
            if !routed || found.contains(&self.tun) {
                outcome = Err(anyhow::anyhow!(
                    "{lan} is announced, but this host has no route to it; give its LAN interface an address in it"
                ));
            } else if let Some(&device) = found.first() {
                self.lans.entry(device).or_default().push(*lan);
                indexes.extend(found.into_iter().filter(|_| lan.address().is_ipv4()));
            }
        }
        self.forward_from(&indexes, devices).and(outcome)
    }

    /// Turns forwarding on for the devices of a gateway's IPv4 uplinks.
    async fn forward_from_uplinks(&mut self, devices: &Devices) -> anyhow::Result<()> {
        let (NetworkSettings { role, plan, probes, .. }, mut indexes) =
            (&*self.network, Vec::new());
        if *role == Role::Gateway && plan.address_in(Family::V4).is_some() {
            let probes = probes.iter().copied().filter(|probe| probe.is_ipv4());
            for remote in probes.chain([Family::V4.remote_address()]) {
                indexes.extend(self.netlink.output_device(remote).await);
            }
        }
        self.forward_from(&indexes, devices)
    }

    fn forward_from(&mut self, indexes: &[u32], devices: &Devices) -> anyhow::Result<()> {
        for (name, device) in devices {
            if indexes.contains(&device.index) {
                self.sysctls.set(name, "forwarding", 1)?;
            }
        }
        Ok(())
    }

    async fn check_table(&self) -> anyhow::Result<()> {
        let table = self.network.table;
        for family in self.network.plan.families().filter(|_| table != MAIN_TABLE) {
            if self.netlink.priority_of_table(family).await.is_none() {
                let version = if family == Family::V4 { "-4" } else { "-6" };
                bail!("nothing uses table {table}; run `ip {version} rule add table {table}`");
            }
        }
        Ok(())
    }

    fn check_mtus(&self) -> anyhow::Result<()> {
        let least = |device| if self.has_ipv6() { MIN_IPV6_MTU } else { least_mtu(device) };
        let mut named = self.network.interfaces.iter().zip(&self.interfaces);
        named.try_for_each(|(name, device)| {
            device.iter().try_for_each(|it| it.check_mtu(name, least(it)))
        })
    }

    fn has_ipv6(&self) -> bool {
        self.network.plan.address_in(Family::V6).is_some()
    }
}

fn duties(network: &NetworkSettings, needs: &HostNeeds) -> Duties {
    let lans = network.plan.lans.iter().filter_map(|it| IpNet::new(it.address(), it.length()).ok());
    Duties {
        interfaces: network.interfaces.clone(),
        addresses: network.plan.addresses.iter().map(IpNet::addr).collect(),
        lans: lans.collect(),
        offloads: network.forwarding == Forwarding::Offload,
        is_gateway: network.role == Role::Gateway,
        uses_gateway: needs.tunnel.as_ref().is_some_and(|it| !it.default_routes.is_empty()),
    }
}

/// Whether a request added something. Finding it there already is no failure.
pub(super) fn is_new(added: io::Result<()>) -> io::Result<bool> {
    match added {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        other => other.map(|()| true),
    }
}
