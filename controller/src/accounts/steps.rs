//! Costs over time, in steps. Times are seconds since the controller started.

use std::{collections::BTreeMap, ops::Range};

use crate::model::Cost;

pub(super) const STEP: f64 = 20.0;

/// A step with no cost takes no memory.
#[derive(Debug, Default)]
pub(super) struct Steps(BTreeMap<u64, Cost>);

impl Steps {
    /// Spreads a cost evenly over the time in which it came about.
    pub(super) fn add(&mut self, span: &Range<f64>, cost: Cost) {
        let length = span.end - span.start;
        for step in number(span.start)..=number(span.end) {
            let share = if length > 0.0 { overlap(step, span) / length } else { 1.0 };
            if share > 0.0 {
                *self.0.entry(step).or_default() += cost * share;
            }
        }
    }

    /// The sum of the steps that lie in a span, wholly or in part.
    pub(super) fn sum(&self, span: &Range<f64>) -> Cost {
        let (first, end) = (number(span.start), (span.end / STEP).ceil() as u64);
        self.0.range(first..end.max(first)).fold(Cost::default(), |sum, (_, &cost)| sum + cost)
    }

    pub(super) fn forget_before(&mut self, time: f64) {
        while let Some(first) = self.0.first_entry().filter(|it| *it.key() < number(time)) {
            first.remove();
        }
    }
}

/// A span, cut where steps end.
pub(super) fn split(span: Range<f64>) -> impl DoubleEndedIterator<Item = Range<f64>> {
    let part =
        move |step| (step as f64 * STEP).max(span.start)..((step + 1) as f64 * STEP).min(span.end);
    (number(span.start)..=number(span.end)).map(part).filter(|it| !it.is_empty())
}

/// The start of the step that holds a time.
pub(super) fn floor(time: f64) -> f64 {
    number(time) as f64 * STEP
}

fn number(time: f64) -> u64 {
    (time / STEP) as u64
}

fn overlap(step: u64, span: &Range<f64>) -> f64 {
    span.end.min((step + 1) as f64 * STEP) - span.start.max(step as f64 * STEP)
}
