//! A link's delay: its round trip without queues.
//!
//! Handshakes and probes measure it, and an idle link has neither. But every frame shows its
//! [age](super::peer_clock) for free, so a link is probed when the ages of its frames move.

use std::{cmp::Ordering, time::Duration};

use super::samples::Samples;
use crate::{Instant, MAX_ROUND_TRIP};

/// A shorter round trip counts as none. A busy host or channel can cause as much.
const MIN_DELAY: Duration = Duration::from_millis(40);
/// A longer round trip is put down to a queue if the link's load would need this many bytes to wait
/// for it. Were that counted, a route would flee from its own traffic.
const QUEUE_BYTES: f64 = 4500.0;
/// Ages are known to a tick of 32 ms. They have moved if so many in a row are further off than this.
const AGE_SLACK: Duration = Duration::from_millis(48);
const ODD_AGES: u8 = 3;

#[derive(Clone, Debug, Default)]
pub(super) struct Delay {
    samples: Samples<Duration>,
    /// The delay that counts. It follows only large changes, so that jitter moves no route.
    counted: Duration,
    /// More samples are wanted.
    is_unsettled: bool,
    usual_age: Option<Duration>,
    /// On which side of the usual age the last frames lay, and how many in a row.
    odd_ages: Option<(Ordering, u8)>,
}

impl Delay {
    pub(super) fn counted(&self) -> Duration {
        self.counted
    }

    pub(super) fn shortest(&self) -> Option<Duration> {
        self.samples.least()
    }

    pub(super) fn is_unsettled(&self) -> bool {
        self.is_unsettled
    }

    /// Takes a round trip, measured under a `load` in bytes a second.
    pub(super) fn note_round_trip(&mut self, now: Instant, took: Duration, load: u64) {
        let rise = took.saturating_sub(self.counted);
        if rise > MIN_DELAY && load as f64 * rise.as_secs_f64() >= QUEUE_BYTES {
            self.is_unsettled = false;
            return;
        }
        self.samples.add(now, took);
        let least = self.samples.least().unwrap_or(took);
        if least < self.counted * 4 / 5 || self.is_much_longer(least) {
            self.counted = if least < MIN_DELAY { Duration::ZERO } else { least };
        }
        let is_young = !self.counted.is_zero() && !self.samples.is_full();
        self.is_unsettled = is_young || self.is_much_longer(took) || took > MAX_ROUND_TRIP;
    }

    fn is_much_longer(&self, round_trip: Duration) -> bool {
        round_trip > self.counted * 3 / 2 + MIN_DELAY
    }

    pub(super) fn note_age(&mut self, age: Duration) {
        let usual = *self.usual_age.get_or_insert(age);
        let side = age.cmp(&usual);
        let run = self.odd_ages.filter(|&(last, _)| last == side).map_or(1, |(_, run)| run + 1);
        self.odd_ages = (age.abs_diff(usual) > AGE_SLACK + self.counted / 8).then_some((side, run));
        if self.odd_ages.take_if(|_| run == ODD_AGES).is_some() {
            (self.usual_age, self.is_unsettled) = (Some(age), true);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    /// The delay that counts after each of these round trips, which are two seconds apart.
    fn counted(round_trips: impl IntoIterator<Item = u64>, load: u64) -> Vec<u64> {
        let mut delay = Delay::default();
        let note = |(took, at): (u64, u64)| {
            delay.note_round_trip(Instant::ZERO + ms(2000 * at), ms(took), load);
            delay.counted().as_millis() as u64
        };
        round_trips.into_iter().zip(0..).map(note).collect()
    }

    #[test]
    fn a_fall_counts_at_once_and_a_rise_once_it_has_lasted() {
        let all = counted([300, 2, 300, 300, 300, 300, 300, 300, 100], 0);
        assert_eq!(all, [300, 0, 0, 0, 0, 0, 0, 300, 100]);
    }

    #[test]
    fn a_queue_never_counts_but_a_rise_under_a_call_does() {
        let story = || [2].into_iter().chain([300; 20]);
        assert_eq!(counted(story(), 125_000).pop(), Some(0));
        assert_eq!(counted(story(), 10_000).pop(), Some(300));
    }

    #[test]
    fn jitter_changes_nothing_once_the_link_is_known() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut all = counted((0..300).map(|_| rng.u64(150..250)), 0).split_off(20);
            all.dedup();
            assert!(all.len() <= 2, "{seed}: {all:?}");
        }
    }

    #[test]
    fn only_a_run_of_odd_ages_calls_for_a_probe() {
        let mut delay = Delay::default();
        let unsettled = [10, 42, 200, 10, 200, 200, 200].map(|age| {
            delay.note_age(ms(age));
            delay.is_unsettled()
        });
        assert_eq!(unsettled, [false, false, false, false, false, false, true]);
    }
}
