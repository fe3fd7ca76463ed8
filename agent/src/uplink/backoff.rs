//! How long to wait before the controller is dialled again.

use std::time::Duration;

pub(super) const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(20);

/// Pauses that grow.
pub struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(FIRST_RETRY)
    }
}

impl Backoff {
    pub(super) fn longest() -> Self {
        Self(LAST_RETRY)
    }

    /// The next one. It is jittered, so that a fleet does not return all at once.
    pub fn pause(&mut self) -> Duration {
        let jitter = fastrand::Rng::with_seed(getrandom::u64().unwrap_or_default()).f64();
        let pause = self.0.mul_f64(0.5 + jitter / 2.0);
        self.0 = LAST_RETRY.min(self.0.mul_f64(1.5));
        pause
    }
}
