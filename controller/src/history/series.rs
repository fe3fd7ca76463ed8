//! A few quantities over the last hour, in memory. Times are seconds since the controller started.

use std::{collections::VecDeque, ops::Range};

pub(super) const STEP_SECONDS: f64 = 10.0;
const STEPS: usize = 360;

#[derive(Default)]
pub(crate) struct Series<const N: usize> {
    /// The time from the first report to the last.
    covered: Range<f64>,
    /// The number of the oldest step.
    first: u64,
    steps: VecDeque<[f32; N]>,
}

impl<const N: usize> Series<N> {
    /// Spreads amounts evenly over the time in which they came about.
    pub(super) fn add(&mut self, span: Range<f64>, amounts: [f64; N]) {
        let span = span.start.min(span.end - 1e-3)..span.end;
        if self.steps.is_empty() {
            // At once, since growing by steps would leave it with a third too much.
            self.steps.reserve_exact(STEPS);
            (self.covered.start, self.first) = (span.start.max(0.0), step_at(span.start));
        }
        self.covered.end = self.covered.end.max(span.end);
        while self.first + self.steps.len() as u64 <= step_at(span.end) {
            if self.steps.len() == STEPS {
                self.steps.pop_front();
                self.first += 1;
            }
            self.steps.push_back([0.0; N]);
        }
        for step in step_at(span.start).max(self.first)..=step_at(span.end) {
            let share = overlap(step, &span) / (span.end - span.start);
            let totals = &mut self.steps[(step - self.first) as usize];
            totals.iter_mut().zip(amounts).for_each(|(total, it)| *total += (it * share) as f32);
        }
    }

    /// The sums from the step that holds `start` on, with the seconds of them that reports cover.
    pub(super) fn since(&self, start: f64) -> ([f64; N], f64) {
        let (mut sums, mut seconds) = ([0.0; N], 0.0);
        let skipped = step_at(start).saturating_sub(self.first) as usize;
        for (step, totals) in (self.first..).zip(&self.steps).skip(skipped) {
            sums.iter_mut().zip(totals).for_each(|(sum, &it)| *sum += f64::from(it));
            seconds += overlap(step, &self.covered);
        }
        (sums, seconds)
    }

    /// The amounts for a second. The window ends at the last report, so that a late one makes no dip.
    pub(super) fn rates(&self, window: f64) -> [f64; N] {
        let (sums, seconds) = self.since(self.covered.end - window);
        sums.map(|sum| sum / seconds.max(1.0))
    }

    /// When each finished step ended, and its rates.
    pub(super) fn points(&self) -> impl Iterator<Item = (f64, [f64; N])> {
        (self.first..step_at(self.covered.end)).zip(&self.steps).map(|(step, totals)| {
            let seconds = overlap(step, &self.covered).max(1.0);
            ((step + 1) as f64 * STEP_SECONDS, totals.map(|it| f64::from(it) / seconds))
        })
    }
}

fn step_at(seconds: f64) -> u64 {
    (seconds / STEP_SECONDS) as u64
}

fn overlap(step: u64, span: &Range<f64>) -> f64 {
    let opens = step as f64 * STEP_SECONDS;
    (span.end.min(opens + STEP_SECONDS) - span.start.max(opens)).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_and_quick_reports_of_one_rate_give_that_rate() {
        let mut series = Series::default();
        for (start, end) in [(4.0, 24.0), (24.0, 25.0), (25.0, 33.0)] {
            series.add(start..end, [50.0 * (end - start)]);
        }
        assert_eq!(series.rates(60.0), [50.0]);
        assert!(series.points().eq([(10.0, [50.0]), (20.0, [50.0]), (30.0, [50.0])]));
    }

    #[test]
    fn a_rate_forgets_what_left_its_window_and_the_series_what_is_an_hour_old() {
        let mut series = Series::default();
        series.add(0.0..10.0, [1e6]);
        series.add(10.0..5005.0, [4995.0]);
        assert_eq!(series.rates(60.0), [1.0]);
        assert_eq!(series.points().count(), STEPS - 1);
        assert_eq!(series.points().next(), Some((1420.0, [1.0])));
    }
}
