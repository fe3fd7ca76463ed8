//! The raw path: from the TUN device to a next hop's MAC.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use odvr_routing::{Destination, Event, Instant, Link, NextHop, PacketDrop};
use pnet::packet::ethernet::EthernetPacket;

use super::{BATCH, Node, packet::Packet};
use crate::{
    kernel::{self, Parcel, Tally},
    settings::{Network, Role},
};

/// How often the router hears that a route and next hop are in use.
const REPORT_INTERVAL: Duration = Duration::from_millis(50);
/// Offloading takes longer than forwarding, so a route waits for a second report, or for this many
/// packets.
const BURST: u64 = 8;
/// A burst that was held gets a few errors, not one for each packet.
const MAX_ERRORS: usize = 16;

#[derive(Default)]
pub(super) struct Table(BTreeMap<Destination, Vec<Hop>>);

struct Hop {
    next: NextHop,
    /// For relayed packets, and for our own.
    next_report: [Instant; 2],
    /// How many packets it has carried.
    packets: u64,
}

impl Table {
    pub(super) fn set(&mut self, destination: Destination, next_hops: &[NextHop]) {
        if next_hops.is_empty() {
            self.0.remove(&destination);
        } else {
            let hops = next_hops.iter().map(|&next| Hop {
                next,
                next_report: [Instant::ZERO; 2],
                packets: 0,
            });
            self.0.insert(destination, hops.collect());
        }
    }

    /// Each node salts the hash, or all would make the same choice and leave paths unused.
    fn choose(
        &mut self,
        destination: Destination,
        packet: &Packet<'_>,
        salt: IpAddr,
    ) -> Option<&mut Hop> {
        let hops = self.0.get_mut(&destination)?;
        let index = if hops.len() > 1 { packet.flow_hash(salt) % hops.len() as u64 } else { 0 };
        hops.get_mut(index as usize)
    }
}

/// Which of our destinations a packet starts at, unless we only relay it.
pub(super) fn own_source(network: &Network, source: IpAddr) -> Option<Destination> {
    let Network { plan, role, .. } = network;
    match plan.destination_of(source) {
        Some(destination) => plan.own.contains(&destination).then_some(destination),
        // What comes from the Internet starts here, as far as the mesh can tell.
        None => (*role == Role::Gateway).then_some(plan.own[0]),
    }
}

impl Node {
    pub(super) async fn forward_packets(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        for (came, parcel) in self.lobby.call(kernel::now()) {
            self.forward(Parcel(&parcel), Some(came)).await?;
        }
        let more =
            self.gateways.carry(buffer, &mut self.counters) | self.forward_batch(buffer).await?;
        self.flush_packets();
        // Only now, or the kernel's packets would overtake those that we hold.
        self.offload_busy_routes().await?;
        if more {
            // Lets the runtime see whether frames have come.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// Returns whether more packets may be waiting.
    async fn forward_batch(&mut self, buffer: &mut [u8]) -> anyhow::Result<bool> {
        for _ in 0..BATCH {
            match self.host.tun.receive(buffer) {
                Ok(Some(bytes)) => self.forward(Parcel(bytes), None).await?,
                Ok(None) => return Ok(false),
                Err(_) => return self.follow_host().await.map(|()| false),
            }
        }
        Ok(true)
    }

    /// `waiting` is when it came, if it is from the lobby.
    async fn forward(
        &mut self,
        parcel: Parcel<'_>,
        waiting: Option<Instant>,
    ) -> anyhow::Result<()> {
        let Some(packet) = Packet::parse(parcel.packet()).filter(|it| !it.is_chatter()) else {
            return Ok(());
        };
        let Some(destination) = self.network.plan.destination_of(packet.destination) else {
            self.counters.drop_packets("outside_mesh", 1);
            return Ok(());
        };
        // After a stall, routes that have lapsed go before any packet does.
        let now = self.catch_up().await?;
        let (source, relaying) =
            (own_source(&self.network, packet.source), self.host.is_relaying());
        // The kernel keeps our own packets from coming back only if they are from an IPv4 address
        // of its own. Any other could go round a loop that is left from before our restart.
        if source.is_some() && !relaying && !self.is_own_ipv4(packet.source) {
            self.keep_waiting(now, waiting, parcel, PacketDrop::Quarantine);
            return Ok(());
        }
        let may_forward = source.is_some() || relaying;
        let salt = self.network.plan.first();
        let Some(hop) = self.table.choose(destination, &packet, salt).filter(|_| may_forward)
        else {
            if may_forward
                && !self.admission.admit(now, packet.source, destination)
                && !(waiting.is_none() && self.admission.insists(now, destination))
            {
                if !self.keep_waiting(now, waiting, parcel, PacketDrop::SearchLimit) {
                    self.warnings.scan(now, packet.source);
                }
                return Ok(());
            }
            let (packet, size) = (parcel.0.to_vec(), parcel.0.len());
            return self.handle(Event::NoRoute { destination, source, packet, size }).await;
        };
        let (via, next_report) =
            (hop.next.link, &mut hop.next_report[usize::from(source.is_some())]);
        let report = *next_report <= now;
        if report {
            *next_report = now + REPORT_INTERVAL;
        }
        hop.packets += 1;
        if hop.packets == BURST || (report && hop.packets > 1) {
            self.busy.insert(destination);
        }
        self.send_packet(via, parcel);
        if report {
            self.handle(Event::Data { destination, source, via }).await?;
        }
        Ok(())
    }

    fn is_own_ipv4(&self, source: IpAddr) -> bool {
        source.is_ipv4() && self.network.plan.addresses.iter().any(|own| own.addr() == source)
    }

    /// Returns whether the packet still waits.
    fn keep_waiting(
        &mut self,
        now: Instant,
        since: Option<Instant>,
        parcel: Parcel<'_>,
        reason: PacketDrop,
    ) -> bool {
        let seated = self.lobby.seat(now, since.unwrap_or(now), parcel.0);
        self.counters.drop_packets(reason.name(), (!seated).into());
        seated
    }

    /// In quarantine the kernel gets nothing, since it would relay by it.
    async fn offload_busy_routes(&mut self) -> anyhow::Result<()> {
        while let Some(destination) = self.busy.pop_first() {
            let now = self.catch_up().await?;
            if let Some((offload, hops)) = self.offload.as_mut().zip(self.table.0.get(&destination))
                && self.host.is_relaying()
                && offload.wants(now, destination)
            {
                let next_hops: Vec<_> = hops.iter().map(|hop| hop.next).collect();
                offload.adopt(&self.host, now, destination, &next_hops).await?;
            }
        }
        Ok(())
    }

    pub(super) fn release(&mut self, destination: Destination, parcels: &[Vec<u8>]) {
        let salt = self.network.plan.first();
        for parcel in parcels.iter().map(|bytes| Parcel(bytes)) {
            let hop = Packet::parse(parcel.packet())
                .and_then(|packet| self.table.choose(destination, &packet, salt));
            if let Some(&mut Hop { next, .. }) = hop {
                self.send_packet(next.link, parcel);
            }
        }
        self.flush_packets();
    }

    fn send_packet(&mut self, via: Link, parcel: Parcel<'_>) {
        let Some(device) = self.host.device(via.interface) else {
            return self.counters.drop_packets("send_failed", 1);
        };
        self.data.push(device, via.mac, parcel);
        if !self.offload.as_ref().is_some_and(|offload| offload.has_tap(device.index)) {
            let length = EthernetPacket::minimum_packet_size() + parcel.packet().len();
            self.counters.carried.add(via, length as u64);
        }
    }

    pub(super) fn flush_packets(&mut self) {
        let Tally { sent, failed } = self.data.flush();
        self.counters.packets_forwarded += sent;
        self.counters.drop_packets("send_failed", failed);
    }

    /// Only the sender's own node says "unreachable": it may yet find a path that a relay could not.
    pub(super) fn refuse(&mut self, reason: PacketDrop, packets: &[Vec<u8>]) {
        let packets = || packets.iter().filter_map(|bytes| Packet::parse(Parcel(bytes).packet()));
        let plan = &self.network.plan;
        if reason != PacketDrop::Unreachable {
            return;
        }
        if let Some(destination) = packets().find_map(|it| plan.destination_of(it.destination)) {
            self.admission.not_found(kernel::now(), destination);
        }
        let own = packets().filter(|packet| own_source(&self.network, packet.source).is_some());
        let errors = own.filter_map(|packet| packet.unreachable(plan.address_for(packet.source)?));
        for error in errors.take(MAX_ERRORS) {
            // An error about an error would help nobody.
            let _ = self.host.tun.send(&error);
        }
    }
}
