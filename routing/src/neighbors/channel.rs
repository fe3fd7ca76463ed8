//! What the links of one interface have in common: round-trip time (RTT), crowding, and how often probes fail.
//!
//! A link between moving nodes is too short-lived to learn these for itself.

use std::time::Duration;

use crate::{
    Cost, Instant, Medium,
    timers::{CHANNEL_FALSE_ALARM_MEMORY, MAX_RTT},
};

/// How many failures in a row show a break. Under load, most single failures are collisions.
const FAILURES_NEEDED: u32 = 2;
/// The weight that the past keeps at each answered probe.
const PROBE_HISTORY_WEIGHT: f64 = 15.0 / 16.0;

/// How far a radio's driver has earned our trust.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Driver {
    /// It has reported no acknowledgement, so its failures may mean nothing either.
    #[default]
    Silent,
    Reporting,
    /// It reported the failures of the last link in use that broke.
    Proven,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Channel {
    /// The usual round-trip time to a neighbour, with its queues but without a long link's delay.
    pub(super) rtt: Duration,
    /// In a crowd, the two-way delivery of the median link. Its losses are put down to collisions.
    pub(super) median_delivery: Option<f64>,
    /// What a link that loses nothing costs, if not one hop.
    pub(super) base_cost: Option<Cost>,
    /// The host reports what became of each unicast.
    pub(super) feedback: bool,
    pub(super) medium: Medium,
    pub(super) driver: Driver,
    /// Until when any link carries a flow.
    pub(super) flowing_until: Instant,
    /// Routing checks a link before it sends a first packet, so idle routes need no watching.
    pub(super) quiet: bool,
    /// Probes lost on links that then answered, and how many their broadcasts predicted.
    lost: f64,
    predicted: f64,
    /// Links given up in error, and until when they count.
    false_alarms: (u32, Instant),
}

impl Channel {
    pub(super) fn base_cost(&self) -> Cost {
        self.base_cost.unwrap_or(Cost::HOP)
    }

    /// Whether there are many neighbours and they reach each other without us, as of our last hello.
    pub(super) fn is_crowded(&self) -> bool {
        self.median_delivery.is_some()
    }

    /// Whether the link layer's word on a unicast stands in for beacons and answers. A proven driver's
    /// does in a crowd, where those would cause the collisions that they are meant to find.
    pub(super) fn is_trusted(&self) -> bool {
        self.feedback || (self.driver == Driver::Proven && self.is_crowded())
    }

    /// Takes each link's two-way delivery, or `None` if the neighbours are no crowd.
    pub(super) fn note_crowd(&mut self, deliveries: Option<Vec<f64>>) {
        self.median_delivery = deliveries.map(|mut all| {
            all.sort_by(f64::total_cmp);
            all[all.len() / 2]
        });
    }

    /// Updates the RTT. It rises faster than it falls: asking again too soon is what makes a busy
    /// channel collapse.
    pub(super) fn note_round_trip(&mut self, took: Duration) {
        let took = took.min(MAX_RTT);
        self.rtt = if took > self.rtt { (self.rtt + took) / 2 } else { (self.rtt * 3 + took) / 4 };
    }

    /// Notes that a probe was answered after `lost` were not, on a link whose broadcasts have this
    /// two-way delivery.
    pub(super) fn note_probes(&mut self, lost: u32, two_way_delivery: f64) {
        self.lost = self.lost * PROBE_HISTORY_WEIGHT + f64::from(lost);
        self.predicted = self.predicted * PROBE_HISTORY_WEIGHT + odds_against(two_way_delivery);
    }

    /// The chance that a probe is answered on a link whose broadcasts have this two-way delivery.
    /// It is the higher of the two on a link layer that retries.
    pub(super) fn probe_chance(&self, two_way_delivery: f64) -> f64 {
        let scale = ((self.lost + 0.5) / (self.predicted + 0.5)).min(1.0);
        1.0 / (1.0 + scale * odds_against(two_way_delivery))
    }

    pub(super) fn note_false_alarm(&mut self, now: Instant) {
        self.false_alarms = (self.false_alarms(now) + 1, now + CHANNEL_FALSE_ALARM_MEMORY);
    }

    /// How many failures in a row show a break, and not just collisions.
    pub(super) fn failures_needed(&self, now: Instant) -> u32 {
        FAILURES_NEEDED + self.false_alarms(now).min(FAILURES_NEEDED)
    }

    fn false_alarms(&self, now: Instant) -> u32 {
        let (count, until) = self.false_alarms;
        if now < until { count } else { 0 }
    }
}

fn odds_against(chance: f64) -> f64 {
    1.0 / chance.max(0.01) - 1.0
}
