//! The raw path: reads packets from the TUN device, and sends each to a next hop's MAC.
//!
//! A packet with no route goes to the router, which holds it while it searches. It comes back by
//! [`RawPath::release`] or [`RawPath::refuse`].

use std::{
    collections::{BTreeSet, VecDeque},
    io,
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use odvr_routing::{Destination, Event, Instant, Link, NextHop, PacketDrop};

use super::{
    DataBytes, DropReason, PacketDrops,
    acked_socket::AckedSocket,
    admission::Admission,
    meter::Stream,
    pacer::{Finding, Pacer},
    quarantine::Quarantine,
    retry_queue::{QueuedPacket, RetryQueue},
    socket::{DataSocket, SendCounts},
    table::{ForwardingTable, HopUse},
};
use crate::{
    config::NetworkSettings,
    ip::Packet,
    linux::{Tun, TunPacket},
    medium::Interfaces,
};

/// A burst that was held gets this many ICMP errors, not one for each packet.
const MAX_ERRORS: usize = 16;

/// What is left for the routing loop to do about a packet.
pub(crate) enum Outcome {
    Done,
    TellRouter(Event<'static, Vec<u8>>),
    /// The packet was dropped, since this source seems to scan.
    Rationed(IpAddr),
}

pub(crate) struct RawPath {
    network: Arc<NetworkSettings>,
    tun: Tun,
    socket: DataSocket,
    acked_socket: AckedSocket,
    table: ForwardingTable,
    admission: Admission,
    retry_queue: RetryQueue,
    pacer: Pacer,
    /// Whether every device can cut a run of segments up. PPP cannot, for a packet socket.
    takes_segments: bool,
    quarantine: Option<Quarantine>,
    /// The destinations that have turned out to be worth offloading.
    busy: BTreeSet<Destination>,
    packets_forwarded: u64,
    drops: PacketDrops,
}

impl RawPath {
    pub(crate) fn new(network: Arc<NetworkSettings>, tun: Tun) -> io::Result<Self> {
        Ok(Self {
            quarantine: Some(Quarantine::new(network.clone())),
            network,
            tun,
            socket: DataSocket::open()?,
            acked_socket: AckedSocket::open()?,
            table: ForwardingTable::default(),
            admission: Admission::new(),
            retry_queue: RetryQueue::default(),
            pacer: Pacer::default(),
            takes_segments: true,
            busy: BTreeSet::new(),
            packets_forwarded: 0,
            drops: PacketDrops::default(),
        })
    }

    pub(crate) fn tun(&self) -> &Tun {
        &self.tun
    }

    /// Waits for a packet from the host, or one that a radio gives back.
    pub(crate) async fn readable(&self) -> io::Result<()> {
        tokio::select! {
            ready = self.tun.readable() => ready,
            ready = self.acked_socket.readable() => ready,
        }
    }

    /// The event for the next packet that a radio could not deliver.
    pub(crate) fn take_undelivered(
        &mut self,
        buffer: &mut [u8],
        interfaces: &Interfaces,
    ) -> Option<Event<'static, Vec<u8>>> {
        std::iter::from_fn(|| self.acked_socket.receive_failure(buffer)).find_map(
            |(from, mac, packet)| {
                let via = Link { interface: interfaces.interface_with(from)?, mac };
                let ip = Packet::parse(TunPacket(&packet).ip())?;
                let destination = self.network.plan.destination_of(ip.destination)?;
                let (source, size) = (self.network.own_source(ip.source), packet.len());
                Some(Event::Undelivered { destination, source, via, packet, size })
            },
        )
    }

    pub(crate) fn replace_tun(&mut self, tun: Tun) {
        self.tun = tun;
        self.review_segments();
    }

    pub(crate) fn set_takes_segments(&mut self, takes_segments: bool) {
        if std::mem::replace(&mut self.takes_segments, takes_segments) != takes_segments {
            self.review_segments();
        }
    }

    /// One run of segments could fill a paced link's queue by itself.
    fn review_segments(&self) {
        self.tun.allow_segments(self.takes_segments && self.pacer.is_idle());
    }

    pub(crate) fn is_quarantined(&self) -> bool {
        self.quarantine.is_some()
    }

    pub(crate) fn note_interfaces(&mut self, interfaces: &Interfaces) {
        self.quarantine.iter_mut().for_each(|it| it.watch(interfaces));
    }

    pub(crate) fn relay_from(&mut self, link: Link) {
        self.quarantine.iter_mut().for_each(|it| it.relay_from(link));
        self.retry_queue.retry_now();
    }

    pub(crate) fn end_quarantine(&mut self) {
        self.quarantine.take().into_iter().for_each(Quarantine::end);
        self.retry_queue.retry_now();
    }

    pub(crate) fn set_route(&mut self, destination: Destination, next_hops: &[NextHop]) {
        self.table.set(destination, next_hops);
        if !next_hops.is_empty() && self.admission.found(destination) {
            self.retry_queue.retry_now();
        }
    }

    /// The next hops by which the kernel may forward. In quarantine there are none, since the kernel
    /// would relay by them for anyone.
    pub(crate) fn hops_to_offload(&self, destination: Destination) -> Option<Vec<NextHop>> {
        self.table
            .next_hops(destination)
            .filter(|hops| !self.is_quarantined() && !self.paces_any(hops))
    }

    /// Whether data for any of these next hops must stay on the raw path.
    pub(crate) fn paces_any(&self, next_hops: &[NextHop]) -> bool {
        next_hops.iter().any(|hop| self.paces(hop.link))
    }

    pub(crate) fn paces(&self, link: Link) -> bool {
        self.pacer.is_paced(link)
    }

    pub(crate) fn note_round_trip(&mut self, now: Instant, link: Link, took: Duration) -> Finding {
        let finding = self.pacer.note_round_trip(now, link, took);
        if finding == Finding::DeepQueue {
            self.review_segments();
        }
        finding
    }

    /// Sends what the paced links have room for, and returns those that are to be probed.
    pub(crate) fn send_paced(
        &mut self,
        now: Instant,
        interfaces: &Interfaces,
        meter: &mut DataBytes,
    ) -> Vec<Link> {
        if self.pacer.is_idle() {
            return Vec::new();
        }
        let (packets, probes) = self.pacer.take_due(now);
        for (via, bytes) in packets {
            let ip = Packet::parse(TunPacket(&bytes).ip());
            let destination = ip.and_then(|ip| self.network.plan.destination_of(ip.destination));
            let hops = destination.and_then(|it| self.table.next_hops(it)).unwrap_or_default();
            match hops.iter().any(|hop| hop.link == via) {
                true => self.transmit(via, TunPacket(&bytes), false, interfaces, meter),
                false => self.drops.add(DropReason::Congested, 1),
            }
        }
        if self.pacer.is_idle() {
            self.review_segments();
        }
        probes
    }

    pub(crate) fn pop_busy(&mut self) -> Option<Destination> {
        self.busy.pop_first()
    }

    /// When [`Self::take_retries`] or [`Self::send_paced`] next has work.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.retry_queue.deadline().into_iter().chain(self.pacer.deadline()).min()
    }

    pub(crate) fn take_retries(&mut self, now: Instant) -> VecDeque<QueuedPacket> {
        self.retry_queue.take_due(now)
    }

    /// Forwards one packet. `queued_at` is when it first arrived, if this is a retry.
    pub(crate) fn forward(
        &mut self,
        now: Instant,
        packet: TunPacket<'_>,
        queued_at: Option<Instant>,
        interfaces: &Interfaces,
        meter: &mut DataBytes,
    ) -> Outcome {
        let Some(ip) = Packet::parse(packet.ip()) else { return Outcome::Done };
        if ip.is_link_scoped() {
            self.drops.add_unless_carried(&ip, &self.network.groups);
            return Outcome::Done;
        }
        let Some(destination) = self.network.plan.destination_of(ip.destination) else {
            self.drops.add(DropReason::OutsideMesh, 1);
            return Outcome::Done;
        };
        let (source, arrived) = (self.network.own_source(ip.source), queued_at.unwrap_or(now));
        // In quarantine, the kernel itself refuses a packet that comes back from its own IPv4 address.
        let is_barred = !self.is_own_ipv4(ip.source)
            && self.quarantine.as_mut().is_some_and(|it| !it.allows(now, destination));
        // The router counts the packets that come while it relays for nobody.
        let may_forward =
            source.is_some() || self.quarantine.as_ref().is_none_or(|it| !it.relays_for_nobody());
        if is_barred && may_forward {
            match source {
                Some(_) => _ = self.queue(now, arrived, packet, DropReason::Quarantine),
                None => self.drops.add(DropReason::Quarantine, 1),
            }
            return Outcome::Done;
        }
        let salt = self.network.plan.primary_address();
        let Some(hop) = self.table.choose(destination, &ip, salt).filter(|_| may_forward) else {
            if may_forward
                && !self.admission.admit(now, ip.source, destination)
                && !(queued_at.is_none() && self.admission.admit_retry(now, destination))
            {
                let queued = self.queue(now, arrived, packet, DropReason::SearchLimit);
                return if queued { Outcome::Done } else { Outcome::Rationed(ip.source) };
            }
            let (packet, size) = (packet.0.to_vec(), packet.0.len());
            return Outcome::TellRouter(Event::NoRoute { destination, source, packet, size });
        };
        let via = hop.next.link;
        let HopUse { report_due, busy, wants_ack } =
            hop.count_packet(now, source.is_some(), interfaces.is_radio(via.interface));
        if busy {
            self.busy.insert(destination);
        }
        self.send(via, packet, wants_ack, interfaces, meter);
        match report_due {
            true => {
                Outcome::TellRouter(Stream::new(&self.network, ip.source, destination, via).event())
            }
            false => Outcome::Done,
        }
    }

    fn is_own_ipv4(&self, source: IpAddr) -> bool {
        source.is_ipv4() && self.network.plan.addresses.iter().any(|own| own.addr() == source)
    }

    /// Queues a packet for a retry, or else counts it as dropped. Returns whether it is queued.
    fn queue(
        &mut self,
        now: Instant,
        arrived: Instant,
        packet: TunPacket<'_>,
        reason: DropReason,
    ) -> bool {
        let queued = self.retry_queue.push(now, arrived, packet.0);
        self.drops.add(reason, (!queued).into());
        queued
    }

    /// Sends the packets that the router held while it searched.
    pub(crate) fn release(
        &mut self,
        destination: Destination,
        packets: &[Vec<u8>],
        interfaces: &Interfaces,
        meter: &mut DataBytes,
    ) {
        let salt = self.network.plan.primary_address();
        for packet in packets.iter().map(|bytes| TunPacket(bytes)) {
            let ip = Packet::parse(packet.ip());
            let hop = ip.and_then(|ip| self.table.choose(destination, &ip, salt));
            if let Some(via) = hop.map(|hop| hop.next.link) {
                self.send(via, packet, interfaces.is_radio(via.interface), interfaces, meter);
            }
        }
        self.flush();
    }

    /// Answers the packets that the router gave up. Only the sender's own node says "unreachable",
    /// since it may yet find a path that a relay could not.
    pub(crate) fn refuse(&mut self, now: Instant, reason: PacketDrop, packets: &[Vec<u8>]) {
        if reason != PacketDrop::Unreachable {
            return;
        }
        let packets = || packets.iter().filter_map(|bytes| Packet::parse(TunPacket(bytes).ip()));
        let plan = &self.network.plan;
        if let Some(destination) = packets().find_map(|it| plan.destination_of(it.destination)) {
            self.admission.not_found(now, destination);
        }
        let own = packets().filter(|packet| self.network.own_source(packet.source).is_some());
        let errors = own.filter_map(|packet| packet.unreachable(plan.address_for(packet.source)?));
        for error in errors.take(MAX_ERRORS) {
            // An error about an error would help nobody.
            let _ = self.tun.send(&error);
        }
    }

    fn send(
        &mut self,
        via: Link,
        packet: TunPacket<'_>,
        wants_ack: bool,
        interfaces: &Interfaces,
        meter: &mut DataBytes,
    ) {
        if !self.pacer.is_paced(via) {
            self.transmit(via, packet, wants_ack, interfaces, meter);
        } else if !self.pacer.push(via, packet.0) {
            self.drops.add(DropReason::Congested, 1);
        }
    }

    fn transmit(
        &mut self,
        via: Link,
        packet: TunPacket<'_>,
        wants_ack: bool,
        interfaces: &Interfaces,
        meter: &mut DataBytes,
    ) {
        let Some(device) = interfaces.device(via.interface) else {
            return self.drops.add(DropReason::SendFailed, 1);
        };
        if let Some(whole) = wants_ack.then(|| packet.whole()).flatten() {
            // It must not overtake the batch.
            self.flush();
            let is_sent = self.acked_socket.send(device, via.mac, &whole).is_ok();
            self.packets_forwarded += u64::from(is_sent);
            self.drops.add(DropReason::SendFailed, (!is_sent).into());
        } else {
            self.socket.push(device, via.mac, packet);
        }
        meter.add(via, (device.link_header() + packet.ip().len()) as u64);
    }

    /// Sends the packets that wait in the socket's batch.
    pub(crate) fn flush(&mut self) {
        let SendCounts { sent, failed } = self.socket.flush();
        self.packets_forwarded += sent;
        self.drops.add(DropReason::SendFailed, failed);
    }

    pub(crate) fn packets_forwarded(&self) -> u64 {
        self.packets_forwarded
    }

    pub(crate) fn drops(&self) -> &PacketDrops {
        &self.drops
    }
}
