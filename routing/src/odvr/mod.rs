//! The main engine: Ordered Distance Vector Routing, with labels in place of bare distances.
//!
//! For each destination a node stores its neighbours' reports, and [`ordering`] says which of them
//! are safe to use. That alone keeps routes free of loops. The other modules bear only on speed
//! and cost:
//!
//! - [`search`] sends our own requests when data has no route.
//! - [`requests`] takes the requests of others into the [`pending`] table and passes them on, and
//!   [`answers`] answers them.
//! - [`replies`] takes in reports, and [`successors`] chooses next hops from them.
//! - [`proactive`] announces destinations to which every node keeps a route, and [`introduction`]
//!   lays the way back from them.
//! - [`upkeep`] keeps routes in use fresh and short.
//!
//! docs/protocol.md defines the terms, and has a worked example.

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
#[cfg(test)]
mod tests;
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
        ChannelState, Context, Engine, Input, Note, Output, RouteInfo, SEARCH_RATE_LIMIT, Setup,
    },
    time::earliest,
    timer_queue::TimerQueue,
    token_bucket::TokenBucket,
};

/// The most routes that other nodes' entries may create. Our own searches have a rate limit
/// instead.
const MAX_ROUTES: usize = 16_384;
/// The most that one entry can raise our epoch. No node issues so many in its life, and 2^32 forged
/// entries would be needed to use the epochs up.
const MAX_EPOCH_STEP: u64 = 1 << 32;

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

/// The `odvr` engine.
#[derive(Clone, Debug, Hash)]
pub struct Odvr {
    /// Our first address.
    name: Destination,
    /// Our own destinations, and until when neighbours carry data for each.
    own: BTreeMap<Destination, Instant>,
    /// The last epoch that we issued. All our destinations share it.
    epoch: Epoch,
    ranges: Vec<Range>,
    mode: Mode,
    uplinks: Uplinks,
    next_announcement: Instant,
    channel_state: ChannelState,
    /// The reports of neighbours to whom we are about to offer a shorter path.
    shortcuts: BTreeMap<Destination, distances::Report>,
    link_costs: LinkCostTable,
    ordering: Ordering,
    routes: RoutingTable,
    pending: PendingRequestTable,
    last_request_id: u16,
    search_limit: TokenBucket,
    timers: TimerQueue<Timer>,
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
        let mut timers = TimerQueue::default();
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
            channel_state: ChannelState::default(),
            shortcuts: BTreeMap::new(),
            link_costs: LinkCostTable::new(),
            ordering,
            routes: RoutingTable::new(),
            pending: PendingRequestTable::default(),
            // Neighbours may still remember the ids of our last boot.
            last_request_id: cx.rng.u16(..),
            search_limit: SEARCH_RATE_LIMIT,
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
            Input::ChannelState(channel_state) => self.channel_state = channel_state,
            Input::NeighborName(..) | Input::EarlyPacket => {}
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
            self.update_route(cx, destination, Loss::Link);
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
            self.schedule_route(destination);
        } else if self.routes.remove(&destination).is_some_and(|route| !route.successors.is_empty())
        {
            cx.emit(Output::SetRoute(destination, Vec::new()));
        }
    }

    fn on_link_up(&mut self, cx: Cx, link: Link, cost: Cost) {
        if self.link_costs.insert(link, cost).is_none() {
            self.send_proactive_routes(cx, link);
            return self.ask_new_neighbor(cx, link);
        }
        for destination in self.destinations(|_| true) {
            self.choose_successors(cx, destination);
        }
    }

    fn on_link_down(&mut self, cx: Cx, link: Link) {
        self.link_costs.remove(&link);
        for destination in self.ordering.discard_link(link) {
            self.update_route(cx, destination, Loss::Link);
        }
    }

    /// A destination's routing-table entry, made if need be. Follow a change with [`Self::schedule_route`].
    fn route(&mut self, destination: Destination) -> &mut Route {
        self.routes.entry(destination).or_default()
    }

    /// Sets a route's timer for its next deadline.
    fn schedule_route(&mut self, destination: Destination) {
        if let Some(deadline) = self.routes.get(&destination).and_then(Route::deadline) {
            self.timers.wake_by(Timer::Route(destination), deadline);
        }
    }

    fn destinations(&self, wanted: impl Fn(&Route) -> bool) -> Vec<Destination> {
        self.routes.iter().filter(|(_, route)| wanted(route)).map(|(&each, _)| each).collect()
    }

    /// Raises our epoch past one that others still hold, which may be from a boot that we forgot.
    fn raise_epoch_past(&mut self, seen: Epoch) {
        let farthest = Epoch(self.epoch.0.saturating_add(MAX_EPOCH_STEP));
        self.epoch = seen.next().clamp(self.epoch, farthest);
    }
}
