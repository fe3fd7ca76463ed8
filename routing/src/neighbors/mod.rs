//! Neighbour sensing: who is in range, whether their frames are fresh, and what each link costs.
//!
//! A node that is heard for the first time must answer a challenge ([`handshake`]). From then on
//! each of its frames is accepted once ([`replay`]), if it is young enough ([`peer_clock`]). Its
//! broadcasts, and its [`hello`]s, show how much the link loses each way ([`quality`]). When it falls
//! silent we probe it, and give the link up if it does not answer ([`liveness`]). A [`radio`]'s
//! counters can start that sooner. Loss and [`speed`] make a link's [`cost`]. Routing hears of all
//! this as a queue of [`Change`]s.

mod channel;
mod cost;
mod delay;
mod handshake;
mod hello;
mod listing;
mod liveness;
mod message;
mod neighbor;
mod peer_clock;
mod quality;
mod radio;
mod receive;
mod replay;
mod samples;
mod speed;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use channel::{Channel, Driver};
use handshake::Handshakes;
use hello::Schedule;
use liveness::Due;
use message::DEFAULT_MTU;
pub(crate) use message::Message;
use neighbor::{Neighbor, alias};
pub(crate) use peer_clock::{PeerClock, Reading};

use crate::{
    Address, Cost, Counters, Instant, Link, Mac, Medium, NextHop, Station,
    engine::{ChannelState, LinkMeasures, Pace},
    frame::{BootId, Codec},
    ledger::{Account, Ledger},
    outbox::Outbox,
    time::earliest,
    timer_queue::TimerQueue,
    timers::{
        COPY_PROBE_GAP, FAST_COPY_PROBE_GAP, FLOWING_FOR, HELLO_INTERVAL, KEEP_ALIVE_INTERVAL,
        QUIET_KEEP_ALIVE_INTERVAL, UNHEARD_AFTER,
    },
    wire::Entry,
};

const MAX_NEIGHBORS: usize = 2048;
/// Fewer neighbours than this are no crowd.
const MIN_CROWD: usize = 5;
/// So many copies of multicast are worth a probe and its answer.
const COPIES_PER_PROBE: usize = 16;

/// A change in a link that routing must know of.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Change {
    /// `is_old` is for an agent of the first release. The link's cost follows.
    Up {
        neighbor: NextHop,
        is_old: bool,
    },
    Cost(Link, Cost, LinkMeasures),
    Down(NextHop),
    /// The neighbour has shown that it has accepted this boot of ours.
    Greeted(Link),
    Mtu(Link, u16),
    /// A new neighbour has our address, or another neighbour's.
    DuplicateAddress(Address),
    SharedMac(Link, [Address; 2]),
    RoundTrip(Link, Duration),
    /// A round trip is over the bound.
    TooFar(Link, Duration),
    ReadStation(Link),
}

struct Interface {
    schedule: Schedule,
    channel: Channel,
    mtu: u16,
    came_up: Instant,
}

pub(crate) struct Neighbors {
    address: Address,
    rng: fastrand::Rng,
    interfaces: BTreeMap<u8, Interface>,
    table: BTreeMap<Link, Neighbor>,
    handshakes: Handshakes,
    timers: TimerQueue<Link>,
    outbox: Outbox,
    changes: VecDeque<Change>,
    quiet: bool,
    /// Whether to ask each neighbour to show that it has accepted this boot of ours.
    pub(crate) wants_greetings: bool,
}

impl Neighbors {
    pub(crate) fn new(address: Address, mut rng: fastrand::Rng) -> Self {
        Self {
            address,
            outbox: Outbox::new(BootId(rng.u32(..))),
            rng,
            interfaces: BTreeMap::new(),
            table: BTreeMap::new(),
            handshakes: Handshakes::default(),
            timers: TimerQueue::default(),
            changes: VecDeque::new(),
            quiet: false,
            wants_greetings: false,
        }
    }

    pub(crate) fn interface_up(&mut self, now: Instant, interface: u8, mac: Mac) {
        if self.own_mac(interface) != Some(mac) {
            self.interface_down(interface);
            self.outbox.set_mac(interface, mac);
            let (schedule, mut channel) = (Schedule::new(now, &mut self.rng), Channel::default());
            channel.quiet = self.quiet;
            let new = Interface { schedule, channel, mtu: DEFAULT_MTU, came_up: now };
            self.interfaces.insert(interface, new);
        }
    }

    pub(crate) fn configure(&mut self, now: Instant, interface: u8, cost: Cost, mtu: u16) {
        let Some(it) = self.interfaces.get_mut(&interface) else { return };
        // Labels fall along a path only if every link costs something.
        it.channel.base_cost = Some(cost.max(Cost(1)));
        if std::mem::replace(&mut it.mtu, mtu) != mtu {
            it.schedule.hello_now(now);
        }
        self.links_on(interface).into_iter().for_each(|link| self.review(now, link));
    }

    pub(crate) fn set_medium(&mut self, now: Instant, interface: u8, medium: Medium) {
        let Some(it) = self.interfaces.get_mut(&interface) else { return };
        if std::mem::replace(&mut it.channel.medium, medium).rate != medium.rate {
            self.links_on(interface).into_iter().for_each(|link| self.review(now, link));
        }
    }

    fn links_on(&self, interface: u8) -> Vec<Link> {
        self.table.keys().filter(|link| link.interface == interface).copied().collect()
    }

    /// Our boot, and the address of our first interface that is up.
    pub(crate) fn identity(&self) -> Option<(BootId, Mac)> {
        Some((self.outbox.boot(), self.own_mac(*self.interfaces.keys().next()?)?))
    }

    pub(crate) fn interface_down(&mut self, interface: u8) {
        self.interfaces.remove(&interface);
        self.links_on(interface).into_iter().for_each(|link| self.forget(link));
    }

    /// The address of an interface that is up.
    pub(crate) fn own_mac(&self, interface: u8) -> Option<Mac> {
        self.interfaces.get(&interface).and(self.outbox.mac(interface))
    }

    pub(crate) fn advance(&mut self, now: Instant) {
        while let Some(link) = self.timers.pop_due(now) {
            self.review(now, link);
        }
        let due: Vec<_> = (self.interfaces.iter_mut())
            .filter_map(|(&interface, Interface { schedule, .. })| {
                let due = schedule.poll(now, &mut self.rng)?;
                schedule.note_broadcast(now, &mut self.rng);
                Some((Link { interface, mac: Mac::BROADCAST }, due))
            })
            .collect();
        for (everyone, due) in due {
            match due {
                hello::Due::Hello => self.say_hello(now, everyone),
                hello::Due::Beacon => self.outbox.touch(everyone),
            }
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let hellos = self.interfaces.values().map(|interface| interface.schedule.deadline());
        earliest(hellos.chain([self.timers.deadline()]))
    }

    pub(crate) fn channel_state(&self) -> ChannelState {
        let interfaces = || self.interfaces.values();
        ChannelState {
            crowded: interfaces().len() == 1 && interfaces().all(|it| it.channel.is_crowded()),
            rtt: interfaces().map(|it| it.channel.rtt).max().unwrap_or_default(),
        }
    }

    /// Does what a link's state calls for, tells routing of any change, and sets its timer.
    fn review(&mut self, now: Instant, link: Link) {
        let Some(neighbor) = self.table.get_mut(&link) else { return };
        let Some(Interface { channel, .. }) = self.interfaces.get_mut(&link.interface) else {
            return;
        };
        match neighbor.liveness.poll(now, &neighbor.quality, channel) {
            None => {}
            Some(Due::Probe) => neighbor.probe(now, link, channel, &mut self.outbox),
            Some(Due::EmptyUnicast) => self.outbox.touch(link),
            Some(Due::GiveUp) => neighbor.fail(now, channel),
            Some(Due::Forget) => return self.forget(link),
        }
        if neighbor.next_speed_probe(now, channel).is_some_and(|at| at <= now) {
            neighbor.probe(now, link, channel, &mut self.outbox);
        }
        self.changes.extend(neighbor.radio.poll(now).then_some(Change::ReadStation(link)));
        self.changes.extend(neighbor.take_changes(link, channel).into_iter().flatten());
        self.changes.extend(neighbor.take_mtu_change(link));
        self.timers.wake_by(link, neighbor.deadline(now, channel));
    }

    fn forget(&mut self, link: Link) {
        self.timers.cancel(link);
        if let Some(Neighbor { address, reported_cost: Some(_), .. }) = self.table.remove(&link) {
            self.changes.push_back(Change::Down(NextHop { link, address }));
        }
    }

    fn say_hello(&mut self, now: Instant, everyone: Link) {
        self.handshakes.forget_old(now);
        let mut around: Vec<_> = (self.table.iter_mut())
            .filter(|(link, it)| link.interface == everyone.interface && !it.liveness.is_gone())
            .collect();
        let mut interval = HELLO_INTERVAL;
        if let Some(interface) = self.interfaces.get_mut(&everyone.interface) {
            let listings: Vec<_> =
                around.iter().map(|(link, it)| (alias(it.boot, link.mac), &it.listing)).collect();
            let crowded = around.len() >= MIN_CROWD && listing::are_connected(&listings);
            let deliveries = around.iter().map(|(_, it)| it.quality.two_way_delivery());
            interface.channel.note_crowd(crowded.then(|| deliveries.collect()));
            interval = interface.schedule.note_crowd(crowded);
        }
        around.sort_by_cached_key(|(_, it)| Reverse(it.listing.urgency(it.share_heard())));
        let (capacity, mut heard) = (listing::capacity(around.len()), Vec::new());
        for (link, neighbor) in around {
            let share = (heard.len() < capacity).then(|| neighbor.share_heard());
            neighbor.listing.note_hello_sent(share);
            heard.extend(share.map(|share| (alias(neighbor.boot, link.mac), share)));
        }
        let mtu = self.interfaces[&everyone.interface].mtu;
        self.outbox.push(everyone, &Message::Hello { interval, heard, mtu });
    }

    pub(crate) fn say_goodbye(&mut self, now: Instant) {
        self.broadcast(now, &Message::Goodbye, None);
    }

    /// Ends every link at both of its ends. Each comes up afresh with the next frames.
    pub(crate) fn drop_links(&mut self, now: Instant) {
        self.say_goodbye(now);
        for link in Vec::from_iter(self.table.keys().copied()) {
            self.update(now, link, |it, channel| it.give_up(now, channel));
        }
    }

    pub(crate) fn has_link(&self) -> bool {
        self.table.values().any(|it| it.liveness.is_up())
    }

    pub(crate) fn broadcast(&mut self, now: Instant, entry: &impl Entry, account: Option<Account>) {
        for (&interface, Interface { schedule, .. }) in &mut self.interfaces {
            schedule.note_broadcast(now, &mut self.rng);
            self.outbox.push_charged(Link { interface, mac: Mac::BROADCAST }, entry, account);
        }
    }

    pub(crate) fn unicast(
        &mut self,
        now: Instant,
        link: Link,
        entry: &impl Entry,
        account: Option<Account>,
    ) {
        self.outbox.push_charged(link, entry, account);
        self.update(now, link, |it, channel| it.liveness.sent_unicast(now, channel));
    }

    /// Probes a link whose data the host is pacing.
    pub(crate) fn probe(&mut self, now: Instant, link: Link) {
        if let Some(neighbor) = self.table.get_mut(&link) {
            neighbor.speed.note_paced(now);
            neighbor.probe(now, link, &self.interfaces[&link.interface].channel, &mut self.outbox);
        }
    }

    pub(crate) fn carried_data(&mut self, now: Instant, link: Link, pace: Pace) {
        self.update(now, link, |it, channel| {
            if pace != Pace::Lone {
                channel.flowing_until = now + FLOWING_FOR;
            }
            it.carried_data(now, pace, channel);
        });
    }

    /// Notes that a link has taken a copy of a multicast packet. That is kept until a probe is answered,
    /// so a break delays it and does not lose it, and the link needs no beacons.
    pub(crate) fn carried_copy(&mut self, now: Instant, link: Link, unconfirmed: usize) {
        self.carried_data(now, link, Pace::Slow);
        let gap =
            if unconfirmed >= COPIES_PER_PROBE { FAST_COPY_PROBE_GAP } else { COPY_PROBE_GAP };
        self.update(now, link, |it, _| it.liveness.confirm_every(now, gap));
    }

    pub(crate) fn delivered(&mut self, now: Instant, link: Link) {
        if let Some(interface) = self.interfaces.get_mut(&link.interface) {
            interface.channel.feedback = true;
        }
        self.update(now, link, |it, channel| it.liveness.delivered(now, channel));
    }

    pub(crate) fn failed(&mut self, now: Instant, link: Link) {
        self.update(now, link, |it, channel| it.liveness.failed(now, channel));
    }

    pub(crate) fn note_status(&mut self, now: Instant, link: Link, acked: bool) {
        self.update(now, link, |it, channel| match (acked, channel.driver) {
            (true, _) if channel.is_trusted() => it.liveness.delivered(now, channel),
            (false, _) if channel.is_trusted() => it.liveness.failed(now, channel),
            (true, Driver::Silent) => channel.driver = Driver::Reporting,
            (false, Driver::Reporting | Driver::Proven) => it.liveness.was_not_acked(now, channel),
            _ => {}
        });
    }

    pub(crate) fn note_station(&mut self, now: Instant, link: Link, station: Station) {
        self.update(now, link, |it, _| it.note_station(now, station));
    }

    pub(crate) fn note_routing_entry(&mut self, now: Instant, link: Link) {
        self.table.entry(link).and_modify(|it| it.last_routing_entry = now);
    }

    /// The links that are up, and have brought no routing entry for a second.
    pub(crate) fn silent_links(&self, now: Instant) -> Vec<Link> {
        let is_silent =
            |it: &Neighbor| it.liveness.is_up() && now - it.last_routing_entry >= UNHEARD_AFTER;
        self.table.iter().filter(|(_, it)| is_silent(it)).map(|(&link, _)| link).collect()
    }

    /// The clock of a neighbour that has this boot id, unless it is an agent of the first release.
    pub(crate) fn clock_of(&self, link: Link, boot: BootId) -> Option<&PeerClock> {
        self.table.get(&link).filter(|it| it.boot == boot)?.clock.as_ref()
    }

    /// The longest packet that reaches a neighbour, or with the broadcast address all on an interface.
    pub(crate) fn mtu_to(&self, to: Link) -> Option<u16> {
        let links = match to.mac {
            Mac::BROADCAST => Link { mac: Mac([0; 6]), ..to }..=to,
            _ => to..=to,
        };
        let own = self.interfaces.get(&to.interface)?.mtu;
        Some(self.table.range(links).fold(own, |least, (_, it)| least.min(it.mtu)))
    }

    pub(crate) fn is_in_doubt(&self, link: Link) -> bool {
        self.table.get(&link).is_some_and(|neighbor| neighbor.liveness.is_in_doubt())
    }

    pub(crate) fn is_up(&self, link: Link) -> bool {
        self.table.get(&link).is_some_and(|neighbor| neighbor.liveness.is_up())
    }

    fn update(
        &mut self,
        now: Instant,
        link: Link,
        change: impl FnOnce(&mut Neighbor, &mut Channel),
    ) {
        if let Some((neighbor, interface)) =
            self.table.get_mut(&link).zip(self.interfaces.get_mut(&link.interface))
        {
            change(neighbor, &mut interface.channel);
            self.review(now, link);
        }
    }

    pub(crate) fn keep_alive_until(&mut self, until: Instant) {
        let interval = if self.quiet { QUIET_KEEP_ALIVE_INTERVAL } else { KEEP_ALIVE_INTERVAL };
        self.interfaces.values_mut().for_each(|it| it.schedule.beacon(interval, until));
    }

    /// Says whether only the links that carry data are worth watching.
    pub(crate) fn set_quiet(&mut self, quiet: bool) {
        self.quiet = quiet;
        self.interfaces.values_mut().for_each(|it| it.channel.quiet = quiet);
    }

    pub(crate) fn next_hop(&self, link: Link) -> Option<NextHop> {
        Some(NextHop { link, address: self.table.get(&link)?.address })
    }

    /// Notes that one more route uses a link.
    pub(crate) fn rely_on(&mut self, link: Link) -> Option<NextHop> {
        let neighbor = self.table.get_mut(&link)?;
        neighbor.liveness.routes += 1;
        let channel = &self.interfaces[&link.interface].channel;
        self.timers.wake_by(link, neighbor.liveness.deadline(&neighbor.quality, channel));
        Some(NextHop { link, address: neighbor.address })
    }

    pub(crate) fn stop_relying_on(&mut self, link: Link) {
        if let Some(neighbor) = self.table.get_mut(&link) {
            neighbor.liveness.routes = neighbor.liveness.routes.saturating_sub(1);
        }
    }

    pub(crate) fn poll_change(&mut self) -> Option<Change> {
        self.changes.pop_front()
    }

    pub(crate) fn flush(
        &mut self,
        now: Instant,
        codec: &Codec,
        counters: &mut Counters,
        ledger: &mut Ledger,
    ) -> Vec<(Link, Vec<u8>)> {
        let early = self.interfaces.iter_mut().filter_map(|(&interface, it)| {
            let everyone = Link { interface, mac: Mac::BROADCAST };
            let shares = self.outbox.has_frame_for(everyone)
                && it.schedule.take_early_hello(now, &mut self.rng);
            shares.then_some(everyone)
        });
        early.collect::<Vec<_>>().into_iter().for_each(|everyone| self.say_hello(now, everyone));
        self.outbox.flush(now, codec, &Message::Clock(Reading::at(now)), counters, ledger)
    }

    pub(crate) fn list(&self) -> Vec<crate::Neighbor> {
        let describe = |(&link, neighbor): (&Link, &Neighbor)| {
            let channel = &self.interfaces[&link.interface].channel;
            crate::Neighbor {
                link,
                address: neighbor.address,
                up: neighbor.liveness.is_up(),
                cost: neighbor.reported_cost.unwrap_or(neighbor.cost(channel)).0,
                receive_quality: neighbor.quality.receive().ratio(),
                recent_receive_quality: neighbor.quality.recent_receive(),
                transmit_quality: neighbor.quality.transmit().ratio(),
                round_trip: neighbor.speed.delay.shortest(),
                rate: channel.medium.rate.or(neighbor.radio.rate()),
                signal: neighbor.radio.signal(),
            }
        };
        self.table.iter().map(describe).collect()
    }
}
