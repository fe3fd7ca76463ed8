//! Procedures 3 and 4: taking an advertisement, and passing one on.

use std::{cmp::Reverse, time::Duration};

use super::{
    Cx, Entry, Ldr,
    conditions::{ndc, set_route},
    message::{Advertisement, Body, Message, Reply},
};
use crate::{
    Destination, Link,
    engine::Output,
    study::reactive::{MY_ROUTE_TIMEOUT, RequestId},
};

impl Ldr {
    /// Takes an advertisement if it may, and returns whether the route is now by it.
    pub(super) fn accept(
        &mut self,
        cx: Cx,
        destination: Destination,
        via: (Link, Duration),
        heard: Advertisement,
    ) -> bool {
        let (old, own) = (self.routes.get(destination), self.invariants(destination));
        let invariants = set_route(own, heard);
        // Stable paths are preferable.
        let gains_nothing = old.is_some_and(|old| {
            let same = old.state.invariants;
            old.next.is_some_and(|next| next != via.0)
                && same.sn == heard.sn
                && same.d <= invariants.d
        });
        let accepted = ndc(own, heard) && !gains_nothing && !self.own.contains(&destination);
        if accepted {
            let advertised = old.is_some_and(|old| old.state.advertised);
            self.routes.set(cx, destination, via, Entry { invariants, advertised });
            self.searches.end(destination);
        }
        accepted
    }

    pub(super) fn on_reply(&mut self, cx: Cx, from: Link, reply: Reply) {
        let accepted = self.accept(
            cx,
            reply.dst,
            (from, reply.lifetime.min(MY_ROUTE_TIMEOUT)),
            reply.advertisement,
        );
        if !self.own.contains(&reply.src) {
            self.advertise(cx, (reply.src, reply.rreqid), reply.dst, reply.no_reverse);
        } else if accepted && reply.no_reverse {
            self.probe(cx, reply.dst, from);
        }
    }

    /// Sends our active route back along a request's own path. By the multiple RREPs
    /// optimisation, a second goes only if it is better.
    pub(super) fn advertise(
        &mut self,
        cx: Cx,
        (src, rreqid): RequestId,
        dst: Destination,
        no_reverse: bool,
    ) {
        let Some((advertisement, route)) = self.advertisement(dst).zip(self.routes.valid(dst))
        else {
            return;
        };
        let lifetime = Duration::from_millis((route.expires - cx.now).as_millis() as u64);
        let Some(engaged) = self.engaged.get_mut((src, rreqid)) else { return };
        let worth = |it: Advertisement| (it.sn, Reverse(it.d));
        if engaged.relayed.is_none_or(|earlier| worth(advertisement) > worth(earlier)) {
            engaged.relayed = Some(advertisement);
            let reply = Reply { dst, src, rreqid, advertisement, lifetime, no_reverse };
            cx.emit(Output::Unicast(engaged.last_hop, Message(Body::Reply(reply))));
            self.routes.state_mut(dst).into_iter().for_each(|state| state.advertised = true);
        }
    }

    /// Our advertisement for a destination, if its route is active.
    pub(super) fn advertisement(&self, destination: Destination) -> Option<Advertisement> {
        let own = self.routes.valid(destination)?.state.invariants;
        Some(Advertisement { sn: own.sn, d: own.d })
    }
}
