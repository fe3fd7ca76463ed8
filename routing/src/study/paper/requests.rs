//! Others' requests: ignore, answer, forward or store.

use std::{collections::BTreeMap, time::Duration};

use super::{
    Cx, OdvrPaper, Timer,
    conditions::{frc, irc, rfc, rrc, src},
    message::{Reply, Request},
    tables::{MAX_EACH, MAX_ENTRIES, Pending, extend, has_room},
};
use crate::{
    Cost, Destination, Instant, Link,
    engine::{Counter, Output},
    time::ms,
};

/// A mend: an origin's request for a destination leaves a node at most once in this time.
pub(super) const RETRY_INTERVAL: Duration = ms(1000);
/// LP: how long a request is pending. It is well below LT, because a node answers nobody while it
/// has a request pending.
const PENDING_LIFETIME: Duration = ms(3000);

impl OdvrPaper {
    pub(super) fn on_request(&mut self, cx: Cx, from: Link, cost: Cost, request: Request) {
        self.record_report(cx.now, request.origin, from, request.to_origin);
        let state = self.state(request.destination);
        if irc(state, &request) {
            return;
        }
        let (reset, flood) = (rfc(state, from, &request), frc(state, from, &request));
        let may_relay = self.may_relay(cx.now, &request);
        if rrc(state, &request) {
            self.answer(cx, &request);
        } else if reset && may_relay {
            self.drop_successors(cx, request.destination, |link| link == from);
            let forwarder = self.first_successor(request.destination);
            self.relay(cx.now, from, cost, Request { forwarder, ..request });
        } else if flood && may_relay {
            self.relay(cx.now, from, cost, Request { forwarder: None, ..request });
        } else if src(state, from, &request) {
            self.store(cx.now, Some(from), &request);
        }
    }

    fn may_relay(&self, now: Instant, request: &Request) -> bool {
        match self.relayed.get(&(request.destination, request.origin)) {
            Some(&until) => until <= now,
            None => self.relayed.len() < MAX_ENTRIES,
        }
    }

    fn answer(&mut self, cx: Cx, &Request { destination, origin, .. }: &Request) {
        self.lay_way_back(cx, origin);
        if self.own.contains(&destination) {
            cx.emit(Output::Count(Counter::DestinationAnswer));
        }
        let (distance, to_origin) =
            (self.state(destination).offered(), self.state(origin).offered());
        self.add_entry(Reply { to_origin, ..Reply::gratuitous(origin, destination, distance) });
    }

    /// s: the successor with the smallest name. `None`, which is everyone, until one says hello.
    fn first_successor(&self, destination: Destination) -> Option<Destination> {
        let successors = self.state(destination).successors();
        successors.iter().filter_map(|link| self.names.get(link)).min().copied()
    }

    fn relay(&mut self, now: Instant, from: Link, cost: Cost, request: Request) {
        // With no hello from it yet, we name ourselves, as an origin does.
        let predecessor = self.names.get(&from).copied().unwrap_or(self.name);
        let to_origin = extend(request.to_origin, cost);
        self.ask(now, Some(from), Request { predecessor, to_origin, ..request });
    }

    /// Makes a request pending, and sends it with the smallest reference that is.
    pub(super) fn ask(&mut self, now: Instant, from: Option<Link>, request: Request) {
        let Some(reference) = self.store(now, from, &request) else { return };
        let key = (request.destination, request.origin);
        if has_room(&self.relayed, &key, MAX_ENTRIES) {
            self.relayed.insert(key, now + RETRY_INTERVAL);
        }
        self.add_entry(Request { reference, ..request });
    }

    /// Creates or updates PRT(d). Returns its reference distance, unless there is no room.
    fn store(&mut self, now: Instant, from: Option<Link>, request: &Request) -> Option<Cost> {
        let &Request { destination, origin, reference, .. } = request;
        if !has_room(&self.pending, &destination, MAX_ENTRIES) {
            return None;
        }
        let expires = now + PENDING_LIFETIME;
        self.timers.wake_by(Timer::Pending(destination), expires);
        let blank = Pending { reference, requests: BTreeMap::new(), expires };
        let pending = self.pending.entry(destination).or_insert(blank);
        if !has_room(&pending.requests, &origin, MAX_EACH) {
            return None;
        }
        (pending.reference, pending.expires) = (pending.reference.min(reference), expires);
        let neighbors = pending.requests.entry(origin).or_default();
        if neighbors.len() < MAX_EACH {
            neighbors.extend(from);
        }
        Some(pending.reference)
    }

    pub(super) fn take_pending(&mut self, destination: Destination) -> Option<Pending> {
        self.timers.cancel(Timer::Pending(destination));
        self.pending.remove(&destination)
    }

    /// A request that nobody answered takes the successors with it.
    pub(super) fn on_pending_timer(&mut self, cx: Cx, destination: Destination) {
        let Some(&Pending { expires, .. }) = self.pending.get(&destination) else { return };
        if cx.now < expires {
            return self.timers.wake_by(Timer::Pending(destination), expires);
        }
        self.pending.remove(&destination);
        self.drop_successors(cx, destination, |_| true);
    }
}
