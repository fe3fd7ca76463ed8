//! What the node's own traffic asks of each destination. A controller chooses modes by it.

use std::{collections::BTreeMap, time::Duration};

use crate::{Destination, Instant, timers::FLOW_GAP};

/// The most destinations in each of the maps below.
const MAX_DESTINATIONS: usize = 1024;

/// A node's own use of one destination, in either mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// Packets that came after 25 s or more without one.
    pub flow_starts: u64,
    /// Discoveries that found the destination.
    pub discoveries: u64,
    /// How long those discoveries kept their first packets waiting.
    pub wait: Duration,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DemandTable {
    last_used: BTreeMap<Destination, Instant>,
    discovering: BTreeMap<Destination, Instant>,
    untaken: BTreeMap<Destination, Demand>,
}

impl DemandTable {
    pub(crate) fn used(&mut self, now: Instant, destination: Destination) {
        if self.last_used.len() >= MAX_DESTINATIONS && !self.last_used.contains_key(&destination) {
            self.last_used.retain(|_, at| now - *at < FLOW_GAP);
            if self.last_used.len() >= MAX_DESTINATIONS {
                return;
            }
        }
        let before = self.last_used.insert(destination, now);
        if let Some(demand) = self.entry(destination) {
            demand.flow_starts += u64::from(before.is_none_or(|at| now - at >= FLOW_GAP));
        }
    }

    pub(crate) fn discovering(&mut self, now: Instant, destination: Destination) {
        self.discovering.entry(destination).or_insert(now);
    }

    /// Notes that a route is set. Returns the wait, if that ends a discovery.
    pub(crate) fn found(&mut self, now: Instant, destination: Destination) -> Option<Duration> {
        let wait = now - self.discovering.remove(&destination)?;
        if let Some(demand) = self.entry(destination) {
            demand.discoveries += 1;
            demand.wait += wait;
        }
        Some(wait)
    }

    /// Forgets a destination that was not found. No mode would have helped, and a scan must not
    /// crowd real destinations out.
    pub(crate) fn not_found(&mut self, destination: Destination) {
        self.discovering.remove(&destination);
        self.last_used.remove(&destination);
        self.untaken.remove(&destination);
    }

    pub(crate) fn take(&mut self) -> BTreeMap<Destination, Demand> {
        std::mem::take(&mut self.untaken)
    }

    fn entry(&mut self, destination: Destination) -> Option<&mut Demand> {
        let fits = self.untaken.len() < MAX_DESTINATIONS || self.untaken.contains_key(&destination);
        fits.then(|| self.untaken.entry(destination).or_default())
    }
}
