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
//! - [`upkeep`] keeps routes in use fresh and short.
//! - An idle route is dormant, and only its [`hints`] remain. A packet [wakes](wake) it, and an
//!   [`introduction`] lays the way back.
//! - [`updates`] give every node hints for the [`proactive`] destinations.
//! - Routes go round a node that is to [`drain`].
//! - In a [`mixed`] mesh, [`announcements`] serve the agents of the first release.
//!
//! docs/protocol.md defines the terms, and has a worked example.

mod announcements;
mod answers;
mod conditions;
mod distances;
mod drain;
mod hints;
mod introduction;
mod message;
mod mixed;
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
mod updates;
mod upkeep;
mod wake;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use message::{Body, Message, Renewal, Reply, Request};
use mixed::{Mixed, Notice};
use ordering::Ordering;
use pending::PendingRequestTable;
use search::Loss;
use tables::{LinkCostTable, Route, RoutingTable};
use updates::UpdateSchedule;
use upkeep::OwnUse;

use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode, Range, Snapshot, Uplinks,
    engine::{
        ChannelState, Context, Engine, Input, LinkMeasures, Note, Output, RouteInfo,
        SEARCH_RATE_LIMIT, Setup,
    },
    time::earliest,
    timer_queue::TimerQueue,
    timers::LINK_CHANGE_GAP,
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
    own: BTreeMap<Destination, OwnUse>,
    /// The last epoch that we issued. All our destinations share it.
    epoch: Epoch,
    ranges: Vec<Range>,
    /// Those of our own destinations that are proactive.
    proactive: BTreeSet<Destination>,
    uplinks: Uplinks,
    is_drained: bool,
    next_announcement: Instant,
    updates: UpdateSchedule,
    mixed: Mixed,
    channel_state: ChannelState,
    /// Each link that goes down takes a token, so an empty bucket shows that nodes are moving.
    link_losses: TokenBucket,
    /// The reports of neighbours to whom we are about to offer a shorter path.
    shortcuts: BTreeMap<Destination, distances::Report>,
    link_costs: LinkCostTable,
    link_measures: BTreeMap<Link, LinkMeasures>,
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
    Updates,
    Mixed,
    Upkeep,
    SlowUpkeep,
    Route(Destination),
    Pending(Destination),
    Shortcut(Destination),
}

impl Engine for Odvr {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        let ordering = Ordering::new(cx.now, setup.snapshot, setup.knows_previous_hop);
        let mut timers = TimerQueue::default();
        if ordering.in_quarantine(cx.now) {
            timers.wake_by(Timer::Quarantine, ordering.quarantine_until());
        } else {
            cx.emit(Output::StartRelaying);
        }
        cx.emit(Output::Quiet(true));
        Self {
            name: setup.own[0],
            own: setup.own.iter().map(|&own| (own, OwnUse::default())).collect(),
            epoch: setup.epoch.next(),
            ranges: setup.ranges.into(),
            proactive: BTreeSet::new(),
            uplinks: Uplinks::NONE,
            is_drained: false,
            next_announcement: cx.now,
            updates: UpdateSchedule::new(),
            mixed: Mixed::default(),
            channel_state: ChannelState::default(),
            link_losses: TokenBucket::new(2, LINK_CHANGE_GAP),
            shortcuts: BTreeMap::new(),
            link_costs: LinkCostTable::new(),
            link_measures: BTreeMap::new(),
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
            Input::LinkMeasures(link, measures) => {
                self.link_measures.insert(link, measures);
                self.change_mixed(cx, |mixed, now| {
                    mixed.set_slowness(link, measures.slowness);
                    mixed.poll(now)
                });
            }
            Input::LinkUp(link, cost) => self.on_link_up(cx, link, cost),
            Input::LinkDown(link) => self.on_link_down(cx, link),
            Input::Heard(link) => self.ordering.hear(cx.now, link),
            Input::Message(link, Message(body)) => self.on_message(cx, link, body),
            Input::NoRoute(flow) => self.on_no_route(cx, flow),
            Input::Greeted(link) => self.on_greeting(cx, link),
            Input::OldNeighbor(link) => {
                // It will never greet us.
                self.ordering.stay_silent_in_quarantine();
                self.change_mixed(cx, |mixed, now| {
                    mixed.add_old_neighbor(link);
                    mixed.poll(now)
                });
            }
            Input::Data(flow, pace) => {
                self.on_data(cx, flow, pace);
                self.introduce_if_new(cx, flow);
            }
            Input::Mode(mode) => self.set_proactive(cx, |_| mode == Mode::Proactive),
            Input::Proactive(chosen) => self.set_proactive(cx, |own| chosen.contains(own)),
            Input::Gateway(uplinks) => self.on_gateway(cx, uplinks),
            Input::Drain(is_drained) => self.on_drain(cx, is_drained),
            Input::Reassert(own) => self.issue_epoch(cx, &[own]),
            Input::ChannelState(channel_state) => self.channel_state = channel_state,
            Input::NeighborName(..) | Input::EarlyPacket => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([self.timers.deadline(), self.ordering.deadline()])
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        let route = self.routes.get(&destination)?;
        Some(route.describe(now, route.distance))
    }

    fn dormant_routes(&self, now: Instant) -> Vec<(Destination, Link, RouteInfo)> {
        let dormant =
            self.routes.iter().filter(|(_, it)| it.successors.is_empty() && !it.is_searching());
        let describe = |(&destination, route): (&Destination, &Route)| {
            let way = self.best_way(now, destination, None)?;
            Some((destination, way.report.link, route.describe(now, way.distance)))
        };
        dormant.filter_map(describe).collect()
    }

    fn mode_of(&self, destination: Destination) -> Mode {
        let is_proactive = self.proactive.contains(&destination)
            || self.routes.get(&destination).is_some_and(Route::is_proactive);
        if is_proactive { Mode::Proactive } else { Mode::OnDemand }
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
        if let Body::Request(Request { destination, .. })
        | Body::Reply(Reply { destination, .. })
        | Body::Renewal(Renewal { destination, .. }) = body
            && !self.is_in_range(destination)
        {
            return cx.emit(Output::Note(destination, Note::OutOfRange));
        }
        match body {
            Body::Request(request) => {
                let way_back = request.way_back.filter(|_| self.is_in_range(request.origin));
                self.on_request(cx, from, cost, Request { way_back, ..request });
            }
            Body::Reply(reply) => self.on_reply(cx, from, reply),
            Body::Renewal(renewal) => self.on_renewal(cx, from, renewal),
            Body::Notice(notice) => self.change_mixed(cx, |it, now| it.hear(now, notice)),
        }
    }

    /// Changes what we know of old agents. `change` returns any notice to flood.
    fn change_mixed(&mut self, cx: Cx, change: impl FnOnce(&mut Mixed, Instant) -> Option<Notice>) {
        let (was_on, was_hidden) = (self.mixed.is_on(), self.mixed.hidden_cost());
        if let Some(notice) = change(&mut self.mixed, cx.now) {
            cx.emit(Output::Broadcast(Message(Body::Notice(notice))));
        }
        if self.mixed.hidden_cost() != was_hidden {
            for (_, cost) in self.link_costs.iter_mut().filter(|it| self.mixed.is_old(*it.0)) {
                *cost = cost.saturating_sub(was_hidden) + self.mixed.hidden_cost();
            }
            self.on_cost_change(cx);
        }
        self.mixed.deadline().into_iter().for_each(|at| self.timers.wake_by(Timer::Mixed, at));
        if self.mixed.is_on() != was_on {
            cx.emit(Output::Quiet(was_on));
            self.announce_if_due(cx);
            self.destinations(|_| true).into_iter().for_each(|it| self.on_route_timer(cx, it));
        }
    }

    /// What lies behind a link's cost. A link that we have not been told of is only lossy.
    fn measures(&self, link: Link) -> LinkMeasures {
        self.link_measures.get(&link).copied().unwrap_or_else(|| LinkMeasures {
            loss: self.link_costs.get(&link).copied().unwrap_or_default(),
            ..LinkMeasures::default()
        })
    }

    /// Whether we are in a crowd whose links keep breaking. Hints are then soon out of date, and
    /// not worth keeping up with every change.
    fn is_moving(&self, now: Instant) -> bool {
        self.channel_state.crowded && !self.link_losses.has_token(now)
    }

    fn is_in_range(&self, destination: Destination) -> bool {
        self.ranges.is_empty() || self.ranges.iter().any(|range| range.has(destination))
    }

    fn has_room_for(&self, destination: Destination) -> bool {
        self.routes.len() < MAX_ROUTES || self.routes.contains_key(&destination)
    }

    fn on_timer(&mut self, cx: Cx) {
        for destination in self.ordering.expire(cx.now) {
            self.update_route(cx, destination, Loss::Lapse);
        }
        while let Some(timer) = self.timers.pop_due(cx.now) {
            match timer {
                Timer::Quarantine => self.end_quarantine(cx),
                Timer::Announcement => self.announce_if_due(cx),
                Timer::Updates => self.send_due_updates(cx),
                Timer::Mixed => self.change_mixed(cx, Mixed::poll),
                Timer::Upkeep => self.refresh_fast_routes(cx),
                Timer::SlowUpkeep => self.refresh_slow_routes(cx),
                Timer::Shortcut(destination) => self.offer_shortcut(cx, destination),
                Timer::Route(destination) => self.on_route_timer(cx, destination),
                Timer::Pending(destination) => self.on_pending_timer(cx, destination),
            }
        }
    }

    /// Rule 3 is met for this neighbour at once. And since one of us has just started, a search that
    /// was getting nowhere may now succeed.
    fn on_greeting(&mut self, cx: Cx, link: Link) {
        if self.ordering.in_quarantine(cx.now) && self.ordering.relays_early() {
            cx.emit(Output::RelayFrom(link));
        }
        if !self.channel_state.crowded {
            self.restart_wide_searches(cx);
            self.repeat_requests_to(cx, link);
        }
    }

    fn end_quarantine(&mut self, cx: Cx) {
        cx.emit(Output::StartRelaying);
        if !self.ordering.relays_early() {
            self.catch_up_on_announcements(cx);
            self.catch_up_on_updates(cx);
        }
    }

    fn on_route_timer(&mut self, cx: Cx, destination: Destination) {
        self.continue_search(cx, destination);
        self.pass_on_if_due(cx, destination);
        self.renew_if_due(cx, destination);
        let Some(route) = self.routes.get_mut(&destination) else { return };
        if route.modality.proactive_until.is_some_and(|until| until <= cx.now) {
            route.modality = Default::default();
            route.note_uplinks(cx, destination);
        }
        if route.proactive.expire(cx.now) {
            self.review_hints(cx, destination, None, Duration::ZERO);
        }
        if self.route(destination).awake_until <= cx.now {
            self.choose_successors(cx, destination);
        }
        let route = self.route(destination);
        if route.search.is_none() && route.expires <= cx.now && !route.is_announced() {
            route.last_successors.clear();
            if !route.proactive.is_on() && !route.proactive.has_label() {
                self.set_successors(cx, destination, Vec::new());
                self.routes.remove(&destination);
            }
        }
        self.schedule_route(cx.now, destination);
    }

    fn on_link_up(&mut self, cx: Cx, link: Link, cost: Cost) {
        let hidden = if self.mixed.is_old(link) { self.mixed.hidden_cost() } else { Cost::ZERO };
        if self.link_costs.insert(link, cost + hidden + self.drain_cost()).is_some() {
            return self.on_cost_change(cx);
        }
        for notice in self.mixed.notices(cx.now) {
            cx.emit(Output::Unicast(link, Message(Body::Notice(notice))));
        }
        self.send_proactive_routes(cx, link);
        self.send_all_updates(cx, link);
        self.ask_new_neighbor(cx, link);
    }

    fn on_cost_change(&mut self, cx: Cx) {
        for destination in self.destinations(|_| true) {
            self.choose_successors(cx, destination);
            self.review_hints(cx, destination, None, Duration::ZERO);
        }
    }

    fn on_link_down(&mut self, cx: Cx, link: Link) {
        self.link_costs.remove(&link);
        self.link_measures.remove(&link);
        self.mixed.remove_neighbor(link);
        if self.link_losses.debt(cx.now) < LINK_CHANGE_GAP * 2 {
            self.link_losses.take(cx.now, 1.0);
        }
        let mut hinted = Vec::new();
        for (&destination, route) in &mut self.routes {
            if route.last_successors.forget(link) | route.proactive.hints.forget(link) {
                hinted.push(destination);
            }
        }
        for destination in self.ordering.discard_link(link) {
            self.update_route(cx, destination, Loss::Link);
        }
        for destination in hinted {
            self.end_wake(cx, destination, link);
            self.review_hints(cx, destination, None, Duration::ZERO);
        }
    }

    /// A destination's routing-table entry, made if need be. Follow a change with [`Self::schedule_route`].
    fn route(&mut self, destination: Destination) -> &mut Route {
        self.routes.entry(destination).or_default()
    }

    /// Sets a route's timer for its next deadline.
    fn schedule_route(&mut self, now: Instant, destination: Destination) {
        if let Some(deadline) = self.routes.get(&destination).and_then(|it| it.deadline(now)) {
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
