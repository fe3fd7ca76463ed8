//! LDR: Labeled Distance Routing. A feasible distance orders the nodes, and a sequence number that
//! only the destination raises resets it. So a node nearer the destination can answer where in
//! AODV only the destination could.

mod advertisements;
mod conditions;
mod message;
mod solicitations;
#[cfg(test)]
mod tests;

use std::time::Duration;

use conditions::{INFINITE, Invariants};
use message::{Advertisement, Body, Message};

use crate::{
    Cost, Destination, Epoch, Instant, Link,
    engine::{Context, Engine, Flow, Input, Output, RouteInfo, Setup},
    study::reactive::{Jittered, MAX_LISTED, RequestCache, Ring, RouteTable, Searches},
    time::{earliest, ms},
};

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

/// How long a node waits after a start. It outlasts any route through us that carries no data: its
/// lifetime, a frame's delay, and the forwarding lag.
const REBOOT_HOLD: Duration = ms(8200);
/// The longest that the wait is extended. Neighbours have long seen our new boot id by then, so
/// what still comes is from a local host.
const LONGEST_HOLD: Duration = ms(60_000);

#[derive(Clone, Debug, Hash)]
struct Entry {
    invariants: Invariants,
    /// Whether a neighbour was given the route, and must be told of its end.
    advertised: bool,
}

/// A computation that this node is engaged in.
#[derive(Clone, Debug, Hash)]
struct Engaged {
    last_hop: Link,
    /// The best advertisement that has gone back.
    relayed: Option<Advertisement>,
}

/// The `ldr` engine.
#[derive(Clone, Debug, Hash)]
pub struct Ldr {
    own: Vec<Destination>,
    sn: Epoch,
    /// Whether feasible distances are used. If not, a node raises the number of a route that it
    /// loses, as in AODV.
    has_feasible_distances: bool,
    /// Until when the node makes no route, and so relays nothing.
    reboot_hold: Option<Instant>,
    started: Instant,
    routes: RouteTable<Entry>,
    engaged: RequestCache<Engaged>,
    /// The computations that it is active in. One with no ring yet waits for the hold's end.
    searches: Searches<Option<Ring>>,
    outgoing: Jittered<Body>,
}

impl Engine for Ldr {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        Self {
            own: setup.own.into(),
            sn: setup.epoch.next(),
            has_feasible_distances: !setup.ablated,
            reboot_hold: Some(cx.now + REBOOT_HOLD),
            started: cx.now,
            routes: RouteTable::new(),
            engaged: RequestCache::new(),
            searches: Searches::new(cx.rng),
            outgoing: Jittered::new(),
        }
    }

    fn handle(&mut self, cx: Cx, input: Input<Message>) {
        match input {
            Input::Timer => self.on_timer(cx),
            Input::NoRoute(flow) => self.on_no_route(cx, flow),
            _ if self.reboot_hold.is_some() => self.while_held(cx, &input),
            Input::LinkDown(link) => self.break_routes(cx, self.routes.via(link)),
            Input::Message(from, Message(Body::Request(request))) => {
                self.on_request(cx, from, request)
            }
            Input::Message(from, Message(Body::Reply(reply))) => self.on_reply(cx, from, reply),
            Input::Message(from, Message(Body::Error(unreachable))) => {
                let mut broken = self.routes.via(from);
                broken.retain(|it| unreachable.is_empty() || unreachable.contains(it));
                self.break_routes(cx, broken);
            }
            Input::Data(flow, _) => self.routes.note_data(cx.now, flow),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let tables = [self.routes.deadline(), self.engaged.deadline(), self.searches.deadline()];
        earliest(tables.into_iter().chain([self.outgoing.deadline(), self.reboot_hold]))
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        self.routes
            .valid(destination)
            .map(|route| route.info(now, Cost::hops(route.state.invariants.d)))
    }

    fn epoch(&self) -> Epoch {
        self.sn
    }
}

impl Ldr {
    fn invariants(&self, destination: Destination) -> Option<Invariants> {
        self.routes.get(destination).map(|route| route.state.invariants)
    }

    fn while_held(&mut self, cx: Cx, input: &Input<Message>) {
        let all_nodes = Message(Body::Error(Vec::new()));
        match *input {
            Input::NeighborName(link, _) => cx.emit(Output::Unicast(link, all_nodes)),
            // Someone still takes us for a next hop.
            Input::EarlyPacket => {
                self.reboot_hold = Some((cx.now + REBOOT_HOLD).min(self.started + LONGEST_HOLD));
                if self.searches.may_send_error(cx.now) {
                    cx.emit(Output::Broadcast(all_nodes));
                }
            }
            _ => {}
        }
    }

    fn on_timer(&mut self, cx: Cx) {
        if self.reboot_hold.take_if(|until| *until <= cx.now).is_some() {
            cx.emit(Output::StartRelaying);
        }
        while let Some(destination) = self.routes.pop_lapsed(cx.now) {
            self.invalidate(cx, destination);
        }
        self.engaged.expire(cx.now);
        while let Some((destination, ring)) = self.searches.pop_due(cx.now) {
            match ring.map(Ring::wider) {
                None => self.initiate(cx, destination),
                Some(Some(wider)) => self.solicit(cx, destination, wider),
                Some(None) => self.searches.fail(cx, destination),
            }
        }
        while let Some(body) = self.outgoing.pop_due(cx.now) {
            cx.emit(Output::Broadcast(Message(body)));
        }
    }

    fn initiate(&mut self, cx: Cx, destination: Destination) {
        match self.reboot_hold {
            Some(until) => self.searches.wait(destination, None, until),
            None => self.solicit(cx, destination, self.first_ring(destination)),
        }
    }

    fn on_no_route(&mut self, cx: Cx, flow: Flow) {
        let destination = flow.destination;
        if flow.source.is_some() && !self.own.contains(&destination) {
            if self.searches.begin(cx, destination, self.routes.get(destination)) {
                self.initiate(cx, destination);
            }
        } else if self.searches.turn_away(cx, destination) {
            cx.emit(Output::Broadcast(Message(Body::Error(vec![destination]))));
        }
        self.routes.note_data(cx.now, flow);
    }

    /// Invalidates a route, and keeps its invariants. Returns whether a neighbour may be using the
    /// route.
    fn invalidate(&mut self, cx: Cx, destination: Destination) -> bool {
        let Some(route) = self.routes.invalidate(cx, destination) else { return false };
        if !self.has_feasible_distances {
            let own = &mut route.state.invariants;
            (own.sn, own.fd) = (own.sn.next(), INFINITE);
        }
        std::mem::take(&mut route.state.advertised) || route.relays(cx.now)
    }

    fn break_routes(&mut self, cx: Cx, mut broken: Vec<Destination>) {
        broken.retain(|&destination| self.invalidate(cx, destination));
        for unreachable in broken.chunks(MAX_LISTED) {
            self.outgoing.push(cx, Body::Error(unreachable.into()));
        }
    }
}
