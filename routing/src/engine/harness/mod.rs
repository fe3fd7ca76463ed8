//! A few engines on virtual time, for tests that tell a story one frame at a time.
//!
//! There is no codec and no neighbour sensing: a test says which links work. After every input,
//! the mesh looks for a cycle through all successors.

mod inspect;
mod node;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use node::Node;

use super::{Context, Engine, FRAME_DELAY, Flow, Input, Output, Pace};
use crate::{Cost, Instant, Link, Mac, time::ms};

pub(crate) type Name = &'static str;

/// The pace of a call.
pub(crate) const FAST: Pace = Pace::Fast(ms(125));

/// A span longer than any engine holds an entry before it relays it.
const QUIET_PERIOD: Duration = ms(100);
const BEACON_INTERVAL: Duration = ms(1000);
const TIME_LIMIT: Duration = ms(60_000);
const MAX_LOG_LINES: usize = 100_000;

/// What one call had for one neighbour.
#[derive(Clone, Debug)]
pub(crate) struct Frame<M> {
    pub(crate) from: Name,
    pub(crate) to: Name,
    pub(crate) sent: Instant,
    pub(crate) messages: Vec<M>,
}

/// A line of the log.
#[derive(Clone, Debug)]
pub(crate) struct Sent<M> {
    pub(crate) at: Instant,
    pub(crate) from: Name,
    /// The receiver, or `None` for a broadcast.
    pub(crate) to: Option<Name>,
    pub(crate) message: M,
}

pub(crate) struct Mesh<E: Engine> {
    pub(crate) now: Instant,
    /// The frames on their way, oldest first. A test may reorder or repeat them. None outlives
    /// [`FRAME_DELAY`].
    pub(crate) in_flight: VecDeque<Frame<E::Message>>,
    pub(crate) log: Vec<Sent<E::Message>>,
    /// The first cycle that ever formed, as in "A>B>A for D".
    pub(crate) first_loop: Option<String>,
    /// The nodes in alphabetical order, which is also that of their addresses.
    nodes: Vec<Node<E>>,
    /// Both directions of each live link.
    links: BTreeMap<(Name, Name), Cost>,
    held: BTreeSet<(Name, Name)>,
    /// Pairs in which the second has not heard the first since the first rebooted.
    unannounced: BTreeSet<(Name, Name)>,
    next_beacon: Instant,
    rng: fastrand::Rng,
}

impl<E: Engine> Mesh<E> {
    /// Builds a mesh from a map such as "D-A A-B:3 Z": a link of one hop, one of three, and a node
    /// on its own.
    pub(crate) fn new(map: &'static str) -> Self {
        let words = || map.split_whitespace().map(|it| it.split_once(':').unwrap_or((it, "1")));
        let names: BTreeSet<_> = words().flat_map(|(ends, _)| ends.split('-')).collect();
        let mut rng = fastrand::Rng::with_seed(1);
        let start = |(index, name)| Node::start(name, index, Instant::ZERO, rng.fork());
        let mut mesh = Self {
            now: Instant::ZERO,
            in_flight: VecDeque::new(),
            log: Vec::new(),
            first_loop: None,
            nodes: names.iter().copied().enumerate().map(start).collect(),
            links: BTreeMap::new(),
            held: BTreeSet::new(),
            unannounced: BTreeSet::new(),
            next_beacon: Instant::ZERO + BEACON_INTERVAL,
            rng,
        };
        names.into_iter().for_each(|name| mesh.carry_out(name));
        for (ends, hops) in words() {
            if let Some((a, b)) = ends.split_once('-') {
                mesh.link(a, b, hops.parse().expect("a cost in hops"));
            }
        }
        mesh
    }

    /// As [`Self::new`], once every node relays, and with an empty log.
    pub(crate) fn started(map: &'static str) -> Self {
        let mut mesh = Self::new(map);
        mesh.run_until(|mesh| mesh.nodes.iter().all(|node| node.relaying));
        mesh.settle();
        mesh.log.clear();
        mesh
    }

    /// Tells every node that it has a neighbour of the first release.
    pub(crate) fn use_old_timers(&mut self) {
        let link = Link { interface: 1, mac: Mac::BROADCAST };
        for index in 0..self.nodes.len() {
            self.input(self.nodes[index].name, Input::OldNeighbor(link));
        }
        self.settle();
        self.log.clear();
    }

    /// Brings a link up, or changes its cost.
    pub(crate) fn link(&mut self, a: Name, b: Name, hops: u32) {
        let cost = Cost::from_etx(hops.into());
        self.links.extend([((a, b), cost), ((b, a), cost)]);
        self.bring_up(a, b);
        self.bring_up(b, a);
    }

    fn bring_up(&mut self, name: Name, neighbor: Name) {
        let link = self.link_to(neighbor);
        self.input(name, Input::NeighborName(link, self.address(neighbor)));
        self.input(name, Input::LinkUp(link, self.links[&(name, neighbor)]));
    }

    /// Puts an engine into a state that a paper's figure starts from.
    pub(crate) fn arrange(
        &mut self,
        name: Name,
        change: impl FnOnce(&mut E, &mut Context<'_, E::Message>),
    ) {
        let index = self.index(name);
        self.nodes[index].call(self.now, change);
        self.carry_out(name);
    }

    /// Breaks a link. Both ends notice at once.
    pub(crate) fn cut(&mut self, a: Name, b: Name) {
        self.links.retain(|&ends, _| ends != (a, b) && ends != (b, a));
        self.in_flight.retain(|frame| self.links.contains_key(&(frame.from, frame.to)));
        self.input(a, Input::LinkDown(self.link_to(b)));
        self.input(b, Input::LinkDown(self.link_to(a)));
    }

    /// Restarts a node, which forgets everything. Each neighbour finds out when it next hears from
    /// it.
    pub(crate) fn reboot(&mut self, name: Name) {
        let index = self.index(name);
        self.nodes[index] = Node::start(name, index, self.now, self.rng.fork());
        self.in_flight.retain(|frame| frame.from != name);
        self.carry_out(name);
        for neighbor in self.neighbors(name) {
            self.unannounced.insert((name, neighbor));
            self.bring_up(name, neighbor);
        }
    }

    /// Sends a packet, which follows first successors as far as they go. Returns the nodes that it
    /// came to.
    pub(crate) fn send_data(&mut self, from: Name, to: Name) -> Vec<Name> {
        let (mut at, mut path) = (from, vec![from]);
        while at != to && path.len() <= self.nodes.len() && (at == from || self.relays(at)) {
            let source = (at == from).then(|| self.address(from));
            let flow = Flow { destination: self.address(to), source };
            let Some(&next) = self.successors(at, to).first() else {
                self.input(at, Input::NoRoute(flow));
                break;
            };
            self.input(at, Input::Data(flow, FAST));
            path.push(next);
            at = next;
        }
        path
    }

    /// Tells one engine anything, after its timer if that is due.
    pub(crate) fn input(&mut self, name: Name, input: Input<E::Message>) {
        self.fire_if_due(name);
        self.tell(name, input);
        self.carry_out(name);
    }

    /// Delivers the oldest frame on its way from one node to another.
    #[track_caller]
    pub(crate) fn deliver(&mut self, from: Name, to: Name) {
        let frame = self.lose(from, to);
        self.fire_if_due(to);
        self.hear(from, to);
        for message in frame.messages {
            self.tell(to, Input::Message(self.link_to(from), message));
            self.carry_out_routes(to);
        }
        self.carry_out(to);
    }

    /// Takes away the oldest frame on its way from one node to another.
    #[track_caller]
    pub(crate) fn lose(&mut self, from: Name, to: Name) -> Frame<E::Message> {
        let index = self.in_flight.iter().position(|it| (it.from, it.to) == (from, to));
        self.in_flight.remove(index.expect("a frame on its way")).unwrap()
    }

    /// Holds frames back: from now on, only [`Self::deliver`] moves frames in this direction.
    pub(crate) fn hold(&mut self, from: Name, to: Name) {
        self.held.insert((from, to));
    }

    pub(crate) fn release(&mut self, from: Name, to: Name) {
        self.held.remove(&(from, to));
    }

    /// Lets time pass, and delivers nothing.
    pub(crate) fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        while self.tick(end) {}
    }

    /// Lets time pass, and delivers each frame at once.
    pub(crate) fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while self.deliver_next() || self.tick(end) {}
    }

    /// Runs, and stops at the very step that makes `done` true.
    #[track_caller]
    pub(crate) fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        let end = self.now + TIME_LIMIT;
        while !done(self) {
            assert!(self.deliver_next() || self.tick(end), "it never came to pass");
        }
    }

    /// Runs until nobody has sent anything for a moment.
    #[track_caller]
    pub(crate) fn settle(&mut self) {
        let end = self.now + TIME_LIMIT;
        let mut sent = None;
        while sent.replace(self.log.len()) != Some(self.log.len()) {
            assert!(self.now < end, "it never fell quiet");
            self.run_for(QUIET_PERIOD);
        }
    }

    fn deliver_next(&mut self) -> bool {
        let mut directions = self.in_flight.iter().map(|frame| (frame.from, frame.to));
        let next = directions.find(|direction| !self.held.contains(direction));
        next.inspect(|&(from, to)| self.deliver(from, to)).is_some()
    }

    /// Moves on to the next deadline. Returns false if `end` came first.
    fn tick(&mut self, end: Instant) -> bool {
        let deadlines = self.nodes.iter().filter_map(|node| node.engine.deadline());
        let next = deadlines.fold(self.next_beacon, Instant::min);
        self.now = next.clamp(self.now, end);
        self.in_flight.retain(|frame| self.now - frame.sent <= FRAME_DELAY);
        for index in 0..self.nodes.len() {
            self.fire_if_due(self.nodes[index].name);
        }
        if self.next_beacon <= self.now {
            self.next_beacon = self.now + BEACON_INTERVAL;
            for (from, to) in self.links.clone().into_keys() {
                self.hear(from, to);
            }
        }
        next <= end
    }

    fn fire_if_due(&mut self, name: Name) {
        if self.node(name).engine.deadline().is_some_and(|deadline| deadline <= self.now) {
            self.tell(name, Input::Timer);
            self.carry_out(name);
        }
    }

    fn hear(&mut self, from: Name, to: Name) {
        let link = self.link_to(from);
        if self.unannounced.remove(&(from, to)) {
            self.input(to, Input::LinkDown(link));
            self.bring_up(to, from);
        }
        self.input(to, Input::Heard(link));
    }

    fn tell(&mut self, name: Name, input: Input<E::Message>) {
        let index = self.index(name);
        self.nodes[index].call(self.now, |engine, cx| engine.handle(cx, input));
    }

    fn carry_out_routes(&mut self, name: Name) {
        let index = self.index(name);
        if self.nodes[index].apply_outputs() && self.first_loop.is_none() {
            self.first_loop = self.current_loop();
        }
    }

    fn carry_out(&mut self, from: Name) {
        self.carry_out_routes(from);
        let index = self.index(from);
        let mut frames = BTreeMap::<Name, Vec<E::Message>>::new();
        for output in std::mem::take(&mut self.nodes[index].outputs) {
            let (to, message) = match output {
                Output::Unicast(link, message) => (Some(self.name_of(link)), message),
                Output::Broadcast(message) => (None, message),
                _ => continue,
            };
            for hearer in
                self.neighbors(from).into_iter().filter(|&it| to.is_none_or(|to| to == it))
            {
                frames.entry(hearer).or_default().push(message.clone());
            }
            self.log.push(Sent { at: self.now, from, to, message });
        }
        let sent = self.now;
        self.in_flight.extend(frames.into_iter().map(|(to, messages)| Frame {
            from,
            to,
            sent,
            messages,
        }));
        assert!(self.log.len() < MAX_LOG_LINES, "a storm of signalling");
    }
}
