//! The replies of other nodes.
//!
//! A reply either retracts its sender's report or replaces it. The node stores the report, chooses
//! its successors again, and answers the pending requests that it now can. If the report is wanted
//! but rule 1 bars it, the node asks the destination for a new epoch.

use super::{
    Cx, Odvr,
    conditions::arc,
    distances::Report,
    message::{Cause, Reply},
    search::Loss,
};
use crate::{
    Destination, Link,
    engine::{Note, Output},
    timers::EPOCH_REQUEST_GAP,
};

impl Odvr {
    pub(super) fn on_reply(&mut self, cx: Cx, from: Link, reply: Reply) {
        let Reply { destination, cause, .. } = reply;
        if cause == Cause::Update {
            return self.on_update(cx, from, reply);
        }
        let Some(label) = reply.label else { return self.on_retraction(cx, from, destination) };
        let report = Report::new(cx.now, from, label, reply.excess);
        if matches!(cause, Cause::Active | Cause::Slow) && self.channel_state.crowded {
            // A neighbour that carries data again can do without more answers. Outside a crowd it
            // gets them anyway, since they are its spare paths.
            self.pending.close_requests_of(destination, from);
        }
        if self.own.contains_key(&destination) {
            self.on_report(cx, destination, report);
            self.note_own_in_use(cx, destination, cause);
            let silent = self.proactive.is_empty() && self.next_announcement < cx.now;
            if cause == Cause::Announcement && silent {
                cx.emit(Output::Note(destination, Note::OtherOwner));
            }
            return;
        }

        let awaited = if cause == Cause::Answer { self.pending.requests(destination) } else { &[] };
        let announced = reply.proactive && (self.mixed.is_on() || cause == Cause::Announcement);
        if arc(announced, awaited) && self.has_room_for(destination) {
            let route = self.route(destination);
            if !route.is_announced() {
                route.keep(cx.now);
            }
        }
        self.on_report(cx, destination, report);
        self.note_modality(cx, from, reply, label);
        match cause {
            Cause::Answer => {
                for slot in self.pending.slots(destination) {
                    self.answer(cx, slot);
                }
                self.escalate_unanswered(cx, from, destination);
            }
            Cause::Active | Cause::Slow => self.consider_shortcut(cx, destination, report),
            Cause::Announcement | Cause::Update => {}
        }
        self.ask_if_barred(cx, from, destination);
        self.schedule_route(cx.now, destination);
    }

    fn on_retraction(&mut self, cx: Cx, from: Link, destination: Destination) {
        if let Some(route) = self.routes.get_mut(&destination) {
            route.doubt(cx.now, |link| link == from);
        }
        if self.ordering.discard(destination, from) {
            self.update_route(cx, destination, Loss::Report);
        }
        self.end_wake(cx, destination, from);
    }

    /// Stores a neighbour's report, from a reply or from a request's way back.
    pub(super) fn on_report(&mut self, cx: Cx, destination: Destination, report: Report) {
        if self.own.contains_key(&destination) {
            if report.label.epoch > self.epoch {
                self.raise_epoch_past(report.label.epoch);
                cx.emit(Output::Note(destination, Note::OtherOwner));
            }
            return;
        }
        self.ordering.record(destination, report);
        self.update_route(cx, destination, Loss::Link);
    }

    /// Asks for a new epoch on behalf of requests that a reply left unanswered. The two ends of a
    /// link may put different costs on it, so an answer can meet our reference and still miss the
    /// asker's. A new epoch meets both.
    fn escalate_unanswered(&mut self, cx: Cx, from: Link, destination: Destination) {
        if let Some(epoch) = self.pending.escalate(destination, from) {
            let own = self.ordering.label(destination).map(|label| label.epoch);
            self.ask_for_epoch(cx, destination, from, own.unwrap_or(epoch).max(epoch));
        }
    }

    /// Asks for a new epoch if we want a route and `from` has one, but our label bars it.
    fn ask_if_barred(&mut self, cx: Cx, from: Link, destination: Destination) {
        let Some((label, route)) =
            self.ordering.label(destination).zip(self.routes.get_mut(&destination))
        else {
            return;
        };
        let wanted = route.is_announced() || route.search.is_some();
        if wanted && route.successors.is_empty() && route.try_unsolicited(cx.now, EPOCH_REQUEST_GAP)
        {
            self.ask_for_epoch(cx, destination, from, label.epoch);
        }
    }
}
