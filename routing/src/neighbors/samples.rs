//! The last few samples of a link's delay or rate, of which only the best counts.
//!
//! Queues, collisions and rate control's trials only ever make a sample worse. So a link counts as
//! better at once, and as worse when all of its last samples say so.

use std::collections::VecDeque;

use crate::{Instant, timers::SAMPLE_INTERVAL};

const KEPT: usize = 6;

/// Samples of which the least is the best, oldest first.
#[derive(Clone, Debug, Default)]
pub(super) struct Samples<T> {
    values: VecDeque<T>,
    /// Until then new samples join the last, so that a burst of them does not push the others out.
    open_until: Instant,
}

impl<T: Copy + Ord> Samples<T> {
    pub(super) fn add(&mut self, now: Instant, sample: T) {
        if let Some(last) = self.values.back_mut().filter(|_| now < self.open_until) {
            *last = sample.min(*last);
            return;
        }
        if self.is_full() {
            self.values.pop_front();
        }
        self.values.push_back(sample);
        // A little short, as the answers to probes come at uneven gaps.
        self.open_until = now + SAMPLE_INTERVAL * 3 / 4;
    }

    pub(super) fn least(&self) -> Option<T> {
        self.values.iter().copied().min()
    }

    pub(super) fn is_full(&self) -> bool {
        self.values.len() == KEPT
    }
}
