//! Decides which packets may start a search, so that a host that scans cannot flood the mesh.
//!
//! A search for a destination that has never had a route costs its source a token, which comes
//! back if the search succeeds. So only searches that fail are rationed.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    time::Duration,
};

use odvr_routing::{Destination, Instant, TokenBucket};

const EACH_SOURCE: TokenBucket = TokenBucket::new(16, Duration::from_secs(2));
const ALL_SOURCES: TokenBucket = TokenBucket::new(64, Duration::from_secs(1));
/// Tokens for a source that scans but also has real traffic. Real traffic retries, and a scan does
/// not ask for one address [`MIN_TRIES`] times running.
const RETRIES: TokenBucket = TokenBucket::new(4, Duration::from_secs(2));
const MIN_TRIES: u8 = 3;
/// The longest pause, in ticks of a quarter second, between packets that count as retries.
const MAX_PAUSE_TICKS: u8 = 9;
const TRIES_SLOTS: usize = 1 << 17;
/// The router ends any search by then.
const MAX_SEARCH_TIME: Duration = Duration::from_secs(10);
/// A refusal this quick is the router's memory of a search that failed, and cost the mesh nothing.
const CACHED_REFUSAL_TIME: Duration = Duration::from_millis(100);
const MAX_KNOWN: usize = 16_384;

/// How often a destination was refused lately. Another that shares the slot takes it over.
#[derive(Clone, Copy, Default)]
struct Tries {
    tag: u16,
    count: u8,
    tick: u8,
}

pub(super) struct Admission {
    /// The destinations that have had a route, and the order to forget them in.
    known: (BTreeSet<Destination>, VecDeque<Destination>),
    /// Searches under way: until when, and who paid. The tokens bound this and `sources`.
    searches: BTreeMap<Destination, (Instant, Option<IpAddr>)>,
    sources: BTreeMap<IpAddr, TokenBucket>,
    all: TokenBucket,
    retries: TokenBucket,
    /// A hash table of refusals, which is empty until the first one.
    tries: Vec<Tries>,
    hasher: RandomState,
}

impl Admission {
    pub(super) fn new() -> Self {
        Self {
            known: Default::default(),
            searches: BTreeMap::new(),
            sources: BTreeMap::new(),
            all: ALL_SOURCES,
            retries: RETRIES,
            tries: Vec::new(),
            hasher: RandomState::new(),
        }
    }

    pub(super) fn admit(&mut self, now: Instant, source: IpAddr, to: Destination) -> bool {
        if self.known.0.contains(&to) || self.searches.get(&to).is_some_and(|it| now < it.0) {
            return true;
        }
        if !self.all.has_token(now)
            || self.sources.get(&source).is_some_and(|it| !it.has_token(now))
        {
            return false;
        }
        self.sources.retain(|_, bucket| !bucket.is_full(now));
        self.sources.entry(source).or_insert(EACH_SOURCE).take(now, 1.0);
        self.all.take(now, 1.0);
        self.begin(now, to, Some(source));
        true
    }

    /// Gives a second chance to a new packet that was not admitted.
    pub(super) fn admit_retry(&mut self, now: Instant, to: Destination) -> bool {
        self.tries.resize(TRIES_SLOTS, Tries::default());
        let hash = self.hasher.hash_one(to);
        let (tag, tick) = ((hash >> 48) as u16, (now.as_micros() / 250_000) as u8);
        let slot = &mut self.tries[hash as usize % TRIES_SLOTS];
        let count = match tick.wrapping_sub(slot.tick) {
            _ if slot.tag != tag => 1,
            // A scan of ports asks many times at once.
            0 => slot.count,
            1..=MAX_PAUSE_TICKS => slot.count.saturating_add(1),
            _ => 1,
        };
        *slot = Tries { tag, count, tick };
        let admitted = count >= MIN_TRIES && self.retries.try_take(now);
        if admitted {
            self.begin(now, to, None);
        }
        admitted
    }

    fn begin(&mut self, now: Instant, to: Destination, payer: Option<IpAddr>) {
        self.searches.retain(|_, (until, _)| now < *until);
        self.searches.insert(to, (now + MAX_SEARCH_TIME, payer));
    }

    /// Notes that a destination has a route. Returns whether that ended a search of ours.
    pub(super) fn found(&mut self, destination: Destination) -> bool {
        let (known, order) = &mut self.known;
        if known.insert(destination) {
            order.push_back(destination);
            if order.len() > MAX_KNOWN {
                order.pop_front().map(|oldest| known.remove(&oldest));
            }
        }
        self.searches.remove(&destination).map(|(_, payer)| self.refund(payer)).is_some()
    }

    pub(super) fn not_found(&mut self, now: Instant, destination: Destination) {
        if let Some((until, payer)) = self.searches.remove(&destination)
            && now + MAX_SEARCH_TIME < until + CACHED_REFUSAL_TIME
        {
            self.refund(payer);
        }
    }

    fn refund(&mut self, payer: Option<IpAddr>) {
        match payer {
            Some(payer) => {
                self.sources.entry(payer).and_modify(TokenBucket::refund);
                self.all.refund();
            }
            None => self.retries.refund(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn host(number: u32) -> IpAddr {
        Ipv4Addr::from_bits(0x0a00_0000 + number).into()
    }

    fn to(number: u32) -> Destination {
        odvr_routing::Address(host(number)).into()
    }

    fn at(millis: u32) -> Instant {
        Instant::ZERO + Duration::from_millis(1_000_000 + u64::from(millis))
    }

    /// Ten packets a millisecond, round and round a /16. Returns how many searches they start.
    fn scan(
        gate: &mut Admission,
        millis: std::ops::Range<u32>,
        source: fn(u32) -> IpAddr,
    ) -> usize {
        let started = |n: &u32| {
            let (now, target) = (at(n / 10), to(n % 65_536));
            let admitted = gate.admit(now, source(*n), target) || gate.admit_retry(now, target);
            gate.not_found(now + Duration::from_secs(3), target);
            admitted
        };
        (millis.start * 10..millis.end * 10).filter(started).count()
    }

    #[test]
    fn a_scan_gets_a_search_in_two_seconds_and_others_get_theirs_at_once() {
        let mut gate = Admission::new();
        assert_eq!(scan(&mut gate, 0..20_000, |_| host(1)), 16 + 9);
        assert!(gate.admit(at(20_000), host(2), to(70_000)));
    }

    #[test]
    fn forged_sources_gain_little_and_are_not_remembered() {
        let mut gate = Admission::new();
        assert_eq!(scan(&mut gate, 0..20_000, host), 64 + 19);
        assert!(gate.sources.len() <= 3);
    }

    #[test]
    fn searches_that_succeed_are_free_and_so_is_what_they_found() {
        let mut gate = Admission::new();
        for number in 70_000..71_000 {
            assert!(gate.admit(at(0), host(1), to(number)) && gate.found(to(number)));
        }
        scan(&mut gate, 0..100, |_| host(1));
        assert!(gate.admit(at(100), host(1), to(70_000)));
        assert!(!gate.admit(at(100), host(1), to(80_000)));
    }

    #[test]
    fn a_flow_to_a_dead_address_pays_only_for_the_searches_that_it_starts() {
        let mut gate = Admission::new();
        for millis in 0..1000 {
            assert!(gate.admit(at(millis), host(1), to(7)));
            gate.not_found(at(millis), to(7));
        }
        assert!(gate.admit(at(1000), host(1), to(8)));
    }

    #[test]
    fn a_third_try_gets_through_though_its_source_has_no_token() {
        let mut gate = Admission::new();
        let tries = [0, 1, 2, 1000, 2000].map(|millis| gate.admit_retry(at(millis), to(7)));
        assert_eq!(tries, [false, false, false, false, true]);
    }
}
