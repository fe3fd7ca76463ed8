//! Originating requests, and data that has no route.

use std::time::Duration;

use super::{
    Cx, OdvrPaper, Timer, conditions::orc, message::Request, requests::RETRY_INTERVAL,
    tables::INFINITY,
};
use crate::{
    Cost, Destination, PacketDrop,
    engine::{Counter, Flow, Output},
    time::{jitter, ms},
};

const ATTEMPTS: u8 = 4;
/// An origin waits up to twice this beyond the retry interval, so that every relay's has ended.
const MARGIN: Duration = ms(100);
const MAX_SEARCHES: usize = 1024;

/// Our wait for a route.
#[derive(Clone, Copy, Debug, Hash)]
pub(super) struct Attempts {
    /// Which of our destinations the answer should lay a way back to.
    origin: Destination,
    made: u8,
}

impl OdvrPaper {
    pub(super) fn on_no_route(&mut self, cx: Cx, Flow { destination, source }: Flow) {
        self.on_data(cx.now, destination);
        let state = self.state(destination);
        match source {
            _ if state.is_destination => {
                cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
            }
            _ if !state.successors().is_empty() => {
                cx.emit(Output::SetRoute(destination, state.successors().into()));
            }
            Some(source) => self.search(cx, destination, source),
            None => self.turn_away(cx, destination),
        }
    }

    /// A relay does not search: it reports an infinite distance.
    fn turn_away(&mut self, cx: Cx, destination: Destination) {
        self.tell_distance(destination);
        // Our own packets wait in the same queue.
        if !self.searches.contains_key(&destination) {
            cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
        }
    }

    pub(super) fn search(&mut self, cx: Cx, destination: Destination, origin: Destination) {
        if self.searches.contains_key(&destination) {
            return;
        }
        if self.searches.len() >= MAX_SEARCHES {
            return cx.emit(Output::Refuse(destination, PacketDrop::SearchLimit));
        }
        let (reference, count) = match self.state(destination).distance() {
            INFINITY => (Cost::ZERO, Counter::Discovery),
            distance => (distance, Counter::Repair),
        };
        cx.emit(Output::Count(count));
        if orc(self.state(destination)) {
            self.originate(cx, destination, origin, reference);
        }
        self.wait(cx, destination, Attempts { origin, made: 1 });
    }

    /// A retry has reference 0: a node whose distance equals the reference meets no condition, so
    /// the same request could stop at the same node every time.
    pub(super) fn retry(&mut self, cx: Cx, destination: Destination) {
        let Some(Attempts { origin, made }) = self.searches.remove(&destination) else { return };
        if made < ATTEMPTS {
            self.originate(cx, destination, origin, Cost::ZERO);
            self.wait(cx, destination, Attempts { origin, made: made + 1 });
        } else {
            cx.emit(Output::Count(Counter::Failure));
            cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
        }
    }

    pub(super) fn end_search(&mut self, destination: Destination) {
        self.searches.remove(&destination);
        self.timers.cancel(Timer::Retry(destination));
    }

    fn originate(
        &mut self,
        cx: Cx,
        destination: Destination,
        origin: Destination,
        reference: Cost,
    ) {
        cx.emit(Output::Count(Counter::Flood));
        let (to_origin, predecessor, forwarder) = (Cost::ZERO, self.name, None);
        let request = Request { destination, origin, reference, to_origin, predecessor, forwarder };
        self.ask(cx.now, None, request);
    }

    fn wait(&mut self, cx: Cx, destination: Destination, attempts: Attempts) {
        self.searches.insert(destination, attempts);
        let wait = RETRY_INTERVAL + MARGIN + jitter(cx.rng, MARGIN);
        self.timers.wake_by(Timer::Retry(destination), cx.now + wait);
    }
}
