//! The bound on a frame's age, which needs no wall clock.
//!
//! Each frame carries a reading of its sender's clock. The answer to a challenge was made after the
//! challenge left, so it *anchors* that clock to ours, and later readings show how long their
//! frames have been under way at most. Clocks drift, so the anchor is renewed from time to time.

use std::time::Duration;

use crate::{
    Instant,
    timers::{ANCHOR_LIFETIME, ANCHOR_RENEWAL, FRAME_DELAY, LATENESS_BEFORE_RENEWAL},
};

/// A reading of a node's clock. It wraps after 35 minutes, which is more than two anchors last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reading(pub(crate) u16);

const TICK_MILLIS: i64 = 32;
/// Two readings can each be cut short by nearly a tick, which could hide one tick of age.
const MAX_AGE_MILLIS: i64 = FRAME_DELAY.as_millis() as i64 - TICK_MILLIS;

impl Reading {
    pub(crate) fn at(now: Instant) -> Self {
        Self((now.as_micros() / (1000 * TICK_MILLIS as u64)) as u16)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct PeerClock {
    /// When our challenge left, and the reading in its answer.
    challenged: Instant,
    anchor: Reading,
    /// How far the neighbour's clock has run ahead of ours since.
    lead_millis: i64,
    /// A frame that seems younger than this is on time.
    usual_age_millis: i64,
    last_on_time: Instant,
    /// How old the last frame seemed. It moves with the link's delay.
    pub(super) last_age: Duration,
}

impl PeerClock {
    /// Anchors a clock by an answer that came now, a `round_trip` after its challenge.
    pub(super) fn new(now: Instant, round_trip: Duration, anchor: Reading) -> Self {
        let challenged = Instant::ZERO + ((now - Instant::ZERO).saturating_sub(round_trip));
        let usual_age_millis = (round_trip.as_millis() as i64).midpoint(MAX_AGE_MILLIS);
        Self {
            challenged,
            anchor,
            lead_millis: 0,
            usual_age_millis,
            last_on_time: now,
            last_age: round_trip,
        }
    }

    /// Whether a frame with this reading is known to be young enough.
    pub(super) fn admit(&mut self, now: Instant, reading: Reading) -> bool {
        let Some(age) = self.age_millis(now, reading) else { return false };
        self.lead_millis -= age.min(0);
        self.last_age = Duration::from_millis(age.max(0) as u64);
        if age <= self.usual_age_millis {
            self.last_on_time = now;
        }
        true
    }

    /// The longest that a frame with this reading can have been under way, if it is young enough.
    pub(crate) fn most_age(&self, now: Instant, reading: Reading) -> Option<Duration> {
        Some(Duration::from_millis((self.age_millis(now, reading)?.max(0) + TICK_MILLIS) as u64))
    }

    fn age_millis(&self, now: Instant, reading: Reading) -> Option<i64> {
        let ours = now - self.challenged;
        let theirs = i64::from(reading.0.wrapping_sub(self.anchor.0) as i16) * TICK_MILLIS;
        let age = ours.as_millis() as i64 - theirs + self.lead_millis;
        // A reading from well in the future shows a jump, after which we know nothing.
        (ours <= ANCHOR_LIFETIME && age.abs() <= MAX_AGE_MILLIS).then_some(age)
    }

    /// Whether to challenge the neighbour again. A full queue makes some frames late, but only
    /// drift makes all of them so.
    pub(super) fn needs_anchor(&self, now: Instant) -> bool {
        now - self.challenged >= ANCHOR_RENEWAL
            || now - self.last_on_time >= LATENESS_BEFORE_RENEWAL
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    fn at(millis: u64) -> Instant {
        Instant::ZERO + ms(millis)
    }

    /// The neighbour's clock is 2,000 s ahead of ours, so its readings soon wrap.
    fn reading(millis: u64) -> Reading {
        Reading::at(at(2_000_000 + millis))
    }

    #[test]
    fn no_frame_over_the_bound_passes_at_any_phase_of_the_ticks() {
        for (anchored, sent) in (0..32).flat_map(|it| (0..32).map(move |sent| (it, 200_000 + sent)))
        {
            let mut clock = PeerClock::new(at(anchored), ms(0), reading(anchored));
            assert!(!clock.admit(at(sent + 1001), reading(sent)));
            assert!(clock.admit(at(sent + 930), reading(sent)));
        }
    }

    #[test]
    fn an_answer_that_was_held_back_buys_later_frames_no_time() {
        let mut clock = PeerClock::new(at(900), ms(900), reading(0));
        assert!(!clock.admit(at(6100), reading(5000)));
    }

    #[test]
    fn a_fast_clock_buys_no_time_once_a_prompt_frame_has_shown_it() {
        let mut clock = PeerClock::new(at(0), ms(0), reading(0));
        assert!(clock.admit(at(30_000), reading(30_600)));
        assert!(!clock.admit(at(31_100), reading(30_600)));
    }

    #[test]
    fn nothing_passes_once_the_anchor_has_lapsed() {
        let mut clock = PeerClock::new(at(0), ms(0), reading(0));
        assert!(clock.admit(at(900_000), reading(900_000)) && clock.needs_anchor(at(900_000)));
        assert!(!clock.admit(at(900_001), reading(900_001)));
    }
}
