//! Whether a link still works both ways.
//!
//! A link is up, being probed, or down. Silence alone only starts the probing, and sooner the more
//! the link is used. The link goes down when enough probes are unanswered, or when the link layer
//! reports enough failures. It comes up again with the next answer to a probe.

use std::time::Duration;

use super::{channel::Channel, quality::Quality};
use crate::{
    Instant,
    pace::Pace,
    timers::{
        BEACON_LEASE, BEACON_SLACK, BUSY_PROBE_INTERVAL, CONFIRMED_FOR, FAILED_PROBE_INTERVAL,
        FAILURE_BACKOFF, FALSE_ALARM_WITHIN, FEEDBACK_TIMEOUT, FLOWING_FOR, HELLO_INTERVAL,
        IDLE_PROBE_INTERVAL, LINK_FALSE_ALARM_MEMORY, MAX_BEACON_INTERVAL, MAX_PROBING_TIME,
        NEIGHBOR_LIFETIME, REPEATED_PROBE_WITHIN, REPROBE_DELAYS, REVIVAL_INTERVAL,
        SLOW_CONFIRMED_FOR, SLOW_PROBE_INTERVAL, SUCCESSOR_TIMEOUT,
    },
};

const MIN_PROBES: u32 = 5;
const MAX_PROBES: u32 = 40;
/// How often chance alone may lose every probe.
const FALSE_ALARM_RATE: f64 = 1e-4;
/// How often chance may lose enough broadcasts in a row to raise a doubt.
const FALSE_DOUBT_RATE: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
enum State {
    Up,
    Probing { since: Instant, sent: u32, failed: u32, next: Instant },
    Down { since: Instant, retries: usize },
}

/// What a link needs when its deadline comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Probe,
    /// An empty unicast, which the link layer's acknowledgement answers.
    EmptyUnicast,
    GiveUp,
    Forget,
}

#[derive(Clone, Debug)]
pub(super) struct Liveness {
    state: State,
    heard: Instant,
    confirmed: Instant,
    probed: Instant,
    hello_interval: Duration,
    /// How many routes use the link.
    pub(super) routes: usize,
    /// The round trip of a long link, without queues.
    pub(super) delay: Duration,
    /// A radio's counters would show a break as soon as beacons would.
    pub(super) is_watched: bool,
    /// Until when the link counts as carrying a flow, slow or fast.
    flowing_until: Instant,
    /// When the neighbour last probed us.
    last_probe_heard: Option<Instant>,
    /// The link fell silent with no data on it, so the routes that use it are left to lapse.
    dormant: bool,
    /// The beacon interval that our next probe asks for.
    wanted: Option<Duration>,
    /// The beacon interval that the neighbour has acknowledged, and until when.
    beacon_lease: Option<(Duration, Instant)>,
    /// Probes are spaced this many times wider, and until when.
    probe_backoff: (u32, Instant),
}

impl Liveness {
    /// The state of a link that has just made a round trip.
    pub(super) fn new(now: Instant) -> Self {
        Self {
            state: State::Up,
            heard: now,
            confirmed: now,
            probed: now,
            hello_interval: HELLO_INTERVAL,
            routes: 0,
            delay: Duration::ZERO,
            is_watched: false,
            dormant: false,
            flowing_until: now,
            last_probe_heard: None,
            wanted: None,
            beacon_lease: None,
            probe_backoff: (1, now),
        }
    }

    pub(super) fn is_up(&self) -> bool {
        !matches!(self.state, State::Down { .. })
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        matches!(self.state, State::Probing { .. })
    }

    /// Whether we gave the link up and have not heard it since, so that it would hardly hear us.
    pub(super) fn is_gone(&self) -> bool {
        matches!(self.state, State::Down { since, .. } if self.heard <= since)
    }

    pub(super) fn hear(&mut self, now: Instant) {
        self.heard = now;
        self.dormant = false;
    }

    pub(super) fn expect_hellos(&mut self, interval: Duration) {
        self.hello_interval = interval.max(HELLO_INTERVAL);
    }

    /// Whether to try a link that is down, now that it has been heard.
    pub(super) fn may_revive(&self, now: Instant, channel: &Channel) -> bool {
        !self.is_up() && now - self.probed >= REVIVAL_INTERVAL + channel.rtt + self.delay
    }

    pub(super) fn last_probe(&self) -> Instant {
        self.probed
    }

    /// Notes that a probe is leaving. Returns the beacon interval that it should ask for.
    pub(super) fn probe(&mut self, now: Instant) -> Option<Duration> {
        self.probed = now;
        self.wanted
    }

    /// Notes the answer to a probe. `took` is the round trip, if the answer shows it.
    pub(super) fn acknowledge(
        &mut self,
        now: Instant,
        took: Option<Duration>,
        quality: &Quality,
        channel: &mut Channel,
    ) {
        match self.state {
            State::Down { since, .. } if now - since < FALSE_ALARM_WITHIN => {
                self.probe_backoff =
                    ((self.probe_backoff(now) * 2).min(8), now + LINK_FALSE_ALARM_MEMORY);
                channel.note_false_alarm(now);
            }
            State::Probing { sent, .. } if sent > 0 => {
                let spacing = self.probe_spacing(now, channel);
                let under_way = took.unwrap_or_default().div_duration_f64(spacing) as u32;
                channel
                    .note_probes((sent - 1).saturating_sub(under_way), quality.two_way_delivery());
            }
            _ => {}
        }
        if let Some(took) = took {
            channel.note_round_trip(took.saturating_sub(self.delay));
        }
        self.state = State::Up;
        self.confirmed = now;
        if let Some(interval) = self.wanted.take() {
            self.beacon_lease = Some((interval, self.probed + BEACON_LEASE));
        }
    }

    /// Notes that the link layer had a unicast acknowledged. Anyone could forge that, so it brings
    /// no link up.
    pub(super) fn delivered(&mut self, now: Instant, channel: &Channel) {
        if channel.feedback {
            self.confirmed = now;
        }
        // Only its own frames keep a neighbour's reports, so a silent one must still answer.
        let silent = self.is_silent(now) || self.is_unconfirmed(now, channel);
        match &mut self.state {
            State::Probing { failed, .. } if silent => *failed = 0,
            State::Probing { .. } => self.state = State::Up,
            _ => {}
        }
    }

    /// Notes that the link layer gave up on a unicast.
    pub(super) fn failed(&mut self, now: Instant, channel: &Channel) {
        self.doubt(now);

        if let State::Probing { failed, next, .. } = &mut self.state
            && channel.is_trusted()
        {
            *failed += 1;
            let settled = *failed >= channel.failures_needed(now);
            *next = if settled { now } else { now + FAILURE_BACKOFF + channel.rtt / 2 };
        }
    }

    /// Notes that a radio's driver says that it gave up on one of our frames. It may be wrong, so
    /// the answer still gets the time to come.
    pub(super) fn was_not_acked(&mut self, now: Instant, channel: &Channel) {
        self.doubt(now);
        if let State::Probing { failed, next, .. } = &mut self.state {
            *failed += 1;
            let wait = if channel.is_crowded() { FAILURE_BACKOFF } else { FAILED_PROBE_INTERVAL };
            *next = now + wait + channel.rtt / 2;
        }
    }

    /// Whether the link layer has reported failures since the link came into doubt.
    pub(super) fn has_failures(&self) -> bool {
        matches!(self.state, State::Probing { failed: 1.., .. })
    }

    /// Starts probing, unless that is under way.
    pub(super) fn doubt(&mut self, now: Instant) {
        if matches!(self.state, State::Up) {
            self.state = State::Probing { since: now, sent: 0, failed: 0, next: now };
        }
    }

    /// Probes a link in use now and then, since it can pass broadcasts and lose every unicast.
    pub(super) fn sent_unicast(&mut self, now: Instant, channel: &Channel) {
        if self.is_unconfirmed(now, channel) {
            self.doubt(now);
        }
    }

    /// Starts probing, unless the link has been confirmed within `gap`.
    pub(super) fn confirm_every(&mut self, now: Instant, gap: Duration) {
        if now - self.confirmed >= gap + self.delay {
            self.doubt(now);
        }
    }

    /// Whether only an answer will do. A driver's word lasts longer than one, but not for ever.
    fn is_unconfirmed(&self, now: Instant, channel: &Channel) -> bool {
        let lasts = if channel.is_trusted() { SLOW_CONFIRMED_FOR } else { CONFIRMED_FOR };
        !channel.feedback && now - self.confirmed >= lasts
    }

    /// Notes a probe from the neighbour. If it comes again, our answer was lost.
    pub(super) fn was_probed(&mut self, now: Instant, channel: &Channel) {
        let last = self.last_probe_heard.replace(now);
        let repeated = last.is_some_and(|last| now - last < REPEATED_PROBE_WITHIN);
        if repeated && channel.quiet && self.is_flowing(now) && !self.has_beacon_lease(now) {
            self.sent_unicast(now, channel);
        }
    }

    pub(super) fn carried_data(&mut self, now: Instant, pace: Pace, channel: &Channel) {
        self.dormant = false;
        if pace != Pace::Lone {
            self.flowing_until = now + FLOWING_FOR;
        }
        // The neighbour's probe tests the link both ways as well as ours does.
        let tested = self.last_probe_heard.unwrap_or_default().max(self.confirmed);
        let is_due = match pace {
            Pace::Fast(_) => true,
            _ if channel.quiet => now - tested >= SLOW_CONFIRMED_FOR,
            _ => pace == Pace::Slow,
        };
        if is_due {
            self.sent_unicast(now, channel);
        }
        let (Pace::Fast(gap), false) = (pace, channel.is_trusted()) else { return };
        // Beacons that come faster than they could be missed only fill the queues.
        let interval = [gap, gap * 2]
            .into_iter()
            .find(|&it| it >= channel.rtt * 4 && !self.is_watched)
            .unwrap_or(MAX_BEACON_INTERVAL);
        let served = |(granted, until)| granted <= interval && until - now > BEACON_LEASE / 3;
        if !self.beacon_lease.is_some_and(served) {
            self.wanted = Some(interval);
            self.doubt(now);
        }
    }

    pub(super) fn give_up(&mut self, now: Instant, channel: &Channel) {
        let missed = self.is_flowing(now) && !channel.is_trusted();
        self.state =
            State::Down { since: now, retries: if missed { 0 } else { REPROBE_DELAYS.len() } };
        (self.wanted, self.beacon_lease) = (None, None);
    }

    pub(super) fn deadline(&self, quality: &Quality, channel: &Channel) -> Instant {
        match self.state {
            State::Up => self.heard + self.silence_timeout(quality, channel),
            State::Probing { next, .. } => next,
            State::Down { since, retries } => match REPROBE_DELAYS.get(retries) {
                Some(&wait) => since + wait,
                None => self.heard.max(since) + NEIGHBOR_LIFETIME,
            },
        }
    }

    pub(super) fn poll(
        &mut self,
        now: Instant,
        quality: &Quality,
        channel: &Channel,
    ) -> Option<Due> {
        if now < self.deadline(quality, channel) {
            return None;
        }
        let (since, sent, failed) = match self.state {
            State::Down { since, retries } => {
                self.state = State::Down { since, retries: retries + 1 };
                return Some(if retries < REPROBE_DELAYS.len() { Due::Probe } else { Due::Forget });
            }
            // Nothing is lost with an idle link, and a probe to nobody is sent seven times by Wi-Fi.
            State::Up if !self.is_needed(now, channel) && !self.has_beacon_lease(now) => {
                (self.dormant, self.beacon_lease) = (true, None);
                return (now >= self.deadline(quality, channel)).then_some(Due::GiveUp);
            }
            State::Up => (now, 0, 0),
            State::Probing { since, sent, failed, .. } => (since, sent, failed),
        };
        // A neighbour that is heard meanwhile is in range, so collisions are the likelier cause.
        let allowance = if self.heard > since { 2 } else { 1 };
        let chance = channel.probe_chance(quality.two_way_delivery());
        // Outside a crowd a radio's failures come so fast that one more is cheap.
        let is_quick = !channel.feedback && !channel.is_crowded();
        if failed >= (channel.failures_needed(now) + u32::from(is_quick)) * allowance
            || sent >= probes_needed(chance) * allowance
            || sent >= 2 * MIN_PROBES && now - since >= MAX_PROBING_TIME
        {
            return Some(Due::GiveUp);
        }
        // Spaced from now, not from when they were due, so that a stall of ours blames nobody.
        let next = now + self.probe_spacing(now, channel);
        self.state = State::Probing { since, sent: sent + 1, failed, next };
        let needs_answer = self.is_silent(now) || self.is_unconfirmed(now, channel);
        Some(if channel.is_trusted() && !needs_answer { Due::EmptyUnicast } else { Due::Probe })
    }

    fn silence_timeout(&self, quality: &Quality, channel: &Channel) -> Duration {
        let missed = misses_needed(quality.receive().ratio());
        match self.beacon_lease {
            Some((interval, until)) if self.heard + interval * missed < until => {
                (interval * missed + BEACON_SLACK + channel.rtt).min(SUCCESSOR_TIMEOUT)
            }
            _ if self.routes > 0 && !self.dormant => SUCCESSOR_TIMEOUT,
            _ => self.hello_interval * (2 + missed),
        }
    }

    fn is_silent(&self, now: Instant) -> bool {
        now - self.heard >= SUCCESSOR_TIMEOUT
    }

    /// Whether the link is worth probing. An idle route is cheaper to check or find again than to
    /// watch, if routing is quiet or the node is in a crowd.
    fn is_needed(&self, now: Instant, channel: &Channel) -> bool {
        self.routes > 0 && (self.is_flowing(now) || !(channel.quiet || channel.is_crowded()))
    }

    pub(super) fn is_flowing(&self, now: Instant) -> bool {
        now < self.flowing_until
    }

    fn has_beacon_lease(&self, now: Instant) -> bool {
        self.beacon_lease.is_some_and(|(_, until)| now < until)
    }

    fn probe_spacing(&self, now: Instant, channel: &Channel) -> Duration {
        if channel.is_trusted() {
            return FEEDBACK_TIMEOUT;
        }
        let busy = self.wanted.is_some() || self.has_beacon_lease(now);
        let shortest = match (busy, self.is_flowing(now)) {
            (true, _) => BUSY_PROBE_INTERVAL,
            (false, true) => SLOW_PROBE_INTERVAL,
            (false, false) => IDLE_PROBE_INTERVAL,
        };
        (shortest * self.probe_backoff(now)).max((channel.rtt + self.delay) * 3 / 4)
    }

    fn probe_backoff(&self, now: Instant) -> u32 {
        let (factor, until) = self.probe_backoff;
        if now < until { factor } else { 1 }
    }
}

fn probes_needed(chance: f64) -> u32 {
    let all_lost = |probes: &u32| (1.0 - chance).powi(*probes as i32) < FALSE_ALARM_RATE;
    (MIN_PROBES..MAX_PROBES).find(all_lost).unwrap_or(MAX_PROBES)
}

fn misses_needed(chance: f64) -> u32 {
    (1..3).find(|&misses| (1.0 - chance).powi(misses as i32) < FALSE_DOUBT_RATE).unwrap_or(3)
}

#[cfg(test)]
mod tests;
