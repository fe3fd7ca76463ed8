//! Proactive mode in a [mixed](super::mixed) mesh, as agents of the first release run it.
//!
//! The destination announces a new epoch in each period. Every node passes its best copy on once,
//! and keeps the route awake until the destination announces the end of the mode or falls silent.

use super::{
    Cx, Odvr, Timer,
    conditions::prc,
    message::{Cause, Reply},
    requests::relay_delay,
    successors::To,
    tables::Route,
};
use crate::{
    Destination, Link, Uplinks,
    label::Label,
    time::jitter,
    timers::{ANNOUNCEMENT_PERIOD, PROACTIVE_LIFETIME, PROACTIVE_LINGER, SETTLING_TIME},
};

impl Odvr {
    pub(super) fn announce_if_due(&mut self, cx: Cx) {
        if !self.mixed.is_on() {
            return;
        }
        if prc(cx.now, !self.proactive.is_empty(), self.next_announcement) {
            self.announce(cx, &[]);
        } else if !self.proactive.is_empty() {
            self.timers.wake_by(Timer::Announcement, self.next_announcement);
        }
    }

    /// Announces our proactive destinations with a new epoch. The end of the mode is announced too,
    /// for those that have `changed`, so that nobody waits for the flag to lapse.
    pub(super) fn announce(&mut self, cx: Cx, changed: &[Destination]) {
        self.epoch = self.epoch.next();
        let is_due = |own: &&Destination| self.proactive.contains(own) || changed.contains(own);
        for &destination in self.own.keys().filter(is_due) {
            self.advertise_own(cx, To::All, destination, Cause::Announcement);
        }
        self.next_announcement =
            cx.now + (ANNOUNCEMENT_PERIOD - jitter(cx.rng, ANNOUNCEMENT_PERIOD / 16));
        self.timers.wake_by(Timer::Announcement, self.next_announcement);
    }

    /// Takes the destination's mode from a reply, and schedules an announcement to be passed on.
    pub(super) fn note_modality(&mut self, cx: Cx, from: Link, reply: Reply, label: Label) {
        let loss = self.measures(from).loss;
        let Some(route) = self.routes.get_mut(&reply.destination) else { return };
        let (was_proactive, modality) = (route.is_announced(), &mut route.modality);
        let is_newer = modality.announced < Some(label.epoch);
        if reply.cause != Cause::Announcement {
            if reply.proactive && !was_proactive && is_newer && self.mixed.is_on() {
                (modality.proactive_until, modality.announced) =
                    (Some(cx.now + PROACTIVE_LIFETIME), None);
                modality.uplinks = reply.uplinks;
                route.note_uplinks(cx, reply.destination);
            }
            return;
        }
        if is_newer && (reply.proactive || was_proactive) {
            modality.announced = Some(label.epoch);
            modality.proactive_until = reply.proactive.then_some(cx.now + PROACTIVE_LIFETIME);
            modality.uplinks = if reply.proactive { reply.uplinks } else { Uplinks::NONE };
            modality.pass_on_at.get_or_insert(cx.now + SETTLING_TIME);
            route.expires = route.expires.max(cx.now + PROACTIVE_LINGER);
            route.note_uplinks(cx, reply.destination);
        }
        let modality = &mut route.modality;
        // Passing on a worse path's copy first would rule out the better successors.
        let caught_up = |link: &Link| {
            let mut reports = self.ordering.usable(reply.destination);
            reports.any(|report| {
                report.link == *link && Some(report.label.epoch) >= modality.announced
            })
        };
        if route.successors.iter().all(caught_up)
            && let Some(at) = &mut modality.pass_on_at
        {
            *at = (cx.now + relay_delay(cx, loss)).min(*at);
        }
    }

    pub(super) fn pass_on_if_due(&mut self, cx: Cx, destination: Destination) {
        let route = self.routes.get_mut(&destination);
        if route.and_then(|route| route.modality.pass_on_at.take_if(|at| *at <= cx.now)).is_some() {
            self.pass_on(cx, destination);
        }
    }

    fn pass_on(&mut self, cx: Cx, destination: Destination) {
        let announced = self.route(destination).modality.announced;
        if let Some(offer) = self
            .best_offer(cx.now, destination, |offer| Some(offer.report.label.epoch) >= announced)
        {
            self.advertise(cx, To::All, destination, offer, Cause::Announcement);
        }
    }

    /// Passes on the announcements that came during the quarantine.
    pub(super) fn catch_up_on_announcements(&mut self, cx: Cx) {
        for destination in self.destinations(was_announced) {
            self.pass_on(cx, destination);
        }
    }

    /// Tells a new neighbour of the proactive destinations, which spares it the wait for the next
    /// period.
    pub(super) fn send_proactive_routes(&mut self, cx: Cx, link: Link) {
        if !self.mixed.is_on() {
            return;
        }
        for &destination in &self.proactive {
            self.advertise_own(cx, To::One(link), destination, Cause::Announcement);
        }
        for destination in self.destinations(was_announced) {
            if let Some(offer) = self.best_offer(cx.now, destination, |_| true) {
                self.advertise(cx, To::One(link), destination, offer, Cause::Answer);
            }
        }
    }
}

fn was_announced(route: &Route) -> bool {
    route.is_announced() && route.modality.announced.is_some()
}
