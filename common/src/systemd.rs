//! Tells systemd that a daemon is ready, and goes on showing that it is alive.

use sd_notify::NotifyState;

/// Says that the daemon is ready, then feeds systemd's watchdog after each `round_trip`, which
/// must pass through whatever could hang. It never returns, and without systemd does nothing.
pub async fn notify_systemd<T>(round_trip: impl AsyncFn()) -> T {
    // systemd would end a daemon that it does not hear, which is all that an error could do.
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    let Some(limit) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        round_trip().await;
        let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(limit / 3).await;
    }
}
