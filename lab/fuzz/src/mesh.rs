//! A few routers on virtual time, and someone between them who has the key.

use std::{collections::VecDeque, time::Duration};

use odvr_routing::{
    Action, Address, Config, Event, Instant, Key, Link, MAX_FRAME, MULTICAST_MARK, Mac, Protocol,
    Router, Snapshot,
};

pub(crate) const NODES: usize = 4;
const SECRET: [u8; 32] = [7; 32];
const DELAY: Duration = Duration::from_millis(1);
/// As in docs/frames.md.
const LENGTH: std::ops::Range<usize> = 3..5;
const COUNTER: std::ops::Range<usize> = 9..13;
const HEADER: usize = 13;
const TAG: usize = 8;
/// More events than this in one call is a hang, or a storm.
const MAX_EVENTS: usize = 200_000;
const MAX_OVERHEARD: usize = 32;

pub(crate) fn address(node: usize) -> Address {
    Address([10, 77, 0, node as u8].into())
}

pub(crate) fn link_to(node: usize) -> Link {
    Link { interface: 0, mac: Mac([2, 0, 0, 0, 0, node as u8]) }
}

struct Node {
    router: Router<()>,
    header: [u8; HEADER],
    /// For unicasts, and for broadcasts: the last counter, and how many of its frames were forged.
    counters: [(u32, u32); 2],
}

pub(crate) struct Mesh {
    protocol: Protocol,
    now: Instant,
    nodes: Vec<Node>,
    hears: [[bool; NODES]; NODES],
    in_flight: VecDeque<(Instant, usize, Mac, Vec<u8>)>,
    overheard: VecDeque<Vec<u8>>,
    boots: u64,
    /// The body of the last frame of multicast.
    pub(crate) last_piece: Vec<u8>,
    pub(crate) delivered: usize,
    pub(crate) released: usize,
    pub(crate) frames_sent: usize,
}

impl Mesh {
    /// A ring that has run for a while.
    pub(crate) fn warm(protocol: Protocol, size: usize, millis: u64) -> Self {
        let mut mesh = Self {
            protocol,
            now: Instant::ZERO,
            nodes: Vec::new(),
            hears: std::array::from_fn(|a| std::array::from_fn(|b| (a + b) % 2 == 1)),
            in_flight: VecDeque::new(),
            overheard: VecDeque::new(),
            boots: 0,
            last_piece: Vec::new(),
            delivered: 0,
            released: 0,
            frames_sent: 0,
        };
        mesh.nodes = (0..size).map(|node| mesh.boot(node, None)).collect();
        (0..size).for_each(|node| mesh.plug_in(node));
        while !mesh.nodes.iter().all(|it| it.router.neighbors().iter().any(|it| it.up)) {
            mesh.run_for(10);
        }
        mesh.run_for(millis);
        mesh
    }

    fn boot(&mut self, node: usize, snapshot: Option<Snapshot>) -> Node {
        self.boots += 1;
        let mut config = Config::new(address(node), Key::from_bytes(SECRET), self.boots);
        (config.protocol, config.name, config.snapshot) =
            (self.protocol, Some("n".into()), snapshot);
        config.announced.extend(format!("fd77:{node}::/64").parse::<odvr_routing::Destination>());
        Node { router: Router::new(config, self.now), header: [0; HEADER], counters: [(0, 0); 2] }
    }

    fn plug_in(&mut self, node: usize) {
        self.tell(node, Event::InterfaceUp { interface: 0, mac: link_to(node).mac });
    }

    pub(crate) fn restart(&mut self, node: usize, keep: impl FnOnce(Snapshot) -> Option<Snapshot>) {
        let snapshot = keep(self.nodes[node].router.stop());
        if snapshot.is_some() {
            self.carry_out(node);
        }
        self.nodes[node] = self.boot(node, snapshot);
        self.plug_in(node);
    }

    pub(crate) fn toggle_hearing(&mut self, sender: usize, hearer: usize) {
        self.hears[sender][hearer] ^= sender != hearer;
    }

    pub(crate) fn tell(&mut self, node: usize, event: Event<'_, ()>) {
        self.nodes[node].router.handle(self.now, event);
        self.carry_out(node);
    }

    fn carry_out(&mut self, node: usize) {
        while let Some(action) = self.nodes[node].router.poll() {
            match action {
                Action::Send { to, frame, .. } => self.intercept(node, to, &frame),
                Action::SendMulticast { to, frame, .. } => {
                    self.last_piece = frame[HEADER..frame.len() - TAG].into();
                    self.in_flight.push_back((self.now + DELAY, node, to, frame));
                }
                Action::Deliver { .. } => self.delivered += 1,
                Action::Release { packets, .. } => self.released += packets.len(),
                _ => {}
            }
        }
    }

    fn intercept(&mut self, node: usize, to: Mac, frame: &[u8]) {
        assert!(frame.len() <= MAX_FRAME, "a frame of {} bytes", frame.len());
        let (sender, body) = (&mut self.nodes[node], &frame[HEADER..frame.len() - TAG]);
        sender.header.copy_from_slice(&frame[..HEADER]);
        let counter = frame[COUNTER].try_into().map(u32::from_be_bytes).expect("it has four bytes");
        sender.counters[usize::from(to == Mac::BROADCAST)].0 = counter;
        self.frames_sent += 1;
        self.overheard.truncate(MAX_OVERHEARD);
        self.overheard.push_front(body.into());
        self.seal(node, to, body);
    }

    /// A recent genuine body.
    pub(crate) fn overheard(&self, age: usize) -> Vec<u8> {
        self.overheard[age % self.overheard.len()].clone()
    }

    /// Sends a body in a node's name, to one neighbour or to all.
    pub(crate) fn forge(&mut self, node: usize, to: Option<usize>, body: &[u8]) {
        self.nodes[node].counters[usize::from(to.is_none())].1 += 1;
        // With no clock in it, the frame would be dropped before an engine saw it.
        let body = [&[8, 2][..], &self.clock(), body].concat();
        self.seal(node, to.map_or(Mac::BROADCAST, |to| link_to(to).mac), &body);
    }

    /// Likewise for a frame of multicast, whose body starts with the clock.
    pub(crate) fn forge_piece(&mut self, node: usize, to: Option<usize>, body: &[u8]) {
        let body = [&self.clock(), body.get(2..).unwrap_or_default()].concat();
        let version = std::mem::replace(&mut self.nodes[node].header[0], MULTICAST_MARK);
        self.seal(node, to.map_or(Mac::BROADCAST, |to| link_to(to).mac), &body);
        self.nodes[node].header[0] = version;
    }

    fn clock(&self) -> [u8; 2] {
        ((self.now.as_micros() / 32_000) as u16).to_be_bytes()
    }

    fn seal(&mut self, node: usize, to: Mac, body: &[u8]) {
        let (genuine, forged) = self.nodes[node].counters[usize::from(to == Mac::BROADCAST)];
        let mut frame = [&self.nodes[node].header, body].concat();
        frame[LENGTH].copy_from_slice(&(body.len() as u16).to_be_bytes());
        frame[COUNTER].copy_from_slice(&genuine.wrapping_add(forged).to_be_bytes());
        let tag = blake3::keyed_hash(&SECRET, &[&to.0[..], &link_to(node).mac.0, &frame].concat());
        frame.extend(&tag.as_bytes()[..TAG]);
        self.in_flight.push_back((self.now + DELAY, node, to, frame));
    }

    /// Time passes with nobody running.
    pub(crate) fn stall(&mut self, millis: u64) {
        self.now = self.now + Duration::from_millis(millis);
    }

    pub(crate) fn run_for(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        for _ in 0..MAX_EVENTS {
            let timers = self.nodes.iter().zip(0..);
            let timers = timers.filter_map(|(it, node)| Some((it.router.deadline()?, Some(node))));
            let frame = self.in_flight.front().map(|&(at, ..)| (at, None));
            let Some((at, timer)) = timers.chain(frame).min().filter(|&(at, _)| at <= end) else {
                self.now = end;
                return self.nodes.iter().for_each(|it| {
                    drop((it.router.routes(), it.router.neighbors(), it.router.groups()))
                });
            };
            self.now = self.now.max(at);
            match timer {
                Some(node) => self.tell(node, Event::Timer),
                None => self.deliver(),
            }
        }
        panic!("no rest in {MAX_EVENTS} events, with {:?} to go", end - self.now);
    }

    fn deliver(&mut self) {
        let Some((_, sender, to, bytes)) = self.in_flight.pop_front() else { return };
        let (from, broadcast) = (link_to(sender), to == Mac::BROADCAST);
        for node in 0..self.nodes.len() {
            if self.hears[sender][node] && (broadcast || to == link_to(node).mac) {
                self.tell(node, Event::Frame { from, broadcast, bytes: &bytes });
            }
        }
    }

    pub(crate) fn dropped(&self, node: usize) -> u64 {
        self.nodes[node].router.counters().frames_dropped.values().sum()
    }
}
