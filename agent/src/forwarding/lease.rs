//! The lease under which the kernel relays.
//!
//! While it has routes in the kernel, the routing thread keeps renewing a short lease with the
//! [`Watchdog`] process. If the lease runs out, the watchdog turns forwarding off. The lease is
//! also published to the host thread, which would otherwise turn forwarding on again.

use std::{sync::Arc, time::Duration};

use odvr_routing::{FORWARDING_LAG, Instant};
use tokio::sync::watch;

use super::watchdog::Watchdog;
use crate::config::NetworkSettings;

/// How long a lease lasts. The rest of the lag is the watchdog's, to act in.
const TERM: Duration = FORWARDING_LAG.saturating_sub(Duration::from_millis(200));

/// The lease as other threads see it. Only a change of `watchdogs_lost` wakes them.
#[derive(Clone, Copy, Default)]
pub(crate) struct LeaseStatus {
    /// When the lease ends, or `None` while the kernel has no route of ours.
    pub(crate) expiry: Option<Instant>,
    /// How many watchdogs have died. Each may have left forwarding off.
    pub(crate) watchdogs_lost: u32,
}

impl LeaseStatus {
    pub(crate) fn allows_forwarding(self, now: Instant) -> bool {
        self.expiry.is_none_or(|expiry| now < expiry)
    }
}

pub(super) struct Lease {
    network: Arc<NetworkSettings>,
    watchdog: Option<Watchdog>,
    status: watch::Sender<LeaseStatus>,
}

impl Lease {
    pub(super) fn new(network: Arc<NetworkSettings>, status: watch::Sender<LeaseStatus>) -> Self {
        Self { watchdog: Watchdog::start(&network.interfaces).ok(), network, status }
    }

    /// Whether a watchdog runs. Without one there may be no route in the kernel.
    pub(super) fn is_enforced(&self) -> bool {
        self.watchdog.is_some()
    }

    /// Renews the lease from `start`, or with `None` ends the need for one. Returns `false` if no
    /// watchdog heard.
    pub(super) fn renew(&mut self, start: Option<Instant>) -> bool {
        let expiry = start.map(|start| start + TERM);
        let heard = self.watchdog.as_mut().is_some_and(|watchdog| watchdog.lease(expiry).is_ok());
        if heard {
            self.status.send_if_modified(|status| {
                status.expiry = expiry;
                false
            });
        }
        heard
    }

    /// Starts another watchdog, and renews the lease with it. The kernel must have no route of ours
    /// through a neighbour, since forwarding is turned on again.
    pub(super) fn restart_watchdog(&mut self, start: Option<Instant>) {
        if self.watchdog.take().is_some() {
            tracing::warn!("the watchdog has ended; starting another");
            self.status.send_modify(|status| {
                *status = LeaseStatus { expiry: None, watchdogs_lost: status.watchdogs_lost + 1 };
            });
        }
        self.watchdog = Watchdog::start(&self.network.interfaces).ok();
        if !self.renew(start) {
            self.watchdog = None;
        }
    }
}
