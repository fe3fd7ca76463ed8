//! Requests and replies: Algorithms 2 and 4, the second as the paper's prose has it.

use std::time::Duration;

use super::{
    Adara, Cx, Variant,
    message::{Body, Reply, Request},
    pending::Verdict,
};
use crate::{
    Destination, Epoch, Link,
    engine::{Counter, Output},
    study::reactive::{ACTIVE_ROUTE_TIMEOUT, MAX_LISTED, MY_ROUTE_TIMEOUT, NET_DIAMETER},
    time::ms,
};

/// The wait after each attempt. Every one goes to the whole mesh: an RREQ has no TTL.
const WAITS: [Duration; 4] = [ms(400), ms(600), ms(800), ms(1200)];

impl Adara {
    pub(super) fn originate(&mut self, cx: Cx, destination: Destination, attempt: usize) {
        let Some(&wait) = WAITS.get(attempt) else { return self.searches.fail(cx, destination) };
        self.searches.wait(destination, attempt, cx.now + wait);
        self.sequence = self.sequence.next();
        let request = Request {
            rid: self.searches.next_id(),
            origin: self.own[0],
            on: self.sequence,
            destination,
            dn: self.known_sequence(destination),
            hops: 0,
        };
        self.prt.add(cx.now, &request, None, false);
        cx.emit(Output::Count(Counter::Flood));
        self.send(cx, Body::Request(request));
    }

    pub(super) fn on_request(&mut self, cx: Cx, from: Link, request: Request) {
        let Request { origin, destination, .. } = request;
        if self.own.contains(&origin) || request.hops >= NET_DIAMETER {
            return;
        }
        let verdict =
            self.prt.add(cx.now, &request, Some(from), self.variant == Variant::Published);
        if verdict == Verdict::Duplicate {
            return;
        }
        let hops = request.hops + 1;
        if self.variant != Variant::UnderPrm {
            self.learn(cx, origin, (from, ACTIVE_ROUTE_TIMEOUT), request.on, hops);
        }
        if self.own.contains(&destination) {
            if request.dn > self.sequence {
                self.sequence = request.dn;
                cx.emit(Output::Count(Counter::Reset));
            }
            if self.variant == Variant::UnderPrm {
                // The whole path must follow this reply, to share its low bound.
                self.sequence = self.sequence.next();
            }
            cx.emit(Output::Count(Counter::DestinationAnswer));
            self.reply(cx, destination, Some(origin));
        } else if self.may_answer(&request) {
            self.reply(cx, destination, Some(origin));
        } else if verdict == Verdict::Forward {
            let dn = request.dn.max(self.known_sequence(destination));
            self.outgoing.push(cx, Body::Request(Request { dn, hops, ..request }));
        }
    }

    fn may_answer(&self, request: &Request) -> bool {
        let route =
            self.rt.valid(request.destination).filter(|_| self.variant != Variant::UnderPrm);
        route.is_some_and(|route| route.state.sequence >= request.dn)
    }

    pub(super) fn on_reply(&mut self, cx: Cx, from: Link, reply: &Reply) {
        let designated = reply.ldn.contains(&self.own[0]);
        if self.own.contains(&reply.destination)
            || (self.variant == Variant::UnderPrm && !designated)
        {
            return;
        }
        self.learn(
            cx,
            reply.destination,
            (from, MY_ROUTE_TIMEOUT),
            reply.dn,
            reply.hops.saturating_add(1),
        );
        if designated {
            self.reply(cx, reply.destination, None);
        }
    }

    /// Tells our route to the precursors that wait for it: those of one origin, or all.
    fn reply(&mut self, cx: Cx, destination: Destination, origin: Option<Destination>) {
        let waiting = self
            .prt
            .waiting(destination)
            .filter(|it| origin.is_none_or(|origin| it.origin == origin));
        let links: Vec<_> = waiting.filter_map(|it| it.neighbor).collect();
        let (dn, hops) = match self.rt.valid(destination) {
            Some(route) => (route.state.sequence, route.state.hops),
            None if self.own.contains(&destination) => (self.sequence, 0),
            None => return,
        };
        self.prt.answered(destination, origin);
        if let Some(state) = self.rt.state_mut(destination) {
            state.precursors.extend(&links);
        }
        let mut names: Vec<_> =
            links.iter().filter_map(|&link| Some(self.neighbors.get(link)?.0)).collect();
        names.sort();
        names.dedup();
        for ldn in names.chunks(MAX_LISTED) {
            self.outgoing.push(cx, Body::Reply(Reply { destination, dn, hops, ldn: ldn.into() }));
        }
    }

    fn known_sequence(&self, destination: Destination) -> Epoch {
        self.rt.get(destination).map_or(Epoch(0), |route| route.state.sequence)
    }
}
