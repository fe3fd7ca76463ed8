//! Others' requests and replies (sections II-E to II-I).

use std::time::Duration;

use super::{
    Cx, Entry, Pvr,
    message::{Body, Form, Message, Reply, Request},
    path::Path,
};
use crate::{
    Cost, Destination, Link,
    engine::{Counter, Output},
    study::reactive::{ACTIVE_ROUTE_TIMEOUT, MAX_LISTED, MY_ROUTE_TIMEOUT},
};

impl Pvr {
    pub(super) fn on_request(&mut self, cx: Cx, (from, cost): (Link, Cost), mut request: Request) {
        let (dst, src, name) = (request.dst, request.path.0[0].id, self.own[0]);
        if self.is_error(from, &request) {
            self.break_routes(cx, vec![dst]);
        }
        if self.own.contains(&src) || !self.processed.admit(cx.now, (src, request.rreqid), ()) {
            return;
        }
        let at = match request.path.position(name) {
            // One entry is kept for the destination.
            Some(at) if request.form == Form::Verify && at + 1 < MAX_LISTED => at,
            None if request.path.0.len() + 1 < MAX_LISTED => {
                request.path.push(name, cost);
                request.path.0.len() - 1
            }
            _ => return,
        };
        let mut travelled = request.path.truncate(at);
        self.learn_relays(cx, from, &travelled.rev().extract(0), &mut request.path);

        if self.own.contains(&dst) {
            cx.emit(Output::Count(Counter::DestinationAnswer));
            return self.reply(cx, from, dst, travelled, None);
        }
        if let Some(direct) = self.route_to_neighbor(cx, dst) {
            travelled.push(dst, direct);
            return self.reply(cx, from, dst, travelled, None);
        }
        if request.form == Form::Plain && self.reply_as_intermediate(cx, from, dst, travelled) {
            return;
        }
        request.ttl = request.ttl.saturating_sub(1);
        if request.form == Form::Verify {
            self.relay_verification(cx, request, at);
        } else if request.ttl > 0 {
            self.outgoing.push(cx, Body::Request(request));
        }
    }

    /// The route request as error optimisation. A relay passes other forms on whatever it has.
    fn is_error(&self, from: Link, request: &Request) -> bool {
        let from_source = request.path.0.len() == 1;
        let shows_no_route = if from_source {
            !request.local
        } else {
            request.form == Form::Plain && !request.local
        };
        shows_no_route && self.routes.next(request.dst) == Some(from)
    }

    /// Our own route outranks the path, so that the request tries the way that data would go.
    fn relay_verification(&mut self, cx: Cx, mut request: Request, at: usize) {
        let next = match self.routes.next(request.dst) {
            Some(successor) => {
                request.path = request.path.truncate(at);
                Some(successor)
            }
            None => {
                request.path.0.get(at + 1).and_then(|next| Some(self.neighbors.link_to(next.id)?.0))
            }
        };
        next.into_iter().for_each(|next| {
            cx.emit(Output::Unicast(next, Message(Body::Request(request.clone()))))
        });
    }

    /// The cost of the direct link, if the destination is a neighbour and our route is now by it.
    fn route_to_neighbor(&mut self, cx: Cx, dst: Destination) -> Option<Cost> {
        let (link, cost) = self.neighbors.link_to(dst)?;
        let mut path = Path::default();
        path.push(dst, cost);
        self.learn(cx, dst, (link, MY_ROUTE_TIMEOUT), path).then_some(cost)
    }

    /// Replies if we have a route that shares no node with the request's path, and returns whether
    /// we have.
    fn reply_as_intermediate(
        &mut self,
        cx: Cx,
        to: Link,
        dst: Destination,
        travelled: Path,
    ) -> bool {
        let route =
            self.routes.valid(dst).filter(|route| !route.state.path.shares_a_node_with(&travelled));
        let rest = route.map(|route| route.state.path.hop_count());
        rest.inspect(|&rest| self.reply(cx, to, dst, travelled, Some(rest))).is_some()
    }

    fn reply(&mut self, cx: Cx, to: Link, dst: Destination, path: Path, esthopcount: Option<Cost>) {
        let reply =
            Reply { dst, lifetime: MY_ROUTE_TIMEOUT, esthopcount, path: path.with_u_bits_set() };
        self.send_reply(cx, to, reply);
    }

    fn send_reply(&mut self, cx: Cx, to: Link, reply: Reply) {
        if let Some(state) = self.routes.state_mut(reply.dst) {
            state.advertised |= reply.esthopcount.is_none();
        }
        cx.emit(Output::Unicast(to, Message(Body::Reply(reply))));
    }

    pub(super) fn on_reply(&mut self, cx: Cx, from: Link, mut reply: Reply) {
        let dst = reply.dst;
        let Some(at) = reply.path.position(self.own[0]).filter(|at| at + 1 < reply.path.0.len())
        else {
            return;
        };
        let onward = reply.path.extract(at);
        let follows = reply.esthopcount.is_some()
            || self.learn(cx, dst, (from, reply.lifetime.min(MY_ROUTE_TIMEOUT)), onward.clone());
        self.learn_relays(cx, from, &onward, &mut reply.path);

        let Some(previous) = at.checked_sub(1) else {
            if let Some((search, rest)) = self.searches.get_mut(dst).zip(reply.esthopcount) {
                search.cache(reply.path, rest);
            }
            return;
        };
        let Some((back, _)) = self.neighbors.link_to(reply.path.0[previous].id) else { return };
        if follows {
            self.send_reply(cx, back, reply);
        } else {
            self.reply_as_intermediate(cx, back, dst, reply.path.truncate(at));
        }
    }

    /// Section II-I: routes to the nodes that a message has passed. `relays` leads away from us
    /// through `from`. Each one's U bit in `message` then says whether our route does too.
    fn learn_relays(&mut self, cx: Cx, from: Link, relays: &Path, message: &mut Path) {
        for (index, relay) in relays.0.iter().enumerate() {
            if relay.update {
                self.learn(cx, relay.id, (from, ACTIVE_ROUTE_TIMEOUT), relays.truncate(index));
            }
            if let Some(at) = message.position(relay.id) {
                message.0[at].update = self.routes.next(relay.id) == Some(from);
            }
        }
    }

    /// Takes a path if we have no route, or it is shorter. Returns whether `via` is the successor.
    fn learn(&mut self, cx: Cx, dst: Destination, via: (Link, Duration), path: Path) -> bool {
        let old = self.routes.valid(dst);
        let path = match old {
            Some(old) if old.state.path.hop_count() <= path.hop_count() => {
                // The same path renews the route, but its cost must not rise above what we have
                // told others, or two nodes could each take the other's for shorter.
                let same = old.next == Some(via.0) && old.state.path.has_the_nodes_of(&path);
                same.then(|| old.state.path.clone())
            }
            _ => Some(path),
        };
        if let Some(path) = path.filter(|_| !self.own.contains(&dst)) {
            let advertised = self.routes.get(dst).is_some_and(|old| old.state.advertised);
            self.routes.set(cx, dst, via, Entry { path, advertised });
            self.searches.end(dst);
        }
        self.routes.next(dst) == Some(via.0)
    }
}
