//! A reading of a node's counters, and how much they grew between two readings.

use std::{collections::BTreeMap, mem, time::Duration};

use odvr_proto::{LONG_HEARTBEAT, v1};

use super::SignallingKind;

/// Growth over a longer time than this is not counted as happening now.
const RECENT: Duration = LONG_HEARTBEAT.saturating_add(Duration::from_secs(60));

/// A few counts, in order of their keys' names.
#[derive(Clone, Debug)]
pub(crate) struct Tally<K>(Box<[(K, u64)]>);

impl<K> Tally<K> {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, u64)> {
        self.0.iter().map(|(key, count)| (key, *count))
    }

    pub(crate) fn sum(&self) -> u64 {
        self.iter().fold(0, |sum, (_, count)| sum.saturating_add(count))
    }
}

impl<K: From<String> + AsRef<str> + PartialEq> Tally<K> {
    fn new(counts: BTreeMap<String, u64>) -> Self {
        Self(counts.into_iter().map(|(name, count)| (name.into(), count)).collect())
    }

    pub(crate) fn get(&self, key: &K) -> u64 {
        self.iter().find(|it| it.0 == key).map_or(0, |it| it.1)
    }

    fn by_name(&self) -> BTreeMap<String, u64> {
        self.iter().map(|(key, count)| (key.as_ref().into(), count)).collect()
    }
}

/// A node's totals since its agent started.
#[derive(Debug)]
pub(crate) struct Counters {
    /// When they were reported.
    pub at: Duration,
    pub uptime_seconds: u64,
    pub signalling_bytes: Tally<SignallingKind>,
    /// These two are by reason.
    pub frames_dropped: Tally<Box<str>>,
    pub packets_dropped: Tally<Box<str>>,
    /// The counters that are plain numbers. Its maps are empty.
    pub totals: v1::Counters,
}

/// What a node did between two readings.
#[derive(Debug)]
pub(crate) struct Growth {
    pub seconds: f64,
    pub signalling_bytes: Tally<SignallingKind>,
    pub data_bytes: u64,
    pub management_bytes: u64,
    pub discoveries: u64,
    pub wait_microseconds: u64,
    pub repairs: u64,
    pub dropped_packets: u64,
}

impl Counters {
    pub(crate) fn new(at: Duration, uptime_seconds: u64, mut totals: v1::Counters) -> Self {
        Self {
            at,
            uptime_seconds,
            signalling_bytes: Tally::new(mem::take(&mut totals.signalling_bytes_by_kind)),
            frames_dropped: Tally::new(mem::take(&mut totals.frames_dropped)),
            packets_dropped: Tally::new(mem::take(&mut totals.packets_dropped)),
            totals,
        }
    }

    pub(crate) fn to_message(&self) -> v1::Counters {
        v1::Counters {
            signalling_bytes_by_kind: self.signalling_bytes.by_name(),
            frames_dropped: self.frames_dropped.by_name(),
            packets_dropped: self.packets_dropped.by_name(),
            ..self.totals.clone()
        }
    }

    /// Whether both readings come from one run of the agent.
    pub(crate) fn continues(&self, earlier: &Self) -> bool {
        let gap = self.at.saturating_sub(earlier.at).as_secs();
        let has_not_fallen = |(kind, count)| self.signalling_bytes.get(kind) >= count;
        self.uptime_seconds >= earlier.uptime_seconds.max(gap)
            && earlier.signalling_bytes.iter().all(has_not_fallen)
    }

    /// The growth since an earlier reading, or else since the agent started. It is `None` if some
    /// of it is too old to count as recent, or is from before the controller started.
    pub(crate) fn since(&self, earlier: Option<&Self>) -> Option<Growth> {
        let earlier = earlier.filter(|earlier| self.continues(earlier));
        let span = match earlier {
            Some(earlier) => self.at.saturating_sub(earlier.at),
            None => Duration::from_secs(self.uptime_seconds),
        };
        if span > self.at.min(RECENT) {
            return None;
        }
        let grown = |read: fn(&v1::Counters) -> u64| {
            read(&self.totals).saturating_sub(earlier.map_or(0, |it| read(&it.totals)))
        };
        Some(Growth {
            seconds: span.as_secs_f64().max(if earlier.is_some() { 0.0 } else { 1.0 }),
            signalling_bytes: self.signalling_since(earlier),
            data_bytes: grown(|it| it.data_bytes_sent),
            management_bytes: grown(|it| {
                it.management_bytes_sent.saturating_add(it.management_bytes_received)
            }),
            discoveries: grown(|it| it.discoveries),
            wait_microseconds: grown(|it| it.discovery_wait_microseconds),
            repairs: grown(|it| it.repairs),
            dropped_packets: (self.packets_dropped.sum())
                .saturating_sub(earlier.map_or(0, |it| it.packets_dropped.sum())),
        })
    }

    /// The bytes of each kind that were sent since a reading that this one continues.
    pub(crate) fn signalling_since(&self, earlier: Option<&Self>) -> Tally<SignallingKind> {
        let before = |kind| earlier.map_or(0, |it| it.signalling_bytes.get(kind));
        let sent = self.signalling_bytes.iter();
        Tally(
            sent.map(|(kind, count)| (kind.clone(), count.saturating_sub(before(kind)))).collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_node_did_while_it_was_long_away_does_not_count_as_recent() {
        let sample = |at, uptime, repairs| {
            Counters::new(
                Duration::from_secs(at),
                uptime,
                v1::Counters { repairs, ..v1::Counters::default() },
            )
        };
        let growth = |it: Counters| it.since(Some(&sample(100, 100, 5))).map(|it| it.repairs);
        let later = [
            sample(120, 120, 7),
            sample(3700, 3700, 90),
            sample(3700, 10, 1),
            sample(3700, 3000, 80),
        ];
        assert_eq!(later.map(growth), [Some(2), None, Some(1), None]);
    }
}
