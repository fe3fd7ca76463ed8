//! The host of all the engines, and what it does when nothing goes wrong.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, Hash},
    mem,
    time::Duration,
};

use odvr_routing::{
    Cost, Epoch, Instant, Mode,
    engine::{ChannelState, Engine, FRAME_DELAY, Flow, Input, Output},
};

use super::{
    cycle::{self, Loop},
    names::{D, Id, MAX_NODES, Set, address, link_to},
    node::{Node, Outputs, View},
    story::{Entry, Step},
    world::{Medium, Traffic, World},
};

const LATENCY: Duration = Duration::from_millis(1);
/// Keep-alives and data come this often.
const TICK: Duration = Duration::from_secs(1);
/// How long a burst of data lasts: enough for nodes on the path to repeat their reports.
const BURST: Duration = Duration::from_secs(3);

/// The gap between lone packets, which is enough for a route to go dormant.
const LONE_GAP_SECONDS: u64 = 4;

/// What one engine call said to one recipient. With no messages, it is a keep-alive.
#[derive(Clone, Hash)]
pub(super) struct Frame<M> {
    pub(super) from: Id,
    pub(super) boot: u8,
    pub(super) to: Id,
    pub(super) sent: Instant,
    pub(super) arrives: Instant,
    pub(super) messages: Vec<M>,
}

/// One direction of a link as it really is.
#[derive(Clone, Copy, Hash)]
pub(super) struct Wire {
    pub(super) up: bool,
    /// Only keep-alives get through.
    pub(super) lossy: bool,
    /// The cost as the sender measures it.
    pub(super) cost: Cost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    Wake(Id),
    /// The first frame in flight arrives.
    Arrival,
    Tick,
}

#[derive(Clone)]
pub(super) struct Mesh<E: Engine> {
    pub(super) now: Instant,
    /// When the traffic began.
    pub(super) start: Instant,
    pub(super) nodes: Vec<Node<E>>,
    pub(super) wires: [[Wire; MAX_NODES]; MAX_NODES],
    /// The frames on their way, in order of arrival.
    pub(super) in_flight: VecDeque<Frame<E::Message>>,
    pub(super) mode: Mode,
    pub(super) sources: Set,
    pub(super) sink: Id,
    channel_state: ChannelState,
    /// Whether each engine is told that its neighbours run the first release.
    mixed: bool,
    pub(super) traffic: Traffic,
    sources_stop: Option<Instant>,
    next_tick: Instant,
    /// The first loop that there was, even for one engine call.
    pub(super) found: Option<Loop>,
    /// The steps so far, which are kept only when a loop is replayed.
    pub(super) log: Option<Vec<Entry>>,
    outputs: Outputs<E>,
}

impl<E: Engine> Mesh<E> {
    /// The world at the moment when its traffic begins, with every quarantine over.
    pub(super) fn new(world: &World, log: Option<Vec<Entry>>) -> Self {
        let wire =
            |a, b| Wire { up: world.neighbors(a).has(b), lossy: false, cost: world.cost(a, b) };
        let mut mesh = Self {
            now: Instant::ZERO,
            start: Instant::ZERO,
            nodes: Vec::new(),
            wires: std::array::from_fn(|a| std::array::from_fn(|b| wire(a, b))),
            in_flight: VecDeque::new(),
            mode: world.mode(),
            sources: Set::EMPTY,
            sink: world.sink(),
            channel_state: ChannelState {
                crowded: world.medium == Medium::Crowded,
                ..ChannelState::default()
            },
            mixed: world.medium == Medium::Mixed,
            traffic: world.traffic,
            sources_stop: None,
            next_tick: Instant::ZERO + TICK,
            found: None,
            log: None,
            outputs: Vec::new(),
        };
        mesh.warm_up(world.nodes);
        (mesh.start, mesh.sources, mesh.log) = (mesh.now, world.sources(), log);
        mesh.sources_stop = (world.traffic == Traffic::Burst).then_some(mesh.now + BURST);
        mesh.tell(D, Input::Mode(mesh.mode));
        mesh
    }

    fn warm_up(&mut self, nodes: usize) {
        for id in 0..nodes {
            self.nodes.push(Node::start((id, 0), self.now, (Epoch(0), None), &mut self.outputs));
            self.send(id);
            self.tell(id, Input::ChannelState(self.channel_state));
        }
        for id in 0..nodes {
            (0..nodes).for_each(|peer| self.notice(id, peer));
        }
        loop {
            let event = self.advance();
            if event == Event::Tick && !self.nodes.iter().any(Node::in_quarantine) {
                return;
            }
            self.perform(event);
        }
    }

    pub(super) fn next(&self) -> (Instant, Event) {
        let wakes = self.nodes.iter().filter_map(|it| Some((it.wakes_at()?, Event::Wake(it.id))));
        let arrival = self.in_flight.front().map(|frame| (frame.arrives, Event::Arrival));
        let (at, event) = wakes.chain(arrival).fold((self.next_tick, Event::Tick), Ord::min);
        (at.max(self.now), event)
    }

    /// Moves the clock to the next event.
    pub(super) fn advance(&mut self) -> Event {
        let (at, event) = self.next();
        self.now = at;
        event
    }

    pub(super) fn perform(&mut self, event: Event) {
        match event {
            Event::Wake(id) => self.wake(id),
            Event::Arrival => self.deliver(),
            Event::Tick => self.tick(),
        }
    }

    fn wake(&mut self, id: Id) {
        let was_stalled = self.nodes[id].stalled_until.take().is_some();
        if self.nodes[id].is_due(self.now) {
            self.call(id, Input::Timer);
        }
        if was_stalled {
            self.look_for_loop();
        }
    }

    fn deliver(&mut self) {
        let Some(frame) = self.in_flight.pop_front() else { return };
        let Frame { from, to, .. } = frame;
        if let Some(until) = self.nodes[to].stalled_until {
            if until <= frame.sent + FRAME_DELAY {
                self.post(Frame { arrives: until, ..frame });
            }
        } else if self.accepts(to, from, frame.boot) {
            self.tell(to, Input::Heard(link_to(from)));
            if frame.messages.is_empty() {
                self.note(to, || Step::StaleKeepAlive { from });
            }
            for message in frame.messages {
                self.note(to, || Step::Heard { from, message: message.to_string() });
                self.tell(to, Input::Message(link_to(from), message));
            }
        }
    }

    fn tick(&mut self) {
        self.next_tick = self.now + TICK;
        for to in 0..self.nodes.len() {
            for from in self.nodes[to].neighbors().iter() {
                if self.nodes[from].is_running() && self.hears(to, from) {
                    self.tell(to, Input::Heard(link_to(from)));
                }
            }
        }
        if self.sources_stop.take_if(|at| *at <= self.now).is_some() {
            self.sources = Set::EMPTY;
        }
        if self.traffic == Traffic::Waking
            && (self.now - self.start).as_secs() % LONE_GAP_SECONDS != 1
        {
            return;
        }
        let mut visited = Set::EMPTY.with(self.sink);
        for source in self.sources.iter() {
            self.carry_data(source, &mut visited);
        }
    }

    /// Carries data from a node. It takes every successor, as many flows would.
    fn carry_data(&mut self, id: Id, visited: &mut Set) {
        let own = self.sources.has(id);
        if !visited.has(id) && !own && self.nodes[id].relays_for.is_empty() {
            self.tell(id, Input::EarlyPacket);
        }
        if visited.has(id) || !(own || self.nodes[id].forwards(self.now)) {
            return;
        }
        *visited = visited.with(id);
        let flow = Flow { destination: address(self.sink), source: own.then(|| address(id)) };
        let successors = self.nodes[id].routes[self.sink];
        self.tell(
            id,
            if successors.is_empty() {
                Input::NoRoute(flow)
            } else {
                Input::Data(flow, self.traffic.pace(own))
            },
        );
        for next in successors.iter() {
            let relays_for = self.nodes[next].relays_for;
            if self.wires[id][next].up && (relays_for.is_empty() || relays_for.has(id)) {
                self.carry_data(next, visited);
            }
        }
    }

    fn accepts(&self, id: Id, peer: Id, boot: u8) -> bool {
        self.nodes[id].links[peer].is_some_and(|view| view.boot == boot)
    }

    /// Whether a keep-alive sent now would count.
    pub(super) fn hears(&self, id: Id, peer: Id) -> bool {
        self.wires[peer][id].up && self.accepts(id, peer, self.nodes[peer].boot)
    }

    /// What a node would believe of a link if it were up to date.
    pub(super) fn truth(&self, id: Id, peer: Id) -> Option<View> {
        let Wire { up, cost, .. } = self.wires[id][peer];
        up.then(|| View { boot: self.nodes[peer].boot, cost })
    }

    /// One end learns how a link stands.
    pub(super) fn notice(&mut self, id: Id, peer: Id) {
        let (old, new) = (self.nodes[id].links[peer], self.truth(id, peer));
        if old == new || !self.nodes[id].is_running() {
            return;
        }
        if old.is_some_and(|old| new.is_none_or(|new| new.boot != old.boot)) {
            self.give_up(id, peer);
        }
        if let Some(view) = new {
            self.nodes[id].links[peer] = new;
            self.tell(id, Input::NeighborName(link_to(peer), address(peer)));
            if self.mixed {
                self.tell(id, Input::OldNeighbor(link_to(peer)));
            }
            self.tell(id, Input::LinkUp(link_to(peer), view.cost));
            if old.is_none_or(|old| old.boot != view.boot) {
                self.greet(id, peer);
            }
        }
    }

    /// Greetings cross a link at the first moment that they could: when each end has accepted the other.
    fn greet(&mut self, a: Id, b: Id) {
        let is_wanted = !self.mixed && [a, b].iter().any(|&id| self.nodes[id].in_quarantine());
        if is_wanted && self.hears(a, b) && self.hears(b, a) {
            self.tell(a, Input::Greeted(link_to(b)));
            self.tell(b, Input::Greeted(link_to(a)));
        }
    }

    pub(super) fn give_up(&mut self, id: Id, peer: Id) {
        self.nodes[id].links[peer] = None;
        self.tell(id, Input::LinkDown(link_to(peer)));
    }

    /// Gives an input to a node, after its timers. A stalled agent is told nothing.
    pub(super) fn tell(&mut self, id: Id, input: Input<E::Message>) {
        if self.nodes[id].is_running() {
            self.wake(id);
            self.call(id, input);
        }
    }

    fn call(&mut self, id: Id, input: Input<E::Message>) {
        let timer = matches!(input, Input::Timer);
        let node = &mut self.nodes[id];
        let (routes, relays_for) = (node.routes, node.relays_for);
        node.call(self.now, input, &mut self.outputs);
        if (routes, relays_for) != (node.routes, node.relays_for) {
            self.note_changes(id, routes, relays_for, timer);
            self.look_for_loop();
        }
        if !self.outputs.is_empty() {
            self.send(id);
        }
    }

    /// Puts a new boot in a node's place. Its links are all down.
    pub(super) fn restart(&mut self, id: Id, keep_epoch: bool, keep_snapshot: bool) {
        let old = &self.nodes[id];
        let epoch = if keep_epoch { old.engine().epoch() } else { Epoch(0) };
        let snapshot = keep_snapshot.then(|| old.engine().snapshot());
        let memory = (epoch, snapshot.as_ref());
        self.nodes[id] = Node::start((id, old.boot + 1), self.now, memory, &mut self.outputs);
        self.send(id);
        self.tell(id, Input::ChannelState(self.channel_state));
    }

    fn send(&mut self, from: Id) {
        let mut outputs = mem::take(&mut self.outputs);
        for to in 0..MAX_NODES {
            let Wire { up: true, lossy: false, .. } = self.wires[from][to] else { continue };
            let for_it = |output: &Output<E::Message>| match output {
                Output::Unicast(link, message) if *link == link_to(to) => Some(message.clone()),
                Output::Broadcast(message) => Some(message.clone()),
                _ => None,
            };
            let messages: Vec<_> = outputs.iter().filter_map(for_it).collect();
            if !messages.is_empty() {
                self.post(Frame { messages, ..self.keep_alive(from, to, LATENCY) });
            }
        }
        outputs.clear();
        self.outputs = outputs;
    }

    pub(super) fn keep_alive(&self, from: Id, to: Id, delay: Duration) -> Frame<E::Message> {
        let (boot, sent) = (self.nodes[from].boot, self.now);
        Frame { from, boot, to, sent, arrives: sent + delay, messages: Vec::new() }
    }

    pub(super) fn post(&mut self, frame: Frame<E::Message>) {
        let place = self.in_flight.partition_point(|other| other.arrives <= frame.arrives);
        self.in_flight.insert(place, frame);
    }

    fn look_for_loop(&mut self) {
        if self.found.is_none() {
            self.found = cycle::in_routes(&self.nodes, self.now);
            if self.found.is_some() {
                self.note(D, || Step::Loop);
            }
        }
    }

    pub(super) fn fingerprint(&self, also: impl Hash) -> u64 {
        let traffic = (self.mode, self.sources, self.sources_stop, self.next_tick);
        let state = (self.now, &self.nodes, self.wires, &self.in_flight, traffic, also);
        foldhash::quality::FixedState::default().hash_one(state)
    }
}
