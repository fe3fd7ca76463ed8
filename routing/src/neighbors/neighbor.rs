//! One boot of one neighbour, on one link.

use std::time::Duration;

use super::{
    Change, Message,
    channel::{Channel, Driver},
    cost::{self, Factors},
    listing::Listing,
    liveness::Liveness,
    message::{Alias, DEFAULT_MTU, Stamp},
    peer_clock::PeerClock,
    quality::{Quality, Share},
    radio::Radio,
    replay::Window,
    speed::Speed,
};
use crate::{
    Address, Cost, FrameDrop, Instant, Link, Mac, NextHop, Station,
    engine::{LinkMeasures, Pace},
    frame::{BootId, Header},
    outbox::Outbox,
    time::earliest,
    timers::{GREETING_GAP, NEW_LINK_FOR},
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
    pub(super) radio: Radio,
    pub(super) speed: Speed,
    pub(super) listing: Listing,
    pub(super) last_routing_entry: Instant,
    /// What routing was told, while it takes the link for up.
    pub(super) reported_cost: Option<(Cost, LinkMeasures)>,
    pub(super) mtu: u16,
    reported_mtu: u16,
    pub(super) met: Instant,
    pub(super) has_greeted: bool,
    /// When we may next ask it for a greeting.
    next_greeting: Instant,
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
            radio: Radio::new(),
            speed: Speed::default(),
            listing: Listing::default(),
            last_routing_entry: now,
            reported_cost: None,
            met: now,
            has_greeted: false,
            next_greeting: now,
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

    /// Asks for a greeting, unless that is needless or was just done. An old agent would give none.
    pub(super) fn ask_for_greeting(&mut self, now: Instant, link: Link, outbox: &mut Outbox) {
        if !self.has_greeted && self.clock.is_some() && self.next_greeting <= now {
            self.next_greeting = now + GREETING_GAP + self.liveness.delay;
            self.greet(link, true, outbox);
        }
    }

    pub(super) fn greet(&self, link: Link, wants_answer: bool, outbox: &mut Outbox) {
        outbox.push(link, &Message::Greeting { alias: alias(self.boot, link.mac), wants_answer });
    }

    pub(super) fn probe(
        &mut self,
        now: Instant,
        link: Link,
        channel: &Channel,
        outbox: &mut Outbox,
    ) {
        let (beacon, stamp) = (self.liveness.probe(now), Some(Stamp::at(now)));
        self.speed.note_probe(&self.radio, channel);
        self.send_with_slowness(&Message::Probe { beacon, stamp }, link, channel, outbox);
    }

    pub(super) fn send_with_slowness(
        &self,
        message: &Message,
        link: Link,
        channel: &Channel,
        outbox: &mut Outbox,
    ) {
        outbox.push(link, message);
        let slowness = self.speed.ours(&self.radio, channel);
        if slowness > Cost::ZERO {
            outbox.push(link, &Message::Slowness(slowness));
        }
    }

    /// Takes the answer to a probe. Returns the round trip, if the answer shows it.
    pub(super) fn acknowledge(
        &mut self,
        now: Instant,
        stamp: Option<Stamp>,
        channel: &mut Channel,
    ) -> Option<Duration> {
        // A stamp is coarse, but we know just when the last probe left.
        let last = self.liveness.last_probe();
        let took = stamp.map(|it| if it == Stamp::at(last) { now - last } else { it.age(now) });
        self.note_answer(now, took.unwrap_or(now - last), channel);
        self.liveness.acknowledge(now, took, &self.quality, channel);
        took
    }

    pub(super) fn note_answer(&mut self, now: Instant, took: Duration, channel: &Channel) {
        self.speed.note_answer(now, took, channel);
        self.liveness.delay = self.speed.delay(channel);
        if channel.medium.is_radio && (self.radio.seems_slower() || self.radio.slowness().0 > 0) {
            self.radio.read_soon(now);
        }
    }

    pub(super) fn carried_data(&mut self, now: Instant, pace: Pace, channel: &Channel) {
        if channel.medium.is_radio {
            self.radio.carried_data(now, pace);
            let serves = channel.driver == Driver::Proven || self.radio.hears_steadily(now);
            self.liveness.is_watched = serves && !self.radio.is_noisy(now);
        }
        self.liveness.carried_data(now, pace, channel);
    }

    pub(super) fn note_station(&mut self, now: Instant, station: Station) {
        // The failures of an idle link's probes say nothing new.
        if self.radio.note(now, station) && self.liveness.routes > 0 {
            self.liveness.doubt(now);
        }
    }

    /// Gives up a link whose probes have failed. One in use shows what the driver is worth.
    pub(super) fn fail(&mut self, now: Instant, channel: &mut Channel) {
        if self.liveness.has_failures() && channel.driver != Driver::Silent {
            channel.driver = Driver::Proven;
        } else if self.liveness.is_in_doubt() && channel.driver == Driver::Proven {
            channel.driver = Driver::Reporting;
        }
        self.give_up(now, channel);
    }

    pub(super) fn give_up(&mut self, now: Instant, channel: &Channel) {
        self.liveness.give_up(now, channel);
        self.quality.note_outage();
    }

    /// When to probe the link for its speed. One in doubt is probed anyway.
    pub(super) fn next_speed_probe(&self, now: Instant, channel: &Channel) -> Option<Instant> {
        let Self { liveness, speed, radio, .. } = self;
        let interval = speed.probe_interval(now, liveness.is_flowing(now), radio, channel)?;
        // When nodes start together their handshakes queue, and probes would only lengthen the queue.
        let not_before = if liveness.is_flowing(now) { self.met } else { self.met + NEW_LINK_FOR };
        (liveness.is_up() && !liveness.is_in_doubt())
            .then(|| not_before.max(liveness.last_probe() + interval))
    }

    pub(super) fn deadline(&self, now: Instant, channel: &Channel) -> Instant {
        let own = self.liveness.deadline(&self.quality, channel);
        let others = [self.radio.deadline(), self.next_speed_probe(now, channel)];
        earliest(others).map_or(own, |it| it.min(own))
    }

    pub(super) fn cost(&self, channel: &Channel) -> (Cost, LinkMeasures) {
        let slowness = self.speed.slowness(&self.radio, channel);
        let factors = Factors { slowness, ..self.quality.factors(channel) };
        let (loss, delay) = (cost::of_loss(factors), self.speed.delay(channel));
        (cost::cost(factors), LinkMeasures { loss, slowness, delay })
    }

    /// The share of the neighbour's broadcasts that our hello reports. It is none for a link that
    /// we gave up, whose other end may not have noticed.
    pub(super) fn share_heard(&self) -> Share {
        if self.liveness.is_up() { self.quality.receive() } else { Share::NONE }
    }

    /// The changes in the link's state and cost that routing has yet to be told.
    pub(super) fn take_changes(&mut self, link: Link, channel: &Channel) -> [Option<Change>; 2] {
        let neighbor = NextHop { link, address: self.address };
        let new = self.liveness.is_up().then(|| self.cost(channel));
        let state = match (self.reported_cost, new) {
            (None, Some(_)) => Some(Change::Up { neighbor, is_old: self.clock.is_none() }),
            (Some(_), None) => Some(Change::Down(neighbor)),
            (Some(old), Some(new)) if is_significant_change(old, new) => None,
            _ => return [None; 2],
        };
        self.reported_cost = new;
        [state, new.map(|(cost, measures)| Change::Cost(link, cost, measures))]
    }

    /// The change in the link's MTU that the host has yet to be told. It forgets a link's MTU when
    /// the link goes down.
    pub(super) fn take_mtu_change(&mut self, link: Link) -> Option<Change> {
        let mtu = if self.reported_cost.is_some() { self.mtu } else { DEFAULT_MTU };
        let changed = std::mem::replace(&mut self.reported_mtu, mtu) != mtu;
        (changed && self.reported_cost.is_some()).then_some(Change::Mtu(link, mtu))
    }
}

/// Whether routing should hear of a new cost. Every lost frame moves it a little.
fn is_significant_change(
    (old, was): (Cost, LinkMeasures),
    (new, is): (Cost, LinkMeasures),
) -> bool {
    let is_clean = is.loss == Cost::HOP;
    (was.slowness, was.delay) != (is.slowness, is.delay)
        || (old != new && (is_clean || old.0.abs_diff(new.0) * 8 > old.0))
}

pub(super) fn alias(boot: BootId, Mac([_, _, end @ ..]): Mac) -> Alias {
    (boot.0 ^ u32::from_be_bytes(end)).to_be_bytes()
}
