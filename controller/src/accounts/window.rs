//! What a destination cost over some time, in the forms that users see.

use std::ops::Add;

use odvr_proto::v1::{Totals, Usage};

use crate::model::Cost;

/// The bytes of a part of a packet are not worth a figure.
const SOME: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Window {
    pub cost: Cost,
    pub seconds: f64,
    /// Whether some node's bytes are missing.
    pub is_partial: bool,
}

impl Add for Window {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (cost, seconds) = (self.cost + other.cost, self.seconds + other.seconds);
        Self { cost, seconds, is_partial: self.is_partial || other.is_partial }
    }
}

impl Window {
    /// An amount for each second. Under a second counts as one, so that no rate is huge.
    pub(crate) fn rate(&self, amount: f64) -> f64 {
        amount / self.seconds.max(1.0)
    }

    pub(crate) fn has_first_packets(&self) -> bool {
        self.cost.first_packets >= SOME
    }

    /// The mean wait of a first packet, in seconds.
    pub(crate) fn wait(&self) -> Option<f64> {
        self.has_first_packets().then(|| self.cost.wait_seconds / self.cost.first_packets)
    }

    pub(crate) fn usage(&self) -> Usage {
        Usage {
            seconds: tenths(self.seconds),
            flows_per_minute: tenths(self.rate(self.cost.flows) * 60.0),
            bytes_per_second: tenths(self.rate(self.cost.usual_bytes())),
            wait_milliseconds: self.wait().map(|wait| tenths(wait * 1e3)),
            repair_bytes: whole(self.cost.repair_bytes),
            repair_wait_seconds: tenths(self.cost.repair_wait_seconds),
            failed_searches: whole(self.cost.failed_searches),
            estimated: self.is_partial,
        }
    }
}

pub(super) fn totals(cost: &Cost) -> Totals {
    Totals {
        bytes: whole(cost.usual_bytes()),
        repair_bytes: whole(cost.repair_bytes),
        switch_bytes: whole(cost.switch_bytes),
        flows: whole(cost.flows),
        first_packets: whole(cost.first_packets),
        wait_microseconds: whole(cost.wait_seconds * 1e6),
        failed_searches: whole(cost.failed_searches),
    }
}

/// Every figure is rounded once, here, so that all who show it agree.
pub(crate) fn tenths(value: f64) -> f64 {
    // Adding 0 turns -0 into 0.
    (value * 10.0).round() / 10.0 + 0.0
}

pub(super) fn whole(value: f64) -> u64 {
    value.round() as u64
}
