//! The last few minutes of the mesh's signalling, for the chart. Times count from the
//! controller's start, so a step of the wall clock bends nothing.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use ipnet::IpNet;
use odvr_proto::v1::Mode;
use odvr_routing::Kind;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    model::{Counters, MAX_ITEMS, SignallingKind},
    store::{SavedChart, SavedModeChange, SavedRates},
};

const STEP_SECONDS: f64 = 2.0;
const STEPS: u64 = 300;
/// A step is shown only once the reports that cover it are in, or the chart would end in a dip.
const SETTLING_SECONDS: f64 = 1.5;
const MAX_MODE_CHANGES: usize = 256;

/// Signalling sent by all nodes together.
#[derive(Debug, Serialize, ToSchema)]
pub struct Overhead {
    /// When the first step begins, in seconds since 1970.
    pub start: f64,
    /// The length of a step.
    pub step_seconds: f64,
    /// For each kind, a rate for each step.
    pub bytes_per_second: BTreeMap<String, Vec<f64>>,
    /// Oldest first.
    pub mode_changes: Vec<ModeChange>,
    /// From this time on the rates are in part estimates, since idle nodes report only every few
    /// minutes. They are taken to have sent their usual hellos. Absent if all is measured.
    pub estimated_from: Option<f64>,
}

impl Overhead {
    /// Adds hellos at each of these rates, from its time on.
    pub(super) fn estimate(&mut self, rates: impl Iterator<Item = (f64, f64)>) {
        let Some(hellos) = self.bytes_per_second.get_mut(Kind::Hello.name()) else { return };
        // How much the sum of the rates rises at each step, so that the work is not nodes times steps.
        let mut rises = vec![0.0; hellos.len() + 1];
        for (from, rate) in rates {
            let place = ((from - self.start) / STEP_SECONDS).max(0.0);
            if let Some([this, next]) = rises.get_mut(place as usize..place as usize + 2) {
                *this += rate * (1.0 - place.fract());
                *next += rate * place.fract();
                self.estimated_from = Some(self.estimated_from.map_or(from, |it| it.min(from)));
            }
        }
        let mut sum = 0.0;
        for (rate, rise) in hellos.iter_mut().zip(rises) {
            sum += rise;
            *rate = ((*rate + sum) * 10.0).round() / 10.0;
        }
    }
}

/// A change of the mode in effect.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ModeChange {
    /// In seconds since 1970.
    pub time: f64,
    /// The node's name.
    pub node: String,
    /// The address or LAN that changed. Absent if all of the node's did.
    pub destination: Option<String>,
    /// The new mode.
    pub mode: String,
}

#[derive(Default)]
pub(crate) struct Chart {
    /// When step 0 begins, in seconds since 1970.
    origin: f64,
    /// The seconds from then until the controller started.
    lead: f64,
    /// Steps before this one are from an earlier run, and are complete.
    first_open_step: u64,
    /// Bytes by kind, then by step.
    bytes: BTreeMap<SignallingKind, BTreeMap<u64, f64>>,
    mode_changes: VecDeque<ModeChange>,
}

impl Chart {
    pub(crate) fn resume(saved: Option<SavedChart>, now: Duration) -> Self {
        let now = now.as_secs_f64();
        let is_recent =
            |it: &SavedChart| (0.0..2.0 * STEPS as f64 * STEP_SECONDS).contains(&(now - it.start));
        let Some(SavedChart { start, kinds, mode_changes }) = saved.filter(is_recent) else {
            return Self { origin: now, ..Self::default() };
        };
        let bytes = |rates: &SavedRates| {
            (0..).zip(rates.steps.iter().map(|rate| rate * STEP_SECONDS)).collect()
        };
        let change = |SavedModeChange { time, node, destination, mode }| ModeChange {
            time,
            node,
            destination,
            mode,
        };
        Self {
            origin: start,
            lead: now - start,
            first_open_step: kinds.values().map(|it| it.steps.len() as u64).max().unwrap_or(0),
            bytes: kinds.iter().map(|(kind, rates)| (kind.clone().into(), bytes(rates))).collect(),
            mode_changes: mode_changes.into_iter().map(change).collect(),
        }
    }

    pub(crate) fn save(&self, now: Duration) -> SavedChart {
        let Overhead { start, bytes_per_second, mode_changes, .. } =
            self.overhead(now, Duration::ZERO);
        let kinds = bytes_per_second.into_iter().map(|(kind, steps)| (kind, SavedRates { steps }));
        let change = |ModeChange { time, node, destination, mode }| SavedModeChange {
            time,
            node,
            destination,
            mode,
        };
        let mode_changes = mode_changes.into_iter().map(change).collect();
        SavedChart { start, kinds: kinds.collect(), mode_changes }
    }

    /// Spreads what was sent since the last reading evenly over the time between the two.
    pub(crate) fn add_traffic(&mut self, earlier: Option<&Counters>, sample: &Counters) {
        let earlier = earlier.filter(|earlier| sample.continues(earlier));
        let end = self.lead + sample.at.as_secs_f64();
        let begin = match earlier {
            Some(earlier) => (self.lead + earlier.at.as_secs_f64()).min(end - 1e-3),
            None => end - sample.uptime_seconds.max(1) as f64,
        };
        for (kind, sent) in sample.signalling_since(earlier).iter() {
            if sent > 0 && (self.bytes.len() < MAX_ITEMS || self.bytes.contains_key(kind)) {
                let steps = self.bytes.entry(kind.clone()).or_default();
                spread(steps, self.first_open_step, sent as f64, begin, end);
            }
        }
        let oldest = step_at(end).saturating_sub(STEPS + 1);
        self.bytes.retain(|_, steps| {
            while let Some(first) = steps.first_entry().filter(|it| *it.key() < oldest) {
                first.remove();
            }
            !steps.is_empty()
        });
    }

    /// Converts seconds since the controller started to seconds since 1970.
    pub(crate) fn wall_time(&self, at: f64) -> f64 {
        self.origin + self.lead + at
    }

    pub(crate) fn add_mode_change(
        &mut self,
        at: Duration,
        node: &str,
        only: Option<IpNet>,
        mode: Mode,
    ) {
        if self.mode_changes.len() == MAX_MODE_CHANGES {
            self.mode_changes.pop_front();
        }
        let time = self.wall_time(at.as_secs_f64());
        let (node, destination, mode) =
            (node.into(), only.map(|it| it.to_string()), mode.to_string());
        self.mode_changes.push_back(ModeChange { time, node, destination, mode });
    }

    pub(super) fn rename(&mut self, old: &str, new: &str) {
        self.mode_changes
            .iter_mut()
            .filter(|it| it.node == old)
            .for_each(|it| it.node = new.into());
    }

    /// `lag` is how much longer than a second the nodes take between reports.
    pub(crate) fn overhead(&self, now: Duration, lag: Duration) -> Overhead {
        let settled = self.lead + now.as_secs_f64() - SETTLING_SECONDS;
        let shown = step_at(settled).saturating_sub(STEPS)..step_at(settled - lag.as_secs_f64());
        let start = self.origin + shown.start as f64 * STEP_SECONDS;
        let rates = |(kind, steps): (&SignallingKind, &BTreeMap<u64, f64>)| {
            let rate = |step| steps.get(&step).map_or(0.0, |bytes| bytes / STEP_SECONDS);
            (
                kind.as_ref().into(),
                shown.clone().map(|step| (rate(step) * 10.0).round() / 10.0).collect(),
            )
        };
        Overhead {
            start,
            step_seconds: STEP_SECONDS,
            bytes_per_second: self.bytes.iter().map(rates).collect(),
            mode_changes: self.mode_changes.iter().filter(|it| it.time >= start).cloned().collect(),
            estimated_from: None,
        }
    }
}

/// Times before the start fall in the first step.
fn step_at(seconds: f64) -> u64 {
    (seconds / STEP_SECONDS) as u64
}

fn spread(steps: &mut BTreeMap<u64, f64>, first: u64, bytes: f64, begin: f64, end: f64) {
    let last = step_at(end);
    for step in step_at(begin).max(first).max(last.saturating_sub(STEPS))..=last {
        let opens = step as f64 * STEP_SECONDS;
        let overlap = end.min(opens + STEP_SECONDS) - begin.max(opens);
        *steps.entry(step).or_default() += bytes * overlap / (end - begin);
    }
}

#[cfg(test)]
mod tests {
    use odvr_proto::v1;

    use super::*;

    fn sample((at, uptime_seconds, bytes): (u64, u64, u64)) -> Counters {
        let signalling_bytes_by_kind = [("hello".into(), bytes)].into();
        let totals = v1::Counters { signalling_bytes_by_kind, ..v1::Counters::default() };
        Counters::new(Duration::from_secs(at), uptime_seconds, totals)
    }

    #[test]
    fn a_restart_keeps_the_chart_and_counts_nothing_twice() {
        let mut before = Chart::resume(None, Duration::from_secs(1000));
        before.add_traffic(None, &sample((10, 10, 500)));
        let saved = before.save(Duration::from_secs(10));
        let mut after = Chart::resume(Some(saved), Duration::from_secs(1014));
        after.add_traffic(None, &sample((6, 20, 400)));
        let overhead = after.overhead(Duration::from_secs(8), Duration::ZERO);
        assert_eq!(overhead.start, 1000.0);
        assert_eq!(overhead.bytes_per_second["hello"], [&[50.0; 4][..], &[20.0; 6]].concat());
    }

    /// The rates after readings of (time, uptime, bytes), as seen just after the last.
    fn rates(readings: &[(u64, u64, u64)]) -> Vec<f64> {
        let mut history = Chart::default();
        let mut earlier = None;
        for sample in readings.iter().copied().map(sample) {
            history.add_traffic(earlier.as_ref(), &sample);
            earlier = Some(sample);
        }
        assert!(history.bytes[&String::from("hello").into()].len() as u64 <= STEPS + 2);
        let now = earlier.unwrap().at + Duration::from_secs(2);
        history.overhead(now, Duration::ZERO).bytes_per_second.remove("hello").unwrap()
    }

    #[test]
    fn slow_and_quick_reports_of_one_rate_draw_one_flat_line() {
        assert_eq!(rates(&[(1, 1, 50), (21, 21, 1050), (22, 22, 1100)]), [50.0; 11]);
    }

    #[test]
    fn a_resting_node_makes_no_dip_and_the_estimate_is_marked() {
        let mut chart = Chart::default();
        chart.add_traffic(None, &sample((11, 11, 550)));
        let mut overhead = chart.overhead(Duration::from_secs(22), Duration::ZERO);
        overhead.estimate([(11.0, 50.0)].into_iter());
        assert_eq!(overhead.bytes_per_second["hello"], [50.0; 10]);
        assert_eq!(overhead.estimated_from, Some(11.0));
    }

    #[test]
    fn a_large_fleets_chart_ends_where_its_slower_reports_do() {
        let mut chart = Chart::default();
        chart.add_traffic(None, &sample((10, 10, 500)));
        let overhead = chart.overhead(Duration::from_secs(20), Duration::from_secs(9));
        assert_eq!(overhead.bytes_per_second["hello"], [50.0; 4]);
    }

    #[test]
    fn what_a_node_sent_before_the_controller_started_makes_no_spike() {
        assert_eq!(rates(&[(4, 10_000, 500_000)]), [50.0; 2]);
    }

    #[test]
    fn a_restarted_agent_counts_from_zero() {
        assert_eq!(rates(&[(2, 100, 5000), (8, 2, 40)]), [50.0, 0.0, 0.0, 20.0]);
    }

    #[test]
    fn a_restart_is_noticed_even_if_the_new_run_has_outgrown_the_old() {
        assert_eq!(rates(&[(2, 2, 100), (10, 4, 200)]), [50.0, 0.0, 0.0, 50.0, 50.0]);
    }

    #[test]
    fn only_the_last_ten_minutes_are_kept() {
        let readings: Vec<_> = (1..200).map(|n| (n * 20, n * 20, n * 200)).collect();
        assert_eq!(rates(&readings), [10.0; STEPS as usize]);
    }
}
