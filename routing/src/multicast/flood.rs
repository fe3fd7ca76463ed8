//! Floods a packet to every node.
//!
//! Each node broadcasts it once. A radio repeats no broadcast, so a node then listens for its neighbours
//! to pass the packet on, and sends it by unicast to any that it does not hear. In a crowd there are copies
//! enough: a node that has heard several stays silent, and nobody sends it again.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Links,
    packet::{Packet, PacketId},
};
use crate::{
    Instant, Link, Mac,
    engine::ChannelState,
    time::jitter,
    timer_queue::TimerQueue,
    timers::{CROWD_FLOOD_JITTER, MULTICAST_JITTER, OVERHEARING_WAIT},
};

const MAX_FLOODS: usize = 1024;
/// In a crowd, a node that has heard so many copies does not send one.
const ENOUGH_COPIES: usize = 4;
/// Much loss is a sign of a full channel, which more unicasts would only make worse.
const MAX_REPAIRS: usize = 4;

struct Flood {
    packet: Packet,
    is_sent: bool,
    /// The neighbours that have the packet, as far as we know.
    holders: BTreeSet<Link>,
    /// The interfaces on which a neighbour has broadcast it, and so listens for our broadcast.
    listening: BTreeSet<u8>,
}

/// The neighbours to send a unicast to, if only these have been heard. Those with a poor link come last,
/// since another node may have a better one to them.
pub(super) fn lacking(links: &Links, holders: &BTreeSet<Link>) -> Vec<Link> {
    let mut lacking = Vec::from_iter(links.keys().copied().filter(|it| !holders.contains(it)));
    lacking.sort_by_key(|it| links[it].cost);
    lacking.truncate(MAX_REPAIRS);
    lacking
}

#[derive(Default)]
pub(super) struct Floods {
    under_way: BTreeMap<PacketId, Flood>,
    timers: TimerQueue<PacketId>,
    /// When the newest one is sent. Later ones wait for it, so that packets keep their order.
    last: Option<Instant>,
}

impl Floods {
    /// Starts to pass a packet on. Returns whether there is room for that.
    pub(super) fn start(
        &mut self,
        now: Instant,
        packet: Packet,
        channel: ChannelState,
        rng: &mut fastrand::Rng,
    ) -> bool {
        if self.under_way.len() == MAX_FLOODS {
            return false;
        }
        let most = if channel.crowded { CROWD_FLOOD_JITTER } else { MULTICAST_JITTER };
        self.last = self.last.max(Some(now + jitter(rng, most)));
        self.timers.wake_by(packet.id, self.last.unwrap_or(now));
        let (holders, listening) = Default::default();
        self.under_way.insert(packet.id, Flood { packet, is_sent: false, holders, listening });
        true
    }

    pub(super) fn note_copy(&mut self, id: PacketId, from: Link, broadcast: bool) {
        if let Some(flood) = self.under_way.get_mut(&id) {
            flood.holders.insert(from);
            flood.listening.extend(broadcast.then_some(from.interface));
        }
    }

    /// The next packet that is due, and where it is to be sent.
    pub(super) fn poll(
        &mut self,
        now: Instant,
        links: &Links,
        channel: ChannelState,
    ) -> Option<(Packet, Vec<Link>)> {
        let id = self.timers.pop_due(now)?;
        let mut flood = self.under_way.remove(&id)?;
        if flood.is_sent {
            return Some((flood.packet, lacking(links, &flood.holders)));
        }
        let mut lacking =
            Vec::from_iter(links.keys().copied().filter(|it| !flood.holders.contains(it)));
        if channel.crowded && flood.holders.len() >= ENOUGH_COPIES {
            return Some((flood.packet, Vec::new()));
        }
        let mut to = BTreeMap::new();
        for link in &lacking {
            let everyone = Link { mac: Mac::BROADCAST, ..*link };
            to.entry(link.interface).and_modify(|it| *it = everyone).or_insert(*link);
        }
        to.extend(
            flood.listening.iter().map(|&it| (it, Link { interface: it, mac: Mac::BROADCAST })),
        );
        let (packet, to) = (flood.packet.clone(), Vec::from_iter(to.into_values()));
        lacking.retain(|it| !to.contains(it));
        if let Some(delay) =
            lacking.iter().map(|it| links[it].delay).max().filter(|_| !channel.crowded)
        {
            flood.holders.extend(&to);
            self.timers.wake_by(id, now + OVERHEARING_WAIT + 2 * channel.rtt + delay);
            self.under_way.insert(id, Flood { is_sent: true, ..flood });
        }
        Some((packet, to))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }
}
