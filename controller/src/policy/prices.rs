//! What the two modes cost in this mesh, in bytes for all nodes together.

use std::{collections::VecDeque, time::Duration};

/// Frames with their Ethernet headers, for use until the mesh has shown its own figures.
const REQUEST_BYTES: f64 = 64.0;
const UPDATE_BYTES_A_SECOND: f64 = 0.1;
/// A wake and its introduction, at one hop.
const WAKE_BYTES: f64 = 85.0;
/// What each node sends when a destination changes mode: an update, and one repeat.
const SWITCH_BYTES: f64 = 100.0;
/// A wake crosses about as many hops as a square mesh is wide, two thirds of the time.
const HOPS_PER_SIDE: f64 = 2.0 / 3.0;
const MINUTE: Duration = Duration::from_secs(60);
/// The upkeep of a proactive route is the median of so many minutes. One bad minute can show in
/// four, since nodes report up to three minutes late.
const MINUTES: usize = 9;

/// What all nodes together have done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spending {
    /// How many nodes are online.
    pub nodes: usize,
    /// The bytes of updates since the last step, and of announcements in a mixed mesh.
    pub proactive_bytes: f64,
    /// The bytes of some recent discoveries that met no trouble.
    pub discovery_bytes: f64,
    /// How many discoveries those were.
    pub discoveries: f64,
}

/// A ratio of two sums that both fade.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ratio {
    top: f64,
    bottom: f64,
}

impl Ratio {
    pub(super) fn add(&mut self, top: f64, bottom: f64, keep: f64) {
        *self = Self { top: self.top * keep + top, bottom: self.bottom * keep + bottom };
    }

    /// `guess` counts as this much evidence.
    pub(super) fn or(self, guess: f64, weight: f64) -> f64 {
        (self.top + guess * weight) / (self.bottom + weight)
    }

    pub(super) fn at_least_over(self, bottom: f64) -> f64 {
        self.top / self.bottom.max(bottom)
    }

    pub(super) fn measured(self) -> Option<f64> {
        (self.bottom > 0.0).then(|| self.top / self.bottom)
    }
}

pub(super) fn fade(elapsed: Duration, memory: Duration) -> f64 {
    (-elapsed.div_duration_f64(memory)).exp()
}

#[derive(Debug, Default)]
pub(super) struct Prices {
    nodes: f64,
    per_discovery: Ratio,
    /// What a proactive destination has cost one node in one second: in this minute so far, in each
    /// of the last minutes, and their median.
    this_minute: (Duration, Ratio),
    minutes: VecDeque<f64>,
    median: f64,
}

impl Prices {
    /// `proactive` counts destinations, and `switches` the changes of mode since the last step.
    pub(super) fn update(
        &mut self,
        elapsed: Duration,
        spent: Spending,
        proactive: usize,
        switches: usize,
    ) {
        self.nodes = spent.nodes as f64;
        self.per_discovery.add(spent.discovery_bytes, spent.discoveries, 0.0);
        let upkeep = spent.proactive_bytes - switches as f64 * self.switch();
        let (age, ratio) = &mut self.this_minute;
        ratio.add(upkeep, self.nodes * elapsed.as_secs_f64() * proactive as f64, 1.0);
        *age += elapsed;
        if *age >= MINUTE
            && let Some(rate) = std::mem::take(&mut self.this_minute).1.measured()
        {
            self.minutes.push_front(rate);
            self.minutes.resize(MINUTES, UPDATE_BYTES_A_SECOND);
            let mut sorted = Vec::from(self.minutes.clone());
            sorted.sort_by(f64::total_cmp);
            self.median = sorted[MINUTES / 2];
        }
    }

    pub(super) fn discovery(&self) -> f64 {
        self.per_discovery.or(self.nodes * REQUEST_BYTES, 3.0).max(REQUEST_BYTES)
    }

    pub(super) fn wake(&self) -> f64 {
        self.nodes.sqrt() * HOPS_PER_SIDE * WAKE_BYTES
    }

    pub(super) fn switch(&self) -> f64 {
        self.nodes * SWITCH_BYTES
    }

    /// What each proactive destination costs a second.
    pub(super) fn upkeep(&self) -> f64 {
        self.nodes * self.median.max(UPDATE_BYTES_A_SECOND)
    }

    pub(super) fn nodes(&self) -> f64 {
        self.nodes
    }
}
