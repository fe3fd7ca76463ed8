//! Readings of a node's counters, and how much they grew between two.

use std::{collections::BTreeMap, time::Duration};

use odvr_proto::v1::Counters;

const RECENT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default)]
pub(crate) struct Totals {
    /// The time in which they came about.
    pub seconds: f64,
    /// Signalling, by kind.
    pub bytes: BTreeMap<String, u64>,
    pub data_bytes: u64,
    pub management_bytes: u64,
    pub discoveries: u64,
    pub wait_microseconds: u64,
    pub repairs: u64,
}

impl Totals {
    pub(crate) fn bytes_of(&self, kind: &str) -> u64 {
        self.bytes.get(kind).copied().unwrap_or(0)
    }
}

pub(crate) struct Sample {
    /// Since the controller started.
    pub at: Duration,
    pub uptime_seconds: u64,
    pub totals: Totals,
}

impl Sample {
    pub(crate) fn new(at: Duration, uptime_seconds: u64, it: &Counters) -> Self {
        let totals = Totals {
            seconds: uptime_seconds.max(1) as f64,
            bytes: it.signalling_bytes_by_kind.clone(),
            data_bytes: it.data_bytes_sent,
            management_bytes: it.management_bytes_sent.saturating_add(it.management_bytes_received),
            discoveries: it.discoveries,
            wait_microseconds: it.discovery_wait_microseconds,
            repairs: it.repairs,
        };
        Self { at, uptime_seconds, totals }
    }

    /// Whether both readings come from one run of the agent.
    pub(super) fn continues(&self, earlier: &Self) -> bool {
        let gap = self.at.saturating_sub(earlier.at).as_secs();
        self.uptime_seconds >= earlier.uptime_seconds.max(gap)
            && earlier.totals.bytes.iter().all(|(kind, count)| self.totals.bytes_of(kind) >= *count)
    }

    /// `None` if some of it is too old to count as recent, or is from before the controller started.
    pub(crate) fn since(&self, earlier: Option<&Self>) -> Option<Totals> {
        let Some(&Self { totals: ref old, at: then, .. }) =
            earlier.filter(|earlier| self.continues(earlier))
        else {
            let is_recent = self.uptime_seconds <= self.at.min(RECENT).as_secs();
            return is_recent.then(|| self.totals.clone());
        };
        if self.at > then + RECENT {
            return None;
        }
        let new = &self.totals;
        Some(Totals {
            seconds: self.at.saturating_sub(then).as_secs_f64(),
            data_bytes: new.data_bytes.saturating_sub(old.data_bytes),
            bytes: new
                .bytes
                .iter()
                .map(|(kind, count)| (kind.clone(), count - old.bytes_of(kind)))
                .collect(),
            management_bytes: new.management_bytes.saturating_sub(old.management_bytes),
            discoveries: new.discoveries.saturating_sub(old.discoveries),
            wait_microseconds: new.wait_microseconds.saturating_sub(old.wait_microseconds),
            repairs: new.repairs.saturating_sub(old.repairs),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_node_did_while_it_was_long_away_does_not_count_as_recent() {
        let sample = |at, uptime, repairs| {
            Sample::new(
                Duration::from_secs(at),
                uptime,
                &Counters { repairs, ..Counters::default() },
            )
        };
        let growth = |it: Sample| it.since(Some(&sample(100, 100, 5))).map(|it| it.repairs);
        let later = [
            sample(120, 120, 7),
            sample(3700, 3700, 90),
            sample(3700, 10, 1),
            sample(3700, 3000, 80),
        ];
        assert_eq!(later.map(growth), [Some(2), None, Some(1), None]);
    }
}
