//! Whether the mesh has agents of the first release, which know nothing of dormant routes.
//!
//! Such an agent keeps a proactive route only while [announcements](super::announcements) keep
//! coming, and they must start at the destination, however far away that is. So a node with such a
//! neighbour floods a *notice*, and every node keeps to the old timers until the notices stop.
//!
//! Nor does such an agent count a link's slowness, so a path through it would look too cheap. A
//! notice tells of the slowest link to any of them, and that is added to every link that leads to
//! one.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Cost, Instant, Link,
    time::earliest,
    timers::{FRAME_DELAY, MIXED_FOR, NOTICE_PERIOD},
};

/// Past this many, the notices of the least slow links are forgotten.
const MAX_NOTICES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Notice {
    /// How much longer the mesh counts as mixed.
    pub(super) remaining: Duration,
    pub(super) slowness: Cost,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Mixed {
    /// The slowness of the link to each old neighbour.
    old_neighbors: BTreeMap<Link, Cost>,
    /// Until when the notices of each slowness hold.
    notices: BTreeMap<Cost, Instant>,
}

impl Mixed {
    pub(super) fn is_on(&self) -> bool {
        !self.notices.is_empty()
    }

    pub(super) fn add_old_neighbor(&mut self, link: Link) {
        self.old_neighbors.insert(link, Cost::ZERO);
    }

    pub(super) fn remove_neighbor(&mut self, link: Link) {
        self.old_neighbors.remove(&link);
    }

    pub(super) fn set_slowness(&mut self, link: Link, slowness: Cost) {
        self.old_neighbors.entry(link).and_modify(|it| *it = slowness);
    }

    pub(super) fn is_old(&self, link: Link) -> bool {
        self.old_neighbors.contains_key(&link)
    }

    /// What an old agent may be leaving out of its reports.
    pub(super) fn hidden_cost(&self) -> Cost {
        self.notices.keys().next_back().copied().unwrap_or_default()
    }

    /// Until when a notice of at least this slowness holds.
    fn until(&self, slowness: Cost) -> Option<Instant> {
        self.notices.range(slowness..).map(|(_, &until)| until).max()
    }

    /// Takes in a notice, and returns the one to pass on.
    pub(super) fn hear(&mut self, now: Instant, notice: Notice) -> Option<Notice> {
        let until = now + notice.remaining.min(MIXED_FOR);
        let is_news =
            self.until(notice.slowness).is_none_or(|old| until - old >= NOTICE_PERIOD / 3);
        is_news.then(|| self.record(now, notice.slowness, until))?
    }

    /// Lets the state lapse, and returns a notice of our own if one is due.
    pub(super) fn poll(&mut self, now: Instant) -> Option<Notice> {
        self.notices.retain(|_, until| now < *until);
        let (slowness, _) = self.next_notice().filter(|&(_, at)| at <= now)?;
        self.record(now, slowness, now + MIXED_FOR)
    }

    fn record(&mut self, now: Instant, slowness: Cost, until: Instant) -> Option<Notice> {
        self.notices.retain(|&other, lapses| other > slowness || *lapses > until);
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_first();
        }
        self.notices.insert(slowness, until);
        notice(now, slowness, until)
    }

    /// The notices for a new neighbour.
    pub(super) fn notices(&self, now: Instant) -> impl Iterator<Item = Notice> {
        self.notices.iter().filter_map(move |(&slowness, &until)| notice(now, slowness, until))
    }

    /// Another node's notice puts ours off, so one node floods however many could.
    fn next_notice(&self) -> Option<(Cost, Instant)> {
        let slowness = self.old_neighbors.values().copied().max()?;
        let until = self.until(slowness).unwrap_or_default() - Instant::ZERO;
        Some((slowness, Instant::ZERO + until.saturating_sub(MIXED_FOR - NOTICE_PERIOD)))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.notices.values().copied().min(), self.next_notice().map(|(_, at)| at)])
    }
}

/// Each hop takes some time off, or a notice could go round for ever.
fn notice(now: Instant, slowness: Cost, until: Instant) -> Option<Notice> {
    Some(Notice { remaining: (until - now).checked_sub(FRAME_DELAY / 2)?, slowness })
}
