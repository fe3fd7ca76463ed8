//! Choosing successors (the paper's equation 4), and advertising the result.
//!
//! Each report that rule 1 allows, plus the cost of its link, is an [`Offer`]. The cheapest offer
//! and up to three of equal cost become the route's successors. Margins favour those in use, so
//! that noise in link costs moves no traffic.
//!
//! Every label that we send for another node's destination passes through [`Odvr::commit_label`],
//! which keeps rule 2.

use std::cmp::Reverse;

use super::{
    Cx, Odvr,
    distances::Report,
    drain::is_through_drained,
    message::{Cause, Message, Reply},
    search::Loss,
};
use crate::{
    Cost, Destination, Instant, Link, Uplinks,
    engine::Output,
    label::Label,
    time::jitter,
    timers::{
        ACTIVE_FOR, CROWD_KEEP_ALIVE_FOR, KEEP_ALIVE_FOR, STALE_SUCCESSOR_AGE,
        TRIGGERED_UPDATE_JITTER,
    },
};

const MAX_SUCCESSORS: usize = 4;
/// A path not heard of lately may have broken, and counts as this much longer.
const STALE_PENALTY: Cost = Cost(Cost::HOP.0 * 3 / 2);
/// A new path that saves more than this is advertised at once.
const TRIGGERED_UPDATE_MARGIN: Cost = Cost(Cost::HOP.0 * 3 / 4);
/// A path in use that grows by this much is advertised at once, and its source looks for another.
/// It is more than the way round one broken link in a grid.
const MUCH_LONGER: Cost = Cost(Cost::HOP.0 * 9 / 4);
/// Paths within this of the best are as good as it.
pub(super) const EQUAL_COST_MARGIN: Cost = Cost(2);
/// A path must be better by more than this to displace one in use, so that noise moves nothing.
pub(super) const SWITCH_MARGIN: Cost = Cost(6);

/// A way to a destination: a neighbour's report, plus the link to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    pub(super) report: Report,
    /// The cost of the whole path.
    pub(super) distance: Cost,
    /// The label that we would advertise. It is always above the report.
    pub(super) label: Label,
}

impl Offer {
    pub(super) fn link(&self) -> Link {
        self.report.link
    }

    /// The same path with a label below `reference`, if there is room for one above the report.
    /// A way round is longer than what it replaces, and would otherwise need a new epoch.
    pub(super) fn below(self, reference: Option<Label>) -> Option<Self> {
        match reference {
            Some(reference) if reference <= self.label => {
                Some(Self { label: self.report.label.halfway_to(reference)?, ..self })
            }
            _ => Some(self),
        }
    }

    /// Whether the report is as recent as those on a path in use always are.
    pub(super) fn is_fresh(&self, now: Instant) -> bool {
        now - self.report.received < ACTIVE_FOR
    }
}

/// Who gets a reply.
#[derive(Clone, Copy, Debug)]
pub(super) enum To {
    One(Link),
    All,
}

impl To {
    pub(super) fn output(self, message: Message) -> Output<Message> {
        match self {
            Self::One(link) => Output::Unicast(link, message),
            Self::All => Output::Broadcast(message),
        }
    }
}

impl Odvr {
    /// Adds the link's cost to a report. Returns `None` if the link is down.
    pub(super) fn offer_from(&self, &report: &Report) -> Option<Offer> {
        let distance = report.distance + *self.link_costs.get(&report.link)?;
        Some(Offer { report, distance, label: Label { distance, ..report.label } })
    }

    /// The paths that rule 1 allows, with labels no higher than our own.
    fn offers(&self, destination: Destination) -> impl Iterator<Item = Offer> {
        let own = self.ordering.label(destination);
        let capped = move |offer: Offer| Offer {
            label: own.map_or(offer.label, |own| own.min(offer.label)),
            ..offer
        };
        self.ordering.usable(destination).filter_map(|report| self.offer_from(report)).map(capped)
    }

    /// The shortest usable path that suits, among neighbours that are not searching themselves.
    pub(super) fn best_offer(
        &self,
        now: Instant,
        destination: Destination,
        suits: impl Fn(&Offer) -> bool,
    ) -> Option<Offer> {
        let route = self.routes.get(&destination);
        let current = route.map_or(&[][..], |route| &route.successors);
        let proactive = route.is_some_and(|route| route.is_announced());
        let is_refreshed_often = route.is_some_and(|route| self.is_refreshed_often(now, route));
        (self.offers(destination).filter(|offer| !offer.report.searching && suits(offer)))
            .min_by_key(|offer| {
                // Those in use get their margin, so that we advertise the path that data takes.
                let margin =
                    if current.contains(&offer.link()) { Cost::ZERO } else { EQUAL_COST_MARGIN };
                let stale = match proactive || current.contains(&offer.link()) {
                    true => is_refreshed_often && now - offer.report.received > STALE_SUCCESSOR_AGE,
                    false => !offer.is_fresh(now),
                };
                let penalty = if stale { STALE_PENALTY } else { Cost::ZERO };
                (offer.distance + margin + penalty, Reverse(offer.report.received))
            })
    }

    /// Brings a route in line with the distance table. Returns whether it lost its last successor.
    pub(super) fn choose_successors(&mut self, cx: Cx, destination: Destination) -> bool {
        let Some(route) = self.routes.get(&destination) else { return false };
        let is_awake = match self.mixed.is_on() {
            true => route.is_announced() || cx.now < route.expires,
            false => route.is_announced() || cx.now < route.awake_until,
        };
        if !is_awake && route.search.is_none() {
            self.set_successors(cx, destination, Vec::new());
            return false;
        }
        // A neighbour that is searching still holds our data, which beats dropping it.
        let best = (self.best_offer(cx.now, destination, |_| true))
            .or_else(|| self.offers(destination).min_by_key(|offer| offer.distance));
        let mut successors: Vec<_> = best.iter().map(Offer::link).collect();
        if let Some(best) = best {
            let joins = |offer: &Offer| match route.successors.contains(&offer.link()) {
                true => offer.distance <= best.distance + SWITCH_MARGIN,
                false => {
                    offer.distance <= best.distance + EQUAL_COST_MARGIN && offer.is_fresh(cx.now)
                }
            };
            let others = self.offers(destination).filter(|offer| offer.link() != best.link());
            successors.extend(
                others.filter(|offer| !offer.report.searching && joins(offer)).map(|it| it.link()),
            );
            successors.sort_by_key(|link| *link != best.link() && !route.successors.contains(link));
            successors.truncate(MAX_SUCCESSORS);
            successors.sort();
        }

        if let Some(best) = best {
            self.note_best_offer(cx, destination, best);
        }
        self.set_successors(cx, destination, successors) && best.is_none()
    }

    /// Ends any search, and schedules a refresh if the neighbours need to hear of the new path.
    fn note_best_offer(&mut self, cx: Cx, destination: Destination, best: Offer) {
        // Neighbours stop answering, or stop avoiding us, when they hear that a search is over.
        let is_awaited = self.mixed.is_on()
            || self.channel_state.crowded
            || self.ordering.label(destination).is_some();
        let crowded = self.channel_state.crowded;
        let route = self.route(destination);
        let much_longer = best.distance >= route.distance + MUCH_LONGER
            && route.last_successors.has(best.link())
            && !route.is_searching()
            && !crowded;
        if much_longer {
            route.detour.begin(cx.now, route.distance);
        }
        let much_shorter = best.distance + TRIGGERED_UPDATE_MARGIN < route.distance
            && !route.successors.is_empty()
            && !route.successors.contains(&best.link());
        let meets_drained =
            is_through_drained(best.distance) && !is_through_drained(route.distance);
        let triggers_update =
            (route.is_searching() && is_awaited) || much_shorter || much_longer || meets_drained;
        if route.search.is_some() {
            route.keep(cx.now);
        }
        route.distance = best.distance;
        (route.search, route.hold_down) = (None, None);
        if triggers_update && route.is_active(cx.now) {
            route.needs_refresh = true;
            let at = cx.now + jitter(cx.rng, TRIGGERED_UPDATE_JITTER);
            self.timers.wake_by(super::Timer::Upkeep, at);
        }
    }

    /// Tells the host of new successors, and remembers them. Returns whether they are new.
    pub(super) fn set_successors(
        &mut self,
        cx: Cx,
        destination: Destination,
        successors: Vec<Link>,
    ) -> bool {
        let Some(route) = self.routes.get_mut(&destination) else { return false };
        if !successors.is_empty() {
            route.last_successors.clear();
            let chosen =
                self.ordering.usable(destination).filter(|it| successors.contains(&it.link));
            chosen.for_each(|&report| route.last_successors.record(report));
        }
        if route.successors == successors {
            return false;
        }
        route.successors.clone_from(&successors);
        cx.emit(Output::SetRoute(destination, successors));
        self.schedule_route(cx.now, destination);
        true
    }

    /// Chooses successors after a change in the distance table, and starts a repair if none is
    /// left.
    pub(super) fn update_route(&mut self, cx: Cx, destination: Destination, loss: Loss) {
        if self.choose_successors(cx, destination) {
            self.repair(cx, destination, loss);
        }
    }

    /// Returns the label that we may send for another node's destination. It is recorded first, and
    /// the successors that it rules out are dropped.
    pub(super) fn commit_label(
        &mut self,
        cx: Cx,
        destination: Destination,
        offer: Offer,
    ) -> Option<Label> {
        let label = self.ordering.advertise(cx.now, destination, offer.label)?;
        self.choose_successors(cx, destination);
        Some(label)
    }

    /// Sends a reply that advertises this path.
    pub(super) fn advertise(
        &mut self,
        cx: Cx,
        to: To,
        destination: Destination,
        offer: Offer,
        cause: Cause,
    ) {
        if !self.has_room_for(destination) {
            return;
        }
        let route = self.route(destination);
        if cause == Cause::Answer && !route.is_announced() {
            // Data is about to come.
            route.keep(cx.now);
        }
        self.schedule_route(cx.now, destination);
        let Some(label) = self.commit_label(cx, destination, offer) else { return };
        let route = self.route(destination);
        // Hearsay is not repeated, or it could outlive the announcements.
        let proactive = route.is_announced() && route.modality.announced.is_some();
        let excess = offer.distance.saturating_sub(label.distance);
        let uplinks = if proactive { route.modality.uplinks } else { Uplinks::NONE };
        self.send(
            cx,
            to,
            Reply { destination, label: Some(label), excess, proactive, uplinks, cause },
        );
    }

    /// Advertises one of our own destinations. We forward its packets to nobody, so no rule
    /// applies.
    pub(super) fn advertise_own(&self, cx: Cx, to: To, destination: Destination, cause: Cause) {
        self.send(cx, to, self.own_reply(destination, cause));
    }

    fn send(&self, cx: Cx, to: To, reply: Reply) {
        // An old neighbour keeps idle routes awake, and searches when our report lapses.
        if self.mixed.is_on() {
            let brief = self.channel_state.crowded && !reply.proactive;
            let span = if brief { CROWD_KEEP_ALIVE_FOR } else { KEEP_ALIVE_FOR };
            cx.emit(Output::KeepAliveUntil(cx.now + span));
        }
        cx.emit(to.output(reply.into()));
    }
}
