//! When an interface broadcasts unasked: slowly when idle, and quickly only for those who need it.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Instant,
    time::{earliest, jitter, ms},
};

pub(super) const HELLO_INTERVAL: Duration = ms(4000);
/// How long one probe keeps beacons coming.
pub(super) const BEACON_LEASE: Duration = ms(3000);
/// A new interface measures its links while the quarantine keeps it from relaying anyway.
const FIRST_BEACONS: (Duration, Duration) = (ms(250), ms(5000));
/// Its first hellos tell the neighbours what it has measured.
const FIRST_HELLOS: (u32, Duration) = (5, ms(1200));
/// A new neighbour needs a few samples of us.
const WELCOME: Duration = ms(6000);
/// Three fit in a hold time, and two before a neighbour starts to probe.
const KEEP_ALIVE: Duration = ms(950);
const FASTEST_BEACON: Duration = ms(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Hello,
    /// Any broadcast will do, even an empty one.
    Beacon,
}

#[derive(Clone, Debug)]
pub(super) struct Schedule {
    next_hello: Instant,
    /// So many hellos yet, at this shorter interval.
    quick: u32,
    last_broadcast: Instant,
    /// Until when each beacon interval is wanted.
    beacons: BTreeMap<Duration, Instant>,
    next_beacon: Option<Instant>,
}

impl Schedule {
    pub(super) fn new(now: Instant, rng: &mut fastrand::Rng) -> Self {
        let next_hello = now + jitter(rng, ms(20));
        Self {
            next_hello,
            quick: FIRST_HELLOS.0,
            last_broadcast: now,
            beacons: [(FIRST_BEACONS.0, now + FIRST_BEACONS.1)].into(),
            next_beacon: None,
        }
    }

    pub(super) fn hello_now(&mut self, now: Instant) {
        self.next_hello = now;
    }

    pub(super) fn welcome(&mut self, now: Instant) {
        self.keep_alive_until(now + WELCOME);
    }

    pub(super) fn keep_alive_until(&mut self, until: Instant) {
        self.beacon(KEEP_ALIVE, until);
    }

    pub(super) fn beacon(&mut self, interval: Duration, until: Instant) {
        let interval = interval.clamp(FASTEST_BEACON, KEEP_ALIVE);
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
        self.quick = self.quick.saturating_sub(1);
        let interval = if self.quick > 0 { FIRST_HELLOS.1 } else { HELLO_INTERVAL };
        self.next_hello = now + (interval - jitter(rng, interval / 8));
        Some(Due::Hello)
    }
}
