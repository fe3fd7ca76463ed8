//! Others' replies: the four cases of ARC.

use super::{
    Cx, OdvrPaper,
    conditions::{Case, arc},
    message::{Flag, Reply},
    periodic::PROACTIVE_PERIOD,
    tables::{INFINITY, LIFETIME, extend},
};
use crate::{Cost, Destination, Instant, Link};

impl OdvrPaper {
    pub(super) fn on_reply(&mut self, cx: Cx, from: Link, cost: Cost, reply: Reply) {
        let Reply { destination, origin, .. } = reply;
        if reply.flag == Flag::Hello {
            self.names.insert(from, destination);
        }
        self.record_report(cx.now, origin, from, reply.to_origin);
        self.record_report(cx.now, destination, from, reply.distance);
        let state = self.state(destination);
        if state.is_destination {
            return;
        }
        let through_sender = extend(reply.distance, cost);
        match arc(state, &reply) {
            Some(Case::Proactive) => self.accept_proactive(cx, from, &reply),
            Some(Case::ProactiveAnswer) if through_sender < INFINITY => {
                self.accept_proactive_answer(cx, from, destination, through_sender);
            }
            Some(Case::Update) => self.accept_update(cx, &reply),
            Some(Case::Answer) => self.accept_answer(cx, from, &reply, through_sender),
            Some(Case::ProactiveAnswer) | None => self.check_successor(cx, from, &reply),
        }
    }

    /// Even a reply that ARC rejects may show that its sender is no longer a valid successor.
    fn check_successor(&mut self, cx: Cx, from: Link, reply: &Reply) {
        let state = self.state(reply.destination);
        if state.successors().contains(&from) && reply.distance >= state.distance() {
            self.update_and_tell(cx, reply.destination);
        }
    }

    /// Case 1. The reply is trusted even if the distance rises, which is how two of the loops form.
    fn accept_proactive(&mut self, cx: Cx, from: Link, &Reply { destination, .. }: &Reply) {
        let old = self.state(destination).distance();
        let (least, successors) = self.shortest(destination, INFINITY);
        if old == INFINITY && least == INFINITY {
            return;
        }
        let Some(route) = self.renew_or_create(cx.now, destination) else { return };
        route.proactive_until = cx.now + LIFETIME;
        // A mend: were only changes passed on, a still network would never hear of the mode.
        let is_due = route.proactive_update <= cx.now && successors.contains(&from);
        self.set_route(cx, destination, least, successors);
        if least != old || is_due {
            self.pass_on(cx.now, destination);
        }
        if least == INFINITY {
            self.search(cx, destination, self.name);
        }
    }

    /// Case 2: a proactive reply that answers a pending request.
    fn accept_proactive_answer(&mut self, cx: Cx, from: Link, to: Destination, distance: Cost) {
        let Some(route) = self.renew_or_create(cx.now, to) else { return };
        route.proactive_until = cx.now + LIFETIME;
        self.take_pending(to);
        self.set_route(cx, to, distance, vec![from]);
        self.pass_on(cx.now, to);
    }

    fn pass_on(&mut self, now: Instant, destination: Destination) {
        let Some(route) = self.routes.get_mut(&destination) else { return };
        // With no numbers, only time tells one period's reply from the next.
        route.proactive_update = now + PROACTIVE_PERIOD / 2;
        let reply = Reply::proactive(destination, route.distance);
        self.withdraw(|it| it.flag == Flag::Proactive && it.destination == destination);
        self.add_entry(reply);
    }

    /// Case 3: a reply from a nearer neighbour, with nothing pending.
    fn accept_update(&mut self, cx: Cx, reply: &Reply) {
        self.update_and_tell(cx, reply.destination);
        if reply.origin != reply.destination {
            self.update_and_tell(cx, reply.origin);
        }
    }

    /// Case 4. The sender becomes the successor however far it is, which is how the third loop forms.
    fn accept_answer(&mut self, cx: Cx, from: Link, reply: &Reply, distance: Cost) {
        let &Reply { destination, origin, .. } = reply;
        let mut updated = distance != self.state(destination).distance();
        if self.renew_or_create(cx.now, destination).is_none() {
            return;
        }
        let Some(pending) = self.take_pending(destination) else { return };
        let successors = if distance < INFINITY { vec![from] } else { Vec::new() };
        self.set_route(cx, destination, distance, successors);

        if origin != destination {
            updated |= self.lay_way_back(cx, origin);
        }
        for &other in pending.requests.keys().filter(|&&it| it != origin && it != destination) {
            self.lay_way_back(cx, other);
        }
        if updated || pending.requests.values().any(|neighbors| !neighbors.is_empty()) {
            let to_origin = self.state(origin).offered();
            self.add_entry(Reply { distance, to_origin, flag: Flag::Plain, ..*reply });
        }
    }
}
