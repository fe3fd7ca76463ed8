//! ADARA: Ad-hoc Demand-Aggregated Routing with Adaptation. It is AODV in which everything is
//! broadcast, and in which one request under way stands in for other origins'.
//!
//! The rules are as published, and can loop. docs/relatives.md says how.

mod discovery;
mod message;
mod pending;
#[cfg(test)]
mod tests;

use std::{collections::BTreeSet, time::Duration};

pub(crate) use message::{Body, Message};
use pending::PendingRequestTable;

use crate::{
    Cost, Destination, Epoch, Instant, Link,
    engine::{Context, Engine, Flow, Input, Output, RouteInfo, Setup},
    study::reactive::{
        ACTIVE_ROUTE_TIMEOUT, Adjacency, Jittered, MAX_LISTED, RouteTable, Searches,
    },
    time::{earliest, jitter, ms},
};

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

const HELLO_INTERVAL: Duration = ms(1000);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Variant {
    Published,
    NoAggregation,
    /// PRM's base: no aggregation and no hellos, and only a destination's own reply lays a route.
    UnderPrm,
}

/// What RT has beside a next hop and a lifetime.
#[derive(Clone, Debug, Hash)]
struct Entry {
    sequence: Epoch,
    hops: u8,
    precursors: BTreeSet<Link>,
}

/// The `adara` engine.
#[derive(Clone, Debug, Hash)]
pub struct Adara {
    variant: Variant,
    own: Vec<Destination>,
    sequence: Epoch,
    neighbors: Adjacency,
    rt: RouteTable<Entry>,
    prt: PendingRequestTable,
    /// The number of each search's attempt.
    searches: Searches<usize>,
    outgoing: Jittered<Body>,
    next_hello: Option<Instant>,
}

impl Engine for Adara {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        Self::start(
            cx,
            setup,
            if setup.ablated { Variant::NoAggregation } else { Variant::Published },
        )
    }

    fn handle(&mut self, cx: Cx, input: Input<Message>) {
        self.neighbors.note(&input);
        match input {
            Input::Timer => self.on_timer(cx),
            Input::LinkDown(link) => self.break_routes(cx, self.rt.via(link)),
            Input::Message(from, Message { hsn, body }) => {
                self.process_hello(cx, from, hsn);
                match body {
                    Body::Request(request) => self.on_request(cx, from, request),
                    Body::Reply(reply) => self.on_reply(cx, from, &reply),
                    Body::Error(lua) => self.on_error(cx, from, lua),
                    Body::Hello => {}
                }
            }
            Input::NoRoute(flow) => self.on_no_route(cx, flow),
            Input::Data(flow, _) => self.rt.note_data(cx.now, flow),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let tables = [self.rt.deadline(), self.prt.deadline(), self.searches.deadline()];
        earliest(tables.into_iter().chain([self.outgoing.deadline(), self.next_hello]))
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        self.rt.valid(destination).map(|route| route.info(now, Cost::hops(route.state.hops)))
    }

    fn epoch(&self) -> Epoch {
        self.sequence
    }
}

impl Adara {
    pub(crate) fn start(cx: Cx, setup: Setup<'_>, variant: Variant) -> Self {
        cx.emit(Output::StartRelaying);
        Self {
            variant,
            own: setup.own.into(),
            sequence: setup.epoch.next(),
            neighbors: Adjacency::default(),
            rt: RouteTable::new(),
            prt: PendingRequestTable::default(),
            searches: Searches::new(cx.rng),
            outgoing: Jittered::new(),
            next_hello: (variant != Variant::UnderPrm)
                .then(|| cx.now + jitter(cx.rng, HELLO_INTERVAL)),
        }
    }

    fn on_timer(&mut self, cx: Cx) {
        while let Some(destination) = self.rt.pop_lapsed(cx.now) {
            self.invalidate(cx, destination);
        }
        self.prt.expire(cx.now);
        while let Some((destination, attempt)) = self.searches.pop_due(cx.now) {
            self.originate(cx, destination, attempt + 1);
        }
        while let Some(body) = self.outgoing.pop_due(cx.now) {
            self.send(cx, body);
        }
        if self.next_hello.is_some_and(|at| at <= cx.now) {
            self.send(cx, Body::Hello);
        }
    }

    /// Every packet carries the HSN, and so puts off the next hello.
    fn send(&mut self, cx: Cx, body: Body) {
        if let Some(next) = &mut self.next_hello {
            *next = cx.now + (HELLO_INTERVAL - jitter(cx.rng, HELLO_INTERVAL / 8));
        }
        cx.emit(Output::Broadcast(Message { hsn: self.sequence, body }));
    }

    /// Algorithm 1.
    fn process_hello(&mut self, cx: Cx, from: Link, hsn: Epoch) {
        if let Some((sender, _)) =
            self.neighbors.get(from).filter(|_| self.variant != Variant::UnderPrm)
        {
            self.set_route(cx, sender, (from, ACTIVE_ROUTE_TIMEOUT), hsn, 1);
        }
    }

    /// Takes a route that is newer, or as new and shorter.
    fn learn(
        &mut self,
        cx: Cx,
        destination: Destination,
        via: (Link, Duration),
        sequence: Epoch,
        hops: u8,
    ) {
        let improves = self.rt.get(destination).is_none_or(|old| {
            let shorter = old.next.is_none() || hops < old.state.hops;
            sequence > old.state.sequence || (sequence == old.state.sequence && shorter)
        });
        if improves {
            self.set_route(cx, destination, via, sequence, hops);
        }
    }

    fn set_route(
        &mut self,
        cx: Cx,
        destination: Destination,
        via: (Link, Duration),
        sequence: Epoch,
        hops: u8,
    ) {
        if !self.own.contains(&destination) {
            let precursors =
                self.rt.state_mut(destination).map(|old| std::mem::take(&mut old.precursors));
            self.rt.set(
                cx,
                destination,
                via,
                Entry { sequence, hops, precursors: precursors.unwrap_or_default() },
            );
            self.searches.end(destination);
        }
    }

    /// Raises the sequence number, as AODV does, so that no predecessor can answer our next
    /// request. Returns whether the route had precursors.
    pub(crate) fn invalidate(&mut self, cx: Cx, destination: Destination) -> bool {
        self.rt.invalidate(cx, destination).is_some_and(|route| {
            route.state.sequence = route.state.sequence.next();
            !std::mem::take(&mut route.state.precursors).is_empty()
        })
    }

    /// Algorithm 5.
    pub(crate) fn on_error(&mut self, cx: Cx, from: Link, mut lua: Vec<Destination>) {
        lua.retain(|&destination| self.rt.next(destination) == Some(from));
        self.break_routes(cx, lua);
    }

    fn break_routes(&mut self, cx: Cx, broken: Vec<Destination>) {
        let mut has_precursor = false;
        for &destination in &broken {
            has_precursor |= self.invalidate(cx, destination);
        }
        for lua in broken.chunks(MAX_LISTED).filter(|_| has_precursor) {
            self.outgoing.push(cx, Body::Error(lua.into()));
        }
    }

    fn on_no_route(&mut self, cx: Cx, flow: Flow) {
        let destination = flow.destination;
        if flow.source.is_some() && !self.own.contains(&destination) {
            if self.searches.begin(cx, destination, self.rt.get(destination)) {
                self.originate(cx, destination, 0);
            }
        } else if self.searches.turn_away(cx, destination) {
            self.send(cx, Body::Error(vec![destination]));
        }
        self.rt.note_data(cx.now, flow);
    }

    /// Ends a search for PRM, which has found a route of its own.
    pub(crate) fn end_search(&mut self, destination: Destination) {
        self.searches.end(destination);
    }
}
