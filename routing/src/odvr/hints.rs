//! What a node remembers of the ways to one destination while no data takes them.
//!
//! A *hint* says which neighbour to ask when a packet comes. No packet is ever forwarded by one, so
//! hints may be wrong or out of date, and the ordering rules do not apply to them. They come from
//! the updates for a proactive destination, and from the successors that a route last had.

use super::{distances::Report, tables::LinkCostTable};
use crate::{
    Cost, Instant, Link,
    label::Label,
    timers::{DOUBT_TIME, HINT_LIFETIME},
};

/// A hub hears hundreds of updates for one destination, and needs only the lowest few.
const MAX_HINTS: usize = 8;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Hints(Vec<Hint>);

#[derive(Clone, Copy, Debug, Hash)]
struct Hint {
    report: Report,
    /// Until when it is passed over, since a wake or a search has failed.
    doubted_until: Instant,
}

/// A hint, and the cost of the whole path by it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Way {
    pub(super) report: Report,
    pub(super) distance: Cost,
}

impl Hints {
    /// Takes a neighbour's word in place of its last.
    pub(super) fn record(&mut self, report: Report) {
        // A repeat keeps its place, or equal ways would take turns as the best.
        let is_repeat =
            |it: &Hint| (it.report.link, it.report.label) == (report.link, report.label);
        let old_place = self.0.iter().position(is_repeat);
        self.forget(report.link);
        let place = old_place
            .unwrap_or_else(|| self.0.partition_point(|other| other.report.label <= report.label));
        self.0.insert(place, Hint { report, doubted_until: Instant::ZERO });
        self.0.truncate(MAX_HINTS);
    }

    /// Returns whether there was a hint from this neighbour.
    pub(super) fn forget(&mut self, link: Link) -> bool {
        self.0.extract_if(.., |hint| hint.report.link == link).count() > 0
    }

    pub(super) fn has(&self, link: Link) -> bool {
        self.0.iter().any(|hint| hint.report.link == link)
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Passes over the hints of some links for a while.
    pub(super) fn doubt(&mut self, now: Instant, of: impl Fn(Link) -> bool) {
        let doubted = self.0.iter_mut().filter(|hint| of(hint.report.link));
        doubted.for_each(|hint| hint.doubted_until = now + DOUBT_TIME);
    }

    /// Drops the hints that are too old, and returns whether there were any.
    pub(super) fn expire(&mut self, now: Instant) -> bool {
        self.0.extract_if(.., |hint| hint.report.received + HINT_LIFETIME <= now).count() > 0
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.iter().map(|hint| hint.report.received + HINT_LIFETIME).min()
    }

    /// The ways that are not in doubt.
    pub(super) fn trusted(&self, now: Instant, costs: &LinkCostTable) -> impl Iterator<Item = Way> {
        self.0.iter().filter(move |it| it.doubted_until <= now).filter_map(|it| it.way(costs))
    }

    /// The cheapest way whose label suits. Of equal ones, it is that of the newest epoch.
    pub(super) fn best(&self, costs: &LinkCostTable, suits: impl Fn(Label) -> bool) -> Option<Way> {
        let suitable = self.0.iter().filter(|hint| suits(hint.report.label));
        suitable.filter_map(|hint| hint.way(costs)).min_by_key(|way| way.distance)
    }
}

impl Hint {
    fn way(&self, costs: &LinkCostTable) -> Option<Way> {
        let distance = self.report.distance + *costs.get(&self.report.link)?;
        Some(Way { report: self.report, distance })
    }
}
