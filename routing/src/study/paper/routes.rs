//! Changes to the routing table, by the paper's equation 4.

use std::time::Duration;

use super::{
    Cx, OdvrPaper,
    message::{Flag, Reply},
    tables::{INFINITY, LIFETIME, MAX_ENTRIES, Route, extend, has_room},
};
use crate::{Cost, Destination, Instant, Link, engine::Output, time::ms};

/// A route that carried data within this time is shown as active.
const ACTIVE_FOR: Duration = ms(3000);

impl OdvrPaper {
    /// Equation 4: D_min, and the neighbours that give it and report less than `bound`.
    pub(super) fn shortest(&self, destination: Destination, bound: Cost) -> (Cost, Vec<Link>) {
        let paths = || {
            self.distances.reports(destination).filter_map(|(link, reported)| {
                Some((link, reported, extend(reported, *self.link_costs.get(&link)?)))
            })
        };
        let least = paths().map(|(_, _, distance)| distance).min().unwrap_or(INFINITY);
        let valid = paths().filter(|&(_, reported, distance)| {
            reported < bound && distance == least && least < INFINITY
        });
        (least, valid.map(|(link, ..)| link).collect())
    }

    /// Applies equation 4 to an entry, if there is one. Returns whether its distance changed.
    pub(super) fn update_route(&mut self, cx: Cx, destination: Destination) -> bool {
        let Some(old) = self.routes.get(&destination).map(|route| route.distance) else {
            return false;
        };
        let (least, successors) = self.shortest(destination, old);
        let distance = if successors.is_empty() { old } else { least };
        self.set_route(cx, destination, distance, successors);
        distance != old
    }

    /// As [`Self::update_route`], with a gratuitous reply for a new distance.
    pub(super) fn update_and_tell(&mut self, cx: Cx, destination: Destination) {
        if self.update_route(cx, destination) {
            let name = self.name;
            self.withdraw(|it| {
                it.flag == Flag::Plain && (it.origin, it.destination) == (name, destination)
            });
            self.tell_distance(destination);
        }
    }

    pub(super) fn update_all_routes(&mut self, cx: Cx) {
        for destination in self.routes.keys().copied().collect::<Vec<_>>() {
            self.update_and_tell(cx, destination);
        }
    }

    /// Updates or creates the way back to an origin. Returns whether its distance changed.
    pub(super) fn lay_way_back(&mut self, cx: Cx, origin: Destination) -> bool {
        self.renew_or_create(cx.now, origin);
        self.update_route(cx, origin)
    }

    /// Renews or creates a route. Returns `None` for our own destinations, and when the table is
    /// full.
    pub(super) fn renew_or_create(&mut self, now: Instant, to: Destination) -> Option<&mut Route> {
        if self.own.contains(&to) || !has_room(&self.routes, &to, MAX_ENTRIES) {
            return None;
        }
        let route = self.routes.entry(to).or_insert(Route::NONE);
        route.expires = now + LIFETIME;
        Some(route)
    }

    pub(super) fn set_route(&mut self, cx: Cx, to: Destination, at: Cost, successors: Vec<Link>) {
        let Some(route) = self.routes.get_mut(&to) else { return };
        route.distance = at;
        if route.successors == successors {
            return;
        }
        route.successors.clone_from(&successors);
        if !successors.is_empty() {
            self.end_search(to);
        }
        cx.emit(Output::SetRoute(to, successors));
    }

    /// Takes successors away, and leaves the distance as it is.
    pub(super) fn drop_successors(&mut self, cx: Cx, to: Destination, gone: impl Fn(Link) -> bool) {
        let state = self.state(to);
        let kept = state.successors().iter().copied().filter(|&link| !gone(link)).collect();
        self.set_route(cx, to, state.distance(), kept);
    }

    pub(super) fn tell_distance(&mut self, destination: Destination) {
        let distance = self.state(destination).offered();
        self.add_entry(Reply::gratuitous(self.name, destination, distance));
    }

    pub(super) fn record_report(&mut self, now: Instant, to: Destination, from: Link, at: Cost) {
        if !self.own.contains(&to) {
            self.distances.record(now, to, from, at);
        }
    }

    pub(super) fn on_data(&mut self, now: Instant, destination: Destination) {
        if let Some(route) = self.routes.get_mut(&destination) {
            (route.expires, route.active_until) = (now + LIFETIME, now + ACTIVE_FOR);
        }
    }

    pub(super) fn expire_routes(&mut self, cx: Cx) {
        let now = cx.now;
        for (destination, route) in self.routes.extract_if(.., |_, route| route.expires <= now) {
            self.distances.remove(destination);
            if !route.successors.is_empty() {
                cx.emit(Output::SetRoute(destination, Vec::new()));
            }
        }
        for (destination, link) in self.distances.expire(now) {
            if self.state(destination).successors().contains(&link) {
                self.update_route(cx, destination);
            }
        }
    }
}
