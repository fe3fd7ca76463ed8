//! Deadlines and rate limits, on the host's time.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::{Instant, time::earliest};

/// At most one deadline for each key.
#[derive(Clone, Debug, Hash)]
pub(crate) struct Timers<K> {
    by_key: BTreeMap<K, Instant>,
    by_time: BTreeSet<(Instant, K)>,
    /// The first of `by_time`, which every event asks for.
    next: Option<Instant>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { by_key: BTreeMap::new(), by_time: BTreeSet::new(), next: None }
    }
}

impl<K: Copy + Ord> Timers<K> {
    /// Makes `key` fire no later than `at`. Its owner looks at what is due and sets it again, so
    /// a deadline that moves away costs nothing until then.
    pub(crate) fn wake_by(&mut self, key: K, at: Instant) {
        let set = self.by_key.entry(key).or_insert(Instant::from_micros(u64::MAX));
        if at < *set {
            self.by_time.remove(&(*set, key));
            self.by_time.insert((at, key));
            *set = at;
            self.next = earliest([self.next, Some(at)]);
        }
    }

    pub(crate) fn cancel(&mut self, key: K) {
        if let Some(at) = self.by_key.remove(&key) {
            self.by_time.remove(&(at, key));
            self.next = self.by_time.first().map(|&(at, _)| at);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.next
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<K> {
        let &(_, key) = self.next.filter(|&at| at <= now).and_then(|_| self.by_time.first())?;
        self.cancel(key);
        Some(key)
    }
}

/// A token bucket: `burst` events at once, then one each `interval`.
#[derive(Clone, Debug, Hash)]
pub(crate) struct RateLimit {
    interval: Duration,
    burst: u32,
    full_at: Instant,
}

impl RateLimit {
    pub(crate) const fn new(burst: u32, interval: Duration) -> Self {
        Self { interval, burst, full_at: Instant::ZERO }
    }

    pub(crate) fn allow(&mut self, now: Instant) -> bool {
        let full_at = self.full_at.max(now) + self.interval;
        let allowed = full_at - now <= self.interval * self.burst;
        if allowed {
            self.full_at = full_at;
        }
        allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    #[test]
    fn a_timer_fires_once_at_the_soonest_time_asked() {
        let mut timers = Timers::default();
        for at in [30, 10, 20] {
            timers.wake_by('a', Instant::from_micros(at));
        }
        assert_eq!(timers.pop_due(Instant::from_micros(9)), None);
        assert_eq!(timers.pop_due(Instant::from_micros(10)), Some('a'));
        assert_eq!(timers.deadline(), None);
    }

    #[test]
    fn a_rate_limit_allows_its_burst_and_then_its_rate() {
        let mut limit = RateLimit::new(3, ms(10));
        let mut allowed = |at| (0..9).filter(|_| limit.allow(Instant::ZERO + ms(at))).count();
        assert_eq!([allowed(0), allowed(20), allowed(900)], [3, 2, 3]);
    }
}
