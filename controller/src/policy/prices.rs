//! What the two modes cost in this mesh, in bytes for all nodes together.

use std::time::Duration;

/// Frames with their Ethernet headers, for use until the mesh has shown its own figures.
const REQUEST_BYTES: f64 = 60.0;
const ANNOUNCEMENT_BYTES_A_SECOND: f64 = 10.0;
/// What a node spends on hellos and beacons while any destination is proactive.
const KEEP_ALIVE_BYTES_A_SECOND: f64 = 42.0;
/// An introduction crosses about as many hops as a square mesh is wide, two thirds of the time.
const HOPS_PER_SIDE: f64 = 2.0 / 3.0;
const MEMORY: Duration = Duration::from_secs(300);

/// What all nodes together did since the last step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spending {
    /// The bytes of hellos and beacons.
    pub hello_bytes: f64,
    /// The bytes of requests.
    pub request_bytes: f64,
    /// The bytes of announcements.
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
    /// These two are for one node and one second.
    per_destination: Ratio,
    hellos_with_none_proactive: Ratio,
}

impl Prices {
    /// `introduced` counts the flows that started towards proactive destinations.
    pub(super) fn update(
        &mut self,
        elapsed: Duration,
        spent: Spending,
        (nodes, proactive): (usize, usize),
        introduced: f64,
    ) {
        self.nodes = nodes as f64;
        let (keep, node_seconds) = (fade(elapsed, MEMORY), self.nodes * elapsed.as_secs_f64());
        let floods = spent.request_bytes - introduced * self.introduction();
        self.per_search.add(floods, spent.searches, keep);
        match proactive {
            0 => self.hellos_with_none_proactive.add(spent.hello_bytes, node_seconds, keep),
            _ => self.per_destination.add(
                spent.proactive_bytes,
                node_seconds * proactive as f64,
                keep,
            ),
        }
    }

    pub(super) fn discovery(&self) -> f64 {
        self.per_search.or(self.nodes * REQUEST_BYTES, 3.0).max(REQUEST_BYTES)
    }

    pub(super) fn introduction(&self) -> f64 {
        self.nodes.sqrt() * HOPS_PER_SIDE * REQUEST_BYTES
    }

    /// What each proactive destination costs a second.
    pub(super) fn announcements(&self) -> f64 {
        self.nodes * self.per_destination.or(ANNOUNCEMENT_BYTES_A_SECOND, self.evidence())
    }

    /// What having any proactive destination costs a second: every node then keeps its links alive.
    pub(super) fn keep_alives(&self) -> f64 {
        let anyway =
            self.hellos_with_none_proactive.or(KEEP_ALIVE_BYTES_A_SECOND / 2.0, self.evidence());
        self.nodes * (KEEP_ALIVE_BYTES_A_SECOND - anyway).max(0.0)
    }

    /// The weight of a guess, in seconds of one node. Reports come 20 s apart, so less says little.
    fn evidence(&self) -> f64 {
        60.0 * self.nodes.max(1.0)
    }

    pub(super) fn nodes(&self) -> f64 {
        self.nodes
    }
}
