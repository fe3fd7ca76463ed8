//! Proactive mode, in which every node keeps a dormant route to a destination.
//!
//! The destination issues an epoch when its mode or its uplinks change, and says so in an *update*.
//! Each node sends an update of its own when its [route](super::proactive) changes, repeats it in
//! case it is lost, and otherwise sends all of them together every two minutes. A node that has
//! lost its way, and hears only of longer ones, sends the destination a *renewal*, which asks for a
//! new epoch.

use std::{collections::BTreeMap, time::Duration};

use super::{
    Cx, Odvr, Timer,
    message::{Cause, Renewal, Reply},
    proactive::Change,
    requests::relay_delay,
    successors::To,
    upkeep::SHORTCUT_MARGIN,
};
use crate::{
    Cost, Destination, Epoch, Instant, Link, Uplinks,
    engine::{Note, Output},
    label::Label,
    time::{earliest, jitter},
    timers::{
        COST_UPDATE_JITTER, CROWD_NEWS_JITTER, CROWD_UPDATE_GAP, EPOCH_REQUEST_GAP, RENEWAL_DELAY,
        RENEWAL_GAP, UNREACHABLE_LINGER, UPDATE_PERIOD, UPDATE_REPEAT_DELAY,
    },
    token_bucket::TokenBucket,
};

/// How often an update is repeated if some link loses frames. Otherwise once is enough.
const LOSSY_REPEATS: u8 = 3;
/// A renewal is sent this many times, ever more slowly. The next update then starts it afresh.
const MAX_RENEWALS: u32 = 4;

/// Which updates are to be sent, and when.
#[derive(Clone, Debug, Hash)]
pub(super) struct UpdateSchedule {
    /// The epoch in the updates for each of our own destinations that has had any.
    epochs: BTreeMap<Destination, Epoch>,
    /// The limit on the epochs that others can make us issue, each of which is a flood.
    renewals: TokenBucket,
    /// The destinations that have news, and when the first of them must go.
    news: (Vec<Destination>, Option<Instant>),
    /// How many more times each is to be repeated, and when.
    repeats: (BTreeMap<Destination, u8>, Option<Instant>),
    next_period: Option<Instant>,
    last_sent: Instant,
}

impl UpdateSchedule {
    pub(super) fn new() -> Self {
        Self {
            epochs: BTreeMap::new(),
            renewals: TokenBucket::new(4, RENEWAL_GAP),
            news: Default::default(),
            repeats: Default::default(),
            next_period: None,
            last_sent: Instant::ZERO,
        }
    }

    fn epoch(&self, own: Destination) -> Option<Epoch> {
        self.epochs.get(&own).copied()
    }

    fn add_news(&mut self, destination: Destination, by: Instant) {
        if let Err(place) = self.news.0.binary_search(&destination) {
            self.news.0.insert(place, destination);
        }
        self.news.1 = earliest([self.news.1, Some(by)]);
    }

    fn add_repeats(&mut self, now: Instant, destination: Destination, count: u8) {
        if count > 0 {
            self.repeats.0.insert(destination, count);
            self.repeats.1.get_or_insert(now + UPDATE_REPEAT_DELAY);
        }
    }

    /// Takes the destinations whose updates are due. Those with news get so many `repeats`.
    fn take_due(&mut self, now: Instant, repeats: u8) -> Vec<Destination> {
        let mut due = Vec::new();
        if self.repeats.1.take_if(|at| *at <= now).is_some() {
            for (destination, left) in std::mem::take(&mut self.repeats.0) {
                due.push(destination);
                self.add_repeats(now, destination, left - 1);
            }
        }
        if self.news.1.take_if(|at| *at <= now).is_some() {
            for destination in std::mem::take(&mut self.news.0) {
                due.push(destination);
                self.add_repeats(now, destination, repeats);
            }
        }
        due
    }

    /// In a crowd, when the news that can wait may go.
    fn next_batch(&self, cx: Cx) -> Instant {
        (self.last_sent + CROWD_UPDATE_GAP).max(cx.now + jitter(cx.rng, UPDATE_REPEAT_DELAY))
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([self.news.1, self.repeats.1, self.next_period])
    }
}

impl Odvr {
    /// Makes the chosen ones of our own destinations proactive, and the others on demand.
    pub(super) fn set_proactive(&mut self, cx: Cx, is_chosen: impl FnMut(&Destination) -> bool) {
        let chosen = self.own.keys().copied().filter(is_chosen).collect();
        let old = std::mem::replace(&mut self.proactive, chosen);
        let changed: Vec<_> = old.symmetric_difference(&self.proactive).copied().collect();
        changed.iter().for_each(|&own| cx.emit(Output::Note(own, Note::Switched)));
        if !changed.is_empty() {
            self.issue_epoch(cx, &changed);
        }
    }

    pub(super) fn on_gateway(&mut self, cx: Cx, uplinks: Uplinks) {
        let is_news = std::mem::replace(&mut self.uplinks, uplinks) != uplinks;
        if is_news && self.proactive.contains(&self.name) {
            self.issue_epoch(cx, &[self.name]);
        }
    }

    /// Tells the mesh the modes of these destinations, and our uplinks, in a new epoch.
    pub(super) fn issue_epoch(&mut self, cx: Cx, destinations: &[Destination]) {
        if self.mixed.is_on() {
            self.announce(cx, destinations);
        } else {
            self.epoch = self.epoch.next();
        }
        for &own in destinations {
            self.updates.epochs.insert(own, self.epoch);
            self.updates.add_news(own, cx.now);
        }
        self.send_due_updates(cx);
    }

    /// Issues an epoch newer than one that others hold, unless we have just done so. What barred
    /// the way to one of our proactive destinations has barred it to all, so they share the epoch.
    fn renew_past(&mut self, cx: Cx, own: Destination, held: Epoch) {
        if self.updates.epoch(own) <= Some(held) && self.updates.renewals.try_take(cx.now) {
            self.raise_epoch_past(held);
            let all: Vec<_> = self.proactive.iter().copied().chain([own]).collect();
            self.issue_epoch(cx, &all);
        }
    }

    pub(super) fn on_update(&mut self, cx: Cx, from: Link, update: Reply) {
        let destination = update.destination;
        if self.own.contains_key(&destination) {
            return self.on_own_update(cx, update);
        }
        let known = self.routes.contains_key(&destination);
        if !(known || update.proactive && self.has_room_for(destination)) {
            return;
        }
        let change = self.route(destination).proactive.hear(cx.now, from, update);
        if change == Some(Change::Status) {
            cx.emit(Output::Note(destination, Note::Switched));
        }
        let delay = relay_delay(cx, self.measures(from).loss);
        self.review_hints(cx, destination, change, delay);
        let proactive = &self.routes[&destination].proactive;
        if let Some((epoch, _)) =
            proactive.disputed_epoch(&update).zip(proactive.way(&self.link_costs))
        {
            self.on_renewal(cx, from, Renewal { destination, epoch });
        }
    }

    /// Corrects a neighbour that holds what we did not say, or said before a restart.
    fn on_own_update(&mut self, cx: Cx, update: Reply) {
        let Some(Label { epoch, .. }) = update.label else { return };
        if epoch > self.epoch {
            self.raise_epoch_past(epoch);
            cx.emit(Output::Note(update.destination, Note::OtherOwner));
        }
        let Reply { proactive: is_on, uplinks, .. } =
            self.own_reply(update.destination, update.cause);
        let told = self.updates.epoch(update.destination);
        if told > Some(epoch) {
            if update.proactive && !is_on {
                self.schedule_update(update.destination, cx.now);
            }
        } else if (update.proactive, update.uplinks) != (is_on, uplinks)
            || (is_on && told < Some(epoch))
        {
            self.renew_past(cx, update.destination, epoch);
        }
    }

    /// Acts on a change in a destination's hints, or in the costs of their links. News of a path
    /// goes after `delay`.
    pub(super) fn review_hints(
        &mut self,
        cx: Cx,
        destination: Destination,
        heard: Option<Change>,
        delay: Duration,
    ) {
        let crowded = self.channel_state.crowded;
        let Some(route) = self.routes.get_mut(&destination) else { return };
        let proactive = &mut route.proactive;
        let change = heard.or(proactive.change(&self.link_costs));
        let (linger, wait) = match crowded {
            true => (CROWD_UPDATE_GAP * 3, CROWD_UPDATE_GAP),
            false => (UNREACHABLE_LINGER, RENEWAL_DELAY),
        };
        proactive.lapse_at(cx.now + linger);
        if proactive.barred_way(&self.link_costs).is_some() {
            proactive.renewal.get_or_insert((cx.now + wait, 0));
        }
        route.note_uplinks(cx, destination);
        if let Some(change) = change {
            route.note_dormant_change(cx, destination);
            let by = match change {
                Change::Status if crowded => cx.now + jitter(cx.rng, CROWD_NEWS_JITTER),
                _ if crowded => self.updates.next_batch(cx),
                Change::Status | Change::Path => cx.now + delay,
                Change::Cost => cx.now + jitter(cx.rng, COST_UPDATE_JITTER),
            };
            self.schedule_update(destination, by);
            self.try_shorter_hint(cx, destination);
        }
        self.schedule_route(cx.now, destination);
    }

    fn schedule_update(&mut self, destination: Destination, by: Instant) {
        self.updates.add_news(destination, by);
        self.timers.wake_by(Timer::Updates, by);
    }

    pub(super) fn send_due_updates(&mut self, cx: Cx) {
        let is_moving_destination = self.is_moving(cx.now) && !self.proactive.is_empty();
        let is_lossy = self.link_costs.keys().any(|&link| self.measures(link).loss > Cost::HOP);
        let repeats = match (self.channel_state.crowded, is_lossy) {
            // Each node there hears the news from several others.
            (true, _) => 0,
            (false, true) => LOSSY_REPEATS,
            (false, false) => 1,
        };
        let mut due = self.updates.take_due(cx.now, repeats);
        if self.updates.next_period.take_if(|at| *at <= cx.now).is_some() {
            if is_moving_destination {
                // Nobody sends renewals among moving nodes, so each period brings a new epoch.
                self.epoch = self.epoch.next();
                self.updates.epochs.extend(self.proactive.iter().map(|&own| (own, self.epoch)));
            }
            let all = self.proactive_destinations();
            all.iter().for_each(|&destination| cx.emit(Output::Note(destination, Note::Period)));
            due.extend(all);
        }
        due.sort();
        due.dedup();
        if !due.is_empty() {
            self.updates.last_sent = cx.now;
            let period = if is_moving_destination { CROWD_UPDATE_GAP } else { UPDATE_PERIOD };
            let at = cx.now + (period - jitter(cx.rng, period / 8));
            self.updates.next_period = earliest([self.updates.next_period, Some(at)]);
        }
        due.into_iter().for_each(|destination| self.send_update(cx, To::All, destination));
        self.updates.deadline().into_iter().for_each(|at| self.timers.wake_by(Timer::Updates, at));
    }

    /// Our own proactive destinations, and the others to which we offer a way.
    fn proactive_destinations(&self) -> Vec<Destination> {
        let mut all = self.destinations(|route| route.proactive.way(&self.link_costs).is_some());
        all.extend(&self.proactive);
        all
    }

    fn send_update(&mut self, cx: Cx, to: To, destination: Destination) {
        let update = if self.own.contains_key(&destination) {
            let label = self.updates.epoch(destination).map(Label::lowest_in);
            Reply { label, ..self.own_reply(destination, Cause::Update) }
        } else if let Some(route) = self.routes.get_mut(&destination)
            // We could not answer a wake yet.
            && !self.ordering.is_silent(cx.now)
        {
            route.proactive.update(cx.now, destination, &self.link_costs)
        } else {
            return;
        };
        cx.emit(to.output(update.into()));
        self.schedule_route(cx.now, destination);
    }

    /// Sends the updates that the quarantine has held back.
    pub(super) fn catch_up_on_updates(&mut self, cx: Cx) {
        let most = if self.channel_state.crowded { CROWD_NEWS_JITTER } else { Duration::ZERO };
        let by = cx.now + jitter(cx.rng, most);
        for destination in self.proactive_destinations() {
            self.schedule_update(destination, by);
        }
    }

    /// Tells a new neighbour of the proactive destinations. It may not have accepted us yet, so
    /// they are repeated too.
    pub(super) fn send_all_updates(&mut self, cx: Cx, link: Link) {
        if self.channel_state.crowded {
            let by = self.updates.next_batch(cx);
            return self
                .proactive_destinations()
                .into_iter()
                .for_each(|it| self.schedule_update(it, by));
        }
        for destination in self.proactive_destinations() {
            self.send_update(cx, To::One(link), destination);
            self.updates.add_repeats(cx.now, destination, LOSSY_REPEATS - 1);
            self.timers.wake_by(Timer::Updates, cx.now + UPDATE_REPEAT_DELAY);
        }
        // If only we gave the link up, its other end sees no reason to send its updates.
        for destination in self.destinations(|route| route.proactive.is_lost()) {
            let proactive = &mut self.route(destination).proactive;
            (proactive.to_ask, proactive.renewal) = (Some(link), Some((cx.now + RENEWAL_DELAY, 0)));
            self.schedule_route(cx.now, destination);
        }
    }

    /// Asks for a new epoch, if our label bars the only way or a much shorter one.
    pub(super) fn renew_if_due(&mut self, cx: Cx, destination: Destination) {
        let moving = self.is_moving(cx.now);
        let Some(route) = self.routes.get_mut(&destination) else { return };
        let proactive = &mut route.proactive;
        let Some((_, asked)) = proactive.renewal.take_if(|(at, _)| *at <= cx.now) else { return };
        let next = Some((cx.now + EPOCH_REQUEST_GAP * (2 << asked), asked + 1));
        if let Some(link) = proactive.to_ask.take().filter(|it| self.link_costs.contains_key(it))
            && proactive.is_lost()
            && asked < MAX_RENEWALS
        {
            (proactive.to_ask, proactive.renewal) = (Some(link), next);
            // Any epoch is newer than this one, so the neighbour answers with what it has.
            return cx.emit(Output::Unicast(link, Renewal { destination, epoch: Epoch(0) }.into()));
        }
        let Some((barred, epoch)) = proactive.barred_way(&self.link_costs) else { return };
        let is_wanted = proactive.way(&self.link_costs).is_none_or(|way| {
            // A neighbour with an older epoch is about to catch up by itself.
            barred.report.label.epoch >= epoch && barred.distance + SHORTCUT_MARGIN < way.distance
        });
        if is_wanted && !moving && asked < MAX_RENEWALS {
            proactive.renewal = next;
            cx.emit(Output::Unicast(barred.report.link, Renewal { destination, epoch }.into()));
        }
    }

    /// Passes a renewal on towards its destination, unless we already have a newer epoch.
    pub(super) fn on_renewal(&mut self, cx: Cx, from: Link, renewal: Renewal) {
        let Renewal { destination, epoch } = renewal;
        let told = if self.own.contains_key(&destination) {
            let before = self.updates.epoch(destination);
            self.renew_past(cx, destination, epoch);
            before
        } else {
            self.routes.get(&destination).and_then(|route| route.proactive.told_epoch())
        };
        if told > Some(epoch) {
            return self.send_update(cx, To::One(from), destination);
        }
        let Some(route) = self.routes.get_mut(&destination) else { return };
        match route.proactive.way(&self.link_costs).map(|way| way.report.link) {
            // One renewal serves all who ask, and the gap also ends any that goes round in a circle.
            Some(via) if via != from && route.try_unsolicited(cx.now, EPOCH_REQUEST_GAP) => {
                cx.emit(Output::Unicast(via, renewal.into()));
            }
            Some(_) => {}
            None => self.send_update(cx, To::One(from), destination),
        }
    }

    /// What we say of one of our own destinations.
    pub(super) fn own_reply(&self, destination: Destination, cause: Cause) -> Reply {
        let label = Some(Label::lowest_in(self.epoch));
        let proactive = self.proactive.contains(&destination);
        let uplinks =
            if proactive && destination == self.name { self.uplinks } else { Uplinks::NONE };
        Reply { destination, label, excess: Cost::ZERO, proactive, uplinks, cause }
    }
}
