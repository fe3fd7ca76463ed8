//! How much of the controller's time one node may take, counted in bytes.

use std::time::Duration;

use odvr_routing::{Instant, TokenBucket};

const BYTES_A_SECOND: usize = 128 << 10;
/// Enough for two of the largest reports.
const BURST_SECONDS: u32 = 32;
/// What a report and a new session count for, besides their bytes.
pub(super) const REPORT: usize = 8 << 10;
pub(super) const SESSION: usize = 128 << 10;

/// A token stands for one second's bytes.
pub(super) struct RateLimit(TokenBucket);

impl RateLimit {
    pub(super) fn new() -> Self {
        Self(TokenBucket::new(BURST_SECONDS, Duration::from_secs(1)))
    }

    pub(super) fn spend(&mut self, now: Duration, bytes: usize) {
        self.0.take(Instant::ZERO + now, bytes as f64 / BYTES_A_SECOND as f64);
    }

    /// How long the node must wait before it spends more.
    pub(super) fn debt(&self, now: Duration) -> Duration {
        self.0.debt(Instant::ZERO + now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_a_burst_a_node_gets_sixteen_reports_a_second() {
        let start = Duration::from_secs(5);
        let (mut limit, mut now) = (RateLimit::new(), start);
        for _ in 0..512 + 160 {
            limit.spend(now, REPORT);
            now += limit.debt(now);
        }
        assert_eq!(now - start, Duration::from_secs(10));
    }
}
