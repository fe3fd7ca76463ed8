//! A routing table with one next hop for each destination, and AODV's lifetimes.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Cost, Destination, Instant, Link, Mode,
    engine::{Context, Flow, Output, RouteInfo},
    time::ms,
    timer_queue::TimerQueue,
};

/// How long a route lasts after its last packet.
pub(crate) const ACTIVE_ROUTE_TIMEOUT: Duration = ms(3000);
/// How long a route lasts that its destination has just given.
pub(crate) const MY_ROUTE_TIMEOUT: Duration = ms(6000);
/// How long an invalid entry is kept.
const DELETE_PERIOD: Duration = ms(15_000);
const MAX_ROUTES: usize = 16_384;

#[derive(Clone, Debug, Hash)]
pub(crate) struct Route<R> {
    /// The next hop, or `None` once the route is invalid.
    pub(crate) next: Option<Link>,
    /// When the route turns invalid, or if it is, when it is deleted.
    pub(crate) expires: Instant,
    /// Until when the route counts as carrying others' data.
    relayed_until: Instant,
    /// Until when the route counts as carrying our own data.
    sourced_until: Instant,
    /// What the protocol keeps.
    pub(crate) state: R,
}

impl<R> Route<R> {
    pub(crate) fn relays(&self, now: Instant) -> bool {
        now < self.relayed_until
    }

    pub(crate) fn is_source(&self, now: Instant) -> bool {
        now < self.sourced_until
    }

    pub(super) fn is_in_use(&self, now: Instant) -> bool {
        self.relays(now) || self.is_source(now)
    }

    pub(crate) fn info(&self, now: Instant, distance: Cost) -> RouteInfo {
        RouteInfo { distance, mode: Mode::OnDemand, active: self.is_in_use(now) }
    }
}

#[derive(Clone, Debug, Hash)]
pub(crate) struct RouteTable<R> {
    routes: BTreeMap<Destination, Route<R>>,
    timers: TimerQueue<Destination>,
}

impl<R> RouteTable<R> {
    pub(crate) fn new() -> Self {
        Self { routes: BTreeMap::new(), timers: TimerQueue::default() }
    }

    /// A destination's route, valid or not.
    pub(crate) fn get(&self, destination: Destination) -> Option<&Route<R>> {
        self.routes.get(&destination)
    }

    pub(crate) fn state_mut(&mut self, destination: Destination) -> Option<&mut R> {
        self.routes.get_mut(&destination).map(|route| &mut route.state)
    }

    pub(crate) fn valid(&self, destination: Destination) -> Option<&Route<R>> {
        self.get(destination).filter(|route| route.next.is_some())
    }

    pub(crate) fn next(&self, destination: Destination) -> Option<Link> {
        self.get(destination)?.next
    }

    pub(crate) fn via(&self, link: Link) -> Vec<Destination> {
        let through = self.routes.iter().filter(|(_, route)| route.next == Some(link));
        through.map(|(&destination, _)| destination).collect()
    }

    /// Sets a route. It never shortens the life of a valid route. A full table takes no new
    /// destination.
    pub(crate) fn set<M>(
        &mut self,
        cx: &mut Context<'_, M>,
        destination: Destination,
        (next, lifetime): (Link, Duration),
        state: R,
    ) {
        let old = self.routes.get(&destination);
        if old.is_none() && self.routes.len() >= MAX_ROUTES {
            return;
        }
        if old.is_none_or(|old| old.next != Some(next)) {
            cx.emit(Output::SetRoute(destination, vec![next]));
        }
        let time = |of: fn(&Route<R>) -> Instant| old.map_or(Instant::ZERO, of);
        let expires =
            (cx.now + lifetime).max(time(|old| old.next.map_or(Instant::ZERO, |_| old.expires)));
        let (relayed_until, sourced_until) =
            (time(|old| old.relayed_until), time(|old| old.sourced_until));
        self.routes.insert(
            destination,
            Route { next: Some(next), expires, relayed_until, sourced_until, state },
        );
        self.timers.wake_by(destination, expires);
    }

    /// Invalidates a route, and returns it if it was valid.
    pub(crate) fn invalidate<M>(
        &mut self,
        cx: &mut Context<'_, M>,
        destination: Destination,
    ) -> Option<&mut Route<R>> {
        let route = self.routes.get_mut(&destination)?;
        route.next.take()?;
        route.expires = cx.now + DELETE_PERIOD;
        self.timers.wake_by(destination, route.expires);
        cx.emit(Output::SetRoute(destination, Vec::new()));
        Some(route)
    }

    /// Notes data on a route. Data keeps an invalid entry too: whoever sends it still counts on
    /// what we last said.
    pub(crate) fn note_data(&mut self, now: Instant, flow: Flow) {
        let Some(route) = self.routes.get_mut(&flow.destination) else { return };
        let lifetime = route.next.map_or(DELETE_PERIOD, |_| ACTIVE_ROUTE_TIMEOUT);
        route.expires = route.expires.max(now + lifetime);
        match flow.source {
            Some(_) => route.sourced_until = now + ACTIVE_ROUTE_TIMEOUT,
            None => route.relayed_until = now + ACTIVE_ROUTE_TIMEOUT,
        }
    }

    /// Deletes what is due. Returns a valid route that has lapsed, which the caller invalidates.
    pub(crate) fn pop_lapsed(&mut self, now: Instant) -> Option<Destination> {
        while let Some(destination) = self.timers.pop_due(now) {
            match self.routes[&destination] {
                Route { expires, .. } if now < expires => self.timers.wake_by(destination, expires),
                Route { next: Some(_), .. } => return Some(destination),
                Route { next: None, .. } => drop(self.routes.remove(&destination)),
            }
        }
        None
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }
}
