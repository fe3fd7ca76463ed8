//! What the node's own traffic asks of each destination. A controller chooses modes by it.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Destination, Instant,
    timers::{DORMANT_LIFETIME, FLOW_GAP},
};

/// The most destinations in each of the maps below.
const MAX_DESTINATIONS: usize = 1024;

/// A node's own use of one destination, in either mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// Packets that came after 25 s or more without one, unless they answered the destination.
    pub flow_starts: u64,
    /// Discoveries that found the destination at the first try.
    pub discoveries: u64,
    /// How long those discoveries kept their first packets waiting.
    pub wait: Duration,
    /// The flow starts that came so long after the last packet that an on-demand route would have
    /// been forgotten. Only for these can proactive mode spare a discovery.
    pub cold_flows: u64,
}

/// Whether a packet starts a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    None,
    Warm,
    Cold,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DemandTable {
    /// When we last sent to each destination, and whether that flow is an answer.
    last_used: BTreeMap<Destination, (Instant, bool)>,
    discovering: BTreeMap<Destination, Instant>,
    untaken: BTreeMap<Destination, Demand>,
    has_dormant_routes: bool,
}

impl DemandTable {
    pub(crate) fn set_has_dormant_routes(&mut self, has: bool) {
        self.has_dormant_routes = has;
    }

    /// Notes a packet of ours.
    pub(crate) fn used(&mut self, now: Instant, to: Destination, is_answer: bool) -> Start {
        if self.last_used.len() >= MAX_DESTINATIONS && !self.last_used.contains_key(&to) {
            self.last_used.retain(|_, (at, _)| now - *at < FLOW_GAP);
            if self.last_used.len() >= MAX_DESTINATIONS {
                return Start::None;
            }
        }
        let (start, is_answer) = match self.last_used.get(&to) {
            Some(&(at, was_answer)) if now - at < FLOW_GAP => (Start::None, was_answer),
            _ if is_answer => (Start::None, true),
            Some(&(at, _)) if self.has_dormant_routes && now - at < DORMANT_LIFETIME => {
                (Start::Warm, false)
            }
            _ => (Start::Cold, false),
        };
        self.last_used.insert(to, (now, is_answer));
        if !is_answer && let Some(demand) = self.entry(to) {
            demand.flow_starts += u64::from(start != Start::None);
            demand.cold_flows += u64::from(start == Start::Cold);
        }
        start
    }

    pub(crate) fn discovering(&mut self, now: Instant, destination: Destination) {
        self.discovering.entry(destination).or_insert(now);
    }

    /// Notes that a route is set. Returns the wait, if that ends a discovery.
    pub(crate) fn found(&mut self, now: Instant, destination: Destination) -> Option<Duration> {
        Some(now - self.discovering.remove(&destination)?)
    }

    pub(crate) fn add_discovery(&mut self, destination: Destination, wait: Duration) {
        if let Some(demand) = self.entry(destination) {
            demand.discoveries += 1;
            demand.wait += wait;
        }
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
