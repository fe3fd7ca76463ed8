//! Charges each byte of signalling, and each wait, to the destination that caused it.
//!
//! An entry says which destination it is about, and why it is usually sent. The ledger corrects
//! that from what the engine has lately noted: a request is part of a *repair* if the route broke,
//! or the last search for it failed. Such a request is flagged, so that its relays know it too.
//! What is about no destination, such as a hello, is the mesh's upkeep and is not charged.

use std::{collections::BTreeMap, mem, time::Duration};

use crate::{
    Destination, Instant, Mode,
    demand::Start,
    timers::{ACTIVE_FOR, FRAME_DELAY},
};

/// The most destinations in each of the maps below.
const MAX_DESTINATIONS: usize = 1024;
/// How long a search that went wrong counts as going on, unless its route is found.
const TROUBLE_MEMORY: Duration = Duration::from_secs(60);
/// A discovery that follows another of its destination within this time is no news.
const DISCOVERY_MEMORY: Duration = Duration::from_secs(600);
/// How long the updates that tell of a new mode go on, with their repeats.
const SWITCH_TIME: Duration = Duration::from_secs(5);
/// A packet that has waited this long has waited for an outage to end, whatever the engine says.
pub const OUTAGE_WAIT: Duration = Duration::from_secs(1);

/// Why an entry about a destination was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The first flood of a search for a new route.
    Discovery,
    /// Waking a dormant route, laying its way back, and any answer to a request.
    Wake,
    /// Keeping up a route while it carries data.
    Refresh,
    /// A proactive route's periodic update.
    Period,
    /// A proactive route's update that tells of a change.
    Change,
    /// Telling the mesh of a new mode.
    Switch,
    /// Whatever follows a break, a loss or a failed search.
    Repair,
}

/// What one node has spent on one destination in one mode. Bytes include Ethernet headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Charge {
    /// See [`Purpose::Discovery`].
    pub discovery_bytes: u64,
    /// See [`Purpose::Wake`].
    pub wake_bytes: u64,
    /// See [`Purpose::Refresh`].
    pub refresh_bytes: u64,
    /// See [`Purpose::Switch`].
    pub switch_bytes: u64,
    /// See [`Purpose::Repair`] and [`Purpose::Change`].
    pub repair_bytes: u64,
    /// The node's own flows that reached it. Answers to its flows are not counted.
    pub flows: u64,
    /// Those of them that were [cold](crate::Demand::cold_flows).
    pub cold_flows: u64,
    /// Its own discoveries that found it at the first try.
    pub discoveries: u64,
    /// The node's own packets that began a flow or found the route asleep, and met no trouble.
    pub first_packets: u64,
    /// How long first packets were held here, whichever node they came from.
    pub wait: Duration,
    /// How long packets were held for a repair or a retry.
    pub repair_wait: Duration,
    /// Searches that found nothing.
    pub failed_searches: u64,
}

impl Charge {
    fn add_flow(&mut self, start: Start) {
        self.flows += u64::from(start != Start::None);
        self.cold_flows += u64::from(start == Start::Cold);
    }
}

/// All that one node has spent on destinations since it was last asked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Charges {
    /// By the mode that the destination had then, so that a late report blurs no switch.
    pub by_destination: BTreeMap<(Destination, Mode), Charge>,
    /// The periodic updates, in which every proactive destination has an equal share.
    pub update_bytes: u64,
}

/// Where an entry's bytes go.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Account {
    pub(crate) destination: Destination,
    pub(crate) mode: Mode,
    pub(crate) purpose: Purpose,
}

/// Destinations of which something holds for a while.
#[derive(Clone, Debug, Default)]
struct Marks(BTreeMap<Destination, Instant>);

impl Marks {
    fn set(&mut self, now: Instant, destination: Destination, span: Duration) {
        if self.0.len() >= MAX_DESTINATIONS {
            self.0.retain(|_, until| now <= *until);
        }
        if self.0.len() < MAX_DESTINATIONS || self.0.contains_key(&destination) {
            let until = self.0.entry(destination).or_default();
            *until = (now + span).max(*until);
        }
    }

    /// Lets a mark hold for this instant, and no longer.
    fn end(&mut self, now: Instant, destination: Destination) {
        self.0.entry(destination).and_modify(|until| *until = now.min(*until));
    }

    fn has(&self, now: Instant, destination: Destination) -> bool {
        self.0.get(&destination).is_some_and(|&until| now <= until)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    untaken: Charges,
    troubled: Marks,
    /// Those that others repair. Our requests are not flagged for that, or flags would beget flags.
    repaired_nearby: Marks,
    switching: Marks,
    periodic: Marks,
    sought: Marks,
    /// The sources that have just sought one of our destinations.
    clients: Marks,
    /// The held queues that a first packet of ours began, and how.
    starting: BTreeMap<Destination, Start>,
}

impl Ledger {
    /// Notes that a route broke, or that a search for it needs another try.
    pub(crate) fn note_trouble(&mut self, now: Instant, destination: Destination) {
        self.troubled.set(now, destination, TROUBLE_MEMORY);
    }

    /// Notes another node's repair, so that our answer counts as part of it.
    pub(crate) fn hear_repair(&mut self, now: Instant, destination: Destination) {
        self.repaired_nearby.set(now, destination, FRAME_DELAY);
    }

    pub(crate) fn is_troubled(&self, now: Instant, destination: Destination) -> bool {
        self.troubled.has(now, destination)
    }

    pub(crate) fn note_found(&mut self, now: Instant, destination: Destination) {
        self.troubled.end(now, destination);
    }

    /// Notes a discovery of ours, and returns whether it is the first for a long time.
    pub(crate) fn note_sought(&mut self, now: Instant, destination: Destination) -> bool {
        let is_first = !self.sought.has(now, destination);
        self.sought.set(now, destination, DISCOVERY_MEMORY);
        is_first
    }

    pub(crate) fn note_switch(&mut self, now: Instant, destination: Destination) {
        self.switching.set(now, destination, SWITCH_TIME);
    }

    pub(crate) fn note_period(&mut self, now: Instant, destination: Destination) {
        self.periodic.set(now, destination, Duration::ZERO);
    }

    pub(crate) fn note_client(&mut self, now: Instant, source: Destination) {
        self.clients.set(now, source, ACTIVE_FOR);
    }

    /// Whether a packet of ours to this destination only answers one of its own.
    pub(crate) fn is_answer(&self, now: Instant, destination: Destination) -> bool {
        self.clients.has(now, destination)
    }

    /// Why an entry is sent now, given why it usually is.
    pub(crate) fn purpose(&self, now: Instant, to: Destination, usual: Purpose) -> Purpose {
        match usual {
            Purpose::Discovery | Purpose::Wake if self.troubled.has(now, to) => Purpose::Repair,
            Purpose::Wake if self.repaired_nearby.has(now, to) => Purpose::Repair,
            Purpose::Change if self.switching.has(now, to) => Purpose::Switch,
            Purpose::Change if self.periodic.has(now, to) => Purpose::Period,
            _ => usual,
        }
    }

    pub(crate) fn add_bytes(&mut self, account: Account, bytes: usize) {
        let total = if account.purpose == Purpose::Period {
            &mut self.untaken.update_bytes
        } else {
            let Some(charge) = self.charge(account.destination, account.mode) else { return };
            match account.purpose {
                Purpose::Discovery => &mut charge.discovery_bytes,
                Purpose::Wake => &mut charge.wake_bytes,
                Purpose::Refresh => &mut charge.refresh_bytes,
                Purpose::Switch => &mut charge.switch_bytes,
                _ => &mut charge.repair_bytes,
            }
        };
        *total += bytes as u64;
    }

    pub(crate) fn add_discovery(&mut self, destination: Destination, mode: Mode) {
        self.charge(destination, mode).into_iter().for_each(|charge| charge.discoveries += 1);
    }

    /// Counts a flow whose route was ready.
    pub(crate) fn add_ready_flow(&mut self, destination: Destination, mode: Mode, start: Start) {
        if let Some(charge) = self.charge(destination, mode) {
            charge.add_flow(start);
            charge.first_packets += 1;
        }
    }

    /// Notes that a first packet of ours is held. It counts once it is released.
    pub(crate) fn hold(&mut self, destination: Destination, start: Start) {
        self.starting.insert(destination, start);
    }

    pub(crate) fn release(&mut self, now: Instant, to: Destination, mode: Mode, wait: Duration) {
        let is_usual = self.is_usual(now, to, wait);
        let start = self.starting.remove(&to);
        if start.is_none() && wait.is_zero() {
            return;
        }
        let Some(charge) = self.charge(to, mode) else { return };
        start.into_iter().for_each(|start| charge.add_flow(start));
        charge.first_packets += u64::from(start.is_some() && is_usual);
        *if is_usual { &mut charge.wait } else { &mut charge.repair_wait } += wait;
    }

    /// Whether a wait that ends now is one that a mode could change.
    pub(crate) fn is_usual(&self, now: Instant, to: Destination, wait: Duration) -> bool {
        !self.troubled.has(now, to) && wait < OUTAGE_WAIT
    }

    /// Notes that a destination's held packets were dropped. They were no demand that a mode serves.
    pub(crate) fn refuse(&mut self, destination: Destination) {
        self.starting.remove(&destination);
    }

    pub(crate) fn add_failure(&mut self, now: Instant, destination: Destination, mode: Mode) {
        self.note_trouble(now, destination);
        if let Some(charge) = self.charge(destination, mode) {
            charge.failed_searches += 1;
        }
    }

    pub(crate) fn take(&mut self) -> Charges {
        mem::take(&mut self.untaken)
    }

    fn charge(&mut self, destination: Destination, mode: Mode) -> Option<&mut Charge> {
        let (all, key) = (&mut self.untaken.by_destination, (destination, mode));
        let fits = all.len() < MAX_DESTINATIONS || all.contains_key(&key);
        fits.then(|| all.entry(key).or_default())
    }
}
