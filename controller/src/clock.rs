//! Time. The controller counts from its own start, so that a step of the wall clock bends nothing.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// Tells the time since the controller started.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    started: Instant,
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self { started: Instant::now() }
    }

    pub(crate) fn now(self) -> Duration {
        self.started.elapsed()
    }
}

/// The time since 1970, by the wall clock.
pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
