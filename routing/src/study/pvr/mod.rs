//! PVR: Path Verification Routing. It has no sequence numbers. Requests accumulate their path, and
//! a route that an intermediate node claims is tried with a unicast before data may take it.
//!
//! The rules are as published, and can loop. docs/relatives.md says how.

mod message;
mod path;
mod relay;
mod search;
#[cfg(test)]
mod tests;

use message::{Body, Message};
use path::Path;
use search::Search;

use crate::{
    Destination, Epoch, Instant, Link,
    engine::{Context, Engine, Flow, Input, Output, RouteInfo, Setup},
    study::reactive::{Adjacency, Jittered, MAX_LISTED, RequestCache, RouteTable, Searches},
    time::earliest,
};

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

#[derive(Clone, Debug, Hash)]
struct Entry {
    /// The path from the successor to the destination.
    path: Path,
    /// Whether a neighbour was given the route, and must be told of its end.
    advertised: bool,
}

/// The `pvr` engine.
#[derive(Clone, Debug, Hash)]
pub struct Pvr {
    own: Vec<Destination>,
    /// Whether paths are verified. If not, no intermediate reply can be used, so every request is
    /// an FRREQ.
    verifies: bool,
    neighbors: Adjacency,
    routes: RouteTable<Entry>,
    processed: RequestCache<()>,
    searches: Searches<Search>,
    outgoing: Jittered<Body>,
}

impl Engine for Pvr {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        cx.emit(Output::StartRelaying);
        Self {
            own: setup.own.into(),
            verifies: !setup.ablated,
            neighbors: Adjacency::default(),
            routes: RouteTable::new(),
            processed: RequestCache::new(),
            searches: Searches::new(cx.rng),
            outgoing: Jittered::new(),
        }
    }

    fn handle(&mut self, cx: Cx, input: Input<Message>) {
        self.neighbors.note(&input);
        match input {
            Input::Timer => self.on_timer(cx),
            Input::LinkDown(link) => self.on_link_down(cx, link),
            Input::Message(from, Message(Body::Request(request))) => {
                if let Some((_, cost)) = self.neighbors.get(from) {
                    self.on_request(cx, (from, cost), request);
                }
            }
            Input::Message(from, Message(Body::Reply(reply))) => self.on_reply(cx, from, reply),
            Input::Message(from, Message(Body::Error(mut unreachable))) => {
                unreachable.retain(|&dst| self.routes.next(dst) == Some(from));
                self.break_routes(cx, unreachable);
            }
            Input::NoRoute(flow) => self.on_no_route(cx, flow),
            Input::Data(flow, _) => self.routes.note_data(cx.now, flow),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([
            self.routes.deadline(),
            self.processed.deadline(),
            self.searches.deadline(),
            self.outgoing.deadline(),
        ])
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        self.routes.valid(destination).map(|route| route.info(now, route.state.path.hop_count()))
    }

    fn epoch(&self) -> Epoch {
        Epoch(0)
    }
}

impl Pvr {
    fn on_timer(&mut self, cx: Cx) {
        while let Some(dst) = self.routes.pop_lapsed(cx.now) {
            self.routes
                .invalidate(cx, dst)
                .into_iter()
                .for_each(|route| route.state.advertised = false);
        }
        self.processed.expire(cx.now);
        while let Some((dst, search)) = self.searches.pop_due(cx.now) {
            self.continue_search(cx, dst, search);
        }
        while let Some(body) = self.outgoing.pop_due(cx.now) {
            cx.emit(Output::Broadcast(Message(body)));
        }
    }

    /// The localized repair optimisation: a relay tries for itself before it tells the source.
    fn on_link_down(&mut self, cx: Cx, link: Link) {
        let mut broken = self.routes.via(link);
        broken.retain(|&dst| {
            let route = self.routes.get(dst);
            let repairs = route.is_some_and(|it| it.relays(cx.now) && !it.is_source(cx.now))
                && self.begin_search(cx, dst, true);
            if repairs {
                self.routes.invalidate(cx, dst);
            }
            !repairs
        });
        self.break_routes(cx, broken);
    }

    /// Section II-J.
    fn break_routes(&mut self, cx: Cx, broken: Vec<Destination>) {
        for &dst in &broken {
            if self.routes.invalidate(cx, dst).is_some_and(|route| route.is_source(cx.now)) {
                self.begin_search(cx, dst, false);
            }
        }
        self.report_if_used(cx, broken);
    }

    fn report_if_used(&mut self, cx: Cx, mut broken: Vec<Destination>) {
        broken.retain(|&dst| {
            let advertised =
                self.routes.state_mut(dst).is_some_and(|it| std::mem::take(&mut it.advertised));
            advertised || self.routes.get(dst).is_some_and(|route| route.relays(cx.now))
        });
        for unreachable in broken.chunks(MAX_LISTED) {
            self.outgoing.push(cx, Body::Error(unreachable.into()));
        }
    }

    fn on_no_route(&mut self, cx: Cx, flow: Flow) {
        let (dst, own) = (flow.destination, flow.source.is_some());
        if let Some(search) = self.searches.get_mut(dst) {
            search.local &= !own;
        } else if own && !self.own.contains(&dst) {
            self.begin_search(cx, dst, false);
        } else if self.searches.turn_away(cx, dst) {
            cx.emit(Output::Broadcast(Message(Body::Error(vec![dst]))));
        }
        self.routes.note_data(cx.now, flow);
    }
}
