//! Decides which routes the kernel forwards by.
//!
//! A busy route goes into the kernel, and follows the router's from then on. One that is idle, or
//! that the kernel refuses, falls back on the raw path and loses no packet. Ten times a second,
//! [`Offload::tick`] reads the traffic meter, removes idle routes and renews the lease.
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

use anyhow::{Context, ensure};
use odvr_routing::{Destination, Event, Instant, NextHop};
use tokio::sync::watch;

use super::{LeaseStatus, TrafficMeter, kernel_routes::KernelRoutes, lease::Lease};
use crate::{
    config::NetworkSettings,
    ip::Family,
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
    routes: KernelRoutes,
    lease: Lease,
    timers: BTreeMap<Destination, Timers>,
    next_tick: Option<Instant>,
    /// Why the kernel last refused a route, until it takes one.
    warnings: ActiveWarnings,
}

impl Offload {
    /// Starts the watchdog. `tun` is the TUN device's index, and `multipath` has the families for
    /// which the kernel takes several next hops.
    pub(crate) fn new(
        network: Arc<NetworkSettings>,
        tun: u32,
        multipath: Vec<Family>,
        lease: watch::Sender<LeaseStatus>,
    ) -> io::Result<Self> {
        Ok(Self {
            routes: KernelRoutes::new(network.clone(), tun, multipath)?,
            lease: Lease::new(network, lease),
            timers: BTreeMap::new(),
            next_tick: None,
            warnings: ActiveWarnings::default(),
        })
    }

    pub(crate) fn set_tun(&mut self, index: u32) {
        self.routes.set_tun(index);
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
        meter: &mut TrafficMeter,
    ) -> anyhow::Result<()> {
        if self.timers.get(&destination).is_some_and(|timers| now < timers.next_install) {
            return Ok(());
        }
        // Whoever took the route away may have taken its neighbour entries too.
        self.routes.pin_again_soon();
        self.timers.insert(destination, Timers { next_install: now, last_used: now });
        self.renew_lease(now).await?;
        self.install_or_park(now, destination, next_hops, interfaces, meter).await
    }

    /// Brings the kernel's route, if there is one, in line with the router's.
    pub(crate) async fn update(
        &mut self,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
        meter: &mut TrafficMeter,
    ) -> anyhow::Result<()> {
        match next_hops {
            _ if !self.routes.is_installed(destination) => Ok(()),
            [] => self.park(destination, Instant::ZERO).await,
            _ => self.install_or_park(now, destination, next_hops, interfaces, meter).await,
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
        meter: &mut TrafficMeter,
    ) -> anyhow::Result<Vec<Event<'static, P>>> {
        let mut events = Vec::new();
        for stream in meter.read_samples(interfaces) {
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
        meter.stop_sampling_unless(|device| self.routes.uses_device(device));
        self.renew_lease(now).await?;
        Ok(events)
    }

    async fn install_or_park(
        &mut self,
        now: Instant,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
        meter: &mut TrafficMeter,
    ) -> anyhow::Result<()> {
        let Err(error) = self.install(destination, next_hops, interfaces, meter).await else {
            self.warnings.set(None);
            self.set_next_install(destination, now + DRAIN_TIME);
            return Ok(());
        };
        let text = format!("cannot offload routes: {error:#}; the agent forwards them itself");
        self.warnings.set([Warning::new(WarningKind::OffloadFailed, text)]);
        self.park(destination, now + RETRY_INTERVAL).await
    }

    async fn install(
        &mut self,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
        meter: &mut TrafficMeter,
    ) -> anyhow::Result<()> {
        ensure!(self.lease.is_enforced(), "the watchdog does not run");
        let hops = self.routes.usable_hops(destination, next_hops, interfaces);
        ensure!(
            !hops.is_empty(),
            "a next hop has a smaller MTU than our interface, or another neighbour's address"
        );
        for device in interfaces
            .devices()
            .iter()
            .filter(|it| hops.iter().any(|(hop, _)| hop.device == it.index))
        {
            meter.start_sampling(device).context("cannot watch an interface")?;
        }
        self.routes.install(destination, &hops).await
    }

    async fn park(&mut self, destination: Destination, until: Instant) -> anyhow::Result<()> {
        self.set_next_install(destination, until);
        self.routes.park(destination).await
    }

    fn set_next_install(&mut self, destination: Destination, at: Instant) {
        self.timers.entry(destination).and_modify(|timers| timers.next_install = at);
    }

    async fn renew_lease(&mut self, now: Instant) -> anyhow::Result<()> {
        let start = (!self.timers.is_empty()).then_some(now);
        let pending = self.next_tick.filter(|&at| now < at);
        self.next_tick = start.map(|now| pending.unwrap_or(now + TICK_INTERVAL));
        if !self.lease.renew(start) {
            self.park_all().await?;
            self.lease.restart_watchdog(start);
        }
        Ok(())
    }
}
