//! Finds each group's listeners, and only while the group has a sender.
//!
//! A sender floods a *query*, and each listener floods a *report*. The reports count their distance, so
//! every node learns the ways to each listener. A node that joins or leaves a group reports that only if
//! the group has been asked about lately.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::IpAddr,
    time::Duration,
};

use super::{
    Links, Message, Output,
    flood::lacking,
    group::{Group, News},
};
use crate::{
    Address, Cost, Instant, Link,
    time::{jitter, ms},
    timer_queue::TimerQueue,
    timers::{
        DRAINED_RELAY_DELAY, GROUP_LIFETIME, MIN_QUERY_GAP, MULTICAST_JITTER, MULTICAST_MEMORY,
        QUERIES_MERGE_WITHIN, REPORT_DELAY_PER_HOP, REPORT_REPEAT, SUMMARY_WAITS,
    },
    token_bucket::TokenBucket,
};

pub(super) const MAX_GROUPS: usize = 256;
const MAX_QUERIES: usize = 4096;
/// The limit on the groups that a node starts to send to.
const NEW_GROUP_LIMIT: TokenBucket = TokenBucket::new(64, ms(1000));

/// Something that is to be sent, as it stands when its time comes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    Query(IpAddr),
    Report(IpAddr, Address),
    /// With how many times that has been done.
    Summarise(Link, usize),
    Count(IpAddr),
}

/// A query or a report that is being passed on. A radio repeats no broadcast, so it goes a second time,
/// and then by unicast too to the neighbours that have not been heard to pass it on.
#[derive(Default)]
struct Broadcast {
    is_sent: bool,
    holders: BTreeSet<Link>,
}

pub(super) struct Membership {
    address: Address,
    rng: fastrand::Rng,
    pub(super) joined: BTreeSet<IpAddr>,
    /// What the node adds to the distances that it passes on.
    pub(super) surcharge: Cost,
    groups: BTreeMap<IpAddr, Group>,
    /// The serial of our last report of each group, while that has a sender.
    reported: BTreeMap<IpAddr, u32>,
    serial: u32,
    queries: BTreeMap<u32, Instant>,
    new_group_limit: TokenBucket,
    tasks: TimerQueue<Task>,
    broadcasts: BTreeMap<Task, Broadcast>,
}

impl Membership {
    pub(super) fn new(address: Address, mut rng: fastrand::Rng) -> Self {
        Self {
            address,
            serial: rng.u32(..),
            rng,
            joined: BTreeSet::new(),
            surcharge: Cost::ZERO,
            groups: BTreeMap::new(),
            reported: BTreeMap::new(),
            queries: BTreeMap::new(),
            new_group_limit: NEW_GROUP_LIMIT,
            tasks: TimerQueue::default(),
            broadcasts: BTreeMap::new(),
        }
    }

    pub(super) fn group(&self, group: IpAddr) -> Option<&Group> {
        self.groups.get(&group)
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = IpAddr> {
        self.groups.keys().copied()
    }

    pub(super) fn set_joined(&mut self, now: Instant, joined: BTreeSet<IpAddr>) {
        let changed = &self.joined ^ &joined;
        self.joined = joined;
        for group in changed {
            if self.groups.contains_key(&group) {
                self.report(now, group);
            }
        }
    }

    /// Notes that we send to a group, and asks for its listeners if that is due. Returns whether there is
    /// room for the group.
    pub(super) fn note_sending(&mut self, now: Instant, group: IpAddr) -> bool {
        match self.groups.get(&group) {
            Some(known) => self.ask_after(now, group, known.query_interval()),
            None if self.new_group_limit.try_take(now) => {
                self.ask_after(now, group, Duration::ZERO)
            }
            None => {}
        }
        self.groups.contains_key(&group)
    }

    /// Starts a round, unless the last one began within `gap`.
    pub(super) fn ask_after(&mut self, now: Instant, group: IpAddr, gap: Duration) {
        self.ask(now, group, gap, GROUP_LIFETIME.as_secs() as u8);
    }

    fn ask(&mut self, now: Instant, group: IpAddr, gap: Duration, seconds: u8) {
        if seconds > 0 && self.groups.get(&group).is_none_or(|it| now - it.asked >= gap) {
            let id = self.rng.u32(..);
            self.on_query(now, group, id, seconds);
        }
    }

    fn on_query(&mut self, now: Instant, group: IpAddr, id: u32, seconds: u8) {
        if self.queries.contains_key(&id) {
            return;
        }
        self.queries.retain(|_, at| now - *at < MULTICAST_MEMORY);
        if self.queries.len() == MAX_QUERIES {
            return;
        }
        self.queries.insert(id, now);
        let is_full = self.groups.len() == MAX_GROUPS;
        match self.groups.get_mut(&group) {
            // Senders that start together need only one round.
            Some(known) if now - known.asked < QUERIES_MERGE_WITHIN => {
                return known.prolong(now, seconds);
            }
            None if is_full => return,
            _ => {}
        }
        let known = self.groups.entry(group).or_insert_with(|| Group::new(now));
        known.start_round(now, id);
        known.prolong(now, seconds);
        self.tasks.wake_by(Task::Count(group), known.deadline());
        self.broadcast_twice(now, Task::Query(group));
        if self.joined.contains(&group) {
            self.report(now, group);
        }
    }

    fn report(&mut self, now: Instant, group: IpAddr) {
        self.serial = self.serial.wrapping_add(1);
        self.reported.insert(group, self.serial);
        // It must not overtake the query.
        self.broadcast_twice(now + 3 * MULTICAST_JITTER, Task::Report(group, self.address));
    }

    fn broadcast_twice(&mut self, at: Instant, task: Task) {
        self.tasks.wake_by(task, at + jitter(&mut self.rng, MULTICAST_JITTER));
        self.broadcasts.insert(task, Broadcast::default());
    }

    /// Returns the group and the listener, if the message tells of a new one.
    pub(super) fn hear(
        &mut self,
        now: Instant,
        from: Link,
        message: Message,
        links: &Links,
    ) -> Option<(IpAddr, Address)> {
        let new = self.act_on(now, from, message, links);
        let task = match message {
            Message::Query { group, .. } => Task::Query(group),
            Message::Report { group, listener, .. } => Task::Report(group, listener),
            Message::Summary { .. } => return new,
        };
        self.broadcasts.entry(task).and_modify(|it| _ = it.holders.insert(from));
        new
    }

    fn act_on(
        &mut self,
        now: Instant,
        from: Link,
        message: Message,
        links: &Links,
    ) -> Option<(IpAddr, Address)> {
        match message {
            Message::Query { group, id, seconds } => self.on_query(now, group, id, seconds),
            Message::Summary { group, digest, seconds } if self.digest(group) != Some(digest) => {
                // A little less, or new links alone could keep a group alive for ever.
                self.ask(now, group, MIN_QUERY_GAP, seconds.saturating_sub(2));
            }
            Message::Report { group, listener, serial, distance } if listener != self.address => {
                let known = self.groups.get_mut(&group)?;
                let news = known.hear(now, (from, links), (listener, serial, distance))?;
                // Waiting by a link's cost lets the report come by the cheapest way first.
                let extra = links.get(&from)?.cost.saturating_sub(Cost::HOP) + self.surcharge;
                let wait = REPORT_DELAY_PER_HOP.mul_f64(extra.etx()).min(DRAINED_RELAY_DELAY);
                self.broadcast_twice(now + wait, Task::Report(group, listener));
                return (news == News::NewListener).then_some((group, listener));
            }
            Message::Summary { .. } | Message::Report { .. } => {}
        }
        None
    }

    fn digest(&self, group: IpAddr) -> Option<u32> {
        Some(self.groups.get(&group)?.digest(self.joined.contains(&group)))
    }

    pub(super) fn link_up(&mut self, now: Instant, link: Link) {
        if !self.groups.is_empty() {
            self.tasks.wake_by(Task::Summarise(link, 0), now + SUMMARY_WAITS[0]);
        }
    }

    pub(super) fn link_down(&mut self, link: Link) {
        self.groups.values_mut().for_each(|it| it.forget_link(link));
    }

    /// Reports that we leave every group.
    pub(super) fn leave_all(&mut self, outputs: &mut VecDeque<Output>) {
        let (listener, serial) = (self.address, self.serial.wrapping_add(1));
        for group in std::mem::take(&mut self.reported).into_keys() {
            let report = Message::Report { group, listener, serial, distance: None };
            outputs.push_back(Output::Broadcast(report));
        }
    }

    pub(super) fn advance(
        &mut self,
        now: Instant,
        links: &Links,
        is_crowded: bool,
        outputs: &mut VecDeque<Output>,
    ) {
        while let Some(task) = self.tasks.pop_due(now) {
            let message = match task {
                Task::Query(group) => self.group(group).map(|it| Message::Query {
                    group,
                    id: it.query,
                    seconds: it.seconds_left(now),
                }),
                Task::Report(group, listener) => self.report_of(group, listener, links),
                Task::Summarise(link, done) => {
                    if let Some(&wait) = SUMMARY_WAITS.get(done + 1) {
                        self.tasks.wake_by(Task::Summarise(link, done + 1), now + wait);
                    }
                    let summary = |group| {
                        Some(Message::Summary {
                            group,
                            digest: self.digest(group)?,
                            seconds: self.group(group)?.seconds_left(now),
                        })
                    };
                    let all =
                        self.groups().filter(|_| links.contains_key(&link)).filter_map(summary);
                    outputs.extend(all.map(|it| Output::Unicast(link, it)));
                    None
                }
                Task::Count(group) => {
                    self.count(now, group);
                    None
                }
            };
            let (broadcast, Some(message)) = (self.broadcasts.remove(&task), message) else {
                continue;
            };
            outputs.push_back(Output::Broadcast(message));
            // In a crowd, others repeat it often enough.
            match broadcast.filter(|_| !is_crowded) {
                Some(Broadcast { is_sent: false, holders }) => {
                    self.broadcasts.insert(task, Broadcast { is_sent: true, holders });
                    self.tasks.wake_by(task, now + REPORT_REPEAT);
                }
                Some(Broadcast { holders, .. }) => {
                    outputs.extend(
                        lacking(links, &holders).into_iter().map(|it| Output::Unicast(it, message)),
                    );
                }
                None => {}
            }
        }
    }

    fn report_of(&mut self, group: IpAddr, listener: Address, links: &Links) -> Option<Message> {
        let known = self.groups.get_mut(&group)?;
        let (serial, distance) = match self.joined.contains(&group) {
            _ if listener != self.address => {
                let (serial, distance) = known.advertise(listener, links)?;
                (serial, distance.map(|it| it + self.surcharge))
            }
            true if known.has_enough() => return None,
            is_joined => (*self.reported.get(&group)?, is_joined.then_some(Cost::ZERO)),
        };
        Some(Message::Report { group, listener, serial, distance })
    }

    fn count(&mut self, now: Instant, group: IpAddr) {
        let Some(known) = self.groups.get_mut(&group) else { return };
        if known.advance(now) {
            self.tasks.wake_by(Task::Count(group), known.deadline());
        } else {
            self.groups.remove(&group);
            self.reported.remove(&group);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.tasks.deadline()
    }
}
