//! What a Wi-Fi driver's counters say of one neighbour.
//!
//! They cover the data that the kernel forwards, which the router never sees. Drivers differ, and
//! some count wrongly, so the counters only raise a doubt. A probe settles it.

use std::cmp::Reverse;

use super::{cost, samples::Samples};
use crate::{
    Cost, Instant, Station,
    pace::Pace,
    timers::{STATION_DOUBT_GAP, STATION_POLL_FOR, STATION_POLL_INTERVAL},
    token_bucket::TokenBucket,
};

/// A rate is a sample only after this many more frames. That of an idle link is a stale guess.
const FRAMES_PER_SAMPLE: u32 = 5;
/// Rate control starts low, and has tried the higher rates by about this many frames.
const FRAMES_TO_LEARN: u32 = 100;
/// A rate that adds less than this to a link's cost is not worth moving a route for.
const MIN_SLOWNESS: Cost = Cost(Cost::HOP.0 / 2);
/// Frames come steadily if they came before this many of the last sixteen readings.
const STEADY_READINGS: u32 = 11;

#[derive(Clone, Debug)]
pub(super) struct Radio {
    last: Option<(Instant, Station)>,
    next_reading: Option<Instant>,
    read_until: Instant,
    /// Whether frames came before each of the last readings, newest in bit 0.
    arrivals: u16,
    doubts: TokenBucket,
    rates: Samples<Reverse<u64>>,
    /// The count of frames sent at the last sample.
    sampled_at: u32,
    /// What the rate adds to the link's cost. It follows only large changes.
    slowness: Cost,
}

impl Radio {
    pub(super) fn new() -> Self {
        Self {
            last: None,
            next_reading: None,
            read_until: Instant::ZERO,
            arrivals: 0,
            doubts: TokenBucket::new(4, STATION_DOUBT_GAP),
            rates: Samples::default(),
            sampled_at: 0,
            slowness: Cost::ZERO,
        }
    }

    pub(super) fn carried_data(&mut self, now: Instant, pace: Pace) {
        self.read_soon(now);
        if matches!(pace, Pace::Fast(_)) {
            self.read_until = now + STATION_POLL_FOR;
        }
    }

    pub(super) fn read_soon(&mut self, now: Instant) {
        self.next_reading.get_or_insert(now + STATION_POLL_INTERVAL);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_reading
    }

    /// Whether the counters are to be read now.
    pub(super) fn poll(&mut self, now: Instant) -> bool {
        let is_due = self.next_reading.take_if(|at| *at <= now).is_some();
        if is_due && now < self.read_until {
            self.read_soon(now);
        }
        is_due
    }

    /// Takes a reading. Returns whether it casts doubt on the link: a frame has failed, or a steady
    /// stream from the neighbour has stopped.
    pub(super) fn note(&mut self, now: Instant, new: Station) -> bool {
        self.note_rate(now, new);
        let Some((then, old)) = self.last.replace((now, new)) else { return false };
        let (has_arrivals, gap) = (new.received != old.received, now - then);
        if gap > STATION_POLL_INTERVAL * 4 {
            self.arrivals = 0;
        } else if has_arrivals || gap >= STATION_POLL_INTERVAL / 2 {
            self.arrivals = self.arrivals << 1 | u16::from(has_arrivals);
        }
        let has_stopped = self.is_steady() && self.arrivals.trailing_zeros() >= 2;
        if has_stopped {
            self.arrivals = 0;
        }
        // Some drivers count each retry as a failure. Frames that keep coming show a live link.
        let has_failed = new.failed != old.failed && self.arrivals.trailing_ones() < 2;
        (has_stopped || has_failed) && self.doubts.try_take(now)
    }

    fn is_steady(&self) -> bool {
        self.arrivals.count_ones() >= STEADY_READINGS
    }

    /// Whether the neighbour's data would be missed as soon as its beacons.
    pub(super) fn hears_steadily(&self, now: Instant) -> bool {
        now < self.read_until && self.is_steady()
    }

    /// Whether the counters have raised so many doubts that they are ignored for now.
    pub(super) fn is_noisy(&self, now: Instant) -> bool {
        !self.doubts.has_token(now)
    }

    fn note_rate(&mut self, now: Instant, Station { sent, rate, .. }: Station) {
        let is_fresh = sent.wrapping_sub(self.sampled_at) >= FRAMES_PER_SAMPLE;
        let Some(rate) = rate.filter(|_| is_fresh) else { return };
        self.sampled_at = sent;
        self.rates.add(now, Reverse(rate));
        let best = self.rate().map_or(Cost::ZERO, cost::of_rate);
        if best.0 < self.slowness.0 * 2 / 3 || self.is_much_slower(best) {
            self.slowness = if best < MIN_SLOWNESS { Cost::ZERO } else { best };
        }
    }

    fn is_much_slower(&self, slowness: Cost) -> bool {
        slowness > Cost(self.slowness.0 * 3 / 2) + MIN_SLOWNESS
    }

    /// The best of the last rates. A low one is not believed until there are enough of them.
    pub(super) fn rate(&self) -> Option<u64> {
        let has_learnt = self.rates.is_full() && self.sampled_at >= FRAMES_TO_LEARN;
        let is_sure = |&rate: &u64| has_learnt || cost::of_rate(rate) < MIN_SLOWNESS;
        self.rates.least().map(|Reverse(rate)| rate).filter(is_sure)
    }

    pub(super) fn slowness(&self) -> Cost {
        self.slowness
    }

    /// Whether the driver's last word is much worse than the rate that counts.
    pub(super) fn seems_slower(&self) -> bool {
        let rate = self.last.and_then(|(_, station)| station.rate);
        rate.is_some_and(|rate| self.is_much_slower(cost::of_rate(rate)))
    }

    pub(super) fn signal(&self) -> Option<i8> {
        self.last?.1.signal
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    /// The readings that raise a doubt, of some that are 25 ms apart. Each character is what came
    /// before one: `r` a frame, `f` a failure, `b` both, and `.` nothing.
    fn doubts(story: &str) -> Vec<usize> {
        let (mut radio, mut station) = (Radio::new(), Station::default());
        let raises_doubt = |&(at, what): &(usize, char)| {
            station.received += u32::from("rb".contains(what));
            station.failed += u32::from("fb".contains(what));
            radio.note(Instant::ZERO + ms(25 * at as u64), station)
        };
        story.char_indices().filter(raises_doubt).map(|(at, _)| at).collect()
    }

    #[test]
    fn a_failure_or_the_end_of_a_steady_stream_raises_a_doubt() {
        assert_eq!(doubts("....f..."), [4]);
        assert_eq!(doubts("rrrrrrrrrrrrrr....."), [15]);
        assert_eq!(doubts("r...r...r...r...r......."), []);
    }

    #[test]
    fn a_driver_that_counts_retries_as_failures_costs_few_probes() {
        assert_eq!(doubts(&format!("rrr{}", "b".repeat(400))), []);
        assert_eq!(doubts(&"f".repeat(400)).len(), 4 + 9);
    }

    #[test]
    fn a_low_rate_counts_only_once_it_has_lasted_under_traffic() {
        let slowness = |frames_between: u32, megabits: &[u64]| {
            let mut radio = Radio::new();
            for (at, rate) in (1..).zip(megabits) {
                let (sent, rate) = (at * frames_between, Some(rate * 1_000_000));
                let station = Station { sent, rate, ..Station::default() };
                radio.note(Instant::ZERO + ms(2000) * at, station);
            }
            radio.slowness().etx()
        };
        assert_eq!(slowness(0, &[1; 20]), 0.0);
        assert_eq!(slowness(50, &[1; 5]), 0.0);
        assert_eq!(slowness(50, &[1; 6]), 19.0);
        assert_eq!(slowness(50, &[1, 1, 1, 1, 1, 1, 30]), 0.0);
    }
}
