//! Carries multicast, beside whichever engine routes unicast. docs/multicast.md explains it.
//!
//! [`membership`] finds a group's listeners, and the ways to them. With few listeners a packet names
//! them, follows those ways by unicast, and is copied where the ways part. With many it is [`flood`]ed,
//! and so is one that finds no way round a break. [`seen`] has each node deliver a packet once, flood it
//! once, and pass it on once for each listener.

mod flood;
mod frames;
mod group;
mod membership;
mod message;
mod packet;
mod pieces;
mod recent;
mod seen;
mod usage;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    mem,
    net::IpAddr,
    time::Duration,
};

use flood::Floods;
use frames::Frames;
pub(crate) use frames::LinkLayer;
use membership::Membership;
pub(crate) use message::Message;
use packet::{MAX_PACKET, Packet, PacketId, Progress};
use recent::Recent;
use seen::{Seen, Served};
use usage::Usage;

use crate::{
    Address, Cost, Group, Instant, Link, PacketDrop,
    engine::ChannelState,
    time::earliest,
    timers::{FIRST_PACKETS_KEPT, MIN_QUERY_GAP, STRANDED_WAIT, UNCONFIRMED_KEPT},
};

#[derive(Clone, Copy, Debug, Default)]
struct LinkState {
    cost: Cost,
    /// The round trip, if the link is a long one.
    delay: Duration,
    /// The copies for named listeners that it has taken since it last answered a probe.
    copies: usize,
}

/// The links that are up, and lead to an agent that carries multicast.
type Links = BTreeMap<Link, LinkState>;

/// One copy's way out.
pub(crate) struct Sending {
    pub(crate) to: Link,
    pub(crate) origin: Address,
    pub(crate) group: IpAddr,
    /// If it names listeners, how many such copies wait for the link to answer a probe.
    pub(crate) unconfirmed: Option<usize>,
}

pub(crate) enum Output {
    Broadcast(Message),
    Unicast(Link, Message),
    Frames(Sending, Vec<Vec<u8>>),
    Deliver { origin: Address, packet: Vec<u8> },
    Dropped(PacketDrop),
}

pub(crate) struct Multicast {
    address: Address,
    rng: fastrand::Rng,
    /// That of our last packet.
    id: PacketId,
    links: Links,
    pub(crate) channel: ChannelState,
    membership: Membership,
    frames: Frames,
    seen: Seen,
    floods: Floods,
    /// Our first packets to a group, for the listeners that have yet to report.
    first: Recent<()>,
    /// Copies that went over a link which has answered no probe since, and their listeners.
    unconfirmed: Recent<(Link, Vec<Address>)>,
    /// Packets with listeners that have no way, and when they are sent or else flooded.
    stranded: Recent<Vec<Address>>,
    retry_at: Option<Instant>,
    usage: Usage,
    /// The copies that wait to be put in frames.
    copies: VecDeque<(Sending, Vec<u8>)>,
    outputs: VecDeque<Output>,
}

impl Multicast {
    /// `limit` is in packets a second, for each group.
    pub(crate) fn new(now: Instant, address: Address, limit: u32, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self {
            address,
            id: PacketId { run: rng.u32(..), sequence: 0 },
            links: Links::new(),
            channel: ChannelState::default(),
            membership: Membership::new(address, rng.fork()),
            rng,
            frames: Frames::default(),
            seen: Seen::new(now),
            floods: Floods::default(),
            first: Recent::new(FIRST_PACKETS_KEPT),
            unconfirmed: Recent::new(UNCONFIRMED_KEPT),
            stranded: Recent::new(UNCONFIRMED_KEPT),
            retry_at: None,
            usage: Usage::new(limit),
            copies: VecDeque::new(),
            outputs: VecDeque::new(),
        }
    }

    pub(crate) fn set_joined(&mut self, now: Instant, groups: BTreeSet<IpAddr>) {
        self.membership.set_joined(now, groups);
    }

    /// Has packets go round the node where they can, by adding this to every way through it.
    pub(crate) fn set_surcharge(&mut self, cost: Cost) {
        self.membership.surcharge = cost;
    }

    /// Sends a packet of the node's own.
    pub(crate) fn send(&mut self, now: Instant, group: IpAddr, bytes: &[u8]) {
        if bytes.len() > MAX_PACKET
            || !self.usage.admit(now, group, bytes.len())
            || !self.membership.note_sending(now, group)
        {
            self.usage.counters(now, group).packets_limited += 1;
            return self.outputs.push_back(Output::Dropped(PacketDrop::MulticastLimit));
        }
        self.usage.counters(now, group).packets_sent += 1;
        self.id.sequence = self.id.sequence.wrapping_add(1);
        let (id, origin, age) = (self.id, self.address, Duration::ZERO);
        let (progress, bytes) = (Progress::default(), bytes.into());
        let packet = Packet { id, origin, group, arrived: now, age, progress, bytes };
        let Some(known) = self.membership.group(group) else { return };
        if known.is_flooded() {
            return self.flood(now, packet);
        }
        if now - known.since < FIRST_PACKETS_KEPT {
            self.first.push(now, packet.clone(), ());
        }
        let listeners = Vec::from_iter(known.listeners());
        self.pass_on(now, packet, listeners, None);
    }

    /// Takes a frame of multicast data.
    pub(crate) fn receive(
        &mut self,
        now: Instant,
        (from, broadcast): (Link, bool),
        frame: &[u8],
        layer: LinkLayer,
    ) -> Result<(), PacketDrop> {
        let copy = self.frames.read(now, (from, broadcast), frame, layer)?;
        let Some((packet, mut listeners)) = copy else { return Ok(()) };
        let handled = self.seen.record(now, &packet).ok_or(PacketDrop::MulticastTooOld)?;
        if packet.origin != self.address
            && self.membership.joined.contains(&packet.group)
            && !mem::replace(&mut handled.is_delivered, true)
        {
            self.usage.counters(now, packet.group).packets_delivered += 1;
            let (origin, packet) = (packet.origin, packet.bytes.to_vec());
            self.outputs.push_back(Output::Deliver { origin, packet });
        }
        if listeners.is_empty() {
            let id = packet.id;
            self.flood(now, packet);
            self.floods.note_copy(id, from, broadcast);
            return Ok(());
        }
        let progress = packet.progress;
        for it in &handled.served {
            if it.from == from || progress.is_overtaken_by(it.progress) {
                listeners.retain(|&listener| listener != it.listener);
            }
        }
        listeners.retain(|&it| it != self.address);
        // By another link, it has met ways that changed under it. To follow them again could be a circle.
        let is_back = handled.served.iter().any(|it| listeners.contains(&it.listener));
        if is_back || handled.served.len() > 2 * group::FEW {
            self.flood(now, packet);
        } else if !handled.is_flooded {
            handled.served.extend(listeners.iter().map(|&listener| Served {
                listener,
                from,
                progress,
            }));
            self.pass_on(now, packet, listeners, Some(from));
        }
        Ok(())
    }

    /// Sends a packet toward these listeners. For any that have no way, it waits for a new round.
    fn pass_on(
        &mut self,
        now: Instant,
        packet: Packet,
        listeners: Vec<Address>,
        from: Option<Link>,
    ) {
        let wayless = self.send_toward(now, &packet, listeners, from);
        if !wayless.is_empty() {
            self.membership.ask_after(now, packet.group, MIN_QUERY_GAP);
            self.stranded.push(now, packet, wayless);
            self.retry_at.get_or_insert(now + STRANDED_WAIT + 4 * self.channel.rtt);
        }
    }

    /// Returns the listeners that have no way.
    fn send_toward(
        &mut self,
        now: Instant,
        packet: &Packet,
        mut listeners: Vec<Address>,
        from: Option<Link>,
    ) -> Vec<Address> {
        let Some(known) = self.membership.group(packet.group) else { return listeners };
        listeners.retain(|&it| !known.has_left(it));
        let Some(handled) = self.seen.record(now, packet) else { return listeners };
        let mut copies = known.split(&listeners, from, &self.links);
        copies.retain_mut(|(link, served)| {
            served.retain(|&it| !handled.tried.contains(&(it, *link)));
            handled.tried.extend(served.iter().map(|&it| (it, *link)));
            !served.is_empty()
        });
        for (link, served) in copies {
            listeners.retain(|it| !served.contains(it));
            self.transmit(now, packet, link, &served);
            self.unconfirmed.push(now, packet.clone(), (link, served));
        }
        listeners
    }

    fn flood(&mut self, now: Instant, packet: Packet) {
        let refusal = match self.seen.record(now, &packet) {
            None => PacketDrop::MulticastTooOld,
            Some(handled) => {
                let was_flooded = mem::replace(&mut handled.is_flooded, true);
                if was_flooded || self.floods.start(now, packet, self.channel, &mut self.rng) {
                    return;
                }
                PacketDrop::MulticastLimit
            }
        };
        self.outputs.push_back(Output::Dropped(refusal));
    }

    fn transmit(&mut self, now: Instant, packet: &Packet, to: Link, listeners: &[Address]) {
        let (origin, group) = (packet.origin, packet.group);
        let unconfirmed = self.links.get_mut(&to).filter(|_| !listeners.is_empty()).map(|link| {
            link.copies += 1;
            link.copies
        });
        self.copies
            .push_back((Sending { to, origin, group, unconfirmed }, packet.encode(now, listeners)));
    }

    pub(crate) fn hear(&mut self, now: Instant, from: Link, message: Message) {
        let Some((group, listener)) = self.membership.hear(now, from, message, &self.links) else {
            return;
        };
        self.first.forget(now);
        let is_flooded = self.membership.group(group).is_some_and(|it| it.is_flooded());
        for packet in Vec::from_iter(self.first.packets().filter(|it| it.group == group).cloned()) {
            match is_flooded {
                true => self.flood(now, packet),
                false => self.pass_on(now, packet, vec![listener], None),
            }
        }
    }

    /// Notes that a link has answered a probe after this long, and so has taken the copies before it.
    pub(crate) fn link_works(&mut self, now: Instant, link: Link, took: Duration) {
        self.links.entry(link).and_modify(|it| it.copies = 0);
        self.unconfirmed.take(|at, (to, _)| *to == link && at + took <= now);
    }

    pub(crate) fn link_up(&mut self, now: Instant, link: Link) {
        self.links.insert(link, LinkState::default());
        self.membership.link_up(now, link);
    }

    pub(crate) fn set_link(&mut self, link: Link, cost: Cost, delay: Duration) {
        self.links.entry(link).and_modify(|it| (it.cost, it.delay) = (cost, delay));
    }

    /// Sends the copies that the link may have lost by another way.
    pub(crate) fn link_down(&mut self, now: Instant, link: Link) {
        self.links.remove(&link);
        self.membership.link_down(link);
        self.unconfirmed.forget(now);
        for (mut packet, (_, listeners)) in self.unconfirmed.take(|_, (to, _)| *to == link) {
            packet.progress.is_resent = true;
            self.pass_on(now, packet, listeners, None);
        }
    }

    pub(crate) fn stop(&mut self) {
        self.membership.leave_all(&mut self.outputs);
    }

    pub(crate) fn advance(&mut self, now: Instant) {
        self.membership.advance(now, &self.links, self.channel.crowded, &mut self.outputs);
        if self.retry_at.take_if(|at| *at <= now).is_some() {
            for (packet, listeners) in self.stranded.take(|_, _| true) {
                if !self.send_toward(now, &packet, listeners, None).is_empty() {
                    self.flood(now, packet);
                }
            }
        }
        while let Some((packet, links)) = self.floods.poll(now, &self.links, self.channel) {
            links.into_iter().for_each(|to| self.transmit(now, &packet, to, &[]));
        }
        self.seen.forget(now);
        self.first.forget(now);
        self.unconfirmed.forget(now);
    }

    pub(crate) fn poll(&mut self, now: Instant, layer: LinkLayer) -> Option<Output> {
        let Some((sending, copy)) = self.copies.pop_front() else {
            return self.outputs.pop_front();
        };
        let (frames, counters) = (
            self.frames.write(now, sending.to, &copy, layer),
            self.usage.counters(now, sending.group),
        );
        counters.frames_sent += frames.len() as u64;
        counters.bytes_sent += frames.iter().map(|it| it.len() as u64).sum::<u64>();
        Some(Output::Frames(sending, frames))
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.membership.deadline(), self.floods.deadline(), self.retry_at])
    }

    pub(crate) fn groups(&self) -> Vec<Group> {
        let (usage, joined) = (self.usage.all(), &self.membership.joined);
        let all = self.membership.groups().chain(usage.keys().chain(joined).copied());
        let describe = |address| {
            let known = self.membership.group(address);
            Group {
                address,
                is_joined: joined.contains(&address),
                has_sender: known.is_some(),
                is_flooded: known.is_some_and(|it| it.is_flooded()),
                listeners: known.into_iter().flat_map(|it| it.listeners()).collect(),
                counters: usage.get(&address).copied().unwrap_or_default(),
            }
        };
        BTreeSet::from_iter(all).into_iter().map(describe).collect()
    }
}
