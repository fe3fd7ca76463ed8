//! The way out of the mesh: a gateway's offer, and a client's use of one.

mod check;
mod choice;
mod tunnel;

use std::{collections::BTreeMap, future::pending, sync::Arc};

use check::Check;
use choice::Choice;
pub(crate) use choice::offers;
use odvr_routing::{Address, Destination, Instant, Router, Uplinks};
use tunnel::Tunnel;

use super::{BATCH, handle::HostCounters, host::Host, packet::Packet, warnings::Problems};
use crate::{
    family::Family,
    settings::{DefaultRoute, Network, Role},
};

pub(super) struct Gateways {
    network: Arc<Network>,
    /// A client makes it when it first hears of a gateway.
    tunnel: Option<Tunnel>,
    tunnel_problems: Problems,
    check: Option<Check>,
    uplink_problems: Problems,
    choice: Choice,
    next_review: Option<Instant>,
}

impl Gateways {
    pub(super) fn new(network: Arc<Network>) -> Self {
        Self {
            check: (network.role == Role::Gateway).then(|| Check::start(network.clone())),
            network,
            tunnel: None,
            tunnel_problems: Problems::default(),
            uplink_problems: Problems::default(),
            choice: Choice::default(),
            next_review: None,
        }
    }

    /// Brings the tunnel and the default routes in line with the choice.
    pub(super) async fn reconcile(&mut self, host: &mut Host) {
        let families = self.choice.current().into_keys().collect();
        let needed = self.check.is_some() || !self.choice.current().is_empty();
        self.tunnel.take_if(|tunnel| !tunnel.exists());
        let outcome = async {
            let tunnel = match &self.tunnel {
                Some(tunnel) => tunnel,
                None if needed => self.tunnel.insert(Tunnel::open(&self.network)?),
                None => return Ok(()),
            };
            tunnel.configure(host, families).await
        };
        let problem = outcome.await.err();
        self.tunnel_problems.set(problem.map(|error| format!("no way out of the mesh: {error:#}")));
    }

    /// What the node can offer now.
    pub(super) fn uplinks(&self) -> Uplinks {
        let check = self.check.as_ref().filter(|_| self.tunnel.is_some());
        check.map_or(Uplinks::NONE, |check| *check.uplinks.borrow())
    }

    /// Waits for a packet. Returns early, with `true`, if [`Self::uplinks`] has changed.
    pub(super) async fn ready(&mut self) -> bool {
        let Some(tunnel) = &self.tunnel else { return pending().await };
        let Some(check) = &mut self.check else { return tunnel.tun.readable().await.is_err() };
        tokio::select! {
            _ = tunnel.listener().readable() => false,
            Ok(()) = check.uplinks.changed() => true,
        }
    }

    pub(super) fn check_uplinks(&mut self) {
        let (uplinks, Network { probes, plan, .. }) = (self.uplinks(), &*self.network);
        let mut problems = Vec::new();
        for family in plan.families().filter(|&it| self.check.is_some() && !offers(uplinks, it)) {
            let cause = match probes.iter().any(|&probe| Family::of(probe) == family) {
                true => "no --uplink-probe answers",
                // A mesh with both families may well have an uplink for only one.
                false if uplinks != Uplinks::NONE => continue,
                false => "this host has no default route",
            };
            problems.push(format!("not a gateway for {} now: {cause}", family.name()));
        }
        self.uplink_problems.set(problems);
    }

    pub(super) fn note_offer(&mut self, gateway: Address, uplinks: Uplinks) {
        if matches!(self.network.role, Role::Client(when) if when != DefaultRoute::Never) {
            self.choice.note_offer(gateway, uplinks);
            self.next_review = Some(Instant::ZERO);
        }
    }

    pub(super) fn note_route(&mut self, destination: Destination) {
        if self.choice.knows(Address(destination.address())) {
            self.next_review = Some(Instant::ZERO);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_review
    }

    /// Returns whether the choice has changed.
    pub(super) fn review<P>(&mut self, now: Instant, router: &Router<P>) -> bool {
        let (before, routes) = (self.choice.current(), router.routes());
        let distance = |gateway: Address| {
            routes.iter().find(|route| route.destination == gateway.into()).map(|it| it.distance)
        };
        self.network.plan.families().for_each(|it| self.choice.review(now, it, distance));
        self.next_review = self.choice.deadline(now);
        let after = self.choice.current();
        for family in Family::BOTH.into_iter().filter(|it| before.get(it) != after.get(it)) {
            let gateway = after.get(&family).map_or("none".into(), Address::to_string);
            tracing::info!("the gateway for {} is now {gateway}", family.name());
        }
        before != after
    }

    /// Moves a batch of packets into the tunnel, or out of it. Returns whether more may be waiting.
    pub(super) fn carry(&mut self, buffer: &mut [u8], counters: &mut HostCounters) -> bool {
        for _ in 0..BATCH {
            let outcome =
                if self.check.is_some() { self.unwrap(buffer) } else { self.wrap(buffer) };
            match outcome {
                None => return false,
                Some(Ok(())) => {}
                Some(Err(reason)) => counters.drop_packets(reason, 1),
            }
        }
        true
    }

    fn wrap(&mut self, buffer: &mut [u8]) -> Option<Result<(), &'static str>> {
        let tunnel = self.tunnel.as_ref()?;
        let Ok(bytes) = tunnel.tun.receive(buffer) else {
            self.tunnel = None;
            return None;
        };
        let (bytes, plan) = (bytes?, &self.network.plan);
        let Some(packet) = Packet::parse(bytes).filter(|it| !it.is_chatter()) else {
            return Some(Ok(()));
        };
        // Or a datagram of our own would be wrapped again while a range's route is missing.
        let outbound = plan.destination_of(packet.destination).is_none();
        if !outbound || plan.own_destination_of(packet.source).is_none() {
            return Some(Err("not_for_gateway"));
        }
        Some(match self.choice.take(Family::of(packet.destination)) {
            Some(Address(gateway)) => tunnel.send(gateway, bytes).map_err(|_| "send_failed"),
            None => Err("no_gateway"),
        })
    }

    fn unwrap(&self, buffer: &mut [u8]) -> Option<Result<(), &'static str>> {
        let tunnel = self.tunnel.as_ref()?;
        let (length, client) = tunnel.listener().try_recv_from(buffer).ok()?;
        let in_mesh = |address| self.network.plan.destination_of(address).is_some();
        let leaves = |it: &Packet<'_>| {
            let ours = self.network.plan.own_destination_of(it.source).is_some();
            in_mesh(it.source) && !ours && !in_mesh(it.destination) && !it.is_chatter()
        };
        Some(match Packet::parse(&buffer[..length]).filter(leaves) {
            Some(_) if in_mesh(client.ip()) => {
                tunnel.tun.send(&buffer[..length]).map_err(|_| "send_failed")
            }
            _ => Err("not_for_gateway"),
        })
    }

    pub(super) fn in_use(&self) -> BTreeMap<Family, Address> {
        self.choice.current()
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        self.tunnel_problems.current().chain(self.uplink_problems.current())
    }
}
