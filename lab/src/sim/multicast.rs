//! One multicast group, and the checks that no packet is delivered twice or circles.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
    time::Duration,
};

use odvr_routing::{Event, Mac};
use serde::Serialize;

use super::{Observer, Simulation, oracle::paths_from, world::MAX_HOPS};

const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 2, 3, 1));
/// A packet is its number, over and over.
const PACKET_WORDS: usize = 135;
const TAG_BYTES: usize = 8;
/// A link that needs more transmissions than this is no promise that a flood gets through.
const WORST_LINK: f64 = 4.0;
/// A listener that a sender can reach must hear it again within this long. It outlasts one query.
const RECOVERY_TIME: Duration = Duration::from_secs(70);
/// So long after its last packet, nothing more may be said of a group.
const GROUP_LIFETIME: Duration = Duration::from_secs(80);

/// The field names are those of `odvr sim --json`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct GroupReport {
    pub listeners: usize,
    pub sent: u64,
    /// The share of packets that the listeners got, and that the worst served of them did.
    pub delivery: Option<f64>,
    pub worst_delivery: Option<f64>,
    pub frames_per_packet: Option<f64>,
}

#[derive(Default)]
pub(super) struct GroupTraffic {
    pub(super) listeners: BTreeSet<usize>,
    /// The sender of each packet, by the packet's number.
    senders: Vec<usize>,
    /// The packets that each node has got.
    pub(super) heard: BTreeMap<usize, BTreeSet<u32>>,
    /// How often a packet has been sent by a node to a MAC.
    transmissions: BTreeMap<(u32, usize, Mac), usize>,
    /// The frames that each node has sent.
    pub(super) frames: BTreeMap<usize, u64>,
}

fn number(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(*bytes.last_chunk().expect("it is a packet of ours"))
}

impl GroupTraffic {
    pub(super) fn new(listeners: BTreeSet<usize>) -> Self {
        Self { listeners, ..Self::default() }
    }

    /// Returns what is wrong, if the node has had this packet before.
    pub(super) fn deliver(&mut self, node: usize, packet: &[u8]) -> Option<&'static str> {
        let is_new = self.heard.entry(node).or_default().insert(number(packet));
        (!is_new).then_some("got a multicast packet twice")
    }

    /// Returns what is wrong, if the packet circles. A node broadcasts a packet once. It sends it to a
    /// neighbour once in a flood, and at most once for each listener.
    pub(super) fn transmit(&mut self, node: usize, to: Mac, frame: &[u8]) -> Option<&'static str> {
        *self.frames.entry(node).or_default() += 1;
        let packet = number(&frame[..frame.len() - TAG_BYTES]);
        let count = self.transmissions.entry((packet, node, to)).or_default();
        *count += 1;
        let most = if to == Mac::BROADCAST { 1 } else { 1 + self.listeners.len() };
        (*count > most).then_some("sent a multicast packet round again")
    }

    pub(super) fn report(&self) -> Option<GroupReport> {
        let share = |part: usize, whole: usize| (whole > 0).then(|| part as f64 / whole as f64);
        let of = |node: &usize| {
            let due = self.senders.iter().filter(|&it| it != node).count();
            (self.heard.get(node).map_or(0, BTreeSet::len), due)
        };
        let all = || self.listeners.iter().map(of);
        (!self.listeners.is_empty()).then(|| GroupReport {
            listeners: self.listeners.len(),
            sent: self.senders.len() as u64,
            delivery: share(all().map(|it| it.0).sum(), all().map(|it| it.1).sum()),
            worst_delivery: all().filter_map(|it| share(it.0, it.1)).min_by(f64::total_cmp),
            frames_per_packet: share(
                self.frames.values().sum::<u64>() as usize,
                self.senders.len(),
            ),
        })
    }
}

pub(super) fn joining(is_listener: bool) -> Event<'static, super::data::Packet> {
    Event::Groups(Vec::from_iter(is_listener.then_some(GROUP)))
}

/// Sends a packet to the group, and returns its number.
pub(super) fn send(mesh: &mut Simulation, node: usize, observer: &mut dyn Observer) -> u32 {
    let number = mesh.group.senders.len() as u32;
    mesh.group.senders.push(node);
    let packet = &number.to_be_bytes().repeat(PACKET_WORDS);
    mesh.handle(node, Event::Multicast { group: GROUP, packet }, observer);
    number
}

/// Has a node send until each listener that it can reach has heard it. Names those that do not,
/// and leaves the group to lapse.
pub(super) fn check_recovery(mesh: &mut Simulation, observer: &mut dyn Observer) -> Vec<String> {
    let Some(&sender) = mesh.group.senders.first() else { return Vec::new() };
    let paths = paths_from(&mesh.radio, sender, WORST_LINK, |_| true);
    let is_reached = |&it: &usize| paths[it].is_some_and(|it| (1..=MAX_HOPS).contains(&it.hops));
    let mut waiting = Vec::from_iter(mesh.group.listeners.iter().copied().filter(is_reached));
    let (first, give_up) = (mesh.group.senders.len() as u32, mesh.now + RECOVERY_TIME);
    while !waiting.is_empty() && mesh.now < give_up {
        send(mesh, sender, observer);
        mesh.run_until(mesh.now + Duration::from_secs(1), observer);
        waiting.retain(|it| mesh.group.heard.get(it).and_then(BTreeSet::last) < Some(&first));
    }
    mesh.run_until(mesh.now + GROUP_LIFETIME, observer);
    let failure =
        |it: usize| format!("{} got no multicast from {}", mesh.names[it], mesh.names[sender]);
    waiting.into_iter().map(failure).collect()
}

#[cfg(test)]
mod tests;
