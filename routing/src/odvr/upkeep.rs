//! Keeping routes in use fresh and short. The idea is PRM's.
//!
//! A node that carries a flow *refreshes* its report: often for a fast flow, and seldom for a slow
//! one. A neighbour that hears it, and has a much shorter path, offers that as a shortcut. A source
//! whose path has grown longer also floods a few times for a better one. Lone packets and idle
//! routes cost nothing here.

use std::time::Duration;

use super::{
    Cx, Odvr, Timer,
    distances::Report,
    message::Cause,
    successors::{Offer, SWITCH_MARGIN, To},
    tables::{Detour, Route},
};
use crate::{
    Cost, Destination, Instant,
    engine::{ChannelState, Flow, Output, Pace},
    time::jitter,
    timers::{
        ACTIVE_FOR, DORMANT_LIFETIME, FIRST_DETOUR_SEARCH, FLOWING_FOR, REFRESH_INTERVAL,
        SHORTCUT_JITTER, SLOW_REFRESH_INTERVAL,
    },
};

/// A path must save this much to be worth signalling for.
pub(super) const SHORTCUT_MARGIN: Cost = Cost(2 * SWITCH_MARGIN.0);
const MAX_DETOUR_SEARCHES: u32 = 4;

/// Until when neighbours carry fast and slow flows to one of our own destinations.
#[derive(Clone, Copy, Debug, Default, Hash)]
pub(super) struct OwnUse {
    fast_until: Instant,
    slow_until: Instant,
}

impl Odvr {
    pub(super) fn on_data(&mut self, cx: Cx, flow: Flow, pace: Pace) {
        let (now, mixed) = (cx.now, self.mixed.is_on());
        let Some(route) = self.routes.get_mut(&flow.destination) else { return };
        route.keep(now);
        route.active_until = now + ACTIVE_FOR;
        if let Some(source) = flow.source {
            route.source = Some((source, now + ACTIVE_FOR));
        }
        if !mixed {
            route.expires = now + DORMANT_LIFETIME;
        }
        if mixed || matches!(pace, Pace::Fast(_)) {
            route.fast_until = now + ACTIVE_FOR;
            self.timers.wake_by(Timer::Upkeep, now + REFRESH_INTERVAL);
        } else if pace == Pace::Slow {
            route.slow_until = now + ACTIVE_FOR;
            self.timers.wake_by(Timer::SlowUpkeep, now + SLOW_REFRESH_INTERVAL);
        }
        // The refreshes of a fast flow come often enough by themselves.
        if !mixed && pace == Pace::Slow {
            cx.emit(Output::KeepAliveUntil(now + FLOWING_FOR));
        }
    }

    /// Notes that data comes to one of our destinations. The engine does not see the data that is
    /// delivered to it, but hears of it in the last relay's refreshes.
    pub(super) fn note_own_in_use(&mut self, cx: Cx, destination: Destination, cause: Cause) {
        let Some(own) = self.own.get_mut(&destination) else { return };
        if cause == Cause::Active {
            own.fast_until = cx.now + ACTIVE_FOR;
            self.timers.wake_by(Timer::Upkeep, cx.now + REFRESH_INTERVAL / 2);
        } else if cause == Cause::Slow {
            own.slow_until = cx.now + SLOW_REFRESH_INTERVAL + ACTIVE_FOR;
            self.timers.wake_by(Timer::SlowUpkeep, cx.now + SLOW_REFRESH_INTERVAL);
        }
    }

    /// Whether a route's successors repeat their reports every few seconds.
    pub(super) fn is_refreshed_often(&self, now: Instant, route: &Route) -> bool {
        self.mixed.is_on() || now < route.fast_until
    }

    /// Refreshes the routes with fast flows, and those that have changed.
    pub(super) fn refresh_fast_routes(&mut self, cx: Cx) {
        let now = cx.now;
        let changed = self.destinations(|route| route.needs_refresh && route.fast_until <= now);
        changed.into_iter().for_each(|destination| self.refresh(cx, destination, Cause::Slow));
        let mut fast =
            Vec::from_iter(self.own.iter().filter(|it| now < it.1.fast_until).map(|it| *it.0));
        fast.extend(self.destinations(|route| now < route.fast_until));
        self.refresh_all(cx, fast, Cause::Active, (Timer::Upkeep, REFRESH_INTERVAL));
    }

    /// Refreshes the routes with slow flows, all in one frame.
    pub(super) fn refresh_slow_routes(&mut self, cx: Cx) {
        let now = cx.now;
        let mut slow =
            Vec::from_iter(self.own.iter().filter(|it| now < it.1.slow_until).map(|it| *it.0));
        slow.extend(self.destinations(|route| now < route.slow_until && route.fast_until <= now));
        self.refresh_all(cx, slow, Cause::Slow, (Timer::SlowUpkeep, SLOW_REFRESH_INTERVAL));
    }

    fn refresh_all(
        &mut self,
        cx: Cx,
        all: Vec<Destination>,
        cause: Cause,
        (timer, interval): (Timer, Duration),
    ) {
        all.iter().for_each(|&destination| self.refresh(cx, destination, cause));
        if !all.is_empty() {
            self.timers.wake_by(timer, cx.now + (interval - jitter(cx.rng, interval / 8)));
        }
    }

    fn refresh(&mut self, cx: Cx, destination: Destination, cause: Cause) {
        if self.own.contains_key(&destination) {
            return self.advertise_own(cx, To::All, destination, cause);
        }
        self.route(destination).needs_refresh = false;
        if let Some(offer) = self.best_offer(cx.now, destination, |_| true) {
            self.advertise(cx, To::All, destination, offer, cause);
            self.unbar_shorter_path(cx, destination, offer);
            self.try_shorter_hint(cx, destination);
            if !self.avoid_drained(cx, destination, offer) {
                self.review_detour(cx, destination, offer);
            }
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
