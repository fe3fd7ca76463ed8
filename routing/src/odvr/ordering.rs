//! The three ordering rules. They are all that loop freedom needs: everything else in the engine
//! affects only speed and cost. docs/protocol.md has the argument, and
//! [`crate::timers`] the times that it rests on.
//!
//! 1. **Use** a neighbour only while its last report is below our label.
//! 2. **Advertise** nothing below our label without lowering the label. It never rises.
//! 3. **Forget** a label only when no neighbour can still hold a report of it.

use std::collections::BTreeMap;

use super::distances::{DistanceTable, Report};
use crate::{
    Destination, Instant, Link, Snapshot,
    label::Label,
    time::earliest,
    timer_queue::TimerQueue,
    timers::{HOLD_TIME, LABEL_LIFETIME, QUARANTINE, REPORT_LIFETIME},
    wire::{Malformed, Reader, Writer},
};

/// The most labels that we keep. None may be dropped to make room, so a full table advertises
/// nothing new.
const MAX_LABELS: usize = 32_768;

#[derive(Clone, Debug, Hash)]
pub(super) struct Ordering {
    distances: DistanceTable,
    /// The lowest label advertised for each destination, and until when it must be kept.
    labels: BTreeMap<Destination, (Label, Instant)>,
    forgetting: TimerQueue<Destination>,
    quarantine_until: Instant,
    /// Whether we advertise even in quarantine. That is always safe, but would draw packets to a
    /// node that drops them unless it can relay for its neighbours.
    relays_early: bool,
}

impl Ordering {
    /// Rule 3: a node that starts without its labels waits until they no longer matter.
    /// With `relays_early`, it does not wait for a neighbour that has greeted it.
    pub(super) fn new(now: Instant, snapshot: Option<&Snapshot>, relays_early: bool) -> Self {
        let blank = Self {
            distances: DistanceTable::default(),
            labels: BTreeMap::new(),
            forgetting: TimerQueue::default(),
            quarantine_until: now + QUARANTINE,
            relays_early,
        };
        snapshot.and_then(|snapshot| blank.clone().restore(snapshot).ok()).unwrap_or(blank)
    }

    /// Rule 1: the reports that a successor may be chosen from.
    pub(super) fn usable(&self, destination: Destination) -> impl Iterator<Item = &Report> {
        let own = self.label(destination);
        self.distances.reports(destination).iter().filter(move |report| report.label.is_below(own))
    }

    /// Rule 2: lowers our label to `label`, and returns what may be sent. Successors must be
    /// chosen again before the frame leaves.
    #[must_use]
    pub(super) fn advertise(
        &mut self,
        now: Instant,
        destination: Destination,
        label: Label,
    ) -> Option<Label> {
        let full = self.labels.len() >= MAX_LABELS && !self.labels.contains_key(&destination);
        if self.is_silent(now) || full {
            return None;
        }
        let lowest = self.label(destination).map_or(label, |own| own.min(label));
        self.keep(destination, lowest, now + LABEL_LIFETIME);
        Some(lowest)
    }

    /// Rule 3: lets reports and labels lapse. Returns the destinations whose successors must be
    /// chosen again.
    pub(super) fn expire(&mut self, now: Instant) -> Vec<Destination> {
        while let Some(destination) = self.forgetting.pop_due(now) {
            match self.labels[&destination] {
                (_, until) if now < until => self.forgetting.wake_by(destination, until),
                _ => drop(self.labels.remove(&destination)),
            }
        }
        self.distances.expire(now, REPORT_LIFETIME, HOLD_TIME)
    }

    /// Takes a neighbour's report in place of its last.
    pub(super) fn record(&mut self, destination: Destination, report: Report) {
        self.distances.record(destination, report, REPORT_LIFETIME, HOLD_TIME);
    }

    pub(super) fn in_quarantine(&self, now: Instant) -> bool {
        now < self.quarantine_until
    }

    /// Whether we advertise no destination but our own.
    pub(super) fn is_silent(&self, now: Instant) -> bool {
        self.in_quarantine(now) && !self.relays_early
    }

    pub(super) fn relays_early(&self) -> bool {
        self.relays_early
    }

    pub(super) fn stay_silent_in_quarantine(&mut self) {
        self.relays_early = false;
    }

    pub(super) fn quarantine_until(&self) -> Instant {
        self.quarantine_until
    }

    pub(super) fn label(&self, destination: Destination) -> Option<Label> {
        self.labels.get(&destination).map(|&(label, _)| label)
    }

    /// The reports that rule 1 rules out. Only a newer epoch can bring them into use.
    pub(super) fn unusable(&self, destination: Destination) -> impl Iterator<Item = &Report> {
        let own = self.label(destination);
        self.distances.reports(destination).iter().filter(move |report| !report.label.is_below(own))
    }

    pub(super) fn hear(&mut self, now: Instant, link: Link) {
        self.distances.hear(now, link);
    }

    /// Drops a report, which is always safe. Returns whether there was one.
    pub(super) fn discard(&mut self, destination: Destination, link: Link) -> bool {
        self.distances.discard(destination, link)
    }

    pub(super) fn discard_link(&mut self, link: Link) -> Vec<Destination> {
        self.distances.discard_link(link)
    }

    pub(super) fn note_searching(&mut self, destination: Destination, link: Link) -> bool {
        self.distances.note_searching(destination, link)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.forgetting.deadline(), self.distances.deadline()])
    }

    fn keep(&mut self, destination: Destination, label: Label, until: Instant) {
        self.labels.insert(destination, (label, until));
        self.forgetting.wake_by(destination, until);
    }

    /// Saves the labels. A quarantine under way is saved too, or two quick restarts would skip it.
    pub(super) fn snapshot(&self) -> Snapshot {
        let mut bytes = Writer::default();
        bytes.varint(self.quarantine_until.as_micros()).varint(self.labels.len() as u64);
        for (&destination, &(label, until)) in &self.labels {
            bytes.destination(destination).label(label).varint(until.as_micros());
        }
        Snapshot(bytes.0)
    }

    fn restore(mut self, snapshot: &Snapshot) -> Result<Self, Malformed> {
        let mut bytes = Reader(&snapshot.0);
        self.quarantine_until = Instant::from_micros(bytes.varint()?);
        for _ in 0..bytes.varint::<usize>()? {
            self.keep(bytes.destination()?, bytes.label()?, Instant::from_micros(bytes.varint()?));
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Mac, label::label, time::ms};

    const LINK: Link = Link { interface: 0, mac: Mac([2; 6]) };

    fn at(millis: u64) -> Instant {
        Instant::ZERO + ms(millis)
    }

    fn d() -> Destination {
        "10.0.0.9".parse().unwrap()
    }

    fn with_report(label: Label) -> Ordering {
        let mut ordering = Ordering::new(at(0), None, false);
        ordering.record(d(), Report::new(at(10_000), LINK, label, crate::Cost::ZERO));
        ordering
    }

    #[test]
    fn only_a_strictly_lower_report_is_usable() {
        for (own, usable) in [(label(1, 3), 1), (label(1, 2), 0), (label(2, 9), 0)] {
            let mut ordering = with_report(label(1, 2));
            assert_eq!(ordering.advertise(at(10_000), d(), own), Some(own));
            assert_eq!(ordering.usable(d()).count(), usable, "{own}");
        }
    }

    #[test]
    fn a_label_never_rises_and_outlives_every_report_of_it() {
        let mut ordering = Ordering::new(at(0), None, false);
        assert_eq!(ordering.advertise(at(10_000), d(), label(1, 2)), Some(label(1, 2)));
        assert_eq!(ordering.advertise(at(20_000), d(), label(1, 7)), Some(label(1, 2)));
        ordering.expire(at(55_699));
        assert_eq!(ordering.label(d()), Some(label(1, 2)));
        ordering.expire(at(55_700));
        assert_eq!(ordering.label(d()), None);
    }

    #[test]
    fn other_frames_hold_a_report_but_not_past_its_lifetime() {
        let mut silent = with_report(label(1, 2));
        assert_eq!((silent.expire(at(12_999)), silent.expire(at(13_000))), (vec![], vec![d()]));

        let mut talking = with_report(label(1, 2));
        let lapsed = (11..99).find(|second| {
            talking.hear(at(second * 1000), LINK);
            !talking.expire(at(second * 1000)).is_empty()
        });
        assert_eq!(lapsed, Some(40));
    }

    #[test]
    fn only_a_whole_snapshot_of_a_finished_quarantine_spares_the_next() {
        let mut first = Ordering::new(at(0), None, false);
        assert_eq!(first.advertise(at(5099), d(), label(1, 2)), None);
        assert!(Ordering::new(at(1000), Some(&first.snapshot()), false).in_quarantine(at(5099)));
        assert_eq!(first.advertise(at(5100), d(), label(1, 2)), Some(label(1, 2)));

        let mut snapshot = first.snapshot();
        let second = Ordering::new(at(6000), Some(&snapshot), false);
        assert_eq!((second.in_quarantine(at(6000)), second.label(d())), (false, Some(label(1, 2))));
        snapshot.0.pop();
        assert!(Ordering::new(at(6000), Some(&snapshot), false).in_quarantine(at(6000)));
    }
}
