//! The paper's popularity rule: with no controller, a destination in `auto` turns proactive while
//! enough sources use it.

use odvr_routing::Mode;

use crate::config::PopularityThreshold;

/// How many windows in a row must have under half the sources before it turns back.
const QUIET_WINDOWS: u8 = 2;

/// Whether a destination is popular, and the figures that say so.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Popularity {
    pub(super) popular: bool,
    /// The sources in the last whole window, or in this one if that is more.
    sources: usize,
    quiet_windows: u8,
}

impl Popularity {
    /// The state in which counting starts.
    pub(super) fn starting(current: Mode) -> Self {
        Self { popular: current == Mode::Proactive, ..Self::default() }
    }

    pub(super) fn count(&mut self, sources: usize, threshold: PopularityThreshold) {
        self.sources = self.sources.max(sources);
        self.popular |= sources >= threshold.sources;
    }

    pub(super) fn end_window(&mut self, sources: usize, threshold: PopularityThreshold) {
        let quiet = self.popular && sources * 2 < threshold.sources;
        self.sources = sources;
        self.quiet_windows = if quiet { self.quiet_windows + 1 } else { 0 };
        self.popular &= self.quiet_windows < QUIET_WINDOWS;
    }

    pub(super) fn reason(
        self,
        PopularityThreshold { sources: enough, window }: PopularityThreshold,
    ) -> String {
        let (sources, window) = (self.sources, humantime::format_duration(window));
        match self.popular {
            _ if enough == 0 => "--popular-at is 0".into(),
            true if sources >= enough => {
                format!("{enough} or more sources used it within {window}")
            }
            true => format!(
                "it was proactive; now sources in {window}: {sources}, and it turns back after \
                 {QUIET_WINDOWS} such spans with under {}",
                enough.div_ceil(2)
            ),
            false => format!("sources in {window}: {sources}; it turns proactive at {enough}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_node_turns_at_the_threshold_and_back_after_two_windows_under_half() {
        let threshold = PopularityThreshold { sources: 5, window: Duration::from_secs(30) };
        let mut popularity = Popularity::default();
        let popular = [4, 5, 3, 2, 3, 2, 0, 4].map(|sources| {
            popularity.count(sources, threshold);
            popularity.end_window(sources, threshold);
            popularity.popular
        });
        assert_eq!(popular, [false, true, true, true, true, true, false, false]);
    }
}
