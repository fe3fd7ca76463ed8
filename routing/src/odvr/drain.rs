//! A *drained* node relays only where there is no other way.
//!
//! It adds a great cost to each of its links, so any way round it is shorter. Its routes stay, and
//! carry data until each source has found a way round, so no packet is lost. A source can tell from
//! its distance that a drained node is on its path.

use super::{Cx, Odvr, successors::Offer};
use crate::{Cost, Destination, timers::DRAINED_SEARCH_GAP};

impl Odvr {
    pub(super) fn on_drain(&mut self, cx: Cx, is_drained: bool) {
        let old = self.drain_cost();
        if std::mem::replace(&mut self.is_drained, is_drained) != is_drained {
            let new = self.drain_cost();
            self.link_costs.values_mut().for_each(|cost| *cost = cost.saturating_sub(old) + new);
            self.on_cost_change(cx);
        }
    }

    /// What the node adds to each of its links.
    pub(super) fn drain_cost(&self) -> Cost {
        if self.is_drained { Cost::DRAINED } else { Cost::ZERO }
    }

    /// Has a source whose path crosses a drained node search for another, now and then. Returns
    /// whether the path does.
    pub(super) fn avoid_drained(&mut self, cx: Cx, destination: Destination, path: Offer) -> bool {
        let crosses = is_through_drained(path.distance.saturating_sub(self.drain_cost()));
        let route = self.route(destination);
        if crosses
            && route.source(cx.now).is_some()
            && route.try_way_round(cx.now, DRAINED_SEARCH_GAP)
        {
            self.search_for_shorter_path(cx, destination, path.report.label.epoch);
        }
        crosses
    }
}

pub(super) fn is_through_drained(distance: Cost) -> bool {
    distance >= Cost::DRAINED
}
