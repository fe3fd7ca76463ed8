//! When an interface broadcasts unasked.
//!
//! A hello goes every four seconds, or six in a crowd. A beacon, which is an empty broadcast, fills
//! any longer gap than neighbours have asked for. So an idle node is slow, and quick only for those
//! who need it.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Instant,
    time::{earliest, jitter},
    timers::{
        CROWD_HELLO_INTERVAL, FIRST_BEACON_INTERVAL, FIRST_BEACONS_FOR, FIRST_HELLO_INTERVAL,
        FIRST_HELLO_JITTER, HELLO_INTERVAL, KEEP_ALIVE_INTERVAL, MIN_BEACON_INTERVAL,
        NEW_NEIGHBOR_BEACONS_FOR, QUIET_KEEP_ALIVE_INTERVAL,
    },
};

/// How many of a new interface's hellos follow each other quickly.
const FIRST_HELLOS: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Hello,
    /// Any broadcast will do, even an empty one.
    Beacon,
}

#[derive(Clone, Debug)]
pub(super) struct Schedule {
    next_hello: Instant,
    /// How many of the first, quicker hellos are left.
    quick: u32,
    /// The longest gap between the later hellos.
    interval: Duration,
    last_broadcast: Instant,
    /// Until when each beacon interval is wanted.
    beacons: BTreeMap<Duration, Instant>,
    next_beacon: Option<Instant>,
}

impl Schedule {
    pub(super) fn new(now: Instant, rng: &mut fastrand::Rng) -> Self {
        let next_hello = now + jitter(rng, FIRST_HELLO_JITTER);
        Self {
            next_hello,
            quick: FIRST_HELLOS,
            interval: HELLO_INTERVAL,
            last_broadcast: now,
            beacons: [(FIRST_BEACON_INTERVAL, now + FIRST_BEACONS_FOR)].into(),
            next_beacon: None,
        }
    }

    pub(super) fn hello_now(&mut self, now: Instant) {
        self.next_hello = now;
    }

    pub(super) fn beacon_for_new_neighbor(&mut self, now: Instant) {
        self.beacon(KEEP_ALIVE_INTERVAL, now + NEW_NEIGHBOR_BEACONS_FOR);
    }

    pub(super) fn beacon(&mut self, interval: Duration, until: Instant) {
        let interval = interval.clamp(MIN_BEACON_INTERVAL, QUIET_KEEP_ALIVE_INTERVAL);
        let wanted = self.beacons.entry(interval).or_default();
        *wanted = until.max(*wanted);
        self.next_beacon = earliest([self.next_beacon, Some(self.last_broadcast + interval)]);
    }

    pub(super) fn note_broadcast(&mut self, now: Instant, rng: &mut fastrand::Rng) {
        self.last_broadcast = now;
        self.beacons.retain(|_, &mut until| now < until);
        let shortest = self.beacons.keys().next();
        self.next_beacon = shortest.map(|&interval| now + (interval - jitter(rng, interval / 10)));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([Some(self.next_hello), self.next_beacon])
    }

    pub(super) fn poll(&mut self, now: Instant, rng: &mut fastrand::Rng) -> Option<Due> {
        if now < self.next_hello {
            return self.next_beacon.filter(|&at| at <= now).map(|_| Due::Beacon);
        }
        self.note_hello(now, rng);
        Some(Due::Hello)
    }

    /// Whether a hello is so nearly due that it should share a broadcast which is leaving anyway.
    pub(super) fn take_early_hello(&mut self, now: Instant, rng: &mut fastrand::Rng) -> bool {
        let is_near = self.quick == 0 && self.next_hello <= now + HELLO_INTERVAL / 5;
        if is_near {
            self.note_hello(now, rng);
        }
        is_near
    }

    /// Takes in whether the neighbours are a crowd, and returns the interval that the hello which
    /// is leaving must promise.
    pub(super) fn note_crowd(&mut self, is_crowded: bool) -> Duration {
        // Links in a crowd cost much the same whatever their samples, so a new interface ends its
        // beacons once its hellos have had time to show one.
        if is_crowded && (1..=FIRST_HELLOS / 2).contains(&self.quick) {
            self.beacons.retain(|&interval, _| interval < FIRST_BEACON_INTERVAL);
        }
        // The next hello has been set by the old interval.
        let next = if is_crowded { CROWD_HELLO_INTERVAL } else { HELLO_INTERVAL };
        std::mem::replace(&mut self.interval, next)
    }

    fn note_hello(&mut self, now: Instant, rng: &mut fastrand::Rng) {
        self.quick = self.quick.saturating_sub(1);
        let interval = if self.quick > 0 { FIRST_HELLO_INTERVAL } else { self.interval };
        self.next_hello = now + (interval - jitter(rng, interval / 8));
    }
}
