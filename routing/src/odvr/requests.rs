//! The requests of other nodes.
//!
//! The first copy of a request enters the pending table, and the node does the first of these that
//! it can: answer it, let a request that has just left stand in for it, send it along a route, or
//! flood it on after a short delay. A later copy matters only if it came by a better way.
//!
//! In a crowd the node first waits a random time, and stays silent if others speak meanwhile.

use std::time::Duration;

use super::{
    Cx, Odvr, Timer,
    conditions::{frc, irc, lowered, rfc, src},
    distances::Report,
    message::{Reply, Request},
    pending::{PendingRequest, Relay, Slot},
    successors::SWITCH_MARGIN,
};
use crate::{
    Cost, Destination, Link,
    engine::{Counter, Note, Output},
    label::Label,
    time::jitter,
    timers::{
        CONTENTION_WINDOW, DELAY_PER_LOSS, DRAINED_RELAY_DELAY, MAX_RELAY_DELAY, RELAY_JITTER,
    },
};

/// A request in our name whose id is further behind our last than this was made by someone else.
const RECENT_ID_WINDOW: u16 = 2048;
/// Broadcasts are not retried, so a retry also goes by unicast over links whose loss costs this.
const WEAK_LINK: Cost = Cost(Cost::HOP.0 * 3 / 2);
/// A node in a crowd that hears this many more copies adds nothing by sending one. A retry needs
/// twice as many.
const SUPPRESSION_THRESHOLD: u8 = 2;

/// How long to hold an entry that came over a link whose loss costs this, before passing it on.
pub(super) fn relay_delay(cx: Cx, loss: Cost) -> Duration {
    let wasted = loss.saturating_sub(Cost::HOP).0;
    (DELAY_PER_LOSS * wasted / Cost::HOP.0).min(MAX_RELAY_DELAY) + jitter(cx.rng, RELAY_JITTER)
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
        if own_origin && self.last_request_id.wrapping_sub(request.id) > RECENT_ID_WINDOW {
            cx.emit(Output::Note(request.origin, Note::OtherOwner));
        }
        if own && request.way_back.is_some() {
            self.note_client(cx, destination, request.origin);
        }
        if irc(own_origin, own, self.ordering.is_silent(cx.now)) {
            return;
        }
        request.travelled = request.travelled + cost;
        match self.pending.find(&request) {
            Some(_) if request.introduction => {}
            Some(slot) => self.on_copy(cx, from, request, slot),
            None => self.on_first_copy(cx, from, cost, request),
        }
        self.schedule_pending(destination);
    }

    fn on_first_copy(&mut self, cx: Cx, from: Link, cost: Cost, request: Request) {
        let Some(slot) = self.pending.insert(cx.now, from, request) else {
            return cx.emit(Output::Count(Counter::IgnoredRequest));
        };
        if request.introduction {
            self.pass_introduction_on(cx, slot);
        } else if self.channel_state.crowded
            && !request.directed
            && !self.own.contains_key(&request.destination)
        {
            self.contend(cx, slot, cost);
        } else if self.answer_or_forward(cx, slot) {
            let delay = relay_delay(cx, self.measures(from).loss) + self.drained_delay();
            self.pending.set_relay(slot, Relay::Due(cx.now + delay));
        }
    }

    /// Schedules our turn to act on a request. In a crowd many could answer or relay, and one is
    /// enough. Those with a way about as short as the asker's old one go first.
    fn contend(&mut self, cx: Cx, slot: Slot, cost: Cost) {
        let request = self.pending[slot].request;
        let short = |distance| {
            request.reference.is_none_or(|old| distance + cost < old.distance + SWITCH_MARGIN)
        };
        let window = CONTENTION_WINDOW + self.channel_state.rtt / 4;
        let later = match self.answering_offer(cx.now, slot) {
            Some(offer) if short(offer.distance) => Duration::ZERO,
            None if request.radius == 0 && request.travelled == cost => return,
            _ => window / 2,
        };
        let wait = later + jitter(cx.rng, window) + self.drained_delay();
        self.pending.set_relay(slot, Relay::Due(cx.now + wait));
    }

    fn drained_delay(&self) -> Duration {
        if self.is_drained { DRAINED_RELAY_DELAY } else { Duration::ZERO }
    }

    /// Answers a request, lets another stand in for it, or sends it along a route. Returns whether
    /// it must be flooded instead.
    fn answer_or_forward(&mut self, cx: Cx, slot: Slot) -> bool {
        let PendingRequest { request, predecessor: from, copies, .. } = self.pending[slot];
        let destination = request.destination;
        self.pending.set_relay(slot, Relay::No);
        if request.directed {
            self.distrust_old_reports(cx.now, destination);
        }
        if self.answer(cx, slot) {
            self.introduce_asker(cx, slot);
            return false;
        }
        let enough =
            if request.thorough { 2 * SUPPRESSION_THRESHOLD } else { SUPPRESSION_THRESHOLD };
        if self.channel_state.crowded && copies >= enough && !request.exhaustive {
            return false;
        }
        let reference = lowered(request.reference, self.ordering.label(destination));
        if self
            .pending
            .requests(destination)
            .iter()
            .any(|other| src(cx.now, &request, reference, other))
        {
            return false;
        }
        let route = self.best_offer(cx.now, destination, |offer| {
            offer.link() != from && (request.directed || offer.is_fresh(cx.now))
        });
        let way = || self.best_way(cx.now, destination, Some(from)).filter(|_| request.directed);
        let along = route.map(|offer| offer.link()).or_else(|| Some(way()?.report.link));
        if let Some(link) = rfc(&request, along) {
            self.relay(cx, slot, Some(link));
            return false;
        }
        if request.directed {
            cx.emit(Output::Unicast(from, Reply::retraction(destination).into()));
        }
        frc(&request, self.link_costs.len())
    }

    /// A later copy matters only if it came by a cheaper way, or, at the destination, an equal one.
    fn on_copy(&mut self, cx: Cx, from: Link, request: Request, slot: Slot) {
        if self.pending.note_copy(slot, from, request) {
            if let Relay::Due(at) = self.pending[slot].relay {
                if self.channel_state.crowded {
                    return;
                }
                let delay = relay_delay(cx, self.measures(from).loss) + self.drained_delay();
                let sooner = (cx.now + delay).min(at);
                self.pending.set_relay(slot, Relay::Due(sooner));
            }
            self.answer(cx, slot);
        } else if self.own.contains_key(&request.destination)
            && self.pending.take_spare_answer(slot, from, &request)
        {
            self.answer_for_self(cx, from, &request);
        }
    }

    /// Sends a request on, along a route or to everyone.
    pub(super) fn relay(&mut self, cx: Cx, slot: Slot, along: Option<Link>) {
        let relayed = self.take_onward(cx, slot);
        match along {
            Some(link) => {
                cx.emit(Output::Unicast(link, Request { directed: true, ..relayed }.into()))
            }
            None => self.flood(cx, relayed, Some(self.pending[slot].predecessor)),
        }
    }

    /// Gives a neighbour each origin's last flood for each destination, unless we have answered that.
    pub(super) fn repeat_requests_to(&mut self, cx: Cx, link: Link) {
        for slot in self.pending.last_floods() {
            let PendingRequest { predecessor, answered, .. } = self.pending[slot];
            if predecessor != link && answered.is_none() {
                let request = self.take_onward(cx, slot);
                cx.emit(Output::Unicast(link, request.into()));
            }
        }
    }

    /// Notes that a request leaves now, and returns it as it is to be flooded.
    fn take_onward(&mut self, cx: Cx, slot: Slot) -> Request {
        let request = self.pending[slot].request;
        let destination = request.destination;
        let reference = lowered(request.reference, self.ordering.label(destination));
        self.pending.set_relay(slot, Relay::Sent { at: cx.now, reference });

        let back = request
            .way_back
            .and_then(|_| self.best_offer(cx.now, request.origin, |it| it.is_fresh(cx.now)));
        Request {
            reference,
            way_back: back.and_then(|offer| self.commit_label(cx, request.origin, offer)),
            radius: request.radius.saturating_sub(1),
            directed: false,
            routeless: self.best_offer(cx.now, destination, |_| true).is_none(),
            ..request
        }
    }

    /// Broadcasts a request. `predecessor` is `None` for one of our own.
    pub(super) fn flood(&self, cx: Cx, request: Request, predecessor: Option<Link>) {
        if predecessor.is_none() {
            cx.emit(Output::Count(Counter::Flood));
        }
        cx.emit(Output::Broadcast(request.into()));
        if request.thorough && !self.channel_state.crowded {
            let is_weak = |link| self.measures(link).loss >= WEAK_LINK && Some(link) != predecessor;
            let weak = self.link_costs.keys().filter(|&&link| is_weak(link));
            weak.for_each(|&link| cx.emit(Output::Unicast(link, request.into())));
            if request.exhaustive {
                // An idle link can turn weak long before its hellos show it. A neighbour that had
                // heard the earlier retries would have passed them on.
                cx.emit(Output::RepeatToSilent(request.into()));
            }
        }
    }

    pub(super) fn on_pending_timer(&mut self, cx: Cx, destination: Destination) {
        for slot in self.pending.slots(destination) {
            let due = matches!(self.pending[slot].relay, Relay::Due(at) if at <= cx.now);
            if due && (!self.channel_state.crowded || self.answer_or_forward(cx, slot)) {
                self.relay(cx, slot, None);
            }
        }
        self.pending.expire(cx.now, destination);
        self.schedule_pending(destination);
    }

    fn schedule_pending(&mut self, destination: Destination) {
        if let Some(deadline) = self.pending.deadline(destination) {
            self.timers.wake_by(Timer::Pending(destination), deadline);
        }
    }
}
