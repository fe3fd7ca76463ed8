//! A few routers on virtual time, whose frames arrive at once unless a link is given a delay.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use odvr_routing::{
    Action, Address, Config, Destination, Event, Instant, Key, Link, Mac, PacketDrop, Protocol,
    Route, Router, Station,
};

pub(crate) type Packet = &'static str;

/// What the nodes' Wi-Fi drivers report.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Driver {
    Absent,
    Honest,
    AlwaysAcked,
    NeverAcked,
}

/// A frame under way: its receiver, its link, whether it is a broadcast, and its bytes.
type Frame = (usize, Link, bool, Vec<u8>);

pub(crate) struct Mesh {
    pub(crate) driver: Driver,
    /// What each node's driver knows of each neighbour.
    pub(crate) stations: BTreeMap<(usize, usize), Station>,
    /// The least and the most round trip of each long link, in milliseconds.
    round_trips: BTreeMap<(usize, usize), (u64, u64)>,
    under_way: BTreeMap<(Instant, u64), Frame>,
    rng: fastrand::Rng,
    frames: u64,
    pub(crate) now: Instant,
    /// How far each node's clock is ahead of `now`.
    pub(crate) skew: Vec<Duration>,
    pub(crate) routers: Vec<Router<Packet>>,
    /// Each node's first next hop to each destination.
    pub(crate) forwarding: Vec<BTreeMap<Destination, Link>>,
    links: BTreeSet<(usize, usize)>,
    /// Whether senders hear what became of each unicast.
    pub(crate) feedback: bool,
    /// While there is a list, unicasts go into it and are not delivered.
    pub(crate) withheld: Option<Vec<Vec<u8>>>,
    /// The nodes whose broadcasts are lost.
    pub(crate) unheard: Vec<usize>,
    pub(crate) released: Vec<Packet>,
    pub(crate) refused: Vec<(PacketDrop, Packet)>,
    /// The actions that are neither about frames, packets nor routes, and who got each.
    pub(crate) news: Vec<(usize, Action<Packet>)>,
}

pub(crate) fn address(node: usize) -> Address {
    Address([10, 77, 0, node as u8 + 1].into())
}

pub(crate) fn link_to(node: usize) -> Link {
    Link { interface: 0, mac: Mac([2, 0, 0, 0, 0, node as u8]) }
}

pub(crate) fn line(nodes: usize) -> Vec<(usize, usize)> {
    (1..nodes).map(|node| (node - 1, node)).collect()
}

pub(crate) fn ring(nodes: usize) -> Vec<(usize, usize)> {
    [line(nodes), vec![(nodes - 1, 0)]].concat()
}

impl Mesh {
    /// Runs until every quarantine is over and every link measured.
    pub(crate) fn new(protocols: &[Protocol], links: &[(usize, usize)], seed: u64) -> Self {
        Self::with(protocols.len(), links, seed, |node, config| config.protocol = protocols[node])
    }

    pub(crate) fn with(
        nodes: usize,
        links: &[(usize, usize)],
        seed: u64,
        change: impl Fn(usize, &mut Config),
    ) -> Self {
        let mut mesh = Self::cold(nodes, links, seed, change);
        mesh.start();
        mesh
    }

    /// Routers whose interfaces are still down.
    pub(crate) fn cold(
        nodes: usize,
        links: &[(usize, usize)],
        seed: u64,
        change: impl Fn(usize, &mut Config),
    ) -> Self {
        let start = |node| {
            let key = Key::from_bytes([7; 32]);
            let mut config = Config::new(address(node), key, seed << 8 | node as u64);
            change(node, &mut config);
            Router::new(config, Instant::ZERO)
        };
        Self {
            driver: Driver::Absent,
            stations: BTreeMap::new(),
            round_trips: BTreeMap::new(),
            under_way: BTreeMap::new(),
            rng: fastrand::Rng::with_seed(seed),
            frames: 0,
            now: Instant::ZERO,
            skew: vec![Duration::ZERO; nodes],
            routers: (0..nodes).map(start).collect(),
            links: links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect(),
            forwarding: vec![BTreeMap::new(); nodes],
            feedback: false,
            withheld: None,
            unheard: Vec::new(),
            released: Vec::new(),
            refused: Vec::new(),
            news: Vec::new(),
        }
    }

    pub(crate) fn start(&mut self) {
        for node in 0..self.routers.len() {
            self.tell(node, Event::InterfaceUp { interface: 0, mac: link_to(node).mac });
        }
        self.run_for(10_000);
    }

    pub(crate) fn set_round_trip(&mut self, a: usize, b: usize, least: u64, most: u64) {
        self.round_trips.extend([((a, b), (least, most)), ((b, a), (least, most))]);
    }

    /// Has `from` send every `gap` milliseconds, and returns the next hop of each packet.
    pub(crate) fn flow(
        &mut self,
        from: usize,
        to: usize,
        gap: u64,
        millis: u64,
    ) -> Vec<Option<usize>> {
        let send = |_| {
            let first = self.pass_on(from, from, to);
            std::iter::successors(first, |&at| self.pass_on(at, from, to)).take(16).count();
            self.run_for(gap);
            first
        };
        (0..millis / gap).map(send).collect()
    }

    /// Has a node forward a packet, and returns the neighbour that gets it.
    pub(crate) fn pass_on(&mut self, node: usize, from: usize, to: usize) -> Option<usize> {
        if node == to {
            return None;
        }
        let (destination, sender) = (address(to).into(), address(from).0);
        let source = (node == from).then(|| address(from).into());
        if !self.forwarding[node].contains_key(&destination) {
            self.tell(node, Event::NoRoute { destination, source, packet: "data", size: 84 });
        }
        let via = *self.forwarding[node].get(&destination)?;
        match source {
            Some(_) => self.tell(node, Event::Data { destination, source, via }),
            None => self.tell(node, Event::Relayed { destination, sender, via }),
        }
        let next = via.mac.0[5].into();
        self.count_unicast(node, next);
        self.links.contains(&(node, next)).then_some(next)
    }

    /// Counts a unicast as the drivers would, and returns whether the sender's takes it for acknowledged.
    fn count_unicast(&mut self, from: usize, to: usize) -> bool {
        let arrives = self.links.contains(&(from, to));
        self.stations.entry((to, from)).or_default().received += u32::from(arrives);
        let acked =
            self.driver == Driver::AlwaysAcked || (arrives && self.driver != Driver::NeverAcked);
        let station = self.stations.entry((from, to)).or_default();
        station.sent += 1;
        station.failed += u32::from(!acked);
        acked
    }

    pub(crate) fn line(protocols: &[Protocol]) -> Self {
        Self::new(protocols, &line(protocols.len()), 0)
    }

    pub(crate) fn ring(nodes: usize, seed: u64) -> Self {
        Self::new(&vec![Protocol::Odvr; nodes], &ring(nodes), seed)
    }

    pub(crate) fn cut(&mut self, a: usize, b: usize) {
        self.links.retain(|&link| link != (a, b) && link != (b, a));
    }

    /// A packet that has no route yet.
    pub(crate) fn send(&mut self, from: usize, to: usize, packet: Packet) {
        let (destination, source) = (address(to).into(), Some(address(from).into()));
        self.tell(from, Event::NoRoute { destination, source, packet, size: 84 });
    }

    /// Takes a packet all the way. Each node holds it until it has a route.
    pub(crate) fn carry(&mut self, from: usize, to: usize) {
        let (destination, sender, mut node) = (address(to).into(), address(from).0, from);
        while node != to {
            let source = (node == from).then(|| address(from).into());
            let was_held = !self.forwarding[node].contains_key(&destination);
            if was_held {
                self.tell(node, Event::NoRoute { destination, source, packet: "data", size: 84 });
            }
            while !self.forwarding[node].contains_key(&destination) {
                assert_eq!(self.refused, []);
                self.run_for(1);
            }
            let via = self.forwarding[node][&destination];
            match source {
                _ if was_held => {}
                Some(_) => self.tell(node, Event::Data { destination, source, via }),
                None => self.tell(node, Event::Relayed { destination, sender, via }),
            }
            node = via.mac.0[5].into();
        }
    }

    pub(crate) fn tell(&mut self, node: usize, event: Event<'_, Packet>) {
        self.routers[node].handle(self.now + self.skew[node], event);
        while let Some(action) = self.routers[node].poll() {
            match action {
                Action::Send { to, frame, .. } => self.transmit(node, to, &frame),
                Action::Release { packets, .. } => self.released.extend(packets),
                Action::Refuse { reason, packets } => {
                    self.refused.extend(packets.into_iter().map(|packet| (reason, packet)));
                }
                Action::SetRoute { destination, next_hops } => {
                    self.forwarding[node].remove(&destination);
                    self.forwarding[node]
                        .extend(next_hops.first().map(|it| (destination, it.link)));
                }
                Action::ReadStation(_) if self.driver == Driver::Absent => {}
                Action::ReadStation(link) => {
                    let station = *self.stations.entry((node, link.mac.0[5].into())).or_default();
                    self.tell(node, Event::Station(link, station));
                }
                Action::DormantRouteChanged(_)
                | Action::RoundTrip { .. }
                | Action::FrameDropped { .. } => {}
                other => self.news.push((node, other)),
            }
        }
    }

    fn transmit(&mut self, sender: usize, to: Mac, bytes: &[u8]) {
        let (from, broadcast) = (link_to(sender), to == Mac::BROADCAST);
        if let Some(withheld) = self.withheld.as_mut().filter(|_| !broadcast) {
            return withheld.push(bytes.into());
        }
        let hearers: Vec<_> = (0..self.routers.len())
            .filter(|&node| self.links.contains(&(sender, node)))
            .filter(|&node| {
                to == link_to(node).mac || (broadcast && !self.unheard.contains(&sender))
            })
            .collect();
        if self.feedback && !broadcast {
            let fate = if hearers.is_empty() { Event::SendFailed } else { Event::Delivered };
            self.tell(sender, fate(Link { interface: 0, mac: to }));
        }
        if self.driver != Driver::Absent && !broadcast {
            let acked = self.count_unicast(sender, to.0[5].into());
            self.tell(sender, Event::TxStatus { link: Link { interface: 0, mac: to }, acked });
        }
        for node in hearers {
            let Some(&(least, most)) = self.round_trips.get(&(sender, node)) else {
                self.tell(node, Event::Frame { from, broadcast, bytes });
                continue;
            };
            let due = self.now + Duration::from_millis(self.rng.u64(least..=most)) / 2;
            self.frames += 1;
            self.under_way.insert((due, self.frames), (node, from, broadcast, bytes.into()));
        }
    }

    pub(crate) fn run_for(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        loop {
            let timer = self.next_deadline().filter(|&(at, _)| at <= end);
            let until = timer.map_or(end, |(at, _)| at);
            if let Some(first) = self.under_way.first_entry().filter(|it| it.key().0 <= until) {
                let ((at, _), (node, from, broadcast, bytes)) = first.remove_entry();
                self.now = self.now.max(at);
                self.tell(node, Event::Frame { from, broadcast, bytes: &bytes });
            } else if let Some((at, node)) = timer {
                self.now = self.now.max(at);
                self.tell(node, Event::Timer);
            } else {
                break;
            }
        }
        self.now = end;
    }

    fn next_deadline(&self) -> Option<(Instant, usize)> {
        let due =
            |node: usize| Some(self.routers[node].deadline()? - (Instant::ZERO + self.skew[node]));
        (0..self.routers.len()).filter_map(|node| Some((Instant::ZERO + due(node)?, node))).min()
    }

    pub(crate) fn route(&self, node: usize, to: usize) -> Option<Route> {
        self.routers[node].routes().into_iter().find(|it| it.destination == address(to).into())
    }

    pub(crate) fn next_hops(&self, node: usize, to: usize) -> Vec<usize> {
        let hops = self.route(node, to).into_iter().flat_map(|route| route.next_hops);
        hops.map(|hop| hop.link.mac.0[5].into()).collect()
    }
}
