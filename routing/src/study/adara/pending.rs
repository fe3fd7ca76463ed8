//! PRT, the pending request table, and the aggregation that it allows (Algorithm 3).

use std::{collections::BTreeMap, time::Duration};

use super::message::Request;
use crate::{
    Destination, Instant, Link, study::reactive::PATH_DISCOVERY_TIME, time::ms,
    timer_queue::TimerQueue,
};

/// How long a forwarded request speaks for other origins.
const PENDING_FOR: Duration = ms(500);
const MAX_DESTINATIONS: usize = 4096;
const MAX_TUPLES_EACH: usize = 256;

/// A precursor tuple. It stays once it is answered, so that late copies are still known.
#[derive(Clone, Debug, Hash)]
pub(super) struct Precursor {
    pub(super) origin: Destination,
    rid: u16,
    /// Who sent the request, or `None` for one of our own.
    pub(super) neighbor: Option<Link>,
    received: Instant,
    forwarded: bool,
    waiting: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Duplicate,
    Aggregated,
    /// The request is the first for its destination, or a retransmission.
    Forward,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct PendingRequestTable {
    entries: BTreeMap<Destination, Vec<Precursor>>,
    timers: TimerQueue<Destination>,
}

impl PendingRequestTable {
    pub(super) fn add(
        &mut self,
        now: Instant,
        request: &Request,
        neighbor: Option<Link>,
        may_aggregate: bool,
    ) -> Verdict {
        let &Request { origin, rid, destination, .. } = request;
        if self.entries.len() >= MAX_DESTINATIONS && !self.entries.contains_key(&destination) {
            return Verdict::Duplicate;
        }
        let tuples = self.entries.entry(destination).or_default();
        if tuples.len() >= MAX_TUPLES_EACH
            || tuples.iter().any(|it| (it.origin, it.rid) == (origin, rid))
        {
            return Verdict::Duplicate;
        }
        let mut retransmitted = false;
        for earlier in tuples.iter_mut().filter(|it| it.origin == origin) {
            (retransmitted, earlier.waiting) = (true, false);
        }
        let is_pending =
            |it: &Precursor| it.waiting && it.forwarded && now - it.received < PENDING_FOR;
        let forwarded = retransmitted || !may_aggregate || !tuples.iter().any(is_pending);
        tuples.push(Precursor { origin, rid, neighbor, received: now, forwarded, waiting: true });
        self.timers.wake_by(destination, now + PATH_DISCOVERY_TIME);
        if forwarded { Verdict::Forward } else { Verdict::Aggregated }
    }

    pub(super) fn waiting(&self, destination: Destination) -> impl Iterator<Item = &Precursor> {
        self.entries.get(&destination).into_iter().flatten().filter(|it| it.waiting)
    }

    /// Marks as answered the requests of one origin, or of all.
    pub(super) fn answered(&mut self, destination: Destination, origin: Option<Destination>) {
        let tuples = self.entries.get_mut(&destination).into_iter().flatten();
        tuples
            .filter(|it| origin.is_none_or(|origin| it.origin == origin))
            .for_each(|it| it.waiting = false);
    }

    pub(super) fn expire(&mut self, now: Instant) {
        while let Some(destination) = self.timers.pop_due(now) {
            let mut tuples = self.entries.remove(&destination).unwrap_or_default();
            tuples.retain(|it| now < it.received + PATH_DISCOVERY_TIME);
            if let Some(oldest) = tuples.first() {
                self.timers.wake_by(destination, oldest.received + PATH_DISCOVERY_TIME);
                self.entries.insert(destination, tuples);
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }
}
