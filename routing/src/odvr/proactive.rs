//! One node's part in keeping a route to one proactive destination: the neighbours' updates, and
//! what the node has said in its own.
//!
//! A node passes on only a hint that is below every label that it has sent in an update. This is
//! Babel's feasibility condition. Here it prevents no loop, since hints forward nothing. It keeps
//! nodes from renewing each other's hints for a destination that is gone.

use super::{
    distances::Report,
    hints::{Hints, Way},
    message::{Cause, Reply},
    tables::LinkCostTable,
};
use crate::{
    Cost, Destination, Epoch, Instant, Link, Uplinks, label::Label, time::earliest,
    timers::UPDATE_LABEL_LIFETIME,
};

/// A cost that has moved by less than this, plus an eighth of itself, waits for the next period.
const COST_MARGIN: Cost = Cost(Cost::HOP.0 * 3 / 4);

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct ProactiveRoute {
    pub(super) hints: Hints,
    /// What the destination said of itself in the newest epoch that we have heard.
    status: Option<Status>,
    /// The lowest label that we have sent, and until when it must be kept.
    label: Option<(Label, Instant)>,
    /// The epoch and cost in our last update, unless that was a retraction.
    told: Option<(Epoch, Cost)>,
    /// When the destination stops counting as proactive, since there is no way to it.
    lapses: Option<Instant>,
    /// When to see whether we need a new epoch, and how often we have asked for one.
    pub(super) renewal: Option<(Instant, u32)>,
    /// A link that came up while we had lost the route. Its other end is asked for an update.
    pub(super) to_ask: Option<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Status {
    epoch: Epoch,
    proactive: bool,
    uplinks: Uplinks,
}

/// How our route differs from our last update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    Cost,
    /// The route is new or gone, or has a new epoch.
    Path,
    /// The destination has a new mode, or other uplinks.
    Status,
}

impl ProactiveRoute {
    pub(super) fn is_on(&self) -> bool {
        self.status.is_some_and(|status| status.proactive)
    }

    pub(super) fn uplinks(&self) -> Uplinks {
        self.status.filter(|status| status.proactive).map_or(Uplinks::NONE, |it| it.uplinks)
    }

    /// Whether neighbours may still hold hints that came from us.
    pub(super) fn has_label(&self) -> bool {
        self.label.is_some()
    }

    /// Whether we had a way, and now hear of none, though the mode has not been ended.
    pub(super) fn is_lost(&self) -> bool {
        self.has_label() && self.hints.is_empty() && self.status.is_none_or(|it| it.proactive)
    }

    /// The epoch of our last update, if we have a way to offer.
    pub(super) fn told_epoch(&self) -> Option<Epoch> {
        self.told.map(|(epoch, _)| epoch)
    }

    fn is_feasible(&self, label: Label) -> bool {
        label.is_below(self.label.map(|(own, _)| own))
    }

    /// Takes in a neighbour's update. Returns what our own next update has to tell.
    pub(super) fn hear(&mut self, now: Instant, from: Link, update: Reply) -> Option<Change> {
        let Some(label) = update.label else {
            self.hints.forget(from);
            return None;
        };
        let (old, Reply { proactive, uplinks, .. }) = (self.status, update);
        if old.is_none_or(|old| old.epoch < label.epoch) && self.is_feasible(label) {
            self.status = Some(Status { epoch: label.epoch, proactive, uplinks });
            self.lapses = None;
        }
        if self.status.is_some_and(|status| !status.proactive) {
            // A neighbour that still offers a route has missed the end of the mode.
            let is_news = old.is_some_and(|old| old.proactive);
            (self.told, self.renewal) = (None, None);
            self.hints.clear();
            return (is_news || proactive).then_some(Change::Status);
        }
        if proactive {
            self.hints.record(Report::new(now, from, label, update.excess));
        }
        let summary = |it: Option<Status>| it.map(|it| (it.proactive, it.uplinks));
        (summary(old) != summary(self.status)).then_some(Change::Status)
    }

    /// The epoch that we hold, if an update says something else of it. A destination that has lost
    /// its state may issue an epoch twice.
    pub(super) fn disputed_epoch(&self, update: &Reply) -> Option<Epoch> {
        let Status { epoch, proactive, uplinks } = self.status?;
        let differs = (update.proactive, update.uplinks) != (proactive, uplinks);
        (update.label?.epoch == epoch && differs).then_some(epoch)
    }

    /// The way that we may pass on.
    pub(super) fn way(&self, costs: &LinkCostTable) -> Option<Way> {
        self.hints.best(costs, |label| self.is_feasible(label)).filter(|_| self.is_on())
    }

    /// The cheapest way that only a newer epoch would let us pass on, and the epoch to go past.
    pub(super) fn barred_way(&self, costs: &LinkCostTable) -> Option<(Way, Epoch)> {
        let (own, _) = self.label?;
        Some((self.hints.best(costs, |label| !self.is_feasible(label))?, own.epoch))
    }

    pub(super) fn change(&self, costs: &LinkCostTable) -> Option<Change> {
        match (self.told, self.way(costs)) {
            (None, None) => None,
            (Some((epoch, cost)), Some(way)) if way.report.label.epoch <= epoch => {
                let margin = COST_MARGIN.0 + cost.0.min(way.distance.0) / 8;
                (cost.0.abs_diff(way.distance.0) > margin).then_some(Change::Cost)
            }
            _ => Some(Change::Path),
        }
    }

    /// Makes our next update: a way, a retraction, or the end of the mode.
    pub(super) fn update(
        &mut self,
        now: Instant,
        destination: Destination,
        costs: &LinkCostTable,
    ) -> Reply {
        let retraction = Reply { cause: Cause::Update, ..Reply::retraction(destination) };
        let (label, distance) = match (self.status, self.way(costs)) {
            (Some(Status { epoch, proactive: false, .. }), _) => {
                (Label::lowest_in(epoch), Cost::ZERO)
            }
            (_, Some(Way { report, distance })) => (Label { distance, ..report.label }, distance),
            (_, None) => {
                self.told = None;
                return retraction;
            }
        };
        let label = self.label.map_or(label, |(own, _)| own.min(label));
        self.label = Some((label, now + UPDATE_LABEL_LIFETIME));
        self.told = self.is_on().then_some((label.epoch, distance));
        let (excess, proactive) = (distance.saturating_sub(label.distance), self.is_on());
        Reply { label: Some(label), excess, proactive, uplinks: self.uplinks(), ..retraction }
    }

    /// Says when the mode lapses, if no hint has come by then.
    pub(super) fn lapse_at(&mut self, at: Instant) {
        let is_unreachable = self.is_on() && self.hints.is_empty();
        self.lapses = is_unreachable.then(|| self.lapses.unwrap_or(at));
    }

    /// Lets hints, the mode and the label lapse. Returns whether any did.
    pub(super) fn expire(&mut self, now: Instant) -> bool {
        let mode = self.lapses.take_if(|at| *at <= now).is_some();
        let label = self.label.take_if(|(_, until)| *until <= now).is_some();
        if mode {
            self.status = None;
        }
        self.hints.expire(now) || mode || label
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let (label, renewal) = (self.label.map(|it| it.1), self.renewal.map(|it| it.0));
        earliest([self.hints.deadline(), self.lapses, label, renewal])
    }
}
