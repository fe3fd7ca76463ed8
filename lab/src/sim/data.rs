//! Data packets: where they go, and what becomes of them.

use std::{collections::BTreeMap, time::Duration};

use odvr_routing::{Event, PacketDrop};

use super::{
    Flow, Observer, Simulation, Time,
    node::Backlog,
    oracle::{Path, paths_from},
    simulation::SimEvent,
};
use crate::numbering::{address_of, link_to};

/// The size of an IP packet with 512 bytes of UDP.
const PACKET_BYTES: usize = 540;
const HOP_LIMIT: u8 = 64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Packet {
    /// The packet's flow, or `None` for one that counts toward no figure.
    flow: Option<usize>,
    source: usize,
    destination: usize,
    sent: Time,
    hops: u8,
    previous_hop: Option<usize>,
    etx: f64,
    /// The ETX of the best path when the packet left.
    least_etx: Option<f64>,
}

pub(super) struct Traffic {
    /// The flows, each with its best path, as of a version of the radio.
    flows: Vec<(Flow, u64, Option<Path>)>,
    pub(super) sent: u64,
    /// The packets that have arrived, those that count toward no figure included.
    pub(super) arrived: u64,
    /// How many packets the oracle would have delivered, on average.
    pub(super) oracle: f64,
    pub(super) delays: Vec<Duration>,
    pub(super) stretches: Vec<f64>,
    pub(super) lost: BTreeMap<&'static str, u64>,
}

impl Traffic {
    pub(super) fn new(flows: &[Flow]) -> Self {
        let flows = flows.iter().map(|&flow| (flow, 0, None)).collect();
        Self {
            flows,
            sent: 0,
            arrived: 0,
            oracle: 0.0,
            delays: Vec::new(),
            stretches: Vec::new(),
            lost: BTreeMap::new(),
        }
    }

    pub(super) fn lose(&mut self, packet: &Packet, reason: &'static str) {
        if packet.flow.is_some() {
            *self.lost.entry(reason).or_default() += 1;
        }
    }
}

impl Simulation {
    /// Sends one packet that counts toward no figure.
    pub fn send(&mut self, source: usize, destination: usize, observer: &mut dyn Observer) {
        let packet = self.packet(source, destination);
        self.forward(source, packet, observer);
    }

    fn packet(&self, source: usize, destination: usize) -> Packet {
        Packet {
            flow: None,
            source,
            destination,
            sent: self.now,
            hops: 0,
            previous_hop: None,
            etx: 0.0,
            least_etx: None,
        }
    }

    pub(super) fn depart(&mut self, number: usize, index: u32, observer: &mut dyn Observer) {
        let (flow, version, path) = &mut self.traffic.flows[number];
        if *version != self.radio.version {
            let is_up = |node: usize| self.nodes[node].router.is_some();
            *path = paths_from(&self.radio, flow.source, f64::MAX, is_up)[flow.destination];
            *version = self.radio.version;
        }
        let (flow, path) = (*flow, *path);
        if let Some(at) = flow.departure(index + 1) {
            self.queue.push(at, SimEvent::Departure { flow: number, index: index + 1 });
        }
        if self.nodes[flow.source].router.is_some() {
            if !self.group.listeners.is_empty() {
                super::multicast::send(self, flow.source, observer);
            }
            self.traffic.sent += 1;
            self.traffic.oracle += path.map_or(0.0, |path| path.delivery);
            let packet = self.packet(flow.source, flow.destination);
            self.forward(
                flow.source,
                Packet { flow: Some(number), least_etx: path.map(|path| path.etx), ..packet },
                observer,
            );
        }
    }

    pub(super) fn arrive(&mut self, node: usize, packet: Packet, observer: &mut dyn Observer) {
        if self.nodes[node].router.is_none() {
            self.traffic.lose(&packet, "node_down");
        } else if node == packet.destination {
            self.traffic.arrived += 1;
            if packet.flow.is_some() {
                self.traffic.delays.push(self.now - packet.sent);
                let stretch = packet.least_etx.map(|least| packet.etx / least);
                self.traffic.stretches.extend(stretch.filter(|stretch| stretch.is_finite()));
            }
        } else if packet.hops == HOP_LIMIT {
            self.traffic.lose(&packet, "hop_limit");
        } else {
            self.forward(node, packet, observer);
        }
    }

    pub(super) fn forward(&mut self, node: usize, packet: Packet, observer: &mut dyn Observer) {
        let destination = address_of(packet.destination).into();
        let relaying = &self.nodes[node].relaying;
        let is_allowed = packet.previous_hop.is_none_or(|it| relaying.is_for(it));
        if !is_allowed && !relaying.early.is_empty() {
            return self.traffic.lose(&packet, PacketDrop::Quarantine.name());
        }
        // In quarantine, a packet of our own that has come back counts as someone else's.
        let own = packet.source == node && is_allowed;
        let source = own.then(|| address_of(node).into());
        if let Some(hop) = self.send_on(node, packet, observer) {
            let (sender, via) = (address_of(packet.source).0, link_to(hop));
            let event = match source {
                Some(_) => Event::Data { destination, source, via },
                None => Event::Relayed { destination, sender, via },
            };
            self.handle(node, event, observer);
        } else if let Some(stall) = &mut self.nodes[node].stall {
            stall.backlog.push(Backlog::Packet(packet));
        } else {
            self.handle(
                node,
                Event::NoRoute { destination, source, packet, size: PACKET_BYTES },
                observer,
            );
        }
    }

    /// A packet's next hop. A flow keeps to one of several next hops.
    fn next_hop(&self, node: usize, packet: &Packet) -> Option<usize> {
        let hops = self.nodes[node].next_hops(self.now, packet.destination, packet.previous_hop);
        let flow = (node as u64) << 40 ^ (packet.source as u64) << 20 ^ packet.destination as u64;
        Some(hops[fastrand::Rng::with_seed(flow).usize(..).checked_rem(hops.len())?])
    }

    /// Whether the tables would take a packet all the way, over links that really carry it.
    pub(super) fn has_route(&self, source: usize, destination: usize) -> bool {
        let (mut node, mut packet) = (source, self.packet(source, destination));
        while node != destination && packet.hops < HOP_LIMIT {
            let reach = self.next_hop(node, &packet).and_then(|hop| self.radio.between(node, hop));
            let Some(reach) = reach.filter(|reach| reach.out > 0.0) else { return false };
            (node, packet.previous_hop, packet.hops) = (reach.to, Some(node), packet.hops + 1);
        }
        node == destination
    }

    /// Returns the next hop, if there is one, whether or not the packet gets there.
    pub(super) fn send_on(
        &mut self,
        node: usize,
        packet: Packet,
        observer: &mut dyn Observer,
    ) -> Option<usize> {
        let hop = self.next_hop(node, &packet)?;
        observer.data(node, link_to(hop), PACKET_BYTES);
        match self
            .radio
            .unicast(node, hop, PACKET_BYTES, &mut self.rng)
            .zip(self.radio.between(node, hop))
        {
            Some((taken, reach)) => {
                let (hops, etx) = (packet.hops + 1, packet.etx + reach.etx());
                let packet = Packet { hops, etx, previous_hop: Some(node), ..packet };
                self.queue.push(self.now + taken, SimEvent::Arrival(hop, packet));
            }
            None => self.traffic.lose(&packet, "link"),
        }
        Some(hop)
    }
}
