//! The event loop: it tells routers what happens, and carries out what they ask.

use std::{collections::BTreeMap, rc::Rc, time::Duration};

use fastrand::Rng;
use odvr_routing::{
    Action, Config, Counters, Event, FORWARDING_LAG, Key, Kind, Mac, Mode, Protocol, Router,
};

use super::{
    Effort, Fault, Restart, Time, World,
    data::{Packet, Traffic},
    faults::Impairments,
    loops::Loops,
    mobility::{self, MobileNodes},
    multicast::{self, GroupTraffic},
    node::{Backlog, Clock, Node, Relaying, Stall},
    queue::Queue,
    radio::Radio,
};
use crate::numbering::{address_of, link_to, node_at, node_with};

/// As the agent does, a node drops frames that it has left waiting for longer.
const MAX_RECEIVE_DELAY: Duration = Duration::from_millis(400);
/// Nodes are switched on within this time.
const BOOT_SPREAD: Duration = Duration::from_millis(500);
const ETHERNET_HEADER: u64 = 14;

/// Sees a run as it goes.
pub trait Observer {
    /// A signalling frame left, with what follows its Ethernet header.
    fn frame(&mut self, _at: Time, _from: Mac, _to: Mac, _frame: &[u8]) {}
    /// A data packet left a node.
    fn data(&mut self, _node: usize, _via: odvr_routing::Link, _bytes: usize) {}
    /// A fault, or a change of a link or route. `line` is costly, and needs calling only to see it.
    fn note(&mut self, _at: Time, _line: &dyn Fn() -> String) {}
    fn second_passed(&mut self) {}
    /// What follows is the check of liveness, and counts toward no figure.
    fn measuring_ended(&mut self) {}
}

impl Observer for () {}

pub(super) enum SimEvent {
    Boot(usize),
    Timer(usize),
    Resume(usize),
    /// A broadcast. Who hears it is settled when it lands.
    Broadcast {
        from: usize,
        bytes: Rc<[u8]>,
    },
    Frame {
        from: usize,
        to: usize,
        broadcast: bool,
        bytes: Rc<[u8]>,
    },
    Departure {
        flow: usize,
        index: u32,
    },
    Arrival(usize, Packet),
    Fault(Fault),
    Step,
}

/// What all routers have sent, those that have since restarted included.
#[derive(Clone, Debug, Default)]
pub(super) struct Signalling {
    pub(super) frames: BTreeMap<Kind, u64>,
    /// Bytes by kind, with Ethernet headers.
    pub(super) bytes: BTreeMap<Kind, u64>,
    pub(super) effort: Effort,
}

impl Signalling {
    pub(super) fn add(&mut self, counters: &Counters) {
        for (&kind, &frames) in &counters.frames_sent {
            *self.frames.entry(kind).or_default() += frames;
            *self.bytes.entry(kind).or_default() += frames * ETHERNET_HEADER;
        }
        for (&kind, &bytes) in &counters.bytes_sent {
            *self.bytes.entry(kind).or_default() += bytes;
        }
        self.effort += Effort::of(counters);
    }
}

pub struct Simulation {
    pub(super) now: Time,
    pub(super) rng: Rng,
    pub(super) queue: Queue<SimEvent>,
    pub(super) nodes: Vec<Node>,
    pub(super) names: Vec<String>,
    pub(super) radio: Radio,
    pub(super) traffic: Traffic,
    pub(super) group: GroupTraffic,
    pub(super) loops: Loops,
    pub(super) protocol: Protocol,
    ablated: bool,
    key: Key,
    crowd: Option<MobileNodes>,
    pub(super) impairments: Impairments,
    of_past_boots: Signalling,
}

pub(super) type Watcher<'a> = &'a mut dyn Observer;

impl Simulation {
    pub fn new(world: &World, protocol: Protocol) -> Self {
        let mut rng = Rng::with_seed(!world.seed);
        let mut queue = Queue::new();
        let mut nodes = Vec::new();
        for node in 0..world.topology.size() {
            let drift = if world.drift { Clock::TRUE_RATE / 100 } else { 0 };
            nodes.push(Node::new(rng.u64(Clock::TRUE_RATE - drift..=Clock::TRUE_RATE + drift)));
            queue.push(BOOT_SPREAD.mul_f64(rng.f64()), SimEvent::Boot(node));
        }
        world.proactive_at_first().into_iter().for_each(|node| nodes[node].mode = Mode::Proactive);
        world.faults.iter().for_each(|&(at, fault)| queue.push(at, SimEvent::Fault(fault)));
        for (flow, first) in world.flows.iter().enumerate() {
            first
                .departure(0)
                .into_iter()
                .for_each(|at| queue.push(at, SimEvent::Departure { flow, index: 0 }));
        }
        queue.push(mobility::STEP, SimEvent::Step);
        Self {
            now: Time::ZERO,
            rng,
            queue,
            loops: Loops::new(nodes.len()),
            nodes,
            names: world.topology.names.clone(),
            radio: Radio::new(&world.topology),
            traffic: Traffic::new(&world.flows),
            group: GroupTraffic::new(world.listeners.clone()),
            protocol,
            ablated: world.ablated,
            key: Key::from_bytes([0x77; 32]),
            crowd: world.crowd.clone(),
            impairments: Impairments::default(),
            of_past_boots: Signalling::default(),
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// A node's router, or `None` while the node is off.
    pub fn router(&self, node: usize) -> Option<&Router<impl Sized>> {
        self.nodes[node].router.as_ref()
    }

    /// A node's router, for taking its demand. Events must go through the simulation.
    pub fn router_mut(&mut self, node: usize) -> Option<&mut Router<impl Sized>> {
        self.nodes[node].router.as_mut()
    }

    pub fn is_relaying(&self, node: usize) -> bool {
        self.nodes[node].relaying.for_all
    }

    pub fn run_until(&mut self, end: Time, observer: Watcher<'_>) {
        while let Some((at, happening)) = self.queue.pop_until(end) {
            self.now = self.now.max(at);
            match happening {
                SimEvent::Boot(node) => self.boot(node, observer),
                SimEvent::Timer(node) => self.wake(node, observer),
                SimEvent::Resume(node) => self.resume(node, observer),
                SimEvent::Broadcast { from, bytes } => self.spread(from, &bytes, observer),
                SimEvent::Frame { from, to, broadcast, bytes } => {
                    self.receive(from, to, broadcast, &bytes, observer)
                }
                SimEvent::Departure { flow, index } => self.depart(flow, index, observer),
                SimEvent::Arrival(node, packet) => self.arrive(node, packet, observer),
                SimEvent::Fault(fault) => self.inflict(fault, observer),
                SimEvent::Step => self.step(),
            }
        }
        self.now = self.now.max(end);
    }

    pub fn inflict(&mut self, fault: Fault, observer: Watcher<'_>) {
        observer.note(self.now, &|| fault.describe(&self.names));
        match fault {
            Fault::Link(link) => self.radio.set(link),
            Fault::Delay(delay) => self.impairments.delay = delay,
            Fault::Reorder(most) => self.impairments.reorder = most,
            Fault::Duplicate(share) => self.impairments.duplicate = share,
            Fault::Restart(node, how, off) => self.switch_off(node, how, off, observer),
            Fault::Stall(node, span) => self.stall(node, span),
            Fault::Mode(node, mode) => {
                self.nodes[node].mode = mode;
                self.handle(node, Event::Mode(mode), observer);
            }
        }
    }

    /// Nodes stand still, the air clears, and whoever is off or stalled comes back. Links that are
    /// cut or lossy stay so.
    pub(super) fn calm(&mut self, observer: Watcher<'_>) {
        (self.crowd, self.impairments) = (None, Impairments::default());
        for node in 0..self.nodes.len() {
            self.nodes[node].stall.iter_mut().for_each(|stall| stall.until = self.now);
            self.resume(node, observer);
            self.boot(node, observer);
        }
    }

    pub(super) fn signalling(&self) -> Signalling {
        let mut total = self.of_past_boots.clone();
        self.nodes
            .iter()
            .flat_map(|node| &node.router)
            .for_each(|router| total.add(router.counters()));
        total
    }

    fn step(&mut self) {
        if let Some(crowd) = &mut self.crowd {
            crowd.step();
            self.radio.replace(&crowd.links());
            self.queue.push(self.now + mobility::STEP, SimEvent::Step);
        }
    }

    /// Switches a node on, unless it is on.
    pub fn boot(&mut self, index: usize, observer: Watcher<'_>) {
        let node = &mut self.nodes[index];
        if node.router.is_some() {
            return;
        }
        let mut config = Config::new(address_of(index), self.key.clone(), self.rng.u64(..));
        (config.protocol, config.epoch, config.snapshot) =
            (self.protocol, node.epoch, node.snapshot.take());
        (config.knows_previous_hop, config.ablated) = (true, self.ablated);
        node.router = Some(Router::new(config, node.clock.read(self.now)));
        let mode = node.mode;
        self.radio.version += 1;
        self.handle(index, Event::InterfaceUp { interface: 0, mac: link_to(index).mac }, observer);
        self.handle(index, Event::Mode(mode), observer);
        if self.group.listeners.contains(&index) {
            self.handle(index, multicast::joining(true), observer);
        }
    }

    fn switch_off(&mut self, index: usize, how: Restart, off: Duration, observer: Watcher<'_>) {
        let node = &mut self.nodes[index];
        // A stalled agent can only be killed.
        if let Some(router) =
            node.router.as_mut().filter(|_| how == Restart::Clean && node.stall.is_none())
        {
            node.snapshot = Some(router.stop());
            self.carry_out(index, observer);
        }
        let node = &mut self.nodes[index];
        let Some(router) = node.router.take() else { return };
        self.of_past_boots.add(router.counters());
        node.epoch = router.epoch();
        if how == Restart::Wiped {
            (node.epoch, node.clock.origin) = (Default::default(), self.now);
        }
        (node.table, node.relaying, node.stall, node.wake_at) = Default::default();
        self.radio.version += 1;
        self.queue.push(self.now + off, SimEvent::Boot(index));
    }

    fn stall(&mut self, index: usize, span: Duration) {
        let node = &mut self.nodes[index];
        if let Some(router) = node.router.as_ref().filter(|_| node.stall.is_none()) {
            let forwards_until =
                router.deadline().map_or(Time::MAX, |due| node.clock.when(due + FORWARDING_LAG));
            node.stall =
                Some(Stall { forwards_until, until: self.now + span, backlog: Vec::new() });
            self.queue.push(self.now + span, SimEvent::Resume(index));
        }
    }

    fn resume(&mut self, index: usize, observer: Watcher<'_>) {
        let node = &mut self.nodes[index];
        let Some(stall) =
            node.stall.take_if(|stall| stall.until <= self.now + Duration::from_micros(1))
        else {
            return;
        };
        // Nothing is forwarded until the router has caught up, so no passing state counts as a loop.
        let (relaying, mode) = (std::mem::take(&mut node.relaying), node.mode);
        node.wake_at = None;
        self.handle(index, Event::Mode(mode), observer);
        let restore = |it: &mut Relaying| {
            (it.for_all, it.early) = (it.for_all || relaying.for_all, relaying.early);
        };
        self.relay_more(index, restore, observer);
        for item in stall.backlog {
            match item {
                Backlog::Frame { at, from, broadcast, bytes }
                    if self.now - at <= MAX_RECEIVE_DELAY =>
                {
                    self.receive(from, index, broadcast, &bytes, observer);
                }
                Backlog::Frame { .. } => {}
                Backlog::Packet(packet) => self.forward(index, packet, observer),
            }
        }
    }

    fn wake(&mut self, node: usize, observer: Watcher<'_>) {
        if self.nodes[node].wake_at.take_if(|at| *at <= self.now).is_some() {
            self.handle(node, Event::Timer, observer);
        }
    }

    /// Gives an event to a node's router, unless the node is off or stalled.
    pub(super) fn handle(&mut self, index: usize, event: Event<'_, Packet>, observer: Watcher<'_>) {
        let node = &mut self.nodes[index];
        let Some(router) = node.router.as_mut().filter(|_| node.stall.is_none()) else { return };
        router.handle(node.clock.read(self.now), event);
        if let Some(due) = router.deadline().map(|deadline| node.clock.when(deadline))
            && node.wake_at.is_none_or(|at| due < at)
        {
            node.wake_at = Some(due);
            self.queue.push(due, SimEvent::Timer(index));
        }
        self.carry_out(index, observer);
    }

    fn carry_out(&mut self, node: usize, observer: Watcher<'_>) {
        while let Some(action) = self.nodes[node].router.as_mut().and_then(Router::poll) {
            match action {
                Action::SetRoute { destination, next_hops } => {
                    let hops = next_hops.iter().map(|hop| node_with(hop.link.mac)).collect();
                    self.set_route(
                        node,
                        node_at(destination).expect("only nodes are destinations"),
                        hops,
                        observer,
                    );
                }
                Action::Send { to, frame, .. } => {
                    observer.frame(self.now, link_to(node).mac, to, &frame);
                    self.transmit(node, to, frame.into());
                }
                Action::SendMulticast { to, frame, .. } => {
                    let fault = self.group.transmit(node, to, &frame);
                    self.loops.add(self.now, &self.names[node], fault);
                    self.transmit(node, to, frame.into());
                }
                Action::Deliver { packet, .. } => {
                    self.loops.add(self.now, &self.names[node], self.group.deliver(node, &packet));
                }
                Action::Release { packets, .. } => {
                    for packet in packets {
                        self.send_on(node, packet, observer);
                    }
                }
                Action::Refuse { reason, packets } => {
                    packets.iter().for_each(|packet| self.traffic.lose(packet, reason.name()))
                }
                Action::StartRelaying => self.relay_more(node, |it| it.for_all = true, observer),
                Action::RelayFrom(link) => {
                    self.relay_more(node, |it| _ = it.early.insert(node_with(link.mac)), observer)
                }
                Action::LinkChanged { neighbor, up } => {
                    let (names, state) = (&self.names, if up { "up" } else { "down" });
                    observer.note(self.now, &|| {
                        format!(
                            "{} has its link to {} {state}",
                            names[node],
                            names[node_with(neighbor.link.mac)]
                        )
                    });
                }
                _ => {}
            }
        }
    }

    fn set_route(
        &mut self,
        node: usize,
        destination: usize,
        hops: Vec<usize>,
        observer: Watcher<'_>,
    ) {
        let names = &self.names;
        observer.note(self.now, &|| {
            let hops: Vec<_> = hops.iter().map(|&hop| names[hop].as_str()).collect();
            format!("{} routes to {} by [{}]", names[node], names[destination], hops.join(", "))
        });
        if hops.is_empty() {
            self.nodes[node].table.remove(&destination);
        } else {
            self.nodes[node].table.insert(destination, hops);
            self.look_for_loop(node, destination, observer);
        }
    }

    fn relay_more(
        &mut self,
        node: usize,
        change: impl FnOnce(&mut Relaying),
        observer: Watcher<'_>,
    ) {
        change(&mut self.nodes[node].relaying);
        for destination in self.nodes[node].table.keys().copied().collect::<Vec<_>>() {
            self.look_for_loop(node, destination, observer);
        }
    }
}
