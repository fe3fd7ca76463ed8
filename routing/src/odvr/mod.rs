//! Ordered Distance Vector Routing, with labels in place of bare distances.
//!
//! [`ordering`] keeps it free of loops. The rest decides when to speak: [`search`] asks,
//! [`requests`] relays and answers, [`replies`] listens, [`proactive`] announces, [`introduction`]
//! lays the way back from those who do, and [`upkeep`] keeps routes in use fresh and short.

mod answers;
mod conditions;
mod distances;
mod introduction;
mod message;
mod ordering;
mod pending;
mod proactive;
mod replies;
mod requests;
mod search;
mod successors;
mod tables;
mod upkeep;

use std::collections::BTreeMap;

use message::{Body, Message, Reply, Request};
use ordering::Ordering;
use pending::PendingRequestTable;
use search::Loss;
use tables::{LinkCostTable, Route, RoutingTable};

use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode, Range, Snapshot, Uplinks,
    engine::{
        Context, Engine, Input, Note, Output, RouteInfo, SEARCH_RATE_LIMIT, Setup, Surroundings,
    },
    time::earliest,
    timers::Timers,
    token_bucket::TokenBucket,
};

/// Routes that others' entries may bring about. Our own searches have a limit of their own.
const MAX_ROUTES: usize = 16_384;
/// No node issues so many epochs in its life, and 2^32 forged steps would be needed to use them up.
const LONGEST_STEP: u64 = 1 << 32;

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

/// The `odvr` engine.
#[derive(Clone, Debug, Hash)]
pub struct Odvr {
    name: Destination,
    /// Our own destinations, and until when neighbours carry data for each.
    own: BTreeMap<Destination, Instant>,
    epoch: Epoch,
    ranges: Vec<Range>,
    mode: Mode,
    uplinks: Uplinks,
    next_announcement: Instant,
    surroundings: Surroundings,
    /// The reports of neighbours to whom we are about to offer a shorter path.
    shortcuts: BTreeMap<Destination, distances::Report>,
    link_costs: LinkCostTable,
    ordering: Ordering,
    routes: RoutingTable,
    pending: PendingRequestTable,
    last_request: u16,
    searches: TokenBucket,
    timers: Timers<Timer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    Quarantine,
    Announcement,
    Upkeep,
    Route(Destination),
    Pending(Destination),
    Shortcut(Destination),
}

impl Engine for Odvr {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        let ordering = Ordering::new(cx.now, setup.snapshot);
        let mut timers = Timers::default();
        if ordering.in_quarantine(cx.now) {
            timers.wake_by(Timer::Quarantine, ordering.quarantine_until());
        } else {
            cx.emit(Output::StartRelaying);
        }
        Self {
            name: setup.own[0],
            own: setup.own.iter().map(|&own| (own, Instant::ZERO)).collect(),
            epoch: setup.epoch.next(),
            ranges: setup.ranges.into(),
            mode: Mode::OnDemand,
            uplinks: Uplinks::NONE,
            next_announcement: cx.now,
            surroundings: Surroundings::default(),
            shortcuts: BTreeMap::new(),
            link_costs: LinkCostTable::new(),
            ordering,
            routes: RoutingTable::new(),
            pending: PendingRequestTable::default(),
            // Neighbours may still remember the ids of our last boot.
            last_request: cx.rng.u16(..),
            searches: SEARCH_RATE_LIMIT,
            timers,
        }
    }

    fn handle(&mut self, cx: Cx, input: Input<Message>) {
        match input {
            Input::Timer => self.on_timer(cx),
            Input::LinkUp(link, cost) => self.on_link_up(cx, link, cost),
            Input::LinkDown(link) => self.on_link_down(cx, link),
            Input::Heard(link) => self.ordering.hear(cx.now, link),
            Input::Message(link, Message(body)) => self.on_message(cx, link, body),
            Input::NoRoute(flow) => self.on_no_route(cx, flow),
            Input::Data(flow) => {
                self.on_data(cx.now, flow);
                self.introduce_if_new(cx, flow);
            }
            Input::Mode(mode) => self.on_mode(cx, mode),
            Input::Gateway(uplinks) => self.on_gateway(cx, uplinks),
            Input::Surroundings(surroundings) => self.surroundings = surroundings,
            Input::Introduce(..) | Input::Stray => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([self.timers.deadline(), self.ordering.deadline()])
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        let route = self.routes.get(&destination)?;
        let mode = if route.is_proactive() { Mode::Proactive } else { Mode::OnDemand };
        Some(RouteInfo { distance: route.distance, mode, active: route.is_active(now) })
    }

    fn epoch(&self) -> Epoch {
        self.epoch
    }

    fn snapshot(&self) -> Snapshot {
        self.ordering.snapshot()
    }
}

impl Odvr {
    fn on_message(&mut self, cx: Cx, from: Link, body: Body) {
        let Some(&cost) = self.link_costs.get(&from) else { return };
        let (Body::Request(Request { destination, .. }) | Body::Reply(Reply { destination, .. })) =
            body;
        if !self.is_in_range(destination) {
            return cx.emit(Output::Note(destination, Note::OutOfRange));
        }
        match body {
            Body::Request(request) => {
                let way_back = request.way_back.filter(|_| self.is_in_range(request.origin));
                self.on_request(cx, from, cost, Request { way_back, ..request });
            }
            Body::Reply(reply) => self.on_reply(cx, from, cost, reply),
        }
    }

    fn is_in_range(&self, destination: Destination) -> bool {
        self.ranges.is_empty() || self.ranges.iter().any(|range| range.has(destination))
    }

    fn has_room_for(&self, destination: Destination) -> bool {
        self.routes.len() < MAX_ROUTES || self.routes.contains_key(&destination)
    }

    fn on_timer(&mut self, cx: Cx) {
        for destination in self.ordering.expire(cx.now) {
            self.reconsider(cx, destination, Loss::Link);
        }
        while let Some(timer) = self.timers.pop_due(cx.now) {
            match timer {
                Timer::Quarantine => {
                    cx.emit(Output::StartRelaying);
                    self.catch_up_on_announcements(cx);
                }
                Timer::Announcement => self.announce_if_due(cx),
                Timer::Upkeep => self.refresh_active_routes(cx),
                Timer::Shortcut(destination) => self.offer_shortcut(cx, destination),
                Timer::Route(destination) => self.on_route_timer(cx, destination),
                Timer::Pending(destination) => self.on_pending_timer(cx, destination),
            }
        }
    }

    fn on_route_timer(&mut self, cx: Cx, destination: Destination) {
        self.continue_search(cx, destination);
        self.pass_on_if_due(cx, destination);
        let Some(route) = self.routes.get_mut(&destination) else { return };
        if route.modality.proactive_until.is_some_and(|until| until <= cx.now) {
            route.modality.set_uplinks(cx, destination, Uplinks::NONE);
            route.modality = Default::default();
        }
        if route.is_proactive() || route.search.is_some() || cx.now < route.expires {
            self.arm(destination);
        } else if self.routes.remove(&destination).is_some_and(|route| !route.successors.is_empty())
        {
            cx.emit(Output::SetRoute(destination, Vec::new()));
        }
    }

    fn on_link_up(&mut self, cx: Cx, link: Link, cost: Cost) {
        if self.link_costs.insert(link, cost).is_none() {
            self.brief_new_neighbor(cx, link);
            return self.ask_new_neighbor(cx, link);
        }
        for destination in self.destinations(|_| true) {
            self.choose_successors(cx, destination);
        }
    }

    fn on_link_down(&mut self, cx: Cx, link: Link) {
        self.link_costs.remove(&link);
        for destination in self.ordering.discard_link(link) {
            self.reconsider(cx, destination, Loss::Link);
        }
    }

    /// A destination's routing-table entry, made if need be. Follow a change with [`Self::arm`].
    fn route(&mut self, destination: Destination) -> &mut Route {
        self.routes.entry(destination).or_default()
    }

    fn arm(&mut self, destination: Destination) {
        if let Some(deadline) = self.routes.get(&destination).and_then(Route::deadline) {
            self.timers.wake_by(Timer::Route(destination), deadline);
        }
    }

    fn destinations(&self, wanted: impl Fn(&Route) -> bool) -> Vec<Destination> {
        self.routes.iter().filter(|(_, route)| wanted(route)).map(|(&each, _)| each).collect()
    }

    /// Goes past any epoch of ours that others still hold: it may be from a boot that we forgot.
    fn outrun(&mut self, seen: Epoch) {
        let farthest = Epoch(self.epoch.0.saturating_add(LONGEST_STEP));
        self.epoch = seen.next().clamp(self.epoch, farthest);
    }
}
