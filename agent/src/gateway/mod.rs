//! The way out of the mesh, on the routing thread.
//!
//! A gateway checks its uplink, and offers it to the mesh while it works. A client chooses one of
//! the offers, and tunnels its packets for the Internet to that gateway. The tunnel's device and
//! the default routes to it are the host thread's work. [`Gateways::tunnel_needs`] says what they
//! should be, and nothing is offered or shown as in use until that thread has answered.

mod choice;
mod tunnel;
mod underlay;
mod uplink;

use std::{collections::BTreeMap, future::pending, sync::Arc};

use choice::GatewayChoice;
pub(crate) use choice::offers;
use odvr_routing::{Address, Destination, Instant, Route, Uplinks};
use tunnel::TunnelSockets;
pub(crate) use tunnel::{TUNNEL_NAME, TUNNEL_PORT};
pub(crate) use underlay::Underlay;
use uplink::{Uplink, UplinkCheck};

use crate::{
    config::{DefaultRoute, NetworkSettings, Role},
    forwarding::{BATCH, DropReason, PacketDrops},
    ip::{Family, Packet},
    linux::Tun,
    warning::{ActiveWarnings, Warning, WarningKind},
};

/// What the tunnel needs of the host, besides its device.
#[derive(Clone, PartialEq)]
pub(crate) struct TunnelNeeds {
    /// For a client, the families whose default route leads into the tunnel.
    pub(crate) default_routes: Vec<Family>,
    /// For a gateway, the uplinks that work. Their devices must forward before they are offered.
    pub(crate) uplinks: Uplinks,
}

/// The warning for a tunnel that cannot be set up.
pub(crate) fn tunnel_warning(error: &anyhow::Error) -> Warning {
    Warning::new(WarningKind::TunnelFailed, format!("no way out of the mesh: {error:#}"))
}

pub(crate) struct Gateways {
    network: Arc<NetworkSettings>,
    /// The tunnel's two ends. A client has neither until it first hears of a gateway.
    sockets: Option<TunnelSockets>,
    tun: Option<Tun>,
    /// The needs that the host thread has met.
    met: Option<TunnelNeeds>,
    /// The check of the uplink, which only a gateway has.
    check: Option<UplinkCheck>,
    choice: GatewayChoice,
    underlay: Underlay,
    /// For each family, the tunnel that its gateway lies across, if any packet could be that one's.
    across: BTreeMap<Family, u8>,
    /// The last tunnel for whose sake a packet was dropped.
    starved: Option<String>,
    next_review: Option<Instant>,
    socket_warnings: ActiveWarnings,
    uplink_warnings: ActiveWarnings,
    drops: PacketDrops,
}

impl Gateways {
    pub(crate) fn new(network: Arc<NetworkSettings>) -> Self {
        Self {
            check: (network.role == Role::Gateway).then(|| UplinkCheck::start(network.clone())),
            network,
            sockets: None,
            tun: None,
            met: None,
            choice: GatewayChoice::default(),
            underlay: Underlay::default(),
            across: BTreeMap::new(),
            starved: None,
            next_review: None,
            socket_warnings: ActiveWarnings::default(),
            uplink_warnings: ActiveWarnings::default(),
            drops: PacketDrops::default(),
        }
    }

    /// Opens the tunnel's sockets if they are needed, and says what the host must do for the tunnel.
    pub(crate) fn tunnel_needs(&mut self) -> Option<TunnelNeeds> {
        let default_routes: Vec<_> = self.choice.current().into_keys().collect();
        let mut failure = None;
        if self.sockets.is_none() && (self.check.is_some() || !default_routes.is_empty()) {
            let opened = TunnelSockets::open(&self.network);
            failure = opened.as_ref().err().map(tunnel_warning);
            self.sockets = opened.ok();
        }
        self.socket_warnings.set(failure);
        self.sockets.as_ref()?;
        Some(TunnelNeeds { default_routes, uplinks: self.working_uplinks() })
    }

    /// Takes the host thread's answer: the needs that it met, and the device if it made one.
    pub(crate) fn set_tunnel(&mut self, met: Option<TunnelNeeds>, new_tun: Option<Tun>) {
        self.tun = new_tun.or(self.tun.take()).filter(|_| met.is_some());
        self.met = met;
    }

    pub(crate) fn set_underlay(&mut self, underlay: Underlay) {
        self.underlay = underlay;
    }

    /// The tunnel that has lately had no way out of the mesh but through a gateway.
    pub(crate) fn take_starved_tunnel(&mut self) -> Option<String> {
        self.starved.take()
    }

    fn working_uplinks(&self) -> Uplinks {
        self.check.as_ref().map_or(Uplinks::NONE, UplinkCheck::working)
    }

    /// The uplinks that the node can offer now.
    pub(crate) fn offer(&self) -> Uplinks {
        let (working, ready) = (self.working_uplinks(), self.met.as_ref());
        let ready = ready.map_or(Uplinks::NONE, |met| met.uplinks);
        Uplinks { ipv4: working.ipv4 && ready.ipv4, ipv6: working.ipv6 && ready.ipv6 }
    }

    /// The gateway for each family whose default route is set.
    pub(crate) fn in_use(&self) -> BTreeMap<Family, Address> {
        let mut chosen = self.choice.current();
        chosen.retain(|family, _| self.met.iter().any(|met| met.default_routes.contains(family)));
        chosen
    }

    /// Waits for a packet in the tunnel. Returns early, with `true`, if an uplink came or went.
    pub(crate) async fn ready(&mut self) -> bool {
        let Some((sockets, tun)) = self.sockets.as_ref().zip(self.tun.as_ref()) else {
            return pending().await;
        };
        let Some(check) = &mut self.check else { return tun.readable().await.is_err() };
        tokio::select! {
            _ = sockets.listener().readable() => false,
            Ok(()) = check.uplinks.changed() => true,
        }
    }

    /// Updates the warnings about uplinks that do not work.
    pub(crate) fn warn_of_uplinks(&mut self) {
        let Some(check) = &self.check else { return };
        let mut warnings = Vec::new();
        for family in self.network.plan.families() {
            let is_probed = self.network.probes.iter().any(|&probe| Family::of(probe) == family);
            let cause = match check.state(family) {
                Uplink::Works => continue,
                Uplink::ForOtherSources => {
                    "this host's default route is only for other source addresses; add one for any \
                     source (on OpenWrt, set sourcefilter to 0 for the uplink), and masquerade"
                }
                Uplink::Down if is_probed => "no --uplink-probe answers",
                // A mesh with both families may well have an uplink for only one.
                Uplink::Down if check.working() != Uplinks::NONE => continue,
                Uplink::Down => "this host has no default route",
            };
            let text = format!("not a gateway for {} now: {cause}", family.name());
            warnings.push(Warning::new(WarningKind::UplinkDown, text));
        }
        self.uplink_warnings.set(warnings);
    }

    pub(crate) fn note_offer(&mut self, gateway: Address, uplinks: Uplinks) {
        if matches!(self.network.role, Role::Client(when) if when != DefaultRoute::Never) {
            self.choice.note_offer(gateway, uplinks);
            self.next_review = Some(Instant::ZERO);
        }
    }

    pub(crate) fn note_route(&mut self, destination: Destination) {
        if self.choice.knows(Address(destination.address())) {
            self.next_review = Some(Instant::ZERO);
        }
    }

    /// When [`Self::review`] is next due.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.next_review
    }

    /// Chooses the gateways again, and returns whether the choice has changed.
    pub(crate) fn review(&mut self, now: Instant, routes: &[Route]) -> bool {
        let before = self.choice.current();
        let route = |gateway: Address| routes.iter().find(|it| it.destination == gateway.into());
        let distance = |gateway| route(gateway).map(|it| it.distance);
        self.network.plan.families().for_each(|it| self.choice.review(now, it, distance));
        self.next_review = self.choice.deadline(now);
        let after = self.choice.current();
        let across = |(&family, &to): (_, _)| Some((family, self.underlay.unknown_on(route(to)?)?));
        self.across = after.iter().filter_map(across).collect();
        for family in Family::BOTH.into_iter().filter(|it| before.get(it) != after.get(it)) {
            let gateway = after.get(&family).map_or("none".into(), Address::to_string);
            tracing::info!("the gateway for {} is now {gateway}", family.name());
        }
        before != after
    }

    /// Moves a batch of packets into the tunnel, or out of it. Returns whether more may be waiting.
    pub(crate) fn forward_batch(&mut self, buffer: &mut [u8]) -> bool {
        for _ in 0..BATCH {
            let outcome = match self.check {
                Some(_) => self.decapsulate(buffer),
                None => self.encapsulate(buffer),
            };
            match outcome {
                None => return false,
                Some(Ok(())) => {}
                Some(Err(reason)) => self.drops.add(reason, 1),
            }
        }
        true
    }

    /// Sends one of a client's packets to its gateway. Returns `None` if none is waiting.
    fn encapsulate(&mut self, buffer: &mut [u8]) -> Option<Result<(), DropReason>> {
        let (sockets, plan) = (self.sockets.as_mut()?, &self.network.plan);
        let bytes = self.tun.as_ref()?.receive(buffer)?;
        let Some(packet) = Packet::parse(bytes) else { return Some(Ok(())) };
        if packet.is_link_scoped() {
            self.drops.add_unless_carried(&packet, &self.network.groups);
            return Some(Ok(()));
        }
        // Or a datagram of our own would be wrapped again while a range's route is missing.
        let outbound = plan.destination_of(packet.destination).is_none();
        if !outbound || plan.own_destination_of(packet.source).is_none() {
            return Some(Err(DropReason::NotForGateway));
        }
        let family = Family::of(packet.destination);
        if plan.addresses.iter().any(|own| own.addr() == packet.source) {
            let across =
                self.across.get(&family).map(|&it| &self.network.interfaces[usize::from(it)]);
            if let Some(tunnel) = self.underlay.endpoints.get(&packet.destination).or(across) {
                self.starved = Some(tunnel.clone());
                return Some(Err(DropReason::NotForGateway));
            }
        }
        Some(match self.choice.take(family) {
            Some(Address(to)) => {
                sockets.send(to, bytes, packet.dscp()).map_err(|_| DropReason::SendFailed)
            }
            None => Err(DropReason::NoGateway),
        })
    }

    /// Hands one packet from a client to a gateway's kernel. Returns `None` if none is waiting.
    fn decapsulate(&self, buffer: &mut [u8]) -> Option<Result<(), DropReason>> {
        let (sockets, tun) = self.sockets.as_ref().zip(self.tun.as_ref())?;
        let (length, client) = sockets.listener().try_recv_from(buffer).ok()?;
        let in_mesh = |address| self.network.plan.destination_of(address).is_some();
        let leaves = |it: &Packet<'_>| {
            let ours = self.network.plan.own_destination_of(it.source).is_some();
            in_mesh(it.source) && !ours && !in_mesh(it.destination) && !it.is_link_scoped()
        };
        Some(match Packet::parse(&buffer[..length]).filter(leaves) {
            Some(_) if in_mesh(client.ip()) => {
                tun.send(&buffer[..length]).map_err(|_| DropReason::SendFailed)
            }
            _ => Err(DropReason::NotForGateway),
        })
    }

    pub(crate) fn drops(&self) -> &PacketDrops {
        &self.drops
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.socket_warnings.current().chain(self.uplink_warnings.current())
    }
}
