//! One simulated host: a router, its clock, and the forwarding table that it has set.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
    time::Duration,
};

use odvr_routing::{Epoch, Instant, Mac, Mode, Router, Snapshot};

use super::{Time, data::Packet};

/// A node's own clock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    /// When the clock read zero.
    pub(super) origin: Time,
    /// Its microseconds in a million real ones.
    pub(super) rate: u64,
}

impl Clock {
    pub(super) const TRUE_RATE: u64 = 1_000_000;

    pub(super) fn read(self, now: Time) -> Instant {
        Instant::from_micros((now - self.origin).as_micros() as u64 * self.rate / Self::TRUE_RATE)
    }

    /// The first time at which it reads `reading` or more.
    pub(super) fn when(self, reading: Instant) -> Time {
        self.origin
            + Duration::from_micros((reading.as_micros() * Self::TRUE_RATE).div_ceil(self.rate))
    }
}

/// What came while the agent was stalled.
pub(super) enum Backlog {
    Frame { at: Time, from: usize, broadcast: bool, bytes: Rc<[u8]> },
    Packet(Packet),
}

pub(super) struct Stall {
    /// When the host takes the routes away, as the protocol demands of it.
    pub(super) forwards_until: Time,
    pub(super) until: Time,
    pub(super) backlog: Vec<Backlog>,
}

/// Whose packets a node relays.
#[derive(Default)]
pub(super) struct Relaying {
    pub(super) for_all: bool,
    /// The neighbours that it relays for in quarantine.
    pub(super) early: BTreeSet<usize>,
}

impl Relaying {
    pub(super) fn is_for(&self, neighbor: usize) -> bool {
        self.for_all || self.early.contains(&neighbor)
    }
}

pub(super) struct Node {
    /// The router, or `None` while the node is off.
    pub(super) router: Option<Router<Packet>>,
    pub(super) clock: Clock,
    /// Next hops, by destination.
    pub(super) table: BTreeMap<usize, Vec<usize>>,
    pub(super) relaying: Relaying,
    pub(super) stall: Option<Stall>,
    /// The timer event that counts. Others in the queue are stale.
    pub(super) wake_at: Option<Time>,
    pub(super) mode: Mode,
    pub(super) epoch: Epoch,
    pub(super) snapshot: Option<Snapshot>,
    /// When its last frame to each address arrives.
    arrivals: BTreeMap<Mac, Time>,
}

impl Node {
    pub(super) fn new(rate: u64) -> Self {
        Self {
            router: None,
            clock: Clock { origin: Time::ZERO, rate },
            table: BTreeMap::new(),
            relaying: Relaying::default(),
            stall: None,
            wake_at: None,
            mode: Mode::OnDemand,
            epoch: Epoch(0),
            snapshot: None,
            arrivals: BTreeMap::new(),
        }
    }

    /// When a frame that is due `at` arrives. A radio sends in order, so a short one overtakes no other.
    pub(super) fn in_turn(&mut self, to: Mac, at: Time) -> Time {
        let last = self.arrivals.entry(to).or_insert(at);
        *last = at.max(*last);
        *last
    }

    /// Where a packet would go now. One that starts here is `from` no neighbour.
    pub(super) fn next_hops(&self, now: Time, destination: usize, from: Option<usize>) -> &[usize] {
        let forwards = from.is_none_or(|it| self.relaying.is_for(it))
            && self.stall.as_ref().is_none_or(|stall| now < stall.forwards_until);
        self.table.get(&destination).filter(|_| forwards).map_or(&[], Vec::as_slice)
    }
}
