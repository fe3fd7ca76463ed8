//! Ordered Distance Vector Routing as it was published: bare distances, and no sequence numbers.
//!
//! **It can loop.** docs/odvr-paper.md says how, and lists the mends and readings that it needs to
//! run at all. [`conditions`] decides; [`search`], [`requests`], [`replies`] and [`periodic`] act.

mod conditions;
mod message;
mod periodic;
mod replies;
mod requests;
mod routes;
mod search;
mod tables;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use conditions::State;
use message::{Body, Message, Reply};
use tables::{DistanceTable, LinkCostTable, PendingRequestTable, RoutingTable};

use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode,
    engine::{Context, Engine, Input, Output, RouteInfo, Setup},
    time::{jitter, ms},
    timer_queue::TimerQueue,
};

/// Neighbours that heard the same broadcast must not all react to it at once.
const JITTER: Duration = ms(5);
const MAX_WAITING_ENTRIES: usize = 256;

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

/// The `odvr-paper` engine.
#[derive(Clone, Debug, Hash)]
pub struct OdvrPaper {
    name: Destination,
    own: BTreeSet<Destination>,
    mode: Mode,
    /// PUT, for our own destinations.
    proactive_update: Instant,
    /// What each neighbour called itself in its hello.
    names: BTreeMap<Link, Destination>,
    link_costs: LinkCostTable,
    distances: DistanceTable,
    routes: RoutingTable,
    pending: PendingRequestTable,
    /// When a request may next leave, by its destination and origin.
    relayed: BTreeMap<(Destination, Destination), Instant>,
    searches: BTreeMap<Destination, search::Attempts>,
    /// SM: the entries that have yet to leave.
    signaling_message: Vec<Message>,
    timers: TimerQueue<Timer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    Send,
    Hello,
    Proactive,
    Retry(Destination),
    Pending(Destination),
}

impl Engine for OdvrPaper {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        cx.emit(Output::StartRelaying);
        let mut engine = Self {
            name: setup.own[0],
            own: setup.own.iter().copied().collect(),
            mode: Mode::OnDemand,
            proactive_update: cx.now,
            names: BTreeMap::new(),
            link_costs: LinkCostTable::new(),
            distances: DistanceTable::default(),
            routes: RoutingTable::new(),
            pending: PendingRequestTable::new(),
            relayed: BTreeMap::new(),
            searches: BTreeMap::new(),
            signaling_message: Vec::new(),
            timers: TimerQueue::default(),
        };
        engine.schedule_hello(cx);
        engine
    }

    fn handle(&mut self, cx: Cx, input: Input<Message>) {
        match input {
            Input::NeighborName(..)
            | Input::OldNeighbor(_)
            | Input::LinkMeasures(..)
            | Input::Greeted(_)
            | Input::Heard(_)
            | Input::EarlyPacket
            | Input::ChannelState(_)
            | Input::Drain(_)
            | Input::Reassert(_)
            | Input::Gateway(_) => {
                return;
            }
            Input::Data(flow, _) => return self.on_data(cx.now, flow.destination),
            Input::Message(link, message) => {
                self.on_message(cx, link, message);
                return self.send_soon(cx);
            }
            Input::Timer => self.on_timer(cx),
            Input::LinkUp(link, cost) => self.on_link_up(cx, link, cost),
            Input::LinkDown(link) => self.on_link_down(cx, link),
            Input::NoRoute(flow) => self.on_no_route(cx, flow),
            Input::Mode(mode) => self.on_mode(cx, mode),
            Input::Proactive(own) if own.is_empty() => self.on_mode(cx, Mode::OnDemand),
            Input::Proactive(_) => self.on_mode(cx, Mode::Proactive),
        }
        self.send(cx);
    }

    fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        let route = self.routes.get(&destination)?;
        let mode = if now < route.proactive_until { Mode::Proactive } else { Mode::OnDemand };
        Some(RouteInfo { distance: route.distance, mode, active: now < route.active_until })
    }

    fn epoch(&self) -> Epoch {
        Epoch(0)
    }
}

impl OdvrPaper {
    fn on_timer(&mut self, cx: Cx) {
        while let Some(timer) = self.timers.pop_due(cx.now) {
            match timer {
                Timer::Send => self.send(cx),
                Timer::Hello => self.on_hello_timer(cx),
                Timer::Proactive => self.announce_if_due(cx),
                Timer::Retry(destination) => self.retry(cx, destination),
                Timer::Pending(destination) => self.on_pending_timer(cx, destination),
            }
        }
    }

    fn on_message(&mut self, cx: Cx, from: Link, Message(body): Message) {
        match (self.link_costs.get(&from), body) {
            (Some(&cost), Body::Request(request)) => self.on_request(cx, from, cost, request),
            (Some(&cost), Body::Reply(reply)) => self.on_reply(cx, from, cost, reply),
            (None, _) => {}
        }
    }

    fn on_link_up(&mut self, cx: Cx, link: Link, cost: Cost) {
        if self.link_costs.insert(link, cost).is_none() {
            self.say_hello();
        }
        self.update_all_routes(cx);
    }

    /// The neighbour's reports stay until their lifetime ends, as the paper has it.
    fn on_link_down(&mut self, cx: Cx, link: Link) {
        self.link_costs.remove(&link);
        self.names.remove(&link);
        self.update_all_routes(cx);
    }

    fn state(&self, destination: Destination) -> State<'_> {
        State {
            name: self.name,
            is_destination: self.own.contains(&destination),
            route: self.routes.get(&destination),
            pending: self.pending.get(&destination),
        }
    }

    fn add_entry(&mut self, entry: impl Into<Message>) {
        self.signaling_message.push(entry.into());
    }

    /// Were every change of a distance sent, a count to infinity would multiply at each hop.
    fn withdraw(&mut self, is_outdated: impl Fn(&Reply) -> bool) {
        let mut recent = self.signaling_message.iter().enumerate().rev().take(MAX_WAITING_ENTRIES);
        if let Some((index, _)) =
            recent.find(|(_, it)| matches!(&it.0, Body::Reply(it) if is_outdated(it)))
        {
            self.signaling_message.remove(index);
        }
    }

    fn send_soon(&mut self, cx: Cx) {
        match self.signaling_message.len() {
            0 => {}
            MAX_WAITING_ENTRIES.. => self.send(cx),
            _ => self.timers.wake_by(Timer::Send, cx.now + jitter(cx.rng, JITTER)),
        }
    }

    fn send(&mut self, cx: Cx) {
        self.timers.cancel(Timer::Send);
        cx.outputs.extend(self.signaling_message.drain(..).map(Output::Broadcast));
    }
}
