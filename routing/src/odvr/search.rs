//! Our own requests: the discovery of a new route, and the repair of a broken one.
//!
//! A search first tries to [wake](super::wake) the route by one or two of its hints. Then it goes
//! through [`RINGS`] until the route has a successor: the neighbours, two hops, a flood, and four
//! retries. A discovery starts at the flood. A repair starts at the neighbours, since a way round
//! is usually near. The source of the data tries every ring, and a relay stops sooner. A search
//! that fails drops the held packets and retracts our report.

use std::time::Duration;

use super::{
    Cx, Odvr,
    conditions::orc,
    message::{Reply, Request},
};
use crate::{
    Destination, Epoch, Instant, Link, PacketDrop,
    engine::{Counter, Flow, Note, Output, Pace},
    label::Label,
    time::jitter,
    timers::{
        FLOOD_WAIT, HOLD_DOWN, INTRODUCTION_WAIT, LONG_RETRY_WAIT, NEIGHBORS_WAIT, RETRACTION_GAP,
        RETRY_WAITS, TWO_HOPS_WAIT,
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

/// How many hints a search tries before it broadcasts.
const MAX_WAKES: u8 = 2;

/// Our own request for a route: how far it has come, and the last ring that we will try.
#[derive(Clone, Debug, Hash)]
pub(super) struct Search {
    stage: Stage,
    last: usize,
    pub(super) deadline: Instant,
}

#[derive(Clone, Copy, Debug, Hash)]
enum Stage {
    /// A proactive source waits for an introduction.
    Waiting,
    /// We have asked one neighbour. `first` is the ring to go on with, and `asker` the neighbour
    /// whose own wake we have answered.
    Wake {
        via: Link,
        tries: u8,
        first: usize,
        asker: Option<Link>,
    },
    Ring(usize),
}

impl Search {
    pub(super) fn is_wake(&self) -> bool {
        matches!(self.stage, Stage::Wake { .. })
    }
}

/// How a route lost its last successor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Loss {
    Link,
    /// The report grew too old, which shows no break.
    Lapse,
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
        self.distrust_old_reports(cx.now, destination);
        self.on_data(cx, flow, Pace::Lone);
        self.choose_successors(cx, destination);
        // An overheard report may have made the route, and the host tells of data only later.
        self.introduce_if_new(cx, flow);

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
            return;
        }
        // If we are a relay, someone takes us for a successor, so the old path is probably close by.
        let first = if source.is_some() { FLOOD } else { NEIGHBORS };
        if self.wake(cx, destination, (first, last), 0, None) {
            return;
        }
        if source.is_some_and(|own| self.proactive.contains(&own)) {
            let deadline = cx.now + INTRODUCTION_WAIT + self.channel_state.rtt;
            self.route(destination).search = Some(Search { stage: Stage::Waiting, last, deadline });
            self.schedule_route(cx.now, destination);
        } else {
            self.begin_rings(cx, destination, first, last);
        }
    }

    /// Wakes a route that we have just answered with, if it is dormant.
    pub(super) fn wake_for(&mut self, cx: Cx, destination: Destination, asker: Link) {
        if self.routes.get(&destination).is_some_and(orc) {
            self.wake(cx, destination, (NEIGHBORS, FIRST_RETRY), 0, Some(asker));
        }
    }

    /// Asks the neighbour that our best hint names, and returns whether there is one. The search
    /// goes on with the rings from `first` to `last`.
    fn wake(
        &mut self,
        cx: Cx,
        destination: Destination,
        (first, last): (usize, usize),
        tried: u8,
        asker: Option<Link>,
    ) -> bool {
        let way = self.best_way(cx.now, destination, asker).filter(|_| tried < MAX_WAKES);
        let Some(via) = way.map(|way| way.report.link) else { return false };
        if tried == 0 {
            cx.emit(Output::Count(Counter::Wake));
        }
        let stage = Stage::Wake { via, tries: tried + 1, first, asker };
        let rtt = self.channel_state.rtt + self.measures(via).delay;
        let deadline = cx.now + NEIGHBORS_WAIT + rtt * 3 / 2;
        self.route(destination).search = Some(Search { stage, last, deadline });
        self.schedule_route(cx.now, destination);
        self.ask_neighbor(cx, destination, via);
        if let Some(source) = self.route(destination).source(cx.now).filter(|_| first == FLOOD) {
            self.introduce(cx, source, destination, via);
        }
        true
    }

    /// Goes on with a search at once if it is waiting for this neighbour, which has no route.
    pub(super) fn end_wake(&mut self, cx: Cx, destination: Destination, neighbor: Link) {
        let search = self.routes.get_mut(&destination).and_then(|route| route.search.as_mut());
        if let Some(Search { stage: Stage::Wake { via, .. }, deadline, .. }) = search
            && *via == neighbor
        {
            *deadline = cx.now;
            self.continue_search(cx, destination);
        }
    }

    /// Starts the search for a route that lost its last successor. How far it goes depends on whose
    /// data is waiting.
    pub(super) fn repair(&mut self, cx: Cx, destination: Destination, loss: Loss) {
        let (moving, mixed) = (self.is_moving(cx.now), self.mixed.is_on());
        let route = self.route(destination);
        if loss == Loss::Lapse && !mixed && route.fast_until <= cx.now {
            // The next packet wakes the route, if there is a next packet.
            return;
        }
        if loss == Loss::Report {
            // Hints would lead to other nodes that have yet to find the destination gone.
            route.doubt(cx.now, |_| true);
        }
        let last = match (route.is_active(cx.now), route.is_announced(), loss) {
            (false, false, _) => return,
            _ if route.source(cx.now).is_some() => LAST_RETRY,
            (_, _, Loss::Report) => NEIGHBORS,
            (true, ..) => FIRST_RETRY,
            (false, true, _) => TWO_HOPS,
        };
        cx.emit(Output::Note(destination, Note::Trouble));
        if moving || !self.wake(cx, destination, (NEIGHBORS, last), 0, None) {
            self.begin_rings(cx, destination, NEIGHBORS, last);
        }
    }

    /// Begins a discovery if the first ring is a flood, and a repair otherwise.
    fn begin_rings(&mut self, cx: Cx, destination: Destination, first: usize, last: usize) {
        let (note, counter) = match first {
            FLOOD => (Note::Discovering, Counter::Discovery),
            _ => (Note::Trouble, Counter::Repair),
        };
        cx.emit(Output::Note(destination, note));
        cx.emit(Output::Count(counter));
        // With one neighbour, a flood costs no more than the inner rings unless they would fail.
        let is_dead_end = self.link_costs.len() == 1 && last >= FLOOD;
        self.send_ring(cx, destination, if is_dead_end { FLOOD } else { first }, last);
    }

    pub(super) fn continue_search(&mut self, cx: Cx, destination: Destination) {
        let Some(route) = self.routes.get_mut(&destination) else { return };
        let Some(Search { stage, last, .. }) = route.search.take_if(|it| it.deadline <= cx.now)
        else {
            return;
        };
        if !matches!(stage, Stage::Waiting) {
            cx.emit(Output::Note(destination, Note::Trouble));
        }
        let ring = match stage {
            Stage::Ring(ring) => ring,
            Stage::Waiting => return self.begin_rings(cx, destination, FLOOD, last),
            Stage::Wake { via, tries, first, asker } => {
                route.doubt(cx.now, |link| link == via);
                route.note_dormant_change(cx, destination);
                if !self.wake(cx, destination, (first, last), tries, asker) {
                    self.begin_rings(cx, destination, first, last);
                }
                return;
            }
        };
        if last == LAST_RETRY && ring >= FLOOD && self.ordering.in_quarantine(cx.now) {
            // The whole mesh may have started with us, and its links may not be up yet.
            self.send_ring(cx, destination, FLOOD, last);
        } else if ring < last {
            self.send_ring(cx, destination, ring + 1, last);
        } else {
            route.hold_down = Some((last, cx.now + HOLD_DOWN));
            (route.expires, route.awake_until) = (cx.now + HOLD_DOWN, cx.now + HOLD_DOWN);
            route.last_successors.clear();
            route.doubt(cx.now, |_| true);
            cx.emit(Output::Count(Counter::Failure));
            cx.emit(Output::Note(destination, Note::NotFound));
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
        // The inner rings do not wait for a long link, whose answer still counts when it comes.
        let delays = self.link_measures.values().map(|it| it.delay).filter(|_| ring >= FLOOD);
        let wait = wait.max(delays.max().unwrap_or_default() * 5 / 4);
        let deadline = cx.now + wait + jitter(cx.rng, wait / 8);
        let route = self.route(destination);
        route.search = Some(Search { stage: Stage::Ring(ring), last, deadline });
        let source = route.source(cx.now).filter(|_| ring >= FLOOD);
        self.schedule_route(cx.now, destination);

        let exhaustive = ring == LAST_RETRY;
        let mut request =
            Request { radius, thorough, exhaustive, routeless: true, ..self.request(destination) };
        if let Some(source) = source {
            self.route(destination).last_sent.insert(source, cx.now);
            // A new epoch, so that no relay's old label bars the way back.
            self.epoch = self.epoch.next();
            (request.origin, request.way_back) = (source, Some(Label::lowest_in(self.epoch)));
        }
        self.flood(cx, request, None);
        if thorough && !exhaustive && wait >= LONG_RETRY_WAIT && !self.channel_state.crowded {
            cx.emit(Output::RepeatToSilent(request.into()));
        }
    }

    /// Repeats our wide searches to a neighbour that has just come up, since it may be what a
    /// search is waiting for.
    pub(super) fn ask_new_neighbor(&mut self, cx: Cx, link: Link) {
        let wide = |search: &Search| matches!(search.stage, Stage::Ring(FLOOD..));
        for destination in self.destinations(|route| route.search.as_ref().is_some_and(wide)) {
            let request = Request {
                radius: RINGS[TWO_HOPS].radius + 1,
                routeless: true,
                ..self.request(destination)
            };
            cx.emit(Output::Unicast(link, request.into()));
        }
    }

    /// Has our own searches that failed, or are down to their retries, flood again without delay.
    pub(super) fn restart_wide_searches(&mut self, cx: Cx) {
        self.routes.values_mut().for_each(|route| route.hold_down = None);
        let is_late = |search: &Search| {
            search.last == LAST_RETRY && matches!(search.stage, Stage::Ring(FIRST_RETRY..))
        };
        for destination in self.destinations(|route| route.search.as_ref().is_some_and(is_late)) {
            self.send_ring(cx, destination, FLOOD, LAST_RETRY);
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
