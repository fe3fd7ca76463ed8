//! Finds a node's addresses by its name, and its name by an address.
//!
//! Names are found as routes are: on demand. A node floods a *query*, and the owner's answer comes
//! back hop by hop. Answers and misses are [cached](cache), and misses are rationed. A node whose name
//! or addresses change floods a *notice*, which clears the caches. Otherwise nothing is sent.

mod cache;
mod message;

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
};

use cache::Cache;
pub(crate) use message::Message;
use message::{MAX_ADDRESSES, is_name};

use crate::{
    Instant, Link,
    time::{earliest, jitter, ms},
    timer_queue::TimerQueue,
    timers::{NAME_FLOOD_JITTER, NAME_NOTICE_DELAY, QUERY_LIFETIME, QUERY_WAITS},
    token_bucket::TokenBucket,
};

/// The limit on look-ups that find nothing.
const MISS_LIMIT: TokenBucket = TokenBucket::new(32, ms(2000));
const RELAY_RATE_LIMIT: TokenBucket = TokenBucket::new(256, ms(10));

/// A node, as names know it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    /// Up to 63 of `a` to `z`, the digits and `-`.
    pub name: String,
    /// Up to 16.
    pub addresses: Vec<IpAddr>,
}

/// What a look-up goes by.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    /// A [`Host::name`].
    Name(String),
    /// One of a node's addresses.
    Address(IpAddr),
}

/// How a look-up ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// A node has answered.
    Found(Host),
    /// The mesh was asked, and no node answered.
    NotFound,
    /// The mesh was not asked, since too many look-ups have found nothing lately.
    Rationed,
    /// The mesh was not asked, since the node has no part in it.
    CutOff,
}

impl Host {
    fn questions(&self) -> impl Iterator<Item = Question> {
        let addresses = self.addresses.iter().copied().map(Question::Address);
        addresses.chain([Question::Name(self.name.clone())])
    }

    fn answers(&self, question: &Question) -> bool {
        match question {
            Question::Name(name) => self.name == *name,
            Question::Address(address) => self.addresses.contains(address),
        }
    }
}

pub(crate) enum Output {
    Broadcast(Message),
    Unicast(Link, Message),
    Answer(Question, Answer),
    /// Another node says that it has one of our addresses.
    Clash(IpAddr),
}

/// A query or a notice that has passed here.
struct Flood {
    at: Instant,
    /// The link that an answer has yet to go back by.
    way_back: Option<Link>,
    message: Message,
}

struct LookUp {
    tries: usize,
    deadline: Instant,
    is_rationed: bool,
}

pub(crate) struct Names {
    own: Option<Host>,
    /// Whether a notice is owed, and when it goes. That is not known until there is a neighbour.
    notice: Option<Option<Instant>>,
    rng: fastrand::Rng,
    cache: Cache,
    look_ups: BTreeMap<Question, LookUp>,
    miss_limit: TokenBucket,
    /// By id. The limit on relays bounds them.
    floods: BTreeMap<u32, Flood>,
    relay_limit: TokenBucket,
    relay_at: TimerQueue<u32>,
    outputs: VecDeque<Output>,
}

impl Names {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            own: None,
            notice: None,
            rng: fastrand::Rng::with_seed(seed),
            cache: Cache::default(),
            look_ups: BTreeMap::new(),
            miss_limit: MISS_LIMIT,
            floods: BTreeMap::new(),
            relay_limit: RELAY_RATE_LIMIT,
            relay_at: TimerQueue::default(),
            outputs: VecDeque::new(),
        }
    }

    pub(crate) fn set_own(&mut self, mut host: Host, is_new: bool) {
        host.addresses.truncate(MAX_ADDRESSES);
        self.own = Some(host).filter(|it| is_name(it.name.as_bytes()));
        self.notice = self.notice.or(is_new.then_some(None));
    }

    /// Notes that the node has a neighbour.
    pub(crate) fn note_link(&mut self, now: Instant) {
        self.notice.iter_mut().for_each(|at| _ = at.get_or_insert(now + NAME_NOTICE_DELAY));
    }

    pub(crate) fn look_up(&mut self, now: Instant, question: Question, is_cut_off: bool) {
        let own = self.own.clone().filter(|it| it.answers(&question)).map(Answer::Found);
        let is_rationed = !self.cache.was_found(&question);
        let answer = match own.or_else(|| self.cache.answer(now, &question)) {
            Some(answer) => answer,
            None if matches!(&question, Question::Name(it) if !is_name(it.as_bytes())) => {
                Answer::NotFound
            }
            None if self.look_ups.contains_key(&question) => return,
            None if is_cut_off => Answer::CutOff,
            None if is_rationed && !self.miss_limit.try_take(now) => Answer::Rationed,
            None => return self.ask(now, question, 0, is_rationed),
        };
        self.outputs.push_back(Output::Answer(question, answer));
    }

    fn ask(&mut self, now: Instant, question: Question, tries: usize, is_rationed: bool) {
        let look_up = LookUp { tries: tries + 1, deadline: now + QUERY_WAITS[tries], is_rationed };
        self.look_ups.insert(question.clone(), look_up);
        let id = self.rng.u32(..);
        self.flood(now, id, None, Message::Query { id, question });
    }

    pub(crate) fn hear(&mut self, now: Instant, from: Link, message: Message) {
        match &message {
            Message::Answer { id, host } => self.on_answer(now, *id, host),
            Message::Query { id, .. } | Message::Notice { id, .. }
                if self.floods.contains_key(id) || !self.relay_limit.try_take(now) => {}
            &Message::Query { id, ref question } => {
                match self.own.clone().filter(|it| it.answers(question)) {
                    Some(host) => {
                        self.outputs.push_back(Output::Unicast(from, Message::Answer { id, host }));
                        self.remember(now, id, None, message);
                    }
                    None => self.flood(now, id, Some(from), message),
                }
            }
            &Message::Notice { id, ref host } => {
                self.cache.forget(host);
                let ours = self.own.iter().flat_map(|it| &it.addresses);
                let shared = ours.filter(|it| host.addresses.contains(it));
                self.outputs.extend(shared.map(|&it| Output::Clash(it)));
                self.flood(now, id, None, message);
            }
        }
    }

    fn on_answer(&mut self, now: Instant, id: u32, host: &Host) {
        let Some(Flood { way_back, message: Message::Query { question, .. }, .. }) =
            self.floods.get_mut(&id)
        else {
            return;
        };
        if let Some(link) = way_back.take() {
            let answer = Message::Answer { id, host: host.clone() };
            self.outputs.push_back(Output::Unicast(link, answer));
        }
        if host.answers(question)
            && let Some((question, look_up)) = self.look_ups.remove_entry(question)
        {
            if look_up.is_rationed {
                self.miss_limit.refund();
            }
            self.cache.add_host(now, host);
            self.outputs.push_back(Output::Answer(question, Answer::Found(host.clone())));
        }
    }

    fn flood(&mut self, now: Instant, id: u32, way_back: Option<Link>, message: Message) {
        self.relay_at.wake_by(id, now + jitter(&mut self.rng, NAME_FLOOD_JITTER));
        self.remember(now, id, way_back, message);
    }

    fn remember(&mut self, now: Instant, id: u32, way_back: Option<Link>, message: Message) {
        self.floods.retain(|_, it| now - it.at < QUERY_LIFETIME);
        self.floods.insert(id, Flood { at: now, way_back, message });
    }

    pub(crate) fn advance(&mut self, now: Instant) {
        let overdue = Vec::from_iter(self.look_ups.extract_if(.., |_, it| it.deadline <= now));
        for (question, LookUp { tries, is_rationed, .. }) in overdue {
            if tries < QUERY_WAITS.len() {
                self.ask(now, question, tries, is_rationed);
            } else {
                self.cache.add_miss(now, question.clone());
                self.outputs.push_back(Output::Answer(question, Answer::NotFound));
            }
        }
        if self.notice.take_if(|at| at.is_some_and(|at| at <= now)).is_some()
            && let Some(host) = self.own.clone()
        {
            let id = self.rng.u32(..);
            self.flood(now, id, None, Message::Notice { id, host });
        }
        while let Some(id) = self.relay_at.pop_due(now) {
            self.outputs
                .extend(self.floods.get(&id).map(|it| Output::Broadcast(it.message.clone())));
        }
    }

    pub(crate) fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let look_up = self.look_ups.values().map(|it| it.deadline).min();
        earliest([look_up, self.notice.flatten(), self.relay_at.deadline()])
    }
}
