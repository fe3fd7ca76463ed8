//! How long to wait before the controller is dialled again.

use std::time::Duration;

pub(super) const MIN_PAUSE: Duration = Duration::from_millis(500);
const MAX_PAUSE: Duration = Duration::from_secs(20);

/// Pauses between attempts, each longer than the last.
pub struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(MIN_PAUSE)
    }
}

impl Backoff {
    pub(super) fn longest() -> Self {
        Self(MAX_PAUSE)
    }

    /// The next pause. It is jittered, so that a fleet does not return all at once.
    pub fn pause(&mut self) -> Duration {
        let jitter = fastrand::Rng::with_seed(getrandom::u64().unwrap_or_default()).f64();
        let pause = self.0.mul_f64(0.5 + jitter / 2.0);
        self.0 = MAX_PAUSE.min(self.0.mul_f64(1.5));
        pause
    }
}
