//! The paper's distance table (DT): what each neighbour last reported for each destination.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Cost, Destination, Instant, Link, label::Label, time::earliest, timer_queue::TimerQueue,
};

/// Reports that would lapse within this time go with the one that has, which spares sweeps.
const SWEEP_AHEAD: Duration = Duration::from_secs(1);

const MAX_DESTINATIONS: usize = 16_384;
/// A hub hears hundreds of reports of one destination, and needs only the lowest few.
const MAX_REPORTS_PER_DESTINATION: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Report {
    pub(super) link: Link,
    pub(super) label: Label,
    /// The cost of the neighbour's path, which may be more than its label says.
    pub(super) distance: Cost,
    pub(super) received: Instant,
    /// The neighbour has since lost its route, and holds data while it looks for another.
    pub(super) searching: bool,
}

impl Report {
    pub(super) fn new(received: Instant, link: Link, label: Label, excess: Cost) -> Self {
        Self { link, label, distance: label.distance + excess, received, searching: false }
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct DistanceTable {
    reports: BTreeMap<Destination, Vec<Report>>,
    /// The last frame from each neighbour that may have reports here.
    heard: BTreeMap<Link, Instant>,
    holds: TimerQueue<Link>,
    /// When to look for lapsed reports next: no later than the end of any report's lifetime.
    next_sweep: Option<Instant>,
}

impl DistanceTable {
    pub(super) fn reports(&self, destination: Destination) -> &[Report] {
        self.reports.get(&destination).map_or(&[], Vec::as_slice)
    }

    pub(super) fn record(
        &mut self,
        destination: Destination,
        report: Report,
        lifetime: Duration,
        hold: Duration,
    ) {
        if self.reports.len() >= MAX_DESTINATIONS && !self.reports.contains_key(&destination) {
            return;
        }
        let reports = self.reports.entry(destination).or_default();
        reports.retain(|old| old.link != report.link);
        reports.insert(reports.partition_point(|other| other.label <= report.label), report);
        reports.truncate(MAX_REPORTS_PER_DESTINATION);
        self.next_sweep.get_or_insert(report.received + lifetime);
        if self.heard.insert(report.link, report.received).is_none() {
            self.holds.wake_by(report.link, report.received + hold);
        }
    }

    pub(super) fn hear(&mut self, now: Instant, link: Link) {
        if let Some(heard) = self.heard.get_mut(&link) {
            *heard = now;
        }
    }

    /// Marks a neighbour's report as that of a node that has lost its route. Returns whether the
    /// mark is new.
    pub(super) fn note_searching(&mut self, destination: Destination, link: Link) -> bool {
        let mut reports = self.reports.get_mut(&destination).into_iter().flatten();
        let report = reports.find(|report| report.link == link);
        report.is_some_and(|report| !std::mem::replace(&mut report.searching, true))
    }

    pub(super) fn discard(&mut self, destination: Destination, link: Link) -> bool {
        let Some(reports) = self.reports.get_mut(&destination) else { return false };
        let discarded = reports.extract_if(.., |report| report.link == link).count() > 0;
        if reports.is_empty() {
            self.reports.remove(&destination);
        }
        discarded
    }

    /// Drops a neighbour's reports, and returns the destinations that lost one.
    pub(super) fn discard_link(&mut self, link: Link) -> Vec<Destination> {
        if self.heard.remove(&link).is_none() {
            return Vec::new();
        }
        self.holds.cancel(link);
        self.discard_where(|report| report.link == link)
    }

    /// Drops the reports that are too old or whose neighbour is silent, and returns the
    /// destinations that lost one.
    pub(super) fn expire(
        &mut self,
        now: Instant,
        lifetime: Duration,
        hold: Duration,
    ) -> Vec<Destination> {
        let mut affected = Vec::new();
        while let Some(link) = self.holds.pop_due(now) {
            match self.heard[&link] + hold {
                until if now < until => self.holds.wake_by(link, until),
                _ => affected.extend(self.discard_link(link)),
            }
        }
        if self.next_sweep.is_some_and(|at| at <= now) {
            affected.extend(
                self.discard_where(|report| report.received + lifetime < now + SWEEP_AHEAD),
            );
            self.next_sweep =
                self.reports.values().flatten().map(|report| report.received + lifetime).min();
        }
        affected
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.holds.deadline(), self.next_sweep])
    }

    fn discard_where(&mut self, lapsed: impl Fn(&Report) -> bool) -> Vec<Destination> {
        let mut affected = Vec::new();
        self.reports.retain(|&destination, reports| {
            if reports.extract_if(.., |report| lapsed(report)).count() > 0 {
                affected.push(destination);
            }
            !reports.is_empty()
        });
        affected
    }
}
