//! One boot of one neighbour, on one link.

use std::time::Duration;

use super::{
    Change, Message,
    channel::Channel,
    listing::Listing,
    liveness::Liveness,
    message::{Alias, DEFAULT_MTU, Stamp},
    peer_clock::PeerClock,
    quality::{self, Quality, Share},
    replay::Window,
};
use crate::{
    Address, Cost, FrameDrop, Instant, Link, Mac, NextHop,
    frame::{BootId, Header},
};

#[derive(Clone, Debug)]
pub(super) struct Neighbor {
    pub(super) boot: BootId,
    pub(super) address: Address,
    /// The boot that had this link before. Only another node can bring it back.
    pub(super) displaced: Option<BootId>,
    /// Broadcasts have a replay window of their own, because Wi-Fi may hold broadcasts back while
    /// unicasts pass.
    broadcasts: Window,
    unicasts: Window,
    /// `None` for an agent of the first release, whose frames do not show their age.
    pub(super) clock: Option<PeerClock>,
    pub(super) quality: Quality,
    pub(super) liveness: Liveness,
    pub(super) listing: Listing,
    pub(super) last_routing_entry: Instant,
    /// The cost that routing was told, while it takes the link for up.
    pub(super) reported_cost: Option<Cost>,
    pub(super) mtu: u16,
    reported_mtu: u16,
}

/// What the answer to one of our challenges shows.
pub(super) struct Answer {
    pub(super) round_trip: Duration,
    /// The sender's count of broadcasts so far.
    pub(super) broadcasts: u32,
    pub(super) address: Address,
    pub(super) clock: Option<PeerClock>,
}

impl Neighbor {
    /// Makes a neighbour from the frame that answered our challenge.
    pub(super) fn new(now: Instant, header: Header, answer: Answer) -> Self {
        let Answer { broadcasts, address, clock, .. } = answer;
        Self {
            boot: header.boot,
            address,
            displaced: None,
            broadcasts: Window::after(broadcasts),
            unicasts: Window::after(header.counter),
            clock,
            quality: Quality::new(),
            liveness: Liveness::new(now),
            listing: Listing::default(),
            last_routing_entry: now,
            reported_cost: None,
            mtu: DEFAULT_MTU,
            reported_mtu: DEFAULT_MTU,
        }
    }

    pub(super) fn admit(&mut self, broadcast: bool, counter: u32) -> Result<(), FrameDrop> {
        let window = if broadcast { &mut self.broadcasts } else { &mut self.unicasts };
        let arrival = window.accept(counter).ok_or(FrameDrop::Replayed)?;
        if broadcast {
            self.quality.note_broadcast(arrival);
        }
        Ok(())
    }

    /// Takes the answer to a further challenge.
    pub(super) fn anchor_again(&mut self, header: Header, answer: Answer) {
        self.broadcasts.checkpoint(answer.broadcasts);
        self.unicasts.checkpoint(header.counter);
        self.clock = answer.clock;
    }

    pub(super) fn probe(&mut self, now: Instant) -> Message {
        Message::Probe { beacon: self.liveness.probe(now), stamp: Some(Stamp::at(now)) }
    }

    pub(super) fn give_up(&mut self, now: Instant, channel: &Channel) {
        self.liveness.give_up(now, channel);
        self.quality.note_outage();
    }

    pub(super) fn deadline(&self, channel: &Channel) -> Instant {
        self.liveness.deadline(&self.quality, channel)
    }

    /// The share of the neighbour's broadcasts that our hello reports. It is none for a link that
    /// we gave up, whose other end may not have noticed.
    pub(super) fn share_heard(&self) -> Share {
        if self.liveness.is_up() { self.quality.receive() } else { Share::NONE }
    }

    /// The change in the link's state or cost that routing has yet to be told.
    pub(super) fn take_change(&mut self, link: Link, channel: &Channel) -> Option<Change> {
        let hop = NextHop { link, address: self.address };
        let cost = self.liveness.is_up().then(|| self.quality.cost(channel));
        let change = match (self.reported_cost, cost) {
            (None, Some(cost)) => Change::Up { neighbor: hop, cost, is_old: self.clock.is_none() },
            (Some(reported_cost), Some(cost))
                if quality::is_significant_change(reported_cost, cost, channel) =>
            {
                Change::Cost(link, cost)
            }
            (Some(_), None) => Change::Down(hop),
            _ => return None,
        };
        self.reported_cost = cost;
        Some(change)
    }

    /// The change in the link's MTU that the host has yet to be told. It forgets a link's MTU when
    /// the link goes down.
    pub(super) fn take_mtu_change(&mut self, link: Link) -> Option<Change> {
        let mtu = if self.reported_cost.is_some() { self.mtu } else { DEFAULT_MTU };
        let changed = std::mem::replace(&mut self.reported_mtu, mtu) != mtu;
        (changed && self.reported_cost.is_some()).then_some(Change::Mtu(link, mtu))
    }
}

pub(super) fn alias(boot: BootId, Mac([_, _, end @ ..]): Mac) -> Alias {
    (boot.0 ^ u32::from_be_bytes(end)).to_be_bytes()
}
