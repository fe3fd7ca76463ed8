//! A flow that needs no discovery floods no request, so nothing would lay its way back. Its source
//! sends an *introduction* along the route instead: a request that wants no answer. So does a relay
//! that ends a flood by answering it.

use super::{
    Cx, Odvr,
    message::Request,
    pending::{PendingRequest, Slot},
};
use crate::{
    Cost, Destination, Link,
    engine::{Flow, Note, Output},
    label::Label,
    timers::{ACTIVE_FOR, FLOW_GAP},
};

impl Odvr {
    /// In a crowd the destination overhears a way back, and old agents ignore introductions.
    fn introduces_on_demand(&self) -> bool {
        !self.channel_state.crowded && !self.mixed.is_on()
    }

    /// Introduces a new flow whose route was already awake, or came from an overheard report.
    pub(super) fn introduce_if_new(&mut self, cx: Cx, Flow { destination, source }: Flow) {
        let Some(source) = source.filter(|own| !self.proactive.contains(own)) else { return };
        let on_demand_too = self.introduces_on_demand();
        let route = self.routes.get_mut(&destination).filter(|it| !it.successors.is_empty());
        let Some(route) = route.filter(|it| it.is_proactive() || on_demand_too) else { return };
        if route.last_sent.insert(source, cx.now).is_some_and(|at| cx.now - at < FLOW_GAP) {
            return;
        }
        if let Some(offer) = self.best_offer(cx.now, destination, |_| true) {
            self.introduce(cx, source, destination, offer.link());
        }
    }

    /// Notes that a request has come for `own` with a way back. Its origin has a route to us, so
    /// our answers need no introduction.
    pub(super) fn note_client(&mut self, cx: Cx, own: Destination, origin: Destination) {
        cx.emit(Output::Note(origin, Note::Client));
        if self.has_room_for(origin) && !self.own.contains_key(&origin) {
            let route = self.route(origin);
            route.expires = route.expires.max(cx.now + ACTIVE_FOR);
            route.last_sent.insert(own, cx.now);
            self.schedule_route(cx.now, origin);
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

    /// Introduces the origin of a flood that we have answered, and so ended short of its destination.
    pub(super) fn introduce_asker(&mut self, cx: Cx, slot: Slot) {
        let PendingRequest { request, predecessor, .. } = self.pending[slot];
        let is_needless = self.own.contains_key(&request.destination) || request.way_back.is_none();
        if is_needless || !self.introduces_on_demand() {
            return;
        }
        let introduction = Request { introduction: true, directed: true, ..request };
        if self.pending.find(&introduction).is_none()
            && let Some(slot) = self.pending.insert(cx.now, predecessor, introduction)
        {
            self.pass_introduction_on(cx, slot);
        }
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
