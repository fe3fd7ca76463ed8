//! Keeping routes in use fresh and short. The idea is PRM's.
//!
//! A node that carries data repeats its report every two seconds. A neighbour that hears it, and
//! has a much shorter path, offers that as a shortcut. A source whose path has grown longer also
//! floods a few times for a better one. Idle on-demand destinations cost nothing.

use std::time::Duration;

use super::{
    Cx, Odvr, Timer,
    distances::Report,
    message::Cause,
    successors::{Offer, SWITCH_MARGIN, To},
    tables::Detour,
};
use crate::{
    Cost, Destination, Instant,
    engine::{ChannelState, Flow},
    time::jitter,
    timers::{ACTIVE_FOR, FIRST_DETOUR_SEARCH, REFRESH_INTERVAL, SHORTCUT_JITTER},
};

/// A path must save this much to be worth signalling for.
const SHORTCUT_MARGIN: Cost = Cost(2 * SWITCH_MARGIN.0);
const MAX_DETOUR_SEARCHES: u32 = 4;

impl Odvr {
    pub(super) fn on_data(&mut self, now: Instant, flow: Flow) {
        let Some(route) = self.routes.get_mut(&flow.destination) else { return };
        route.keep(now);
        route.active_until = now + ACTIVE_FOR;
        if let Some(source) = flow.source {
            route.source = Some((source, now + ACTIVE_FOR));
        }
        self.timers.wake_by(Timer::Upkeep, now + REFRESH_INTERVAL);
    }

    /// Notes that data comes to one of our destinations. The engine does not see the data that is
    /// delivered to it, but hears of it from the last relay.
    pub(super) fn note_own_in_use(&mut self, now: Instant, destination: Destination) {
        self.own.insert(destination, now + ACTIVE_FOR);
        self.timers.wake_by(Timer::Upkeep, now + REFRESH_INTERVAL / 2);
    }

    pub(super) fn refresh_active_routes(&mut self, cx: Cx) {
        let active = self.destinations(|route| route.is_active(cx.now));
        let mut busy = !active.is_empty();
        let now = cx.now;
        for (&destination, _) in self.own.iter().filter(|&(_, &until)| now < until) {
            self.advertise_own(cx, To::All, destination, Cause::Active);
            busy = true;
        }
        for destination in active {
            if let Some(offer) = self.best_offer(cx.now, destination, |_| true) {
                self.advertise(cx, To::All, destination, offer, Cause::Active);
                self.unbar_shorter_path(cx, destination, offer);
                self.review_detour(cx, destination, offer);
            }
        }
        if busy {
            let wait = REFRESH_INTERVAL - jitter(cx.rng, REFRESH_INTERVAL / 8);
            self.timers.wake_by(Timer::Upkeep, cx.now + wait);
        }
    }

    /// Schedules a shortcut for a neighbour on a busy path, if it would do better through us.
    pub(super) fn consider_shortcut(&mut self, cx: Cx, destination: Destination, theirs: Report) {
        if self.shortcuts.get(&destination).is_some_and(|it| it.link == theirs.link) {
            self.shortcuts.remove(&destination);
        }
        if self.shortcut(cx.now, destination, theirs).is_some() {
            let ChannelState { crowded, rtt } = self.channel_state;
            let wait =
                if crowded { jitter(cx.rng, SHORTCUT_JITTER + rtt * 2) } else { Duration::ZERO };
            self.shortcuts.insert(destination, theirs);
            self.timers.wake_by(Timer::Shortcut(destination), cx.now + wait);
        }
    }

    pub(super) fn offer_shortcut(&mut self, cx: Cx, destination: Destination) {
        if let Some(theirs) = self.shortcuts.remove(&destination)
            && let Some(offer) = self.shortcut(cx.now, destination, theirs)
        {
            self.advertise(cx, To::One(theirs.link), destination, offer, Cause::Answer);
        }
    }

    /// The path of ours that is much shorter for a neighbour than its own, if it needs telling.
    fn shortcut(&self, now: Instant, destination: Destination, theirs: Report) -> Option<Offer> {
        let own = self.ordering.label(destination);
        let active = self.routes.get(&destination).is_some_and(|route| route.is_active(now));
        if active && own.is_some_and(|own| own < theirs.label) {
            // It hears our own refresh.
            return None;
        }
        let cost = *self.link_costs.get(&theirs.link)?;
        let shorter = |offer: &Offer| offer.distance + cost + SHORTCUT_MARGIN < theirs.distance;
        let suits =
            |offer: &Offer| offer.link() != theirs.link && offer.is_fresh(now) && shorter(offer);
        let offer = self.best_offer(now, destination, suits)?;
        Some(offer.below(Some(theirs.label)).unwrap_or(offer))
    }

    /// Asks for a new epoch if our label bars a much shorter path. A label never rises, so that can
    /// happen when a cost does.
    fn unbar_shorter_path(&mut self, cx: Cx, destination: Destination, current: Offer) {
        let barred =
            self.ordering.unusable(destination).filter_map(|report| self.offer_from(report));
        let best = barred
            .filter(|offer| !offer.report.searching && offer.is_fresh(cx.now))
            .min_by_key(|offer| offer.distance);
        if let Some((offer, own)) = best.zip(self.ordering.label(destination))
            && offer.distance + SHORTCUT_MARGIN < current.distance
        {
            self.ordering.discard(destination, offer.link());
            self.ask_for_epoch(cx, destination, offer.link(), own.epoch);
        }
    }

    /// Makes a source on a detour search now and then, since nobody beside the detour can tell that
    /// the old path has healed.
    fn review_detour(&mut self, cx: Cx, destination: Destination, current: Offer) {
        if self.channel_state.crowded {
            // There, someone beside the path offers the shortcut.
            return;
        }
        let route = self.route(destination);
        let (distance, detour) = (current.distance, route.detour.clone());
        let shortest = detour.shortest.unwrap_or(distance).min(distance);
        if distance <= shortest + SHORTCUT_MARGIN
            || route.is_proactive()
            || route.source(cx.now).is_none()
        {
            route.detour = Detour { shortest: Some(shortest), ..Detour::default() };
        } else if detour.searches == MAX_DETOUR_SEARCHES {
            route.detour = Detour::default();
        } else if detour.next_search.is_some_and(|at| at <= cx.now) {
            route.detour = Detour { searches: detour.searches + 1, next_search: None, ..detour };
            self.search_for_shorter_path(cx, destination, current.report.label.epoch);
        } else {
            route
                .detour
                .next_search
                .get_or_insert(cx.now + FIRST_DETOUR_SEARCH * (1 << detour.searches));
        }
    }
}
