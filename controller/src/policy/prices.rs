//! What the two modes cost in this mesh, in bytes for all nodes together.

use std::time::Duration;

/// Frames with their Ethernet headers, for use until the mesh has shown its own figures.
const REQUEST_BYTES: f64 = 64.0;
const UPDATE_BYTES_A_SECOND: f64 = 0.1;
/// A wake and its introduction, at one hop.
const WAKE_BYTES: f64 = 85.0;
/// What each node sends when a destination changes mode: an update, and one repeat.
const SWITCH_BYTES: f64 = 100.0;
/// A wake crosses about as many hops as a square mesh is wide, two thirds of the time.
const HOPS_PER_SIDE: f64 = 2.0 / 3.0;
const MEMORY: Duration = Duration::from_secs(300);

/// What all nodes together did since the last step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spending {
    /// The bytes of requests.
    pub request_bytes: f64,
    /// The bytes of updates, and of announcements in a mixed mesh.
    pub proactive_bytes: f64,
    /// Discoveries and repairs.
    pub searches: f64,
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
}

pub(super) fn fade(elapsed: Duration, memory: Duration) -> f64 {
    (-elapsed.div_duration_f64(memory)).exp()
}

#[derive(Debug, Default)]
pub(super) struct Prices {
    nodes: f64,
    per_search: Ratio,
    /// For one node and one second.
    per_destination: Ratio,
}

impl Prices {
    /// `woken` counts the flows that woke a proactive route, and `switches` the
    /// changes of mode.
    pub(super) fn update(
        &mut self,
        elapsed: Duration,
        spent: Spending,
        (nodes, proactive): (usize, usize),
        (woken, switches): (f64, usize),
    ) {
        self.nodes = nodes as f64;
        let (keep, node_seconds) = (fade(elapsed, MEMORY), self.nodes * elapsed.as_secs_f64());
        self.per_search.add(spent.request_bytes - woken * self.wake(), spent.searches, keep);
        let upkeep = spent.proactive_bytes - switches as f64 * self.switch();
        self.per_destination.add(upkeep, node_seconds * proactive as f64, keep);
    }

    pub(super) fn discovery(&self) -> f64 {
        self.per_search.or(self.nodes * REQUEST_BYTES, 3.0).max(REQUEST_BYTES)
    }

    pub(super) fn wake(&self) -> f64 {
        self.nodes.sqrt() * HOPS_PER_SIDE * WAKE_BYTES
    }

    pub(super) fn switch(&self) -> f64 {
        self.nodes * SWITCH_BYTES
    }

    /// What each proactive destination costs a second. A switch is taken off before its bytes are
    /// reported, so the measure can fall short for a while.
    pub(super) fn upkeep(&self) -> f64 {
        let measured = self.per_destination.or(UPDATE_BYTES_A_SECOND, self.evidence());
        self.nodes * measured.max(UPDATE_BYTES_A_SECOND)
    }

    /// The weight of a guess, in seconds of one node. Reports come 20 s apart, so less says little.
    fn evidence(&self) -> f64 {
        60.0 * self.nodes.max(1.0)
    }

    pub(super) fn nodes(&self) -> f64 {
        self.nodes
    }
}
