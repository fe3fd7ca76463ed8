//! A flow that needs no discovery floods no request, so nothing would lay its way back. Its source
//! sends an *introduction* along the route instead: a request that wants no answer.

use super::{Cx, Odvr, message::Request, pending::Slot};
use crate::{
    Cost, Destination, Link,
    engine::{Flow, Output},
    label::Label,
    timers::FLOW_GAP,
};

impl Odvr {
    /// Introduces a new flow to a proactive destination, if its route was already awake.
    pub(super) fn introduce_if_new(&mut self, cx: Cx, Flow { destination, source }: Flow) {
        let Some(source) = source.filter(|own| !self.proactive.contains(own)) else { return };
        let route = self.routes.get_mut(&destination);
        let Some(route) = route.filter(|it| it.is_proactive() && !it.successors.is_empty()) else {
            return;
        };
        if route.last_sent.insert(source, cx.now).is_some_and(|at| cx.now - at < FLOW_GAP) {
            return;
        }
        if let Some(offer) = self.best_offer(cx.now, destination, |_| true) {
            self.introduce(cx, source, destination, offer.link());
        }
    }

    pub(super) fn introduce(
        &mut self,
        cx: Cx,
        source: Destination,
        destination: Destination,
        via: Link,
    ) {
        self.route(destination).last_sent.insert(source, cx.now);
        // A new epoch, so that no relay's old label bars the way back.
        self.epoch = self.epoch.next();
        let request = Request {
            origin: source,
            way_back: Some(Label::lowest_in(self.epoch)),
            directed: true,
            introduction: true,
            ..self.request(destination)
        };
        cx.emit(Output::Unicast(via, request.into()));
    }

    pub(super) fn pass_introduction_on(&mut self, cx: Cx, slot: Slot) {
        let (destination, from) =
            (self.pending[slot].request.destination, self.pending[slot].predecessor);
        let offer = self.best_offer(cx.now, destination, |it| it.link() != from);
        let way = || Some(self.best_way(cx.now, destination, Some(from))?.report.link);
        if let Some(via) = offer.map(|it| it.link()).or_else(way) {
            self.relay(cx, slot, Some(via));
        }
        // Nobody waits for it, so it stands in for no other request.
        self.pending.mark_answered(slot, Cost::ZERO);
    }
}
