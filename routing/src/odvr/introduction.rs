//! A flow to a proactive destination floods no request, so nothing would lay its way back. Its
//! source sends an *introduction* along the route instead: a request that wants no answer.

use super::{Cx, Odvr, message::Request, pending::Slot};
use crate::{
    Cost, Mode,
    engine::{Flow, Output},
    label::Label,
    timers::FLOW_GAP,
};

impl Odvr {
    pub(super) fn introduce_if_new(&mut self, cx: Cx, Flow { destination, source }: Flow) {
        let Some(source) = source.filter(|_| self.mode == Mode::OnDemand) else { return };
        let route = self.routes.get_mut(&destination);
        let Some(route) = route.filter(|it| it.is_proactive() && !it.successors.is_empty()) else {
            return;
        };
        if route.last_sent.insert(source, cx.now).is_some_and(|at| cx.now - at < FLOW_GAP) {
            return;
        }
        if let Some(offer) = self.best_offer(cx.now, destination, |_| true) {
            // A new epoch, so that no relay's old label bars the way back.
            self.epoch = self.epoch.next();
            let request = Request {
                origin: source,
                way_back: Some(Label::lowest_in(self.epoch)),
                directed: true,
                introduction: true,
                ..self.request(destination)
            };
            cx.emit(Output::Unicast(offer.link(), request.into()));
        }
    }

    pub(super) fn pass_introduction_on(&mut self, cx: Cx, slot: Slot) {
        let (destination, from) =
            (self.pending[slot].request.destination, self.pending[slot].predecessor);
        if let Some(offer) = self.best_offer(cx.now, destination, |it| it.link() != from) {
            self.relay(cx, slot, Some(offer.link()));
        }
        // Nobody waits for it, so it stands in for no other request.
        self.pending.mark_answered(slot, Cost::ZERO);
    }
}
