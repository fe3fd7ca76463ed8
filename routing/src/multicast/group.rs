//! What a node knows of one group that has a sender: its listeners, and the ways to each.

use std::{collections::BTreeMap, time::Duration};

use super::Links;
use crate::{
    Address, Cost, Instant, Link,
    timers::{GROUP_LIFETIME, MAX_QUERY_INTERVAL, QUERIES_MERGE_WITHIN, REPORT_WAIT},
};

/// A group with more listeners than this is flooded.
pub(super) const FEW: usize = 8;
/// After so many reports a node passes no more on, so that a round's cost is bounded. It is over
/// [`FEW`] by enough that the loss of a report or two hides no silent listener.
const ENOUGH: usize = FEW + 3;
const MAX_LISTENERS: usize = 64;
const MAX_WAYS: usize = 6;
/// A listener is forgotten once it has missed so many rounds.
const MAX_MISSES: u8 = 2;
/// A way may be this much longer than the best, to share a link with another listener's.
const SLACK: Cost = Cost(Cost::HOP.0 * 3 / 2);
/// A distance that falls by more than this is worth passing on again.
const IMPROVEMENT: Cost = Cost(Cost::HOP.0 / 2);
/// A report that is further behind is from before or after a restart, and not merely late.
const MAX_LATENESS: u32 = 1024;

struct Listener {
    serial: u32,
    heard: Instant,
    misses: u8,
    has_left: bool,
    /// The distance that each neighbour gave in this report.
    ways: BTreeMap<Link, Cost>,
    /// The lowest that we have given. Only neighbours below it are used, so ways form no loop.
    advertised: Option<Cost>,
}

impl Listener {
    /// Each way, with its whole cost.
    fn costs(&self, links: &Links) -> impl Iterator<Item = (Link, Cost)> {
        let usable = self.ways.iter().filter(|it| self.advertised.is_none_or(|own| *it.1 < own));
        usable.filter_map(|(link, &rest)| Some((*link, links.get(link)?.cost + rest)))
    }
}

/// What a report has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum News {
    NewListener,
    NewReport,
    ShorterWay,
}

pub(super) struct Group {
    /// When it was first asked about.
    pub(super) since: Instant,
    /// The last query, and its time. A *round* is a query and its reports.
    pub(super) query: u32,
    pub(super) asked: Instant,
    expires: Instant,
    /// The time of the first query whose reports have yet to be counted.
    uncounted: Option<Instant>,
    /// When it began, or last lost a listener. Rounds grow rarer from then on.
    troubled: Instant,
    is_in_doubt: bool,
    is_flooded: bool,
    listeners: BTreeMap<Address, Listener>,
}

impl Group {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            since: now,
            query: 0,
            asked: now,
            expires: now,
            uncounted: None,
            troubled: now,
            is_in_doubt: false,
            is_flooded: false,
            listeners: BTreeMap::new(),
        }
    }

    pub(super) fn start_round(&mut self, now: Instant, query: u32) {
        (self.query, self.asked, self.is_in_doubt) = (query, now, false);
        self.uncounted.get_or_insert(now);
    }

    /// Notes that it has a sender for so many seconds more.
    pub(super) fn prolong(&mut self, now: Instant, seconds: u8) {
        self.expires = self.expires.max(now + Duration::from_secs(seconds.into()));
    }

    /// Rounded up, or a query would lose a second at each hop.
    pub(super) fn seconds_left(&self, now: Instant) -> u8 {
        (self.expires - now).as_millis().div_ceil(1000) as u8
    }

    /// How long after a query a sender asks again.
    pub(super) fn query_interval(&self) -> Duration {
        let calm = if self.is_in_doubt { Duration::ZERO } else { self.asked - self.troubled };
        let in_time =
            (self.expires - self.asked).saturating_sub(GROUP_LIFETIME - MAX_QUERY_INTERVAL);
        (calm * 4).min(in_time).clamp(REPORT_WAIT, MAX_QUERY_INTERVAL)
    }

    /// When [`Self::advance`] next has work.
    pub(super) fn deadline(&self) -> Instant {
        self.uncounted.map_or(self.expires, |at| at + REPORT_WAIT)
    }

    /// Counts a round's reports once they are in. Returns whether the group still has a sender.
    pub(super) fn advance(&mut self, now: Instant) -> bool {
        if let Some(asked) = self.uncounted.take_if(|at| *at + REPORT_WAIT <= now) {
            // Of many listeners, a different few get through each time.
            let is_many = self.reports_since(asked) > FEW;
            self.listeners.retain(|_, it| {
                let is_missing = it.heard + QUERIES_MERGE_WITHIN < asked;
                it.misses += u8::from(is_missing);
                let is_gone = is_missing && (is_many || it.has_left || it.misses >= MAX_MISSES);
                if is_missing && !is_many && !it.has_left {
                    (self.troubled, self.is_in_doubt) = (now, !is_gone || self.is_in_doubt);
                }
                !is_gone
            });
            self.is_flooded = self.listeners().count() > FEW;
        }
        now < self.expires
    }

    fn reports_since(&self, asked: Instant) -> usize {
        let is_fresh = |it: &&Listener| !it.has_left && it.heard + QUERIES_MERGE_WITHIN >= asked;
        self.listeners.values().filter(is_fresh).count()
    }

    /// Whether this round has shown that the group is flooded, so that more reports would add nothing.
    pub(super) fn has_enough(&self) -> bool {
        self.reports_since(self.asked) >= ENOUGH
    }

    pub(super) fn is_flooded(&self) -> bool {
        self.is_flooded
    }

    pub(super) fn listeners(&self) -> impl Iterator<Item = Address> {
        self.listeners.iter().filter(|it| !it.1.has_left).map(|it| *it.0)
    }

    pub(super) fn has_left(&self, listener: Address) -> bool {
        self.listeners.get(&listener).is_some_and(|it| it.has_left)
    }

    /// Differs between two nodes if one has missed a round, or a listener.
    pub(super) fn digest(&self, is_joined: bool) -> u32 {
        self.query ^ (self.listeners().count() + usize::from(is_joined)).min(FEW + 1) as u32
    }

    /// Takes a report that came by `from`. Returns what makes it worth passing on, if anything does.
    pub(super) fn hear(
        &mut self,
        now: Instant,
        (from, links): (Link, &Links),
        (address, serial, distance): (Address, u32, Option<Cost>),
    ) -> Option<News> {
        let old = self.listeners.get(&address);
        let mut news = match old {
            Some(it) if it.serial == serial => None,
            Some(it) if !supersedes(serial, it.serial, now - it.heard) => return None,
            None if distance.is_none() || self.listeners.len() == MAX_LISTENERS => return None,
            _ if distance.is_some() && self.has_enough() => return None,
            Some(it) if !it.has_left || distance.is_none() => Some(News::NewReport),
            _ => Some(News::NewListener),
        };
        if news.is_some() {
            let (has_left, ways) = (distance.is_none(), BTreeMap::new());
            let new = Listener { serial, heard: now, misses: 0, has_left, ways, advertised: None };
            self.listeners.insert(address, new);
            // Only a new round can show that no silent listeners are left.
            self.is_in_doubt |= has_left && self.is_flooded;
            self.is_flooded |= self.listeners().count() > FEW;
        }
        let listener = self.listeners.get_mut(&address)?;
        if let Some((distance, link)) = distance.zip(links.get(&from)) {
            listener.ways.insert(from, distance);
            if listener.ways.len() > MAX_WAYS {
                let cost = |(link, &rest): (&Link, &Cost)| links.get(link).map(|it| it.cost + rest);
                let worst =
                    listener.ways.iter().max_by_key(|&it| cost(it).ok_or(())).map(|it| *it.0);
                worst.map(|it| listener.ways.remove(&it));
            }
            if listener.advertised.is_some_and(|own| distance + link.cost + IMPROVEMENT < own) {
                news = Some(News::ShorterWay);
            }
        }
        news
    }

    /// The serial and the distance with which to pass a listener's report on.
    pub(super) fn advertise(
        &mut self,
        address: Address,
        links: &Links,
    ) -> Option<(u32, Option<Cost>)> {
        let listener = self.listeners.get_mut(&address)?;
        if !listener.has_left {
            let best = listener.costs(links).map(|it| it.1).min()?;
            listener.advertised = Some(listener.advertised.map_or(best, |own| own.min(best)));
        }
        Some((listener.serial, listener.advertised))
    }

    pub(super) fn forget_link(&mut self, link: Link) {
        self.listeners.values_mut().for_each(|it| _ = it.ways.remove(&link));
    }

    /// Shares listeners out among as few links as will do, but not `from`. One that has no way is
    /// left out.
    pub(super) fn split(
        &self,
        listeners: &[Address],
        from: Option<Link>,
        links: &Links,
    ) -> Vec<(Link, Vec<Address>)> {
        let mut offers = BTreeMap::<Link, Vec<(Address, Cost)>>::new();
        for &address in listeners {
            let ways = || self.listeners.get(&address).into_iter().flat_map(|it| it.costs(links));
            let onward = || ways().filter(|it| Some(it.0) != from);
            let Some(best) = onward().map(|it| it.1).min() else { continue };
            for (link, cost) in onward().filter(|it| it.1 <= best + SLACK) {
                offers.entry(link).or_default().push((address, cost.saturating_sub(best)));
            }
        }
        let mut copies = Vec::new();
        while let Some((&link, served)) = offers.iter().min_by_key(|(_, served)| {
            (usize::MAX - served.len(), served.iter().map(|it| it.1.0).sum::<u32>())
        }) {
            let served = Vec::from_iter(served.iter().map(|it| it.0));
            offers.retain(|_, rest| {
                rest.retain(|it| !served.contains(&it.0));
                !rest.is_empty()
            });
            copies.push((link, served));
        }
        copies
    }
}

/// Whether a report replaces one that was heard so long ago. Serials start at random.
fn supersedes(serial: u32, old: u32, age: Duration) -> bool {
    let behind = old.wrapping_sub(serial);
    behind > u32::MAX / 2 || behind > MAX_LATENESS && age > REPORT_WAIT
}
