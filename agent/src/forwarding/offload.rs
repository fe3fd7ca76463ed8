//! Decides which routes the kernel forwards by.
//!
//! A busy route goes into the kernel, and follows the router's from then on. One that is idle, or
//! that the kernel refuses, falls back on the raw path and loses no packet. Ten times a second,
//! [`Offload::tick`] reads what the kernel has sent, removes idle routes and renews the lease.
//!
//! An error from this module means that the kernel may hold a route that could loop, so the agent
//! must end. Each `now` is a time at which the router had nothing left to do, since the lease
//! counts from it.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::Arc,
    time::Duration,
};

use anyhow::ensure;
use odvr_routing::{Destination, Event, Instant, NextHop};

use super::{
    DataBytes,
    kernel_routes::KernelRoutes,
    lease::{Lease, Renewal},
    meter::Stream,
    passes::{Key, Passes, Sent},
    ruleset,
};
use crate::{
    config::NetworkSettings,
    ip::Family,
    linux::{self, nftables::Nftables},
    medium::Interfaces,
    warning::{ActiveWarnings, Warning, WarningKind},
};

const TICK_INTERVAL: Duration = Duration::from_millis(100);
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long packets that were queued may still come by the TUN device after a route is installed.
/// A later one shows that the route is gone.
const DRAIN_TIME: Duration = Duration::from_millis(500);
/// How long a route that the kernel refused stays on the raw path.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// The timers of a route that is installed or parked.
struct Timers {
    /// A packet on the raw path before then is no reason to install the route again.
    next_install: Instant,
    last_used: Instant,
}

pub(crate) struct Offload {
    network: Arc<NetworkSettings>,
    routes: KernelRoutes,
    nftables: Nftables,
    /// Until there is one, nftables is asked nothing: a kernel that lacks it would run modprobe
    /// for each question, while packets wait.
    has_ruleset: bool,
    lease: Lease,
    passes: Passes,
    timers: BTreeMap<Destination, Timers>,
    next_tick: Option<Instant>,
    /// Why the kernel last refused a route, until it takes one.
    warnings: ActiveWarnings,
}

impl Offload {
    /// `tun` is the TUN device's index, and `multipath` has the families for
    /// which the kernel takes several next hops.
    pub(crate) fn new(
        network: Arc<NetworkSettings>,
        tun: u32,
        multipath: Vec<Family>,
    ) -> io::Result<Self> {
        Ok(Self {
            routes: KernelRoutes::new(network.clone(), tun, multipath)?,
            nftables: Nftables::open()?,
            has_ruleset: false,
            lease: Lease::new(&network.plan)?,
            passes: Passes::default(),
            network,
            timers: BTreeMap::new(),
            next_tick: None,
            warnings: ActiveWarnings::default(),
        })
    }

    pub(crate) fn set_tun(&mut self, index: u32) {
        self.routes.set_tun(index);
    }

    pub(crate) fn set_has_ruleset(&mut self, has_ruleset: bool) {
        self.has_ruleset = has_ruleset;
    }

    /// When [`Self::tick`] is next due.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.next_tick
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.warnings.current()
    }

    /// The destinations that the kernel forwards to by itself.
    pub(crate) fn destinations(&self) -> BTreeSet<Destination> {
        self.routes.installed()
    }

    /// Installs a route that is busy on the raw path, unless that was tried a moment ago.
    pub(crate) async fn add(
        &mut self,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
    ) -> anyhow::Result<()> {
        let is_early = self.timers.get(&destination).is_some_and(|it| now < it.next_install);
        if is_early || !self.has_ruleset {
            return Ok(());
        }
        // Whoever took the route away may have taken its neighbour entries too.
        self.routes.pin_again_soon();
        self.timers.insert(destination, Timers { next_install: now, last_used: now });
        self.next_tick.get_or_insert(now + TICK_INTERVAL);
        match self.renew_lease(now).await? {
            Renewal::Granted => self.install_or_park(now, destination, next_hops, interfaces).await,
            _ => Ok(()),
        }
    }

    /// Brings the kernel's route, if there is one, in line with the router's.
    pub(crate) async fn update(
        &mut self,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
    ) -> anyhow::Result<()> {
        match next_hops {
            _ if !self.routes.is_installed(destination) => Ok(()),
            [] => self.park(destination, Instant::ZERO).await,
            _ => self.install_or_park(now, destination, next_hops, interfaces).await,
        }
    }

    /// Parks every route. The busy ones are then installed afresh.
    pub(crate) async fn park_all(&mut self) -> anyhow::Result<()> {
        for destination in self.routes.installed() {
            self.park(destination, Instant::ZERO).await?;
        }
        Ok(())
    }

    /// Does the periodic work, and returns events for the data that the kernel has forwarded.
    pub(crate) async fn tick<P>(
        &mut self,
        now: Instant,
        interfaces: &Interfaces,
        meter: &mut DataBytes,
    ) -> anyhow::Result<Vec<Event<'static, P>>> {
        let is_late = self.renew_lease(now).await? == Renewal::Late;
        let mut events = Vec::new();
        for stream in self.read_passes(interfaces, meter) {
            if let Some(timers) = self.timers.get_mut(&stream.destination) {
                timers.last_used = now;
                events.push(stream.event());
            }
        }
        self.routes.refresh(now).await;
        let idle = self.timers.extract_if(.., |_, timers| timers.last_used + IDLE_TIMEOUT <= now);
        for (destination, _) in idle {
            self.routes.remove(destination).await?;
        }
        let next = if is_late { now } else { now + TICK_INTERVAL };
        self.next_tick = (!self.timers.is_empty()).then_some(next);
        Ok(events)
    }

    /// Counts what the kernel has sent since the last call, and returns its streams.
    fn read_passes(&mut self, interfaces: &Interfaces, meter: &mut DataBytes) -> BTreeSet<Stream> {
        let sets = self.network.plan.families().map(|it| ruleset::passes(it).name);
        let elements = Vec::from_iter(sets.flat_map(|it| self.nftables.elements(it)).flatten());
        let mut streams = BTreeSet::new();
        for Sent { key, count, is_seen } in self.passes.read(linux::now(), &elements) {
            let Key { next_hop, source, destination } = key;
            let Some(via) = self.routes.link_of(next_hop) else { continue };
            let header = interfaces.device(via.interface).map_or(0, |it| it.link_header());
            meter.add(via, (count.bytes + count.packets * header as f64) as u64);
            if let Some(to) = self.network.plan.destination_of(destination).filter(|_| is_seen) {
                streams.insert(Stream::new(&self.network, source, to, via));
            }
        }
        streams
    }

    async fn install_or_park(
        &mut self,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
    ) -> anyhow::Result<()> {
        let Err(error) = self.install(destination, next_hops, interfaces).await else {
            self.warnings.set(None);
            self.set_next_install(destination, now + DRAIN_TIME);
            return Ok(());
        };
        self.warn(&format!("{error:#}"));
        self.park(destination, now + RETRY_INTERVAL).await
    }

    async fn install(
        &mut self,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
    ) -> anyhow::Result<()> {
        let hops = self.routes.usable_hops(destination, next_hops, interfaces);
        ensure!(
            !hops.is_empty(),
            "a next hop has a smaller MTU than our interface, or another neighbour's address"
        );
        self.routes.install(destination, &hops).await
    }

    async fn park(&mut self, destination: Destination, until: Instant) -> anyhow::Result<()> {
        self.set_next_install(destination, until);
        self.routes.park(destination).await
    }

    fn set_next_install(&mut self, destination: Destination, at: Instant) {
        self.timers.entry(destination).and_modify(|timers| timers.next_install = at);
    }

    /// Renews the lease. If the kernel would not keep to it, the raw path takes over for a while.
    async fn renew_lease(&mut self, now: Instant) -> anyhow::Result<Renewal> {
        let renewal = self.lease.renew(now, &mut self.nftables);
        if renewal == Renewal::Blocked {
            self.warn("the firewall stops this host from sending to itself, so its output chain needs `oifname lo accept`");
        }
        if matches!(renewal, Renewal::Blocked | Renewal::NoTable) {
            self.park_all().await?;
            self.timers.values_mut().for_each(|it| it.next_install = now + DRAIN_TIME);
        }
        Ok(renewal)
    }

    fn warn(&mut self, cause: &str) {
        self.warnings.set([offload_warning(cause)]);
    }
}

pub(crate) fn offload_warning(cause: &str) -> Warning {
    let text = format!("cannot offload routes: {cause}; the agent forwards them itself");
    Warning::new(WarningKind::OffloadFailed, text)
}
