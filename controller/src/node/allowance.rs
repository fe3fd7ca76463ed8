//! How much of the controller's time one node may take, as a bucket of bytes.

use std::time::Duration;

use tokio::time::Instant;

const BYTES_A_SECOND: f64 = (128 << 10) as f64;
/// Two of the largest reports.
const BURST: Duration = Duration::from_secs(32);
/// What a report and a new session count for, besides their bytes.
pub(crate) const REPORT: usize = 8 << 10;
pub(crate) const SESSION: usize = 128 << 10;

/// The time by which all that it has spent is earned back.
pub(crate) struct Allowance(Instant);

impl Allowance {
    pub(crate) fn full(now: Instant) -> Self {
        Self(now)
    }

    pub(crate) fn spend(&mut self, now: Instant, bytes: usize) {
        self.0 = self.0.max(now) + Duration::from_secs_f64(bytes as f64 / BYTES_A_SECOND);
    }

    /// How long it must wait before it spends more.
    pub(crate) fn debt(&self, now: Instant) -> Duration {
        self.0.saturating_duration_since(now + BURST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_a_burst_a_node_gets_sixteen_reports_a_second() {
        let start = Instant::now();
        let (mut allowance, mut now) = (Allowance::full(start), start);
        for _ in 0..512 + 160 {
            allowance.spend(now, REPORT);
            now += allowance.debt(now);
        }
        assert_eq!(now - start, Duration::from_secs(10));
    }
}
