//! What the node's own traffic asks of each destination. A controller chooses modes by it.

use std::{collections::BTreeMap, time::Duration};

use crate::{Destination, Instant, OUTAGE_WAIT, timers::FLOW_GAP};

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
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DemandTable {
    /// When we last sent to each destination, and whether that flow is an answer.
    last_used: BTreeMap<Destination, (Instant, bool)>,
    discovering: BTreeMap<Destination, Instant>,
    untaken: BTreeMap<Destination, Demand>,
}

impl DemandTable {
    /// Notes a packet of ours, and returns whether it starts a flow.
    pub(crate) fn used(&mut self, now: Instant, destination: Destination, is_answer: bool) -> bool {
        if self.last_used.len() >= MAX_DESTINATIONS && !self.last_used.contains_key(&destination) {
            self.last_used.retain(|_, (at, _)| now - *at < FLOW_GAP);
            if self.last_used.len() >= MAX_DESTINATIONS {
                return false;
            }
        }
        let going_on = self.last_used.get(&destination).filter(|(at, _)| now - *at < FLOW_GAP);
        let starts_flow = going_on.is_none() && !is_answer;
        let is_answer = going_on.map_or(is_answer, |&(_, was_answer)| was_answer);
        self.last_used.insert(destination, (now, is_answer));
        if !is_answer && let Some(demand) = self.entry(destination) {
            demand.flow_starts += u64::from(starts_flow);
        }
        starts_flow
    }

    pub(crate) fn discovering(&mut self, now: Instant, destination: Destination) {
        self.discovering.entry(destination).or_insert(now);
    }

    /// Notes that a route is set. Returns the wait, if that ends a discovery.
    pub(crate) fn found(
        &mut self,
        now: Instant,
        destination: Destination,
        is_troubled: bool,
    ) -> Option<Duration> {
        let wait = now - self.discovering.remove(&destination)?;
        if !is_troubled
            && wait < OUTAGE_WAIT
            && let Some(demand) = self.entry(destination)
        {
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
