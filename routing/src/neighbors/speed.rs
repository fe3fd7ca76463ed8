//! How slow a link is, by its delay and its rate, and when to probe it to find out.
//!
//! Either end may be the one that knows: a rate shows only to the end that sends. So each tells the
//! other in its probes and answers, and the worse figure counts.

use std::time::Duration;

use super::{channel::Channel, cost, delay::Delay, radio::Radio};
use crate::{
    Cost, Instant,
    timers::{PACED_FOR, RATE_PROBE_INTERVAL, SAMPLE_INTERVAL, SLOW_LINK_PROBE_INTERVAL},
};

#[derive(Clone, Debug, Default)]
pub(super) struct Speed {
    pub(super) delay: Delay,
    /// The slowness that the neighbour has measured.
    theirs: Cost,
    /// Our own, as of our last probe, and of the last that was answered.
    sent: Cost,
    told: Cost,
    paced_until: Instant,
}

impl Speed {
    /// The link's own delay. In a crowd, all delay is put down to the wait for the channel.
    pub(super) fn delay(&self, channel: &Channel) -> Duration {
        if channel.is_crowded() { Duration::ZERO } else { self.delay.counted() }
    }

    /// The slowness that we have measured.
    pub(super) fn ours(&self, radio: &Radio, channel: &Channel) -> Cost {
        let rate = channel.medium.rate.map_or(radio.slowness(), cost::of_rate);
        rate + cost::of_delay(self.delay(channel))
    }

    pub(super) fn slowness(&self, radio: &Radio, channel: &Channel) -> Cost {
        self.ours(radio, channel).max(self.theirs)
    }

    pub(super) fn note_probe(&mut self, radio: &Radio, channel: &Channel) {
        self.sent = self.ours(radio, channel);
    }

    pub(super) fn hear(&mut self, theirs: Cost) {
        self.theirs = theirs.min(cost::MAX_SLOWNESS);
    }

    pub(super) fn note_paced(&mut self, now: Instant) {
        self.paced_until = now + PACED_FOR;
    }

    /// Notes the answer to a probe or a challenge.
    pub(super) fn note_answer(&mut self, now: Instant, took: Duration, channel: &Channel) {
        let load = if now < self.paced_until { u64::MAX } else { channel.medium.load };
        self.delay.note_round_trip(now, took, load);
        self.told = self.sent;
    }

    /// How often the link must be probed for its speed, if at all. A mesh at rest pays nothing.
    pub(super) fn probe_interval(
        &self,
        now: Instant,
        is_flowing: bool,
        radio: &Radio,
        channel: &Channel,
    ) -> Option<Duration> {
        let (ours, is_set) = (self.ours(radio, channel), channel.medium.rate.is_some());
        if ours != self.sent {
            // The other end must know before the search that a new cost may start.
            Some(Duration::ZERO)
        } else if is_flowing && !is_set && radio.seems_slower() {
            Some(RATE_PROBE_INTERVAL)
        } else if ours != self.told || (self.delay.is_unsettled() && !channel.is_crowded()) {
            Some(SAMPLE_INTERVAL)
        } else {
            let may_be_stale = !is_set && radio.slowness() > Cost::ZERO;
            (may_be_stale && now < channel.flowing_until).then_some(SLOW_LINK_PROBE_INTERVAL)
        }
    }
}
