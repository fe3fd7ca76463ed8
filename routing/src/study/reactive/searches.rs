//! A node's own searches, and the rings in which they widen.

use std::{collections::BTreeMap, time::Duration};

use super::Route;
use crate::{
    Destination, Instant, PacketDrop,
    engine::{Context, Counter, Output, SEARCH_RATE_LIMIT},
    time::ms,
    timer_queue::TimerQueue,
    token_bucket::TokenBucket,
};

/// The TTL of a full flood.
pub(crate) const NET_DIAMETER: u8 = 63;
const TTL_INCREMENT: u8 = 2;
const TTL_THRESHOLD: u8 = 7;
const FULL_FLOODS: u8 = 3;
/// The papers' estimate of one hop, queues included.
const LATENCY: Duration = ms(20);
const LONGEST_WAIT: Duration = ms(800);
/// The limit on the errors that data with no route gives rise to.
const ERROR_RATE_LIMIT: TokenBucket = TokenBucket::new(10, ms(100));

/// How long to wait for an answer from so many hops away.
pub(crate) fn round_trip(hops: u8) -> Duration {
    (2 * LATENCY * (u32::from(hops) + 1)).min(LONGEST_WAIT)
}

/// One attempt of an expanding search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ring {
    pub(crate) ttl: u8,
    earlier_full_floods: u8,
}

impl Ring {
    pub(crate) fn new(ttl: u8) -> Self {
        Self { ttl: ttl.clamp(1, NET_DIAMETER), earlier_full_floods: 0 }
    }

    /// The next ring, or `None` after the last attempt.
    pub(crate) fn wider(self) -> Option<Self> {
        let earlier_full_floods = self.earlier_full_floods + u8::from(self.ttl == NET_DIAMETER);
        let ttl = Some(self.ttl + TTL_INCREMENT).filter(|&ttl| ttl <= TTL_THRESHOLD);
        let ttl = ttl.unwrap_or(NET_DIAMETER);
        (earlier_full_floods < FULL_FLOODS).then_some(Self { ttl, earlier_full_floods })
    }
}

/// At most one search for each destination. `S` is how far it has come.
#[derive(Clone, Debug, Hash)]
pub(crate) struct Searches<S> {
    under_way: BTreeMap<Destination, S>,
    timers: TimerQueue<Destination>,
    limit: TokenBucket,
    errors: TokenBucket,
    last_id: u16,
}

impl<S> Searches<S> {
    pub(crate) fn new(rng: &mut fastrand::Rng) -> Self {
        Self {
            under_way: BTreeMap::new(),
            timers: TimerQueue::default(),
            limit: SEARCH_RATE_LIMIT,
            errors: ERROR_RATE_LIMIT,
            // Neighbours may still remember the ids of our last boot.
            last_id: rng.u16(..),
        }
    }

    /// Whether a search is to begin now. It is a repair if `old` was in use.
    pub(crate) fn begin<M, R>(
        &mut self,
        cx: &mut Context<'_, M>,
        destination: Destination,
        old: Option<&Route<R>>,
    ) -> bool {
        if self.under_way.contains_key(&destination) {
            return false;
        }
        let allowed = self.limit.try_take(cx.now);
        let repair = old.is_some_and(|route| route.is_in_use(cx.now));
        cx.emit(match (allowed, repair) {
            (false, _) => Output::Refuse(destination, PacketDrop::SearchLimit),
            (true, false) => Output::Count(Counter::Discovery),
            (true, true) => Output::Count(Counter::Repair),
        });
        allowed
    }

    /// Drops data that we will not search for, unless a search is under way anyway. Returns whether
    /// to send an error.
    pub(crate) fn turn_away<M>(
        &mut self,
        cx: &mut Context<'_, M>,
        destination: Destination,
    ) -> bool {
        if self.under_way.contains_key(&destination) {
            return false;
        }
        cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
        self.may_send_error(cx.now)
    }

    pub(crate) fn may_send_error(&mut self, now: Instant) -> bool {
        self.errors.try_take(now)
    }

    pub(crate) fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.wrapping_add(1);
        self.last_id
    }

    pub(crate) fn wait(&mut self, destination: Destination, state: S, until: Instant) {
        self.under_way.insert(destination, state);
        self.timers.wake_by(destination, until);
    }

    pub(crate) fn get_mut(&mut self, destination: Destination) -> Option<&mut S> {
        self.under_way.get_mut(&destination)
    }

    pub(crate) fn end(&mut self, destination: Destination) {
        self.under_way.remove(&destination);
        self.timers.cancel(destination);
    }

    /// A search whose wait is over. The caller waits again, or [fails](Self::fail) it.
    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<(Destination, S)> {
        self.under_way.remove_entry(&self.timers.pop_due(now)?)
    }

    pub(crate) fn fail<M>(&self, cx: &mut Context<'_, M>, destination: Destination) {
        cx.emit(Output::Count(Counter::Failure));
        cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rings_widen_to_three_full_floods() {
        let ttls = |first| {
            let rings = std::iter::successors(Some(Ring::new(first)), |ring| ring.wider());
            rings.map(|ring| ring.ttl).collect::<Vec<_>>()
        };
        assert_eq!(ttls(1), [1, 3, 5, 7, 63, 63, 63]);
        assert_eq!(ttls(12), [12, 63, 63, 63]);
        assert_eq!(ttls(200), [63, 63, 63]);
    }
}
