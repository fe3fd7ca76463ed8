//! Others' requests: answer, store, send along a route, or flood on.

use std::{collections::btree_map::Entry, time::Duration};

use super::{
    Cx, Odvr, Timer,
    conditions::{frc, irc, lowered, rfc, src},
    distances::Report,
    message::{Reply, Request},
    successors::{AS_GOOD, WORTH_A_CHANGE},
    tables::{Pending, Relay},
};
use crate::{
    Cost, Destination, Link,
    engine::{Note, Output, Tally},
    label::Label,
    time::{jitter, ms},
};

/// Longer than any ring waits, and than copies of one flood lie apart.
pub(super) const PENDING_LIFETIME: Duration = ms(2500);
const MAX_PENDING_DESTINATIONS: usize = 4096;
const MAX_PENDING_EACH: usize = 256;
/// In each lifetime, so about a hundred a second. It keeps one origin from filling the table.
const MAX_PENDING_FROM_ONE: usize = 256;
/// An id this far behind our last is not of a request that we have made lately.
const OWN_IDS: u16 = 2048;
const RELAY_JITTER: Duration = ms(3);
/// A flood waits this long for each transmission that its last link wastes, so that it gets
/// everywhere first by the cheapest way.
const DELAY_PER_LOSS: Duration = ms(10);
const LONGEST_DELAY: Duration = ms(80);
/// Broadcasts are not retried, so a retry goes to neighbours behind such links by unicast too.
const WEAK_LINK: Cost = Cost(Cost::HOP.0 * 3 / 2);
const SPARE_ANSWERS: u8 = 2;
/// In a crowd, each node waits up to this long for its turn, and a quarter of the channel's lag.
const TURN: Duration = ms(10);
/// A node in a crowd that hears this many more copies adds nothing by sending one. A retry needs
/// twice as many.
const ENOUGH_COPIES: u8 = 2;

/// How long to sit on something that came over a link of this cost before passing it on.
pub(super) fn relay_delay(cx: Cx, cost: Cost) -> Duration {
    let wasted = cost.saturating_sub(Cost::HOP).0;
    (DELAY_PER_LOSS * wasted / Cost::HOP.0).min(LONGEST_DELAY) + jitter(cx.rng, RELAY_JITTER)
}

impl Odvr {
    pub(super) fn on_request(&mut self, cx: Cx, from: Link, cost: Cost, mut request: Request) {
        let destination = request.destination;
        // Most copies of a flood come from nodes no nearer its origin, and are not worth keeping.
        let nearer = |label: &Label| label.is_below(self.ordering.label(request.origin));
        if let Some(label) = request.way_back.filter(nearer) {
            self.on_report(cx, request.origin, Report::new(cx.now, from, label, Cost::ZERO));
        }
        if request.routeless && self.ordering.note_searching(destination, from) {
            self.choose_successors(cx, destination);
        }
        let (own_origin, own) =
            (self.own.contains_key(&request.origin), self.own.contains_key(&destination));
        if own_origin && self.last_request.wrapping_sub(request.id) > OWN_IDS {
            cx.emit(Output::Note(request.origin, Note::Usurped));
        }
        if irc(own_origin, own, self.ordering.in_quarantine(cx.now)) {
            return;
        }
        request.travelled = request.travelled + cost;
        let known = self.pending_for(destination).iter().position(|pending| pending.is(&request));
        match known {
            Some(_) if request.introduction => {}
            Some(index) => self.on_copy(cx, from, cost, request, index),
            None => self.on_first_copy(cx, from, cost, request),
        }
        self.arm_pending(destination);
    }

    fn on_first_copy(&mut self, cx: Cx, from: Link, cost: Cost, request: Request) {
        let destination = request.destination;
        let index = self.pending_for(destination).len();
        if index >= MAX_PENDING_EACH
            || (index == 0 && self.pending.len() >= MAX_PENDING_DESTINATIONS)
            || self.pending_from.get(&request.origin) >= Some(&MAX_PENDING_FROM_ONE)
        {
            return;
        }
        *self.pending_from.entry(request.origin).or_default() += 1;
        self.pending.entry(destination).or_default().push(Pending {
            request,
            predecessor: from,
            relay: Relay::No,
            answered: None,
            spares: 0,
            copies: 0,
            escalated: false,
            expires: cx.now + PENDING_LIFETIME,
        });
        if request.introduction {
            self.pass_introduction_on(cx, destination, index);
        } else if self.surroundings.crowded
            && !request.directed
            && !self.own.contains_key(&destination)
        {
            self.await_turn(cx, destination, index, cost);
        } else if self.serve(cx, destination, index) {
            self.entry(destination, index).relay = Relay::Due(cx.now + relay_delay(cx, cost));
        }
    }

    /// In a crowd many could answer or relay, and one is enough. Those with a way about as short
    /// as the asker's old one go first.
    fn await_turn(&mut self, cx: Cx, destination: Destination, index: usize, cost: Cost) {
        let request = self.entry(destination, index).request;
        let short = |distance| {
            request.reference.is_none_or(|old| distance + cost < old.distance + WORTH_A_CHANGE)
        };
        let turn = TURN + self.surroundings.lag / 4;
        let later = match self.answering_offer(cx.now, destination, index) {
            Some(offer) if short(offer.distance) => Duration::ZERO,
            None if request.radius == 0 && request.travelled == cost => return,
            _ => turn / 2,
        };
        self.entry(destination, index).relay = Relay::Due(cx.now + later + jitter(cx.rng, turn));
    }

    /// Answers a request, stores it or sends it along a route. Otherwise says whether to flood it.
    fn serve(&mut self, cx: Cx, destination: Destination, index: usize) -> bool {
        let Pending { request, predecessor: from, copies, .. } = *self.entry(destination, index);
        self.entry(destination, index).relay = Relay::No;
        if self.answer(cx, destination, index) {
            return false;
        }
        let enough = if request.thorough { 2 * ENOUGH_COPIES } else { ENOUGH_COPIES };
        if self.surroundings.crowded && copies >= enough && !request.exhaustive {
            return false;
        }
        let reference = lowered(request.reference, self.ordering.label(destination));
        if self.pending_for(destination).iter().any(|other| src(cx.now, &request, reference, other))
        {
            return false;
        }
        let route = self.best_offer(cx.now, destination, |offer| {
            offer.link() != from && (request.directed || offer.is_fresh(cx.now))
        });
        if let Some(offer) = rfc(&request, route) {
            self.relay(cx, destination, index, Some(offer.link()));
            return false;
        }
        if request.directed {
            cx.emit(Output::Unicast(from, Reply::retraction(destination).into()));
        }
        frc(&request, self.link_costs.len())
    }

    /// A later copy matters only if it came by a cheaper way, or, at the destination, an equal one.
    fn on_copy(&mut self, cx: Cx, from: Link, cost: Cost, request: Request, index: usize) {
        let destination = request.destination;
        let own = self.own.contains_key(&destination);
        let crowded = self.surroundings.crowded;
        let pending = self.entry(destination, index);
        pending.copies = pending.copies.saturating_add(1);
        if request.travelled + AS_GOOD < pending.request.travelled {
            (pending.request, pending.predecessor) = (request, from);
            if crowded && matches!(pending.relay, Relay::Due(_)) {
                return;
            }
            if let Relay::Due(at) = &mut pending.relay {
                *at = (cx.now + relay_delay(cx, cost)).min(*at);
            }
            self.answer(cx, destination, index);
        } else if own
            && from != pending.predecessor
            && pending.spares < SPARE_ANSWERS
            && request.travelled <= pending.request.travelled + AS_GOOD
        {
            pending.spares += 1;
            self.answer_for_self(cx, from, &request);
        }
    }

    /// Sends a request on, along a route or to everyone.
    pub(super) fn relay(
        &mut self,
        cx: Cx,
        destination: Destination,
        index: usize,
        along: Option<Link>,
    ) {
        let Pending { request, predecessor, .. } = *self.entry(destination, index);
        let reference = lowered(request.reference, self.ordering.label(destination));
        self.entry(destination, index).relay = Relay::Sent { at: cx.now, reference };

        let back = request
            .way_back
            .and_then(|_| self.best_offer(cx.now, request.origin, |it| it.is_fresh(cx.now)));
        let relayed = Request {
            reference,
            way_back: back.and_then(|offer| self.vouch(cx, request.origin, offer)),
            radius: request.radius.saturating_sub(1),
            directed: along.is_some(),
            routeless: self.best_offer(cx.now, destination, |_| true).is_none(),
            ..request
        };
        match along {
            Some(link) => cx.emit(Output::Unicast(link, relayed.into())),
            None => self.flood(cx, relayed, Some(predecessor)),
        }
    }

    pub(super) fn flood(&self, cx: Cx, request: Request, predecessor: Option<Link>) {
        if predecessor.is_none() {
            cx.emit(Output::Count(Tally::Flood));
        }
        cx.emit(Output::Broadcast(request.into()));
        if request.thorough && !self.surroundings.crowded {
            let weak = self
                .link_costs
                .iter()
                .filter(|&(&link, &cost)| cost >= WEAK_LINK && Some(link) != predecessor);
            weak.for_each(|(&link, _)| cx.emit(Output::Unicast(link, request.into())));
        }
    }

    pub(super) fn on_pending_timer(&mut self, cx: Cx, destination: Destination) {
        for index in 0..self.pending_for(destination).len() {
            let due =
                matches!(self.entry(destination, index).relay, Relay::Due(at) if at <= cx.now);
            if due && (!self.surroundings.crowded || self.serve(cx, destination, index)) {
                self.relay(cx, destination, index, None);
            }
        }
        if let Some(pending) = self.pending.get_mut(&destination) {
            for lapsed in pending.extract_if(.., |pending| pending.expires <= cx.now) {
                match self.pending_from.entry(lapsed.request.origin) {
                    Entry::Occupied(last) if *last.get() == 1 => drop(last.remove()),
                    others => *others.or_insert(1) -= 1,
                }
            }
            if pending.is_empty() {
                self.pending.remove(&destination);
            }
        }
        self.arm_pending(destination);
    }

    fn arm_pending(&mut self, destination: Destination) {
        if let Some(deadline) = self.pending_for(destination).iter().map(Pending::deadline).min() {
            self.timers.wake_by(Timer::Pending(destination), deadline);
        }
    }

    pub(super) fn pending_for(&self, destination: Destination) -> &[Pending] {
        self.pending.get(&destination).map_or(&[], Vec::as_slice)
    }

    pub(super) fn entry(&mut self, destination: Destination, index: usize) -> &mut Pending {
        &mut self.pending.get_mut(&destination).expect("only the timer removes requests")[index]
    }
}
