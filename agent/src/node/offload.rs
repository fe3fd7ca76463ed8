//! Routes in use go into the kernel too. One that is idle, or that the kernel refuses, falls back
//! on the TUN device and loses nothing.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use odvr_routing::{Destination, Event, FORWARDING_LAG, Instant, Link, Mac, NextHop};

use super::{forward::own_source, handle::Carried, host::Host, warnings::Problems};
use crate::{
    family::Family,
    kernel::{Gateway, Sample, Tap},
    settings::Network,
    watchdog::{self, Watchdog},
};

/// How often the taps are read, and the lease renewed.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);
/// The rest of the lag is the watchdog's, to act in.
const LEASE: Duration = FORWARDING_LAG.saturating_sub(Duration::from_millis(200));
const IDLE_AFTER: Duration = Duration::from_secs(5);
/// Packets that were queued still come by the TUN device. After this long, the route must be gone.
const SETTLING: Duration = Duration::from_millis(500);
/// Nothing tells us when a neighbour entry is flushed, so they are set again this often.
const PIN_INTERVAL: Duration = Duration::from_secs(1);
/// An IPv6 route lapses after a second.
const RENEW_INTERVAL: Duration = Duration::from_millis(400);
const RETRY_AFTER: Duration = Duration::from_secs(5);

struct Route {
    /// Empty while it is parked: it leads to the TUN device, until the raw path is busy again.
    gateways: Vec<Gateway>,
    /// A packet on the raw path before then is no reason to set it again.
    trusted_until: Instant,
    last_used: Instant,
}

pub(super) struct Offload {
    network: Arc<Network>,
    routes: BTreeMap<Destination, Route>,
    /// Neighbour entries, and how many routes use each.
    pins: BTreeMap<Gateway, (Mac, usize)>,
    next_pinning: Instant,
    next_renewal: Instant,
    /// By device. A tap costs every packet a little, so one lasts only while routes need it.
    taps: BTreeMap<u32, Tap>,
    watchdog: Option<Watchdog>,
    next_look: Option<Instant>,
    /// Why the kernel last refused a route, until it takes one.
    problems: Problems,
}

impl Offload {
    pub(super) fn new(network: Arc<Network>) -> Self {
        Self {
            watchdog: Watchdog::start(&network.interfaces).ok(),
            network,
            next_pinning: Instant::ZERO,
            next_renewal: Instant::ZERO,
            routes: BTreeMap::new(),
            pins: BTreeMap::new(),
            taps: BTreeMap::new(),
            next_look: None,
            problems: Problems::default(),
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_look
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        self.problems.current()
    }

    pub(super) fn destinations(&self) -> BTreeSet<Destination> {
        let set = self.routes.iter().filter(|(_, route)| !route.gateways.is_empty());
        set.map(|(&destination, _)| destination).collect()
    }

    /// Whether [`Self::look`] counts what leaves by a device, the raw path's packets included.
    pub(super) fn has_tap(&self, device: u32) -> bool {
        self.taps.contains_key(&device)
    }

    /// Whether a packet on the raw path calls for [`Self::adopt`].
    pub(super) fn wants(&self, now: Instant, destination: Destination) -> bool {
        self.routes.get(&destination).is_none_or(|route| route.trusted_until <= now)
    }

    /// Puts a route in the kernel. `now` is a time at which the router had nothing left to do.
    pub(super) async fn adopt(
        &mut self,
        host: &Host,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
    ) -> anyhow::Result<()> {
        // Whoever took the route away may have taken its neighbour entries too.
        self.next_pinning = now;
        let fresh = Route { gateways: Vec::new(), trusted_until: now, last_used: now };
        self.routes.entry(destination).or_insert(fresh).last_used = now;
        self.renew_lease(host, now).await?;
        self.set(host, now, destination, next_hops).await
    }

    /// Brings the kernel's route, if there is one, in line with the router's. If this fails, the
    /// kernel may have a route that the ordering rules forbid, and the agent must end.
    pub(super) async fn follow(
        &mut self,
        host: &Host,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
    ) -> anyhow::Result<()> {
        match self.routes.get(&destination).filter(|route| !route.gateways.is_empty()) {
            None => Ok(()),
            Some(_) if next_hops.is_empty() => self.park(host, destination).await,
            Some(_) => self.set(host, now, destination, next_hops).await,
        }
    }

    async fn set(
        &mut self,
        host: &Host,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
    ) -> anyhow::Result<()> {
        let last_used = self.routes.get(&destination).map_or(now, |route| route.last_used);
        let mut gateways = Vec::new();
        let patience = match self.install(host, destination, next_hops, &mut gateways).await {
            Ok(()) => {
                self.problems.set(None);
                SETTLING
            }
            Err(error) => {
                self.problems.set([format!(
                    "cannot offload routes: {error:#}; the agent forwards them itself"
                )]);
                self.park(host, destination).await?;
                self.unpin(host, std::mem::take(&mut gateways)).await;
                RETRY_AFTER
            }
        };
        let route = Route { gateways, trusted_until: now + patience, last_used };
        let old = self.routes.insert(destination, route);
        self.unpin(host, old.map(|old| old.gateways).unwrap_or_default()).await;
        Ok(())
    }

    /// Leaves in `pinned` the neighbour entries that it took, even if it fails.
    async fn install(
        &mut self,
        host: &Host,
        destination: Destination,
        next_hops: &[NextHop],
        pinned: &mut Vec<Gateway>,
    ) -> anyhow::Result<()> {
        self.watchdog.as_ref().context("the watchdog does not run")?;
        let family = Family::of(destination.address());
        for hop in &next_hops[..if host.has_multipath(family) { next_hops.len() } else { 1 }] {
            let Some(device) = host.device_for_kernel(hop.link) else { continue };
            let gateway = Gateway::new(device.index, hop, family);
            // Two neighbours with one address: the kernel can name only one of them.
            if self.pins.get(&gateway).is_some_and(|&(mac, _)| mac != hop.link.mac) {
                continue;
            }
            self.tap(device.index).context("cannot watch an interface")?;
            if !self.pins.contains_key(&gateway) {
                host.netlink
                    .pin_neighbor(gateway, hop.link.mac)
                    .await
                    .context("cannot set a neighbour")?;
            }
            self.pins.entry(gateway).or_insert((hop.link.mac, 0)).1 += 1;
            pinned.push(gateway);
        }
        anyhow::ensure!(
            !pinned.is_empty(),
            "a next hop has a smaller MTU than our interface, or another neighbour's address"
        );
        let source = self.network.plan.address_for(destination.address());
        let source =
            source.with_context(|| format!("the node has no address like {destination}"))?;
        Ok(host.netlink.replace_route(destination, source, pinned).await?)
    }

    fn tap(&mut self, device: u32) -> io::Result<()> {
        if !self.taps.contains_key(&device) {
            self.taps.insert(device, Tap::open(device, &self.network.plan.own)?);
        }
        Ok(())
    }

    /// Those that are busy come back, by what is true then.
    pub(super) async fn park_all(&mut self, host: &Host) -> anyhow::Result<()> {
        for destination in self.destinations() {
            self.park(host, destination).await?;
        }
        Ok(())
    }

    /// A route is not deleted for a repair, so that nothing else takes its packets meanwhile.
    async fn park(&mut self, host: &Host, destination: Destination) -> anyhow::Result<()> {
        let source = self.network.plan.address_for(destination.address());
        let Some((route, source)) = self.routes.get_mut(&destination).zip(source) else {
            return Ok(());
        };
        if host.netlink.park_route(destination, source, host.tun.index).await.is_err() {
            return self.withdraw(host, destination).await;
        }
        route.trusted_until = Instant::ZERO;
        let gateways = std::mem::take(&mut route.gateways);
        self.unpin(host, gateways).await;
        Ok(())
    }

    async fn withdraw(&mut self, host: &Host, destination: Destination) -> anyhow::Result<()> {
        let Some(route) = self.routes.remove(&destination) else { return Ok(()) };
        let removed = host.netlink.remove_route(destination).await;
        removed.with_context(|| format!("cannot remove the kernel's route to {destination}"))?;
        self.unpin(host, route.gateways).await;
        Ok(())
    }

    async fn unpin(&mut self, host: &Host, gateways: Vec<Gateway>) {
        for gateway in gateways {
            self.pins.entry(gateway).and_modify(|(_, routes)| *routes -= 1);
            if self.pins.get(&gateway).is_some_and(|&(_, routes)| routes == 0) {
                self.pins.remove(&gateway);
                host.netlink.unpin_neighbor(gateway).await;
            }
        }
    }

    /// Returns the data that the kernel has carried. `now` is as for [`Self::adopt`].
    pub(super) async fn look<P>(
        &mut self,
        host: &Host,
        now: Instant,
        carried: &mut Carried,
    ) -> anyhow::Result<Vec<Event<'static, P>>> {
        let mut streams = BTreeSet::new();
        for (&device, tap) in &mut self.taps {
            for (Sample { source, destination, via }, bytes) in tap.look() {
                let destination = self.network.plan.destination_of(destination);
                let Some((destination, interface)) = destination.zip(host.interface_of(device))
                else {
                    continue;
                };
                let via = Link { interface, mac: via };
                carried.add(via, bytes);
                if let Some(route) = self.routes.get_mut(&destination) {
                    route.last_used = now;
                    streams.insert((destination, own_source(&self.network, source), via));
                }
            }
        }
        if self.next_pinning <= now {
            self.next_pinning = now + PIN_INTERVAL;
            for (&gateway, &(mac, _)) in &self.pins {
                // If its interface has gone, so will its routes.
                let _ = host.netlink.pin_neighbor(gateway, mac).await;
            }
        }
        if self.next_renewal <= now {
            self.next_renewal = now + RENEW_INTERVAL;
            self.renew_ipv6_routes(host).await;
        }
        let idle = self.routes.iter().filter(|(_, route)| route.last_used + IDLE_AFTER <= now);
        for destination in idle.map(|(&destination, _)| destination).collect::<Vec<_>>() {
            self.withdraw(host, destination).await?;
        }
        let unused = |device: &u32, _: &mut Tap| !self.pins.keys().any(|pin| pin.device == *device);
        for (_, tap) in self.taps.extract_if(.., unused) {
            // Closing a packet socket waits for every core, which takes tens of milliseconds.
            tokio::task::spawn_blocking(|| drop(tap));
        }
        self.renew_lease(host, now).await?;
        let data = |(destination, source, via)| Event::Data { destination, source, via };
        Ok(streams.into_iter().map(data).collect())
    }

    async fn renew_ipv6_routes(&self, host: &Host) {
        let Some(source) = self.network.plan.address_in(Family::V6) else { return };
        for (&destination, route) in self.routes.iter().filter(|it| it.0.address().is_ipv6()) {
            for &gateway in &route.gateways {
                // One that lapses falls back on the raw path, which sets it again.
                let _ = host.netlink.renew_route(destination, source, gateway).await;
            }
        }
    }

    /// With no watchdog there may be no route in the kernel.
    async fn renew_lease(&mut self, host: &Host, now: Instant) -> anyhow::Result<()> {
        let needed = !self.routes.is_empty();
        self.next_look =
            needed.then(|| self.next_look.filter(|&at| now < at).unwrap_or(now + LOOK_INTERVAL));
        let until = needed.then_some(now + LEASE);
        if self.watchdog.as_mut().is_some_and(|watchdog| watchdog.lease(until).is_ok()) {
            return Ok(());
        }
        if self.watchdog.take().is_some() {
            tracing::warn!("the watchdog has ended; starting another");
            self.park_all(host).await?;
            // It may have stopped the kernel from relaying.
            watchdog::set_relaying(&self.network.interfaces, true).await?;
        }
        let mut started = Watchdog::start(&self.network.interfaces).ok();
        self.watchdog = started.take_if(|watchdog| watchdog.lease(until).is_ok());
        Ok(())
    }
}
