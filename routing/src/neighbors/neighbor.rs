//! One boot of one neighbour, on one link.

use super::{
    Change, Message,
    channel::Channel,
    listing::Listing,
    liveness::Liveness,
    message::{Alias, Stamp, USUAL_MTU},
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
    /// Apart, because Wi-Fi may hold broadcasts back while unicasts pass.
    broadcasts: Window,
    unicasts: Window,
    pub(super) quality: Quality,
    pub(super) liveness: Liveness,
    pub(super) listing: Listing,
    /// The cost that routing was told, while it takes the link for up.
    pub(super) told: Option<Cost>,
    pub(super) mtu: u16,
    told_mtu: u16,
}

impl Neighbor {
    /// From the frame that answered our challenge, and its count of broadcasts so far.
    pub(super) fn new(now: Instant, header: Header, broadcasts: u32, address: Address) -> Self {
        Self {
            boot: header.boot,
            address,
            broadcasts: Window::after(broadcasts),
            unicasts: Window::after(header.counter),
            quality: Quality::new(),
            liveness: Liveness::new(now),
            listing: Listing::default(),
            told: None,
            mtu: USUAL_MTU,
            told_mtu: USUAL_MTU,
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

    /// Nothing at all, for a link that we gave up: its other end may not have noticed.
    pub(super) fn share_heard(&self) -> Share {
        if self.liveness.is_up() { self.quality.receive() } else { Share::NONE }
    }

    /// What routing has yet to be told.
    pub(super) fn news(&mut self, link: Link, channel: &Channel) -> Option<Change> {
        let hop = NextHop { link, address: self.address };
        let cost = self.liveness.is_up().then(|| self.quality.cost(channel));
        let change = match (self.told, cost) {
            (None, Some(cost)) => Change::Up(hop, cost),
            (Some(told), Some(cost)) if quality::worth_telling(told, cost, channel) => {
                Change::Cost(link, cost)
            }
            (Some(_), None) => Change::Down(hop),
            _ => return None,
        };
        self.told = cost;
        Some(change)
    }

    /// The host forgets a link's MTU when the link goes down.
    pub(super) fn mtu_news(&mut self, link: Link) -> Option<Change> {
        let mtu = if self.told.is_some() { self.mtu } else { USUAL_MTU };
        let changed = std::mem::replace(&mut self.told_mtu, mtu) != mtu;
        (changed && self.told.is_some()).then_some(Change::Mtu(link, mtu))
    }
}

pub(super) fn alias(boot: BootId, Mac([_, _, end @ ..]): Mac) -> Alias {
    (boot.0 ^ u32::from_be_bytes(end)).to_be_bytes()
}
