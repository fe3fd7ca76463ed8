//! Procedures 1 and 2: initiating and relaying a solicitation.

use std::time::Duration;

use super::{
    Cx, Engaged, Ldr,
    conditions::{INFINITE, awaits_reset, reduced, sdc, strengthened},
    message::{Advertisement, Body, Message, Reply, Request, Solicitation},
};
use crate::{
    Destination, Link,
    engine::{Counter, Output},
    study::reactive::{ACTIVE_ROUTE_TIMEOUT, MY_ROUTE_TIMEOUT, NET_DIAMETER, Ring, round_trip},
    time::ms,
};

const LOCAL_ADD_TTL: u8 = 2;
/// The minimum lifetime optimisation: a third of the active route timeout.
const MINIMUM_LIFETIME: Duration = ms(1000);

impl Ldr {
    /// The optimal TTL optimisation: far enough to pass a node that may answer.
    pub(super) fn first_ring(&self, destination: Destination) -> Ring {
        Ring::new(self.invariants(destination).map_or(1, |own| {
            let asked = if own.fd == INFINITE { 1 } else { reduced(own.fd) };
            own.d.saturating_sub(asked).saturating_add(1 + LOCAL_ADD_TTL)
        }))
    }

    pub(super) fn solicit(&mut self, cx: Cx, destination: Destination, ring: Ring) {
        self.searches.wait(destination, Some(ring), cx.now + round_trip(ring.ttl));
        let request = Request { ttl: ring.ttl, ..self.request(destination) };
        cx.emit(Output::Count(Counter::Flood));
        cx.emit(Output::Broadcast(Message(Body::Request(request))));
    }

    /// An answer has said that the way back was not built. A new number is feasible everywhere.
    pub(super) fn probe(&mut self, cx: Cx, destination: Destination, next: Link) {
        self.sn = self.sn.next();
        let request = Request { probe: true, ..self.request(destination) };
        cx.emit(Output::Unicast(next, Message(Body::Request(request))));
    }

    fn request(&mut self, dst: Destination) -> Request {
        if !self.has_feasible_distances {
            self.sn = self.sn.next();
        }
        let solicitation = self.invariants(dst).map_or(Solicitation::ANY, |own| Solicitation {
            sn: Some(own.sn),
            fd: own.fd,
            answering: reduced(own.fd),
            reset: false,
        });
        let (src, rreqid, reverse) =
            (self.own[0], self.searches.next_id(), Some(Advertisement { sn: self.sn, d: 0 }));
        Request { dst, src, rreqid, ttl: NET_DIAMETER, solicitation, reverse, probe: false }
    }

    pub(super) fn on_request(&mut self, cx: Cx, from: Link, request: Request) {
        let Request { dst, src, rreqid, solicitation, .. } = request;
        if self.is_error(from, &request) {
            self.break_routes(cx, vec![dst]);
        }
        if self.own.contains(&src)
            || !self.engaged.admit(cx.now, (src, rreqid), Engaged { last_hop: from, relayed: None })
        {
            return;
        }
        if let Some(reverse) = request.reverse {
            self.accept(cx, src, (from, ACTIVE_ROUTE_TIMEOUT), reverse);
        }
        if self.own.contains(&dst) {
            // A probe's work is done once it has built the way back.
            if !request.probe {
                self.answer_for_self(cx, from, &request);
            }
            return;
        }
        let active =
            self.routes.valid(dst).map(|route| (route.state.invariants, route.expires - cx.now));
        if active.is_some_and(|(own, left)| {
            sdc(own, &solicitation) && left >= MINIMUM_LIFETIME && !request.probe
        }) {
            return self.advertise(cx, (src, rreqid), dst, self.routes.valid(src).is_none());
        }

        let mut solicitation = strengthened(self.invariants(dst), solicitation);
        solicitation.reset &= self.has_feasible_distances;
        let reverse = request.reverse.and(self.advertisement(src));
        let relayed =
            Request { ttl: request.ttl.saturating_sub(1), solicitation, reverse, ..request };
        let directed = request.probe
            || active.is_some_and(|(own, _)| awaits_reset(own, &request.solicitation));
        match self.routes.next(dst).filter(|_| directed) {
            Some(next) => {
                let ttl = active.map_or(0, |(own, _)| own.d).max(relayed.ttl);
                cx.emit(Output::Unicast(next, Message(Body::Request(Request { ttl, ..relayed }))));
            }
            None if relayed.ttl > 0 && !request.probe => {
                self.outgoing.push(cx, Body::Request(relayed))
            }
            None => {}
        }
    }

    /// The request as error optimisation: our successor is asking for what it could have answered.
    fn is_error(&self, from: Link, request: &Request) -> bool {
        let Some(route) = self.routes.valid(request.dst).filter(|route| route.next == Some(from))
        else {
            return false;
        };
        let (own, asked) = (route.state.invariants, request.solicitation);
        let is_origin = request.reverse.is_some_and(|reverse| reverse.d == 0);
        !request.probe
            && (is_origin || (!asked.reset && asked.sn <= Some(own.sn) && asked.answering >= own.d))
    }

    fn answer_for_self(&mut self, cx: Cx, to: Link, request: &Request) {
        let &Request { dst, src, rreqid, solicitation, .. } = request;
        let needed = solicitation.sn.map(|sn| if solicitation.reset { sn.next() } else { sn });
        if let Some(sn) = needed.filter(|&sn| sn > self.sn) {
            self.sn = sn;
            cx.emit(Output::Count(Counter::Reset));
        }
        let (advertisement, no_reverse) =
            (Advertisement { sn: self.sn, d: 0 }, self.routes.valid(src).is_none());
        let reply =
            Reply { dst, src, rreqid, advertisement, lifetime: MY_ROUTE_TIMEOUT, no_reverse };
        cx.emit(Output::Count(Counter::DestinationAnswer));
        cx.emit(Output::Unicast(to, Message(Body::Reply(reply))));
    }
}
