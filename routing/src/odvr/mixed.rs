//! Whether the mesh has agents of the first release, which know nothing of dormant routes.
//!
//! Such an agent keeps a proactive route only while [announcements](super::announcements) keep
//! coming, and they must start at the destination, however far away that is. So a node with such a
//! neighbour floods a *notice*, and every node keeps to the old timers until the notices stop.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    Instant, Link,
    time::earliest,
    timers::{FRAME_DELAY, MIXED_FOR, NOTICE_PERIOD},
};

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Mixed {
    old_neighbors: BTreeSet<Link>,
    until: Option<Instant>,
}

impl Mixed {
    pub(super) fn is_on(&self) -> bool {
        self.until.is_some()
    }

    pub(super) fn add_old_neighbor(&mut self, link: Link) {
        self.old_neighbors.insert(link);
    }

    pub(super) fn remove_neighbor(&mut self, link: Link) {
        self.old_neighbors.remove(&link);
    }

    /// Takes in a notice, and returns whether it is to be passed on.
    pub(super) fn hear(&mut self, now: Instant, remaining: Duration) -> bool {
        let until = now + remaining.min(MIXED_FOR);
        let is_news = self.until.is_none_or(|old| until - old >= NOTICE_PERIOD / 3);
        if is_news {
            self.until = Some(until);
        }
        is_news
    }

    /// Lets the state lapse, and returns whether a notice of our own is due.
    pub(super) fn poll(&mut self, now: Instant) -> bool {
        self.until.take_if(|until| *until <= now);
        let is_due = self.next_notice().is_some_and(|at| at <= now);
        if is_due {
            self.until = Some(now + MIXED_FOR);
        }
        is_due
    }

    /// The time left, for a notice. Each hop takes some off, or a notice could go round for ever.
    pub(super) fn remaining(&self, now: Instant) -> Option<Duration> {
        (self.until? - now).checked_sub(FRAME_DELAY / 2)
    }

    /// Another node's notice puts ours off, so one node floods however many could.
    fn next_notice(&self) -> Option<Instant> {
        let until = self.until.unwrap_or_default() - Instant::ZERO;
        let at = Instant::ZERO + until.saturating_sub(MIXED_FOR - NOTICE_PERIOD);
        (!self.old_neighbors.is_empty()).then_some(at)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.until, self.next_notice()])
    }
}
