//! A queue of deadlines, on the host's time.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Instant, time::earliest};

/// A set of timers, with at most one deadline for each key.
#[derive(Clone, Debug, Hash)]
pub(crate) struct TimerQueue<K> {
    by_key: BTreeMap<K, Instant>,
    by_time: BTreeSet<(Instant, K)>,
    /// The first of `by_time`, which every event asks for.
    next: Option<Instant>,
}

impl<K> Default for TimerQueue<K> {
    fn default() -> Self {
        Self { by_key: BTreeMap::new(), by_time: BTreeSet::new(), next: None }
    }
}

impl<K: Copy + Ord> TimerQueue<K> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timer_fires_once_at_the_soonest_time_asked() {
        let mut timers = TimerQueue::default();
        for at in [30, 10, 20] {
            timers.wake_by('a', Instant::from_micros(at));
        }
        assert_eq!(timers.pop_due(Instant::from_micros(9)), None);
        assert_eq!(timers.pop_due(Instant::from_micros(10)), Some('a'));
        assert_eq!(timers.deadline(), None);
    }
}
