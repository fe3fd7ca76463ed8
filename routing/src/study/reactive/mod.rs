//! What ADARA, LDR and PVR all take from AODV: soft-state routes, expanding rings, a cache of
//! requests, and jitter. Their own rules, tables and messages are in their own modules.

mod routes;
mod searches;

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    time::Duration,
};

pub(crate) use routes::{ACTIVE_ROUTE_TIMEOUT, MY_ROUTE_TIMEOUT, Route, RouteTable};
pub(crate) use searches::{NET_DIAMETER, Ring, Searches, round_trip};

use crate::{
    Cost, Destination, Instant, Link,
    engine::{Context, Input},
    time::{jitter, ms},
};

/// The most names that fit in a frame, even those of IPv6.
pub(crate) const MAX_LISTED: usize = 56;
/// How long a request is remembered: longer than its copies lie apart, and than its answer takes.
pub(crate) const PATH_DISCOVERY_TIME: Duration = ms(3000);

const MAX_REQUESTS: usize = 16_384;
const MAX_JITTER: Duration = ms(5);

/// The name and cost of each link that is up.
#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Adjacency(BTreeMap<Link, (Destination, Cost)>);

impl Adjacency {
    pub(crate) fn note<M>(&mut self, input: &Input<M>) {
        match *input {
            Input::NeighborName(link, name) => _ = self.0.insert(link, (name, Cost::HOP)),
            Input::LinkUp(link, cost) => _ = self.0.entry(link).and_modify(|it| it.1 = cost),
            Input::LinkDown(link) => _ = self.0.remove(&link),
            _ => {}
        }
    }

    pub(crate) fn get(&self, link: Link) -> Option<(Destination, Cost)> {
        self.0.get(&link).copied()
    }

    /// The link to a neighbour: the cheapest, if there are several.
    pub(crate) fn link_to(&self, name: Destination) -> Option<(Link, Cost)> {
        let links = self.0.iter().filter(|(_, it)| it.0 == name);
        links.map(|(&link, &(_, cost))| (link, cost)).min_by_key(|&(_, cost)| cost)
    }
}

/// Broadcasts wait a random moment, in order, or the neighbours of one sender would collide.
#[derive(Clone, Debug, Hash)]
pub(crate) struct Jittered<T>(VecDeque<(Instant, T)>);

impl<T> Jittered<T> {
    pub(crate) fn new() -> Self {
        Self(VecDeque::new())
    }

    pub(crate) fn push<M>(&mut self, cx: &mut Context<'_, M>, item: T) {
        self.0.push_back((cx.now + jitter(cx.rng, MAX_JITTER), item));
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.0.front().map(|&(at, _)| at)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<T> {
        self.0.pop_front_if(|(at, _)| *at <= now).map(|(_, item)| item)
    }
}

/// An origin, and the number that it gave its request.
pub(crate) type RequestId = (Destination, u16);

/// Recent requests, so that each is acted on once.
#[derive(Clone, Debug, Hash)]
pub(crate) struct RequestCache<V> {
    entries: BTreeMap<RequestId, V>,
    expiry: VecDeque<(Instant, RequestId)>,
}

impl<V> RequestCache<V> {
    pub(crate) fn new() -> Self {
        Self { entries: BTreeMap::new(), expiry: VecDeque::new() }
    }

    /// Remembers a request. Returns false if it is known already, or there is no room.
    pub(crate) fn admit(&mut self, now: Instant, id: RequestId, value: V) -> bool {
        let new = self.entries.len() < MAX_REQUESTS && !self.entries.contains_key(&id);
        if new {
            self.entries.insert(id, value);
            self.expiry.push_back((now + PATH_DISCOVERY_TIME, id));
        }
        new
    }

    pub(crate) fn get_mut(&mut self, id: RequestId) -> Option<&mut V> {
        self.entries.get_mut(&id)
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.expiry.front().map(|&(at, _)| at)
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        while let Some((_, id)) = self.expiry.pop_front_if(|(at, _)| *at <= now) {
            self.entries.remove(&id);
        }
    }
}

/// Shows names with spaces between them.
pub(crate) struct Listed<'a, T>(pub(crate) &'a [T]);

impl<T: fmt::Display> fmt::Display for Listed<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(T::to_string).collect::<Vec<_>>().join(" "))
    }
}
