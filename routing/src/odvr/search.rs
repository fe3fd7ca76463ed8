//! Our own requests: the discovery of a new route, and the repair of a broken one.
//!
//! A search goes through [`RINGS`] until the route has a successor: the neighbours, two hops, a
//! flood, and four retries. A discovery starts at the flood. A repair starts at the neighbours,
//! since a way round is usually near. The source of the data tries every ring, and a relay stops
//! sooner. A search that fails drops the held packets and retracts our report.

use std::time::Duration;

use super::{
    Cx, Odvr,
    conditions::orc,
    message::{Reply, Request},
};
use crate::{
    Destination, Epoch, Instant, Link, Mode, PacketDrop,
    engine::{Counter, Flow, Note, Output},
    label::Label,
    time::jitter,
    timers::{
        FLOOD_WAIT, HOLD_DOWN, INTRODUCTION_WAIT, NEIGHBORS_WAIT, RETRACTION_GAP, RETRY_WAITS,
        TWO_HOPS_WAIT,
    },
};

/// The radius of a full flood, which is IP's usual hop limit.
const FLOOD_RADIUS: u8 = 63;

/// One attempt of a search: how far its request goes, and how long we wait for an answer.
struct Ring {
    radius: u8,
    thorough: bool,
    wait: Duration,
}

const RINGS: [Ring; 7] = [
    Ring { radius: 0, thorough: false, wait: NEIGHBORS_WAIT },
    Ring { radius: 1, thorough: false, wait: TWO_HOPS_WAIT },
    Ring { radius: FLOOD_RADIUS, thorough: false, wait: FLOOD_WAIT },
    Ring { radius: FLOOD_RADIUS, thorough: true, wait: RETRY_WAITS[0] },
    Ring { radius: FLOOD_RADIUS, thorough: true, wait: RETRY_WAITS[1] },
    Ring { radius: FLOOD_RADIUS, thorough: true, wait: RETRY_WAITS[2] },
    Ring { radius: FLOOD_RADIUS, thorough: true, wait: RETRY_WAITS[3] },
];
const NEIGHBORS: usize = 0;
const TWO_HOPS: usize = 1;
const FLOOD: usize = 2;
/// The last ring of a relay, which leaves the rest to the source.
const FIRST_RETRY: usize = 3;
const LAST_RETRY: usize = RINGS.len() - 1;

/// Our own request for a route: which ring is out, and the last that we will try.
#[derive(Clone, Debug, Hash)]
pub(super) struct Search {
    /// The ring that is out, or `None` while a proactive node waits for an introduction.
    ring: Option<usize>,
    last: usize,
    pub(super) deadline: Instant,
}

/// How a route lost its last successor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Loss {
    Link,
    /// The successor took its report back, having searched already.
    Report,
}

impl Odvr {
    pub(super) fn on_no_route(&mut self, cx: Cx, flow: Flow) {
        let Flow { destination, source } = flow;
        if self.own.contains_key(&destination) {
            return cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
        }

        let known = self.routes.contains_key(&destination);
        if !known
            && self.ordering.usable(destination).next().is_none()
            && !self.search_limit.try_take(cx.now)
        {
            return cx.emit(Output::Refuse(destination, PacketDrop::SearchLimit));
        }
        self.route(destination);
        self.on_data(cx.now, flow);
        self.choose_successors(cx, destination);

        let last = if source.is_some() { LAST_RETRY } else { FIRST_RETRY };
        let route = self.route(destination);
        if let Some(search) = route.search.as_mut().filter(|_| source.is_some()) {
            search.last = last;
        }
        if !orc(route) {
            return;
        }
        let just_failed =
            |(reached, until)| cx.now < until && (source.is_none() || reached >= last);
        if route.hold_down.is_some_and(just_failed) {
            self.give_up(cx, destination);
        } else if source.is_some() && self.mode == Mode::Proactive {
            let deadline = cx.now + INTRODUCTION_WAIT + self.channel_state.rtt;
            self.route(destination).search = Some(Search { ring: None, last, deadline });
            self.schedule_route(destination);
        } else if source.is_some() {
            self.begin_search(cx, destination, FLOOD, last, Counter::Discovery);
        } else {
            // Someone takes us for a successor, so the old path is probably close by.
            self.begin_search(cx, destination, NEIGHBORS, last, Counter::Repair);
        }
    }

    /// Starts the search for a route that lost its last successor. How far it goes depends on whose
    /// data is waiting.
    pub(super) fn repair(&mut self, cx: Cx, destination: Destination, loss: Loss) {
        let route = self.route(destination);
        let last = match (route.is_active(cx.now), route.is_proactive(), loss) {
            (false, false, _) => return,
            _ if route.source(cx.now).is_some() => LAST_RETRY,
            (_, _, Loss::Report) => NEIGHBORS,
            (true, _, Loss::Link) => FIRST_RETRY,
            (false, true, Loss::Link) => TWO_HOPS,
        };
        self.begin_search(cx, destination, NEIGHBORS, last, Counter::Repair);
    }

    fn begin_search(
        &mut self,
        cx: Cx,
        destination: Destination,
        ring: usize,
        last: usize,
        count: Counter,
    ) {
        cx.emit(Output::Count(count));
        self.send_ring(cx, destination, ring, last);
    }

    pub(super) fn continue_search(&mut self, cx: Cx, destination: Destination) {
        let Some(route) = self.routes.get_mut(&destination) else { return };
        let Some(Search { ring, last, .. }) = route.search.take_if(|it| it.deadline <= cx.now)
        else {
            return;
        };
        let Some(ring) = ring else {
            cx.emit(Output::Note(destination, Note::Discovering));
            return self.begin_search(cx, destination, FLOOD, last, Counter::Discovery);
        };
        if last == LAST_RETRY && ring >= FLOOD && self.ordering.in_quarantine(cx.now) {
            // The whole mesh may have started with us, and relay nothing yet.
            self.send_ring(cx, destination, FLOOD, last);
        } else if ring < last {
            self.send_ring(cx, destination, ring + 1, last);
        } else {
            route.hold_down = Some((last, cx.now + HOLD_DOWN));
            route.expires = cx.now + HOLD_DOWN;
            cx.emit(Output::Count(Counter::Failure));
            self.give_up(cx, destination);
        }
    }

    fn give_up(&mut self, cx: Cx, destination: Destination) {
        cx.emit(Output::Refuse(destination, PacketDrop::Unreachable));
        let advertised = self.ordering.label(destination).is_some();
        let route = self.route(destination);
        if (advertised || route.source(cx.now).is_none())
            && route.try_unsolicited(cx.now, RETRACTION_GAP)
        {
            cx.emit(Output::Broadcast(Reply::retraction(destination).into()));
        }
    }

    fn send_ring(&mut self, cx: Cx, destination: Destination, ring: usize, last: usize) {
        let Ring { radius, thorough, wait } = RINGS[ring];
        // Asking again before the answer can have come only lengthens the queues that hold it up.
        let wait = wait + self.channel_state.rtt * 3 / 2 * (1 + ring.min(FLOOD) as u32);
        let deadline = cx.now + wait + jitter(cx.rng, wait / 8);
        let route = self.route(destination);
        route.search = Some(Search { ring: Some(ring), last, deadline });
        let source = route.source(cx.now).filter(|_| ring >= FLOOD);
        self.schedule_route(destination);

        let exhaustive = ring == LAST_RETRY;
        let mut request =
            Request { radius, thorough, exhaustive, routeless: true, ..self.request(destination) };
        if let Some(source) = source {
            // A new epoch, so that no relay's old label bars the way back.
            self.epoch = self.epoch.next();
            (request.origin, request.way_back) = (source, Some(Label::lowest_in(self.epoch)));
        }
        self.flood(cx, request, None);
    }

    /// Repeats our wide searches to a neighbour that has just come up, since it may be what a
    /// search is waiting for.
    pub(super) fn ask_new_neighbor(&mut self, cx: Cx, link: Link) {
        let wide = |search: &Search| search.ring >= Some(FLOOD);
        for destination in self.destinations(|route| route.search.as_ref().is_some_and(wide)) {
            let request = Request {
                radius: RINGS[TWO_HOPS].radius + 1,
                routeless: true,
                ..self.request(destination)
            };
            cx.emit(Output::Unicast(link, request.into()));
        }
    }

    /// Asks along a neighbour's route for an epoch newer than `after`. Every label of a newer epoch
    /// is below ours, so rule 1 allows it.
    pub(super) fn ask_for_epoch(
        &mut self,
        cx: Cx,
        destination: Destination,
        via: Link,
        after: Epoch,
    ) {
        let reference = Some(Label::lowest_in(after));
        let request = Request { reference, directed: true, ..self.request(destination) };
        cx.emit(Output::Unicast(via, request.into()));
    }

    /// Floods for the best path that there is now, while data goes on by the old one.
    pub(super) fn search_for_shorter_path(
        &mut self,
        cx: Cx,
        destination: Destination,
        after: Epoch,
    ) {
        let reference = Some(Label::lowest_in(after));
        let request = Request {
            reference,
            radius: FLOOD_RADIUS,
            thorough: true,
            ..self.request(destination)
        };
        self.flood(cx, request, None);
    }

    /// A request of ours with a new id, and our label as its reference.
    pub(super) fn request(&mut self, destination: Destination) -> Request {
        self.last_request_id = self.last_request_id.wrapping_add(1);
        let reference = self.ordering.label(destination);
        Request { reference, ..Request::new(destination, self.name, self.last_request_id) }
    }
}
