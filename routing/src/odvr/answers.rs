//! Answering a pending request, from a route of ours or as its destination.
//!
//! An answer is a reply, sent by unicast to the neighbour that brought the cheapest copy. A node
//! with a route answers only if it can advertise a label below the request's reference. The
//! destination can always answer, because it can issue a new epoch.

use super::{
    Cx, Odvr,
    conditions::rrc,
    message::{Cause, Request},
    pending::{PendingRequest, Slot},
    successors::{Offer, SWITCH_MARGIN, To},
};
use crate::{
    Cost, Instant, Link,
    engine::{Counter, Note, Output},
    label::Label,
};

impl Odvr {
    /// Answers a pending request if we can, unless we already have with a path about as good.
    /// Returns whether an answer was sent.
    pub(super) fn answer(&mut self, cx: Cx, slot: Slot) -> bool {
        let PendingRequest { request, predecessor, answered, .. } = self.pending[slot];
        let destination = request.destination;
        let improves = |distance| {
            answered.is_none_or(|old| request.travelled + distance + SWITCH_MARGIN < old)
        };
        if request.introduction || !self.link_costs.contains_key(&predecessor) {
            return false;
        }
        let distance = if self.own.contains_key(&destination) {
            if !improves(Cost::ZERO) {
                return false;
            }
            self.answer_for_self(cx, predecessor, &request);
            Cost::ZERO
        } else {
            let from_hint = || self.offer_from_hint(cx.now, slot).filter(|_| answered.is_none());
            let offer = self.answering_offer(cx.now, slot).or_else(from_hint);
            let Some(offer) = offer.filter(|it| improves(it.distance)) else { return false };
            self.advertise(cx, To::One(predecessor), destination, offer, Cause::Answer);
            self.wake_for(cx, destination, predecessor);
            offer.distance
        };
        self.pending.mark_answered(slot, request.travelled + distance);
        true
    }

    /// The best path that we may answer a request with, labelled below the request's reference.
    pub(super) fn answering_offer(&self, now: Instant, slot: Slot) -> Option<Offer> {
        let PendingRequest { request, predecessor, received, .. } = self.pending[slot];
        let destination = request.destination;
        // An idle route may have broken unnoticed, and a retry trusts only what is newer than it.
        let is_kept_up = |offer: &Offer| {
            self.routes.get(&destination).is_some_and(|route| {
                // The report for a slow flow is seldom fresh, but its link is watched.
                let is_slow = now < route.slow_until && route.fast_until <= now;
                route.is_announced() || (is_slow && route.successors.contains(&offer.link()))
            })
        };
        let trusted = |offer: &Offer| match request.thorough {
            true => received <= offer.report.received,
            false => offer.is_fresh(now) || is_kept_up(offer),
        };
        let suits =
            |offer: &Offer| offer.link() != predecessor && rrc(offer, &request) && trusted(offer);
        self.best_offer(now, destination, suits)?.below(request.reference)
    }

    /// Answers a request for one of our own destinations. A request that others relayed gets a new
    /// epoch, which every one of them can use.
    pub(super) fn answer_for_self(&mut self, cx: Cx, to: Link, request: &Request) {
        if let Some(reference) = request.reference {
            let relayed = Some(&request.travelled) != self.link_costs.get(&to);
            if relayed || !Label::lowest_in(self.epoch).is_below(Some(reference)) {
                if self.epoch <= reference.epoch {
                    cx.emit(Output::Count(Counter::Reset));
                }
                self.raise_epoch_past(reference.epoch);
            }
        }
        cx.emit(Output::Count(Counter::DestinationAnswer));
        cx.emit(Output::Note(request.destination, Note::Requested));
        self.advertise_own(cx, To::One(to), request.destination, Cause::Answer);
    }
}
