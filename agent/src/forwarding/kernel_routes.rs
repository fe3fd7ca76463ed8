//! The routes that the agent has put in the kernel, and their neighbour entries.
//!
//! A route is either installed, through its next hops, or parked, which points it at the TUN
//! device. Each next hop has a permanent neighbour entry for as long as any route uses it. Every
//! change is a single netlink request; nothing here asks for a dump.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use odvr_routing::{Destination, Instant, Link, NextHop};

use crate::{
    config::NetworkSettings,
    ip::Family,
    linux::{KernelHop, Netlink},
    medium::Interfaces,
};

/// Nothing tells us when a neighbour entry is flushed, so they are set again this often.
const PIN_INTERVAL: Duration = Duration::from_secs(1);

struct NeighborEntry {
    hop: KernelHop,
    link: Link,
    /// How many routes use the entry.
    routes: usize,
}

pub(super) struct KernelRoutes {
    network: Arc<NetworkSettings>,
    netlink: Netlink,
    /// The index of the TUN device.
    tun: u32,
    /// The families for which the kernel takes several next hops.
    multipath: Vec<Family>,
    installed: BTreeMap<Destination, Vec<KernelHop>>,
    /// By the address of each next hop.
    neighbors: BTreeMap<IpAddr, NeighborEntry>,
    next_pinning: Instant,
}

impl KernelRoutes {
    pub(super) fn new(
        network: Arc<NetworkSettings>,
        tun: u32,
        multipath: Vec<Family>,
    ) -> io::Result<Self> {
        Ok(Self {
            netlink: Netlink::for_table(network.table)?,
            network,
            tun,
            multipath,
            installed: BTreeMap::new(),
            neighbors: BTreeMap::new(),
            next_pinning: Instant::ZERO,
        })
    }

    pub(super) fn set_tun(&mut self, index: u32) {
        self.tun = index;
    }

    pub(super) fn installed(&self) -> BTreeSet<Destination> {
        self.installed.keys().copied().collect()
    }

    pub(super) fn is_installed(&self, destination: Destination) -> bool {
        self.installed.contains_key(&destination)
    }

    pub(super) fn link_of(&self, next_hop: IpAddr) -> Option<Link> {
        self.neighbors.get(&next_hop).map(|entry| entry.link)
    }

    /// Those of a route's next hops that the kernel can use.
    pub(super) fn usable_hops(
        &self,
        destination: Destination,
        next_hops: &[NextHop],
        interfaces: &Interfaces,
    ) -> Vec<(KernelHop, Link)> {
        let (family, mut usable) = (Family::of(destination.address()), Vec::new());
        let limit = if self.multipath.contains(&family) { usize::MAX } else { 1 };
        for next in next_hops.iter().take(limit) {
            let Some(device) = interfaces.device_for_kernel(next.link) else { continue };
            let hop = KernelHop::new(device, next, family);
            // Of two neighbours with one address, the kernel can name only one.
            if self
                .neighbors
                .get(&hop.address)
                .is_none_or(|it| (it.hop, it.link) == (hop, next.link))
                && usable.iter().all(|(other, _): &(KernelHop, _)| other.address != hop.address)
            {
                usable.push((hop, next.link));
            }
        }
        usable
    }

    /// Sets a route in one step. If that fails, the kernel keeps the route that it had.
    pub(super) async fn install(
        &mut self,
        destination: Destination,
        hops: &[(KernelHop, Link)],
    ) -> anyhow::Result<()> {
        let mut pinned = Vec::new();
        let outcome = async {
            for &(hop, link) in hops {
                self.pin(hop, link).await.context("cannot set a neighbour")?;
                pinned.push(hop);
            }
            let source = self.source_for(destination);
            let source =
                source.with_context(|| format!("the node has no address like {destination}"))?;
            Ok(self.netlink.replace_route(destination, source, &pinned).await?)
        };
        let outcome = outcome.await;
        let unused = match outcome {
            Ok(()) => self.installed.insert(destination, pinned),
            Err(_) => Some(pinned),
        };
        self.unpin(unused.unwrap_or_default()).await;
        outcome
    }

    /// Points a route at the TUN device. Deleting it would let another route take its packets.
    pub(super) async fn park(&mut self, destination: Destination) -> anyhow::Result<()> {
        let Some(source) = self.source_for(destination) else { return Ok(()) };
        if self.netlink.park_route(destination, source, self.tun).await.is_err() {
            return self.remove(destination).await;
        }
        self.forget(destination).await;
        Ok(())
    }

    pub(super) async fn remove(&mut self, destination: Destination) -> anyhow::Result<()> {
        let removed = self.netlink.remove_route(destination).await;
        removed.with_context(|| format!("cannot remove the kernel's route to {destination}"))?;
        self.forget(destination).await;
        Ok(())
    }

    /// Has the next [`Self::refresh`] set the neighbour entries again.
    pub(super) fn pin_again_soon(&mut self) {
        self.next_pinning = Instant::ZERO;
    }

    /// Sets the neighbour entries again, if that is due.
    pub(super) async fn refresh(&mut self, now: Instant) {
        if self.next_pinning <= now {
            self.next_pinning = now + PIN_INTERVAL;
            for entry in self.neighbors.values() {
                // If its interface has gone, so will its routes.
                let _ = self.netlink.pin_neighbor(entry.hop, entry.link.mac).await;
            }
        }
    }

    fn source_for(&self, destination: Destination) -> Option<IpAddr> {
        self.network.plan.address_for(destination.address())
    }

    async fn forget(&mut self, destination: Destination) {
        let hops = self.installed.remove(&destination);
        self.unpin(hops.unwrap_or_default()).await;
    }

    async fn pin(&mut self, hop: KernelHop, link: Link) -> io::Result<()> {
        if !self.neighbors.contains_key(&hop.address) {
            self.netlink.pin_neighbor(hop, link.mac).await?;
        }
        self.neighbors
            .entry(hop.address)
            .or_insert(NeighborEntry { hop, link, routes: 0 })
            .routes += 1;
        Ok(())
    }

    async fn unpin(&mut self, hops: Vec<KernelHop>) {
        for hop in hops {
            let Some(entry) = self.neighbors.get_mut(&hop.address) else { continue };
            entry.routes -= 1;
            if entry.routes == 0 {
                self.neighbors.remove(&hop.address);
                self.netlink.unpin_neighbor(hop).await;
            }
        }
    }
}
