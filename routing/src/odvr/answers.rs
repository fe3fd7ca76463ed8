//! Answering a pending request, from a route of ours or as its destination.

use super::{
    Cx, Odvr,
    conditions::rrc,
    message::{Cause, Request},
    pending::{PendingRequest, Slot},
    successors::{Offer, To, WORTH_A_CHANGE},
};
use crate::{
    Cost, Instant, Link,
    engine::{Note, Output, Tally},
    label::Label,
};

impl Odvr {
    /// Answers a pending request if we can, and have not already with a path about as good.
    pub(super) fn answer(&mut self, cx: Cx, slot: Slot) -> bool {
        let PendingRequest { request, predecessor, answered, .. } = self.pending[slot];
        let destination = request.destination;
        let improves = |distance| {
            answered.is_none_or(|old| request.travelled + distance + WORTH_A_CHANGE < old)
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
            let Some(offer) = self.answering_offer(cx.now, slot).filter(|it| improves(it.distance))
            else {
                return false;
            };
            self.advertise(cx, To::One(predecessor), destination, offer, Cause::Answer);
            offer.distance
        };
        self.pending.mark_answered(slot, request.travelled + distance);
        true
    }

    pub(super) fn answering_offer(&self, now: Instant, slot: Slot) -> Option<Offer> {
        let PendingRequest { request, predecessor, received, .. } = self.pending[slot];
        let destination = request.destination;
        // An idle route may have broken unnoticed, and a retry trusts only what is newer than it.
        let proactive = self.routes.get(&destination).is_some_and(|route| route.is_proactive());
        let trusted = |offer: &Offer| match request.thorough {
            true => received <= offer.report.received,
            false => proactive || offer.is_fresh(now),
        };
        let suits =
            |offer: &Offer| offer.link() != predecessor && rrc(offer, &request) && trusted(offer);
        self.best_offer(now, destination, suits)?.below(request.reference)
    }

    /// A request that others relayed gets a new epoch, which every one of them can use.
    pub(super) fn answer_for_self(&mut self, cx: Cx, to: Link, request: &Request) {
        if let Some(reference) = request.reference {
            let relayed = Some(&request.travelled) != self.link_costs.get(&to);
            if relayed || !Label::lowest_in(self.epoch).is_below(Some(reference)) {
                if self.epoch <= reference.epoch {
                    cx.emit(Output::Count(Tally::Reset));
                }
                self.outrun(reference.epoch);
            }
        }
        cx.emit(Output::Count(Tally::DestinationAnswer));
        cx.emit(Output::Note(request.destination, Note::Sought));
        self.advertise_own(cx, To::One(to), request.destination, Cause::Answer);
    }
}
