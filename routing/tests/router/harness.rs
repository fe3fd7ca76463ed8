//! A few routers on virtual time, whose frames arrive at once.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use odvr_routing::{
    Action, Address, Config, Destination, Event, Instant, Key, Link, Mac, PacketDrop, Protocol,
    Route, Router,
};

pub(crate) type Packet = &'static str;

pub(crate) struct Mesh {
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
        let start = |node| {
            let key = Key::from_bytes([7; 32]);
            let mut config = Config::new(address(node), key, seed << 8 | node as u64);
            change(node, &mut config);
            Router::new(config, Instant::ZERO)
        };
        let mut mesh = Self {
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
        };
        for node in 0..nodes {
            mesh.tell(node, Event::InterfaceUp { interface: 0, mac: link_to(node).mac });
        }
        mesh.run_for(10_000);
        mesh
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
        for node in hearers {
            self.tell(node, Event::Frame { from, broadcast, bytes });
        }
    }

    pub(crate) fn run_for(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some((at, node)) = self.next_deadline().filter(|&(at, _)| at <= end) {
            self.now = self.now.max(at);
            self.tell(node, Event::Timer);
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
