//! Joins an engine to what lies beneath it: frames, neighbours and held packets.
//!
//! For each event the stack runs the timers that are due, hands the event to neighbour sensing or
//! the engine, and turns their outputs into actions. Changes of routes come first, then frames,
//! and then the packets that were held.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
};

use crate::{
    Action, Address, Config, Conflict, Cost, Counters, Destination, Epoch, Event, FrameDrop,
    Instant, Link, MULTICAST_MARK, Mac, Neighbor, NextHop, PacketDrop, Protocol, Purpose, Route,
    Snapshot,
    claims::{Claims, Step},
    counters::add,
    demand::{DemandTable, Start},
    engine::{ChannelState, Context, Counter, Engine, Flow, Input, Note, Output, RouteInfo, Setup},
    frame::{self, Codec, Envelope},
    held::{Held, Pending},
    ledger::{Account, Ledger},
    multicast::{self, LinkLayer, Multicast},
    names::{self, Names},
    neighbors::{Change, Neighbors},
    pace::{Pace, Streams},
    time::earliest,
    wire::Entry,
};

const MAX_UNDELIVERED: usize = 64;

pub(crate) struct Stack<E: Engine, P> {
    now: Instant,
    deadline: Option<Instant>,
    rng: fastrand::Rng,
    codec: Codec,
    neighbors: Neighbors,
    /// The node's first address.
    address: Destination,
    pub(crate) claims: Claims,
    names: Names,
    pub(crate) multicast: Multicast,
    engine: E,
    /// The state of the channel, as the engine was last told.
    channel_state: ChannelState,
    outputs: Vec<Output<E::Message>>,
    routes: BTreeMap<Destination, Vec<NextHop>>,
    /// Whether the host may relay for any neighbour at all.
    relaying: bool,
    held: Held<P>,
    streams: Streams,
    /// Packets that the link layer gave back, until it is known whether their link broke.
    undelivered: Vec<(Link, Flow, P, usize)>,
    /// Destinations whose packets go once this call's frames have.
    releasable: Vec<Destination>,
    actions: VecDeque<Action<P>>,
    counters: Counters,
    pub(crate) demand: DemandTable,
    pub(crate) ledger: Ledger,
}

impl<E: Engine, P> Stack<E, P> {
    pub(crate) fn new(config: Config, now: Instant) -> Self {
        let mut rng = fastrand::Rng::with_seed(config.seed);
        let mut outputs = Vec::new();
        let own = [vec![config.address.into()], config.announced].concat();
        let knows_previous_hop = config.knows_previous_hop && config.protocol == Protocol::Odvr;
        let setup = Setup {
            own: &own,
            ranges: &config.ranges,
            epoch: config.epoch,
            snapshot: config.snapshot.as_ref(),
            knows_previous_hop,
            ablated: config.ablated,
        };
        let engine = E::new(&mut Context { now, rng: &mut rng, outputs: &mut outputs }, setup);
        let mut stack = Self {
            now,
            deadline: None,
            neighbors: Neighbors::new(config.address, rng.fork()),
            rng,
            codec: Codec { protocol: config.protocol, key: config.key, accepted: Vec::new() },
            address: own[0],
            claims: Claims::new(config.name, &own, &config.yielded, !config.seed),
            names: Names::new(config.seed.rotate_left(32) ^ 1),
            multicast: Multicast::new(
                now,
                config.address,
                config.multicast_limit,
                config.seed.rotate_left(16) ^ 2,
            ),
            engine,
            channel_state: ChannelState::default(),
            undelivered: Vec::new(),
            outputs,
            routes: BTreeMap::new(),
            relaying: false,
            held: Held::new(),
            streams: Streams::default(),
            releasable: Vec::new(),
            actions: VecDeque::new(),
            counters: Counters::default(),
            demand: DemandTable::default(),
            ledger: Ledger::default(),
        };
        stack.neighbors.wants_greetings = knows_previous_hop;
        stack.carry_out();
        stack.flush();
        stack
    }

    pub(crate) fn handle(&mut self, now: Instant, event: Event<'_, P>) {
        self.advance(now);
        let now = self.now;
        match event {
            Event::Timer => {}
            Event::InterfaceUp { interface, mac } => {
                self.neighbors.interface_up(now, interface, mac)
            }
            Event::InterfaceSettings { interface, cost, mtu } => {
                self.neighbors.configure(now, interface, cost, mtu);
            }
            Event::Medium { interface, medium } => {
                self.neighbors.set_medium(now, interface, medium)
            }
            Event::InterfaceDown { interface } => self.neighbors.interface_down(interface),
            Event::Frame { from, broadcast, bytes: bytes @ [MULTICAST_MARK, ..] } => {
                let layer = LinkLayer { codec: &self.codec, neighbors: &self.neighbors };
                if let Err(reason) = self.multicast.receive(now, (from, broadcast), bytes, layer) {
                    add(&mut self.counters.packets_dropped, reason, 1);
                }
            }
            Event::Multicast { group, packet } => self.multicast.send(now, group, packet),
            Event::Groups(groups) => self.multicast.set_joined(now, groups.into_iter().collect()),
            Event::Frame { from, broadcast, bytes } => {
                if let Err(reason) = self.receive(from, broadcast, bytes) {
                    add(&mut self.counters.frames_dropped, reason, 1);
                    self.actions.push_back(Action::FrameDropped { from, reason });
                }
            }
            Event::NoRoute { destination, source, packet, size } => {
                self.on_no_route(Flow { destination, source }, packet, size);
            }
            Event::Data { destination, source, via } => {
                self.note_data(Flow { destination, source }, source.map(|it| it.address()), via);
            }
            Event::Relayed { destination, sender, via } => {
                self.note_data(Flow { destination, source: None }, Some(sender), via);
            }
            Event::SendFailed(link) => self.neighbors.failed(now, link),
            Event::Probe(link) => self.neighbors.probe(now, link),
            Event::TxStatus { link, acked } => self.neighbors.note_status(now, link, acked),
            Event::Station(link, station) => self.neighbors.note_station(now, link, station),
            Event::Delivered(link) => self.neighbors.delivered(now, link),
            Event::Undelivered { destination, source, via, packet, size } => {
                self.neighbors.failed(now, via);
                if self.undelivered.len() < MAX_UNDELIVERED {
                    self.undelivered.push((via, Flow { destination, source }, packet, size));
                } else {
                    self.refuse(PacketDrop::HoldFull, vec![packet]);
                }
            }
            Event::Mode(mode) => self.tell_engine(Input::Mode(mode)),
            Event::Proactive(destinations) => self.tell_engine(Input::Proactive(destinations)),
            Event::Gateway(uplinks) => self.tell_engine(Input::Gateway(uplinks)),
            Event::Drain(drained) => {
                self.multicast.set_surcharge(if drained { Cost::DRAINED } else { Cost::ZERO });
                self.tell_engine(Input::Drain(drained));
            }
            Event::Name(name) => self.claims.rename(name),
            Event::Host { host, is_new } => {
                self.names.set_own(host, is_new);
                if self.neighbors.has_link() {
                    self.names.note_link(now);
                }
            }
            Event::LookUp(question) => {
                let is_cut_off = self.is_silent_about(None) || !self.neighbors.has_link();
                self.names.look_up(now, question, is_cut_off);
            }
            Event::Keys { signing, accepted } => {
                (self.codec.key, self.codec.accepted) = (signing, accepted);
            }
        }
        self.pass_on_link_changes();
        self.salvage();
        let channel_state = self.neighbors.channel_state();
        self.multicast.channel = channel_state;
        if self.channel_state.differ_much(channel_state) {
            self.channel_state = channel_state;
            self.tell_engine(Input::ChannelState(channel_state));
        }
        self.flush();
    }

    /// Runs the timers that are due. They come before the event, so that a frame cannot renew what
    /// has already lapsed.
    fn advance(&mut self, now: Instant) {
        self.now = self.now.max(now);
        if self.deadline.is_none_or(|deadline| self.now < deadline) {
            return;
        }
        if self.engine.deadline().is_some_and(|deadline| deadline <= self.now) {
            self.tell_engine(Input::Timer);
        }
        self.neighbors.advance(self.now);
        while let Some(claim) = self.claims.poll(self.now, self.neighbors.identity()) {
            self.neighbors.broadcast(self.now, &claim, None);
        }
        while let Some(step) = self.claims.standing.poll(self.now) {
            match step {
                Step::Withdraw => self.neighbors.drop_links(self.now),
                Step::Reassert(own) => self.tell_engine(Input::Reassert(own)),
            }
        }
        self.names.advance(self.now);
        self.pass_on_link_changes();
        self.multicast.advance(self.now);
        while let Some(destination) = self.held.pop_overdue(self.now) {
            self.refuse_held(destination, PacketDrop::Unreachable);
        }
    }

    fn receive(&mut self, from: Link, broadcast: bool, bytes: &[u8]) -> Result<(), FrameDrop> {
        self.counters.frames_received += 1;
        self.counters.bytes_received += bytes.len() as u64;
        let Some(own_mac) = self.neighbors.own_mac(from.interface) else { return Ok(()) };
        let to = if broadcast { Mac::BROADCAST } else { own_mac };
        let (header, body) = self.codec.open(Envelope { from: from.mac, to }, bytes)?;
        let for_neighbors = frame::decode(body)?;
        let mut for_engine: Vec<E::Message> = frame::decode(body)?;
        let (claims, names, groups) =
            (frame::decode(body)?, frame::decode(body)?, frame::decode(body)?);

        let up = self.neighbors.receive(self.now, from, broadcast, header, &for_neighbors)?;
        self.pass_on_link_changes();
        if up {
            for claim in claims {
                self.claims.hear(self.now, claim, self.neighbors.identity());
            }
            names.into_iter().for_each(|message| self.names.hear(self.now, from, message));
            groups.into_iter().for_each(|message| self.multicast.hear(self.now, from, message));
            for_engine.retain(|message| !self.is_silent_about(message.subject()));
            self.tell_engine(Input::Heard(from));
            if !for_engine.is_empty() {
                self.neighbors.note_routing_entry(self.now, from);
            }
            for message in for_engine {
                if let Some((destination, Purpose::Repair)) = message.subject() {
                    self.ledger.hear_repair(self.now, destination);
                }
                self.tell_engine(Input::Message(from, message));
            }
        }
        Ok(())
    }

    /// Whether the node has stood down from an entry's subject, or from its first address and so
    /// from everything. To an engine that is only the loss of some frames, which is always safe.
    fn is_silent_about(&self, subject: Option<(Destination, Purpose)>) -> bool {
        let withholds = |own| self.claims.standing.withholds(own);
        withholds(self.address) || subject.is_some_and(|(destination, _)| withholds(destination))
    }

    /// A flow's way back must not lead to a destination that we have stood down from.
    fn with_safe_source(&self, flow: Flow) -> Flow {
        let safe = |own| if self.claims.standing.withholds(own) { self.address } else { own };
        Flow { source: flow.source.map(safe), ..flow }
    }

    fn note_data(&mut self, flow: Flow, sender: Option<IpAddr>, via: Link) {
        let (now, to, flow) = (self.now, flow.destination, self.with_safe_source(flow));
        if flow.source.is_some() {
            let start = self.demand.used(now, to, self.ledger.is_answer(now, to));
            if start != Start::None {
                self.ledger.add_ready_flow(to, self.engine.mode_of(to), start);
            }
        }
        let pace = self.streams.note(now, to, sender);
        self.counters.flow_samples += u64::from(pace != Pace::Lone);
        self.neighbors.carried_data(self.now, via, pace);
        self.tell_engine(Input::Data(flow, pace));
    }

    fn on_no_route(&mut self, flow: Flow, packet: P, size: usize) {
        let (now, to) = (self.now, flow.destination);
        let (is_answer, is_first) = (self.ledger.is_answer(now, to), self.held.since(to).is_none());
        let start = flow.source.map(|_| self.demand.used(now, to, is_answer));
        self.hold(flow, packet, size);
        if let Some(start) = start.filter(|_| is_first && !is_answer)
            && self.held.since(to).is_some()
        {
            self.ledger.hold(to, start);
        }
    }

    fn hold(&mut self, flow: Flow, packet: P, size: usize) {
        if flow.source.is_none() && !self.relaying {
            self.refuse(PacketDrop::Quarantine, vec![packet]);
            self.tell_engine(Input::EarlyPacket);
        } else if let Err(packet) = self.held.push(self.now, flow.destination, packet, size) {
            self.refuse(PacketDrop::HoldFull, vec![packet]);
        } else if self.routes.contains_key(&flow.destination) {
            self.releasable.push(flow.destination);
        } else {
            let discoveries = self.counters.discoveries;
            self.tell_engine(Input::NoRoute(self.with_safe_source(flow)));
            if self.counters.discoveries > discoveries {
                self.note_discovery(flow.destination);
            }
        }
    }

    fn note_discovery(&mut self, destination: Destination) {
        self.demand.discovering(self.now, destination);
        self.counters.first_discoveries +=
            u64::from(self.ledger.note_sought(self.now, destination));
    }

    /// Deals with the packets that the link layer gave back. One that met a break takes another
    /// way. One that met collisions is not sent into more.
    fn salvage(&mut self) {
        while let Some(index) =
            self.undelivered.iter().position(|it| !self.neighbors.is_in_doubt(it.0))
        {
            let (link, flow, packet, size) = self.undelivered.remove(index);
            if self.neighbors.is_up(link) {
                self.refuse(PacketDrop::Undeliverable, vec![packet]);
            } else {
                self.hold(flow, packet, size);
            }
        }
    }

    fn pass_on_link_changes(&mut self) {
        while let Some(change) = self.neighbors.poll_change() {
            match change {
                Change::Up { neighbor, is_old } => {
                    self.claims.note_link(self.now);
                    self.names.note_link(self.now);
                    self.actions.push_back(Action::LinkChanged { neighbor, up: true });
                    self.tell_engine(Input::NeighborName(neighbor.link, neighbor.address.into()));
                    if is_old {
                        self.tell_engine(Input::OldNeighbor(neighbor.link));
                    } else {
                        self.multicast.link_up(self.now, neighbor.link);
                    }
                }
                Change::Cost(link, cost, measures) => {
                    self.multicast.set_link(link, cost, measures.delay);
                    self.tell_engine(Input::LinkMeasures(link, measures));
                    self.tell_engine(Input::LinkUp(link, cost));
                }
                Change::Greeted(link) => self.tell_engine(Input::Greeted(link)),
                Change::ReadStation(link) => self.actions.push_back(Action::ReadStation(link)),
                Change::TooFar(link, took) => {
                    self.actions.push_back(Action::RoundTripTooLong { link, took })
                }
                Change::Mtu(link, mtu) => self.actions.push_back(Action::SetMtu { link, mtu }),
                Change::DuplicateAddress(address) => self.claims.suspect(self.now, address.into()),
                Change::SharedMac(link, addresses) => {
                    self.actions.push_back(Action::SharedMac { link, addresses })
                }
                Change::RoundTrip(link, took) => {
                    self.multicast.link_works(self.now, link, took);
                    self.actions.push_back(Action::RoundTrip { link, took })
                }
                Change::Down(neighbor) => {
                    self.counters.links_lost += 1;
                    self.actions.push_back(Action::LinkChanged { neighbor, up: false });
                    self.multicast.link_down(self.now, neighbor.link);
                    self.tell_engine(Input::LinkDown(neighbor.link));
                }
            }
        }
    }

    fn tell_engine(&mut self, input: Input<E::Message>) {
        let mut cx = Context { now: self.now, rng: &mut self.rng, outputs: &mut self.outputs };
        self.engine.handle(&mut cx, input);
        self.carry_out();
    }

    fn carry_out(&mut self) {
        let mut outputs = std::mem::take(&mut self.outputs);
        for output in outputs.drain(..) {
            match output {
                Output::SetRoute(destination, links) => self.set_route(destination, &links),
                Output::Unicast(_, message)
                | Output::Broadcast(message)
                | Output::RepeatToSilent(message)
                    if self.is_silent_about(message.subject()) => {}
                Output::Unicast(link, mut message) => {
                    let account = self.account_for(&mut message);
                    self.neighbors.unicast(self.now, link, &message, account);
                }
                Output::Broadcast(mut message) => {
                    let account = self.account_for(&mut message);
                    self.neighbors.broadcast(self.now, &message, account);
                }
                Output::RepeatToSilent(mut message) => {
                    let account = self.account_for(&mut message);
                    for link in self.neighbors.silent_links(self.now) {
                        self.neighbors.unicast(self.now, link, &message, account);
                    }
                }
                Output::Refuse(destination, reason) => self.refuse_held(destination, reason),
                Output::KeepAliveUntil(until) => self.neighbors.keep_alive_until(until),
                Output::Quiet(quiet) => {
                    self.neighbors.set_quiet(quiet);
                    self.demand.set_has_dormant_routes(quiet);
                }
                Output::StartRelaying => {
                    (self.relaying, self.neighbors.wants_greetings) = (true, false);
                    self.actions.push_back(Action::StartRelaying);
                }
                Output::RelayFrom(link) => {
                    self.relaying = true;
                    self.actions.push_back(Action::RelayFrom(link));
                }
                Output::Count(Counter::Discovery) => self.counters.discoveries += 1,
                Output::Count(Counter::Wake) => self.counters.wakes += 1,
                Output::Count(Counter::Repair) => self.counters.repairs += 1,
                Output::Count(Counter::Failure) => self.counters.searches_failed += 1,
                Output::Count(Counter::Reset) => self.counters.resets += 1,
                Output::Count(Counter::IgnoredRequest) => self.counters.requests_ignored += 1,
                Output::Count(Counter::Flood) => self.counters.floods += 1,
                Output::Count(Counter::DestinationAnswer) => self.counters.destination_answers += 1,
                Output::Note(destination, note) => self.take_note(destination, note),
            }
        }
        self.outputs = outputs;
    }

    /// Says where a message's bytes go, and flags it if that is to a repair.
    fn account_for(&self, message: &mut E::Message) -> Option<Account> {
        let (destination, usual) = message.subject()?;
        let purpose = self.ledger.purpose(self.now, destination, usual);
        if self.ledger.is_troubled(self.now, destination) {
            message.flag_as_repair();
        }
        Some(Account { destination, mode: self.engine.mode_of(destination), purpose })
    }

    fn take_note(&mut self, destination: Destination, note: Note) {
        match note {
            Note::Requested => self.claims.note_requested(self.now, destination),
            Note::Discovering => self.note_discovery(destination),
            Note::Client => self.ledger.note_client(self.now, destination),
            Note::Trouble => self.ledger.note_trouble(self.now, destination),
            Note::NotFound => {
                self.ledger.add_failure(self.now, destination, self.engine.mode_of(destination));
            }
            Note::Switched => self.ledger.note_switch(self.now, destination),
            Note::Period => self.ledger.note_period(self.now, destination),
            Note::OtherOwner => self.claims.suspect(self.now, destination),
            Note::OutOfRange => self.actions.push_back(Action::OutOfRange(destination)),
            Note::DormantRouteChanged => {
                self.actions.push_back(Action::DormantRouteChanged(destination))
            }
            Note::Gateway(uplinks) => {
                let gateway = Address(destination.address());
                if destination == gateway.into() {
                    self.actions.push_back(Action::SetGateway { gateway, uplinks });
                }
            }
        }
    }

    fn set_route(&mut self, destination: Destination, links: &[Link]) {
        let next_hops: Vec<_> =
            links.iter().filter_map(|&link| self.neighbors.rely_on(link)).collect();
        for old in self.routes.remove(&destination).unwrap_or_default() {
            self.neighbors.stop_relying_on(old.link);
        }
        if !next_hops.is_empty() {
            self.routes.insert(destination, next_hops.clone());
            self.releasable.push(destination);
            if let Some(wait) = self.demand.found(self.now, destination) {
                self.counters.discovery_wait += wait;
                if self.ledger.is_usual(self.now, destination, wait) {
                    self.demand.add_discovery(destination, wait);
                    self.ledger.add_discovery(destination, self.engine.mode_of(destination));
                }
            }
            self.ledger.note_found(self.now, destination);
        }
        self.actions.push_back(Action::SetRoute { destination, next_hops });
    }

    fn refuse_held(&mut self, destination: Destination, reason: PacketDrop) {
        self.demand.not_found(destination);
        self.ledger.refuse(destination);
        if let Some(packets) = self.held.take(destination) {
            self.refuse(reason, packets);
        }
    }

    fn refuse(&mut self, reason: PacketDrop, packets: Vec<P>) {
        add(&mut self.counters.packets_dropped, reason, packets.len());
        self.actions.push_back(Action::Refuse { reason, packets });
    }

    fn carry_out_multicast(&mut self) {
        use multicast::{Output, Sending};
        let now = self.now;
        while let Some(output) =
            self.multicast.poll(now, LinkLayer { codec: &self.codec, neighbors: &self.neighbors })
        {
            match output {
                Output::Dropped(reason) => add(&mut self.counters.packets_dropped, reason, 1),
                _ if self.is_silent_about(None) => {}
                Output::Broadcast(it) => self.neighbors.broadcast(now, &it, None),
                Output::Unicast(to, it) => self.neighbors.unicast(now, to, &it, None),
                Output::Frames(Sending { to, origin, group, unconfirmed }, frames) => {
                    let send = |frame| Action::SendMulticast {
                        interface: to.interface,
                        to: to.mac,
                        frame,
                    };
                    self.actions.extend(frames.into_iter().map(send));
                    let pace = self.streams.note(now, Address(group).into(), Some(origin.0));
                    self.counters.flow_samples += u64::from(pace != Pace::Lone);
                    if let Some(count) = unconfirmed {
                        self.neighbors.carried_copy(now, to, count);
                        self.pass_on_link_changes();
                    }
                }
                Output::Deliver { origin, packet } => {
                    self.actions.push_back(Action::Deliver { origin, packet })
                }
            }
        }
    }

    /// Queues this call's frames and released packets. Frames follow the routes that they tell of,
    /// and go ahead of a burst of released data.
    fn flush(&mut self) {
        self.carry_out_multicast();
        while let Some(output) = self.names.poll() {
            match output {
                names::Output::Answer(question, answer) => {
                    self.actions.push_back(Action::Answer(question, answer));
                }
                names::Output::Clash(it) => self.claims.suspect(self.now, Address(it).into()),
                _ if self.is_silent_about(None) => {}
                names::Output::Broadcast(it) => self.neighbors.broadcast(self.now, &it, None),
                names::Output::Unicast(to, it) => self.neighbors.unicast(self.now, to, &it, None),
            }
        }
        for (Link { interface, mac }, frame) in
            self.neighbors.flush(self.now, &self.codec, &mut self.counters, &mut self.ledger)
        {
            self.actions.push_back(Action::Send { interface, to: mac, frame });
        }
        for destination in self.releasable.drain(..) {
            if self.routes.contains_key(&destination)
                && let Some(since) = self.held.since(destination)
                && let Some(packets) = self.held.take(destination)
            {
                let (wait, mode) = (self.now - since, self.engine.mode_of(destination));
                self.counters.route_wait += wait;
                self.ledger.release(self.now, destination, mode, wait);
                self.actions.push_back(Action::Release { destination, packets });
            }
        }
        self.actions
            .extend(std::iter::from_fn(|| self.claims.poll_conflict()).map(Action::Conflict));
        self.deadline = earliest([
            self.engine.deadline(),
            self.neighbors.deadline(),
            self.held.deadline(),
            self.claims.deadline(),
            self.names.deadline(),
            self.multicast.deadline(),
        ]);
    }

    pub(crate) fn stop(&mut self) -> Snapshot {
        for destination in std::mem::take(&mut self.routes).into_keys() {
            self.actions.push_back(Action::SetRoute { destination, next_hops: Vec::new() });
        }
        // Entries that share a frame with a goodbye are not read.
        self.multicast.stop();
        self.flush();
        self.neighbors.say_goodbye(self.now);
        self.flush();
        self.engine.snapshot()
    }

    pub(crate) fn poll(&mut self) -> Option<Action<P>> {
        self.actions.pop_front()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(crate) fn neighbors(&self) -> Vec<Neighbor> {
        self.neighbors.list()
    }

    pub(crate) fn routes(&self) -> Vec<Route> {
        let route = |destination, next_hops, info, dormant| {
            let RouteInfo { distance, mode, active } = info;
            Route { destination, next_hops, distance, mode, active, dormant }
        };
        let set = self.routes.iter().filter_map(|(&to, next_hops)| {
            Some(route(to, next_hops.clone(), self.engine.describe(self.now, to)?, false))
        });
        let dormant =
            self.engine.dormant_routes(self.now).into_iter().filter_map(|(to, via, info)| {
                Some(route(to, vec![self.neighbors.next_hop(via)?], info, true))
            });
        let mut all: Vec<_> = set.chain(dormant).collect();
        all.sort_by_key(|route| route.destination);
        all
    }

    pub(crate) fn pending(&self) -> Vec<Pending> {
        self.held.pending(self.now)
    }

    pub(crate) fn conflicts(&self) -> Vec<Conflict> {
        self.claims.conflicts(self.now)
    }

    pub(crate) fn counters(&self) -> &Counters {
        &self.counters
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.engine.epoch()
    }
}
