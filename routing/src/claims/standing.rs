//! Which of two owners of a destination keeps it.
//!
//! The one that has been in the mesh for longer does. The other *stands down*: it says nothing more
//! of the destination for as long as the conflict lasts. Having yielded once, it always yields, so
//! the rightful owner does not lose its place by restarting.

use std::collections::{BTreeMap, BTreeSet};

use super::message::Tenure;
use crate::{
    Destination, Instant,
    timer_queue::TimerQueue,
    timers::{CONFLICT_LIFETIME, NEWCOMER_FOR, PROBATION, SETTLE_CONFLICT_DELAY, TENURE_TIE},
};

/// What routing must do once a conflict has been decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Step {
    /// Have the neighbours forget what we have told them.
    Withdraw,
    /// Speak for the destination again, over whatever its other owner said.
    Reassert(Destination),
}

pub(crate) struct Standing {
    /// When the node first had a neighbour.
    since: Option<Instant>,
    yielded: BTreeSet<Destination>,
    /// Until when we stand down from each destination. There is no end until there is a neighbour.
    withheld: BTreeMap<Destination, Option<Instant>>,
    steps: TimerQueue<Step>,
}

impl Standing {
    /// Destinations that were yielded before are withheld until their other owner has had time to
    /// speak.
    pub(super) fn new(yielded: BTreeSet<Destination>) -> Self {
        let withheld = yielded.iter().map(|&it| (it, None)).collect();
        Self { since: None, yielded, withheld, steps: TimerQueue::default() }
    }

    /// Returns the destinations to ask about, if this is the node's first link.
    pub(super) fn note_link(&mut self, now: Instant) -> Vec<Destination> {
        self.since.get_or_insert(now);
        let unasked = self.withheld.iter_mut().filter(|(_, until)| until.is_none());
        unasked.map(|(&own, until)| (own, until.insert(now + PROBATION)).0).collect()
    }

    pub(super) fn tenure(&self, now: Instant, own: Destination) -> Tenure {
        match self.yielded.contains(&own) {
            true => Tenure::Yielded,
            false => Tenure::Held(now - self.since.unwrap_or(now)),
        }
    }

    /// Decides between us and a rival. `wins_ties` must differ for the two.
    pub(super) fn contest(
        &mut self,
        now: Instant,
        own: Destination,
        theirs: Option<Tenure>,
        wins_ties: bool,
    ) {
        let keeps = match (self.tenure(now, own), theirs) {
            (Tenure::Held(ours), Some(Tenure::Held(theirs))) => {
                if ours.abs_diff(theirs) < TENURE_TIE { wins_ties } else { ours > theirs }
            }
            (Tenure::Held(ours), None) => ours >= NEWCOMER_FOR,
            (Tenure::Held(_), Some(Tenure::Yielded)) => true,
            (Tenure::Yielded, Some(Tenure::Yielded)) => wins_ties,
            (Tenure::Yielded, _) => false,
        };
        if !keeps {
            self.yielded.insert(own);
            if self.withheld.insert(own, Some(now + CONFLICT_LIFETIME)).is_none() {
                // Our own claim must get out first.
                self.steps.wake_by(Step::Withdraw, now + SETTLE_CONFLICT_DELAY);
            }
        }
    }

    /// Notes a new conflict over one of our destinations, in which the rival may have done harm.
    pub(super) fn note_conflict(&mut self, now: Instant, own: Destination) {
        self.steps.wake_by(Step::Reassert(own), now + SETTLE_CONFLICT_DELAY * 2);
    }

    pub(crate) fn poll(&mut self, now: Instant) -> Option<Step> {
        for (own, _) in self.withheld.extract_if(.., |_, until| until.is_some_and(|it| it <= now)) {
            // Links that come up afresh are told all that was withheld from them.
            self.steps.wake_by(Step::Withdraw, now);
            self.steps.wake_by(Step::Reassert(own), now);
        }
        self.steps.pop_due(now)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.withheld.values().flatten().copied().chain(self.steps.deadline()).min()
    }

    pub(crate) fn withholds(&self, own: Destination) -> bool {
        self.withheld.contains_key(&own)
    }

    pub(crate) fn yielded(&self) -> Vec<Destination> {
        self.yielded.iter().copied().collect()
    }
}
