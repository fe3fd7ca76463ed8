//! The paper's link-cost table and routing table. Its distance table is in `distances.rs`, and its
//! pending request table in `pending.rs`.

use std::{collections::BTreeMap, time::Duration};

use super::{Cx, hints::Hints, proactive::ProactiveRoute, search::Search};
use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode, Uplinks,
    engine::{Note, Output, RouteInfo},
    time::earliest,
    timers::{ACTIVE_FOR, IDLE_LIFETIME},
};

/// LCT: the links that work both ways.
pub(super) type LinkCostTable = BTreeMap<Link, Cost>;
/// RT: the destinations that this node uses, relays for or keeps proactively.
pub(super) type RoutingTable = BTreeMap<Destination, Route>;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Route {
    /// The next hops, as last told to the host.
    pub(super) successors: Vec<Link>,
    pub(super) distance: Cost,
    /// When the route is forgotten, unless the destination is proactive.
    pub(super) expires: Instant,
    /// When the route goes dormant, unless the mesh is mixed.
    pub(super) awake_until: Instant,
    /// Until when the route counts as carrying any data, a slow flow and a fast one.
    pub(super) active_until: Instant,
    pub(super) slow_until: Instant,
    pub(super) fast_until: Instant,
    /// The route has changed, and the next refresh must tell of it whatever the pace of its data.
    pub(super) needs_refresh: bool,
    /// The successors that the route last had, to wake it by.
    pub(super) last_successors: Hints,
    pub(super) proactive: ProactiveRoute,
    /// What the destination offers as a gateway, as last told to the host.
    pub(super) uplinks: Uplinks,
    /// Which of our own addresses last sent by the route, and until when that counts.
    pub(super) source: Option<(Destination, Instant)>,
    /// When each of our own addresses last sent by the route, or was known to its destination.
    pub(super) last_sent: BTreeMap<Destination, Instant>,
    pub(super) modality: Modality,
    pub(super) search: Option<Search>,
    /// The last ring of a failed search, and until when only a wider search may start.
    pub(super) hold_down: Option<(usize, Instant)>,
    /// The earliest time for the next retraction, or request for an epoch.
    pub(super) next_unsolicited: Instant,
    /// The earliest time to try a shorter hint again.
    pub(super) next_shortcut: Instant,
    /// The earliest time to look for a way round a drained node again.
    pub(super) next_way_round: Instant,
    pub(super) detour: Detour,
}

/// What a node has heard of a destination's mode from announcements.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Modality {
    pub(super) proactive_until: Option<Instant>,
    /// The epoch of the last announcement. `None` if we only have a neighbour's word.
    pub(super) announced: Option<Epoch>,
    pub(super) pass_on_at: Option<Instant>,
    pub(super) uplinks: Uplinks,
}

/// A source's memory of a shorter path, which may have healed.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Detour {
    pub(super) shortest: Option<Cost>,
    pub(super) searches: u32,
    pub(super) next_search: Option<Instant>,
}

impl Detour {
    /// Has the next refresh search for a path as short as the one that was.
    pub(super) fn begin(&mut self, now: Instant, was: Cost) {
        self.shortest.get_or_insert(was);
        if self.searches == 0 {
            self.next_search = Some(now);
        }
    }
}

impl Route {
    pub(super) fn is_active(&self, now: Instant) -> bool {
        now < self.active_until
    }

    pub(super) fn is_proactive(&self) -> bool {
        self.is_announced() || self.proactive.is_on()
    }

    /// Whether the destination is proactive by the word of a mixed mesh.
    pub(super) fn is_announced(&self) -> bool {
        self.modality.proactive_until.is_some()
    }

    pub(super) fn describe(&self, now: Instant, distance: Cost) -> RouteInfo {
        let mode = if self.is_proactive() { Mode::Proactive } else { Mode::OnDemand };
        RouteInfo { distance, mode, active: self.is_active(now) }
    }

    /// Whether a search has gone further than a wake.
    pub(super) fn is_searching(&self) -> bool {
        self.search.as_ref().is_some_and(|search| !search.is_wake())
    }

    /// Tells the host if the destination's offer as a gateway has changed.
    pub(super) fn note_uplinks(&mut self, cx: Cx, destination: Destination) {
        let uplinks =
            if self.is_announced() { self.modality.uplinks } else { self.proactive.uplinks() };
        if std::mem::replace(&mut self.uplinks, uplinks) != uplinks {
            cx.emit(Output::Note(destination, Note::Gateway(uplinks)));
        }
    }

    /// Tells the host to look at a gateway's dormant route again, since it chooses gateways by them.
    pub(super) fn note_dormant_change(&self, cx: Cx, destination: Destination) {
        if self.uplinks != Uplinks::NONE && self.successors.is_empty() {
            cx.emit(Output::Note(destination, Note::DormantRouteChanged));
        }
    }

    /// Stops trusting the hints of some links.
    pub(super) fn doubt(&mut self, now: Instant, of: impl Fn(Link) -> bool) {
        self.last_successors.doubt(now, &of);
        self.proactive.hints.doubt(now, &of);
    }

    /// Which of our own addresses sends by the route now, if any.
    pub(super) fn source(&self, now: Instant) -> Option<Destination> {
        self.source.filter(|&(_, until)| now < until).map(|(source, _)| source)
    }

    /// Keeps the route awake, since data has come or is about to.
    pub(super) fn keep(&mut self, now: Instant) {
        self.expires = self.expires.max(now + IDLE_LIFETIME);
        self.awake_until = now + ACTIVE_FOR;
    }

    /// Whether a shorter hint may be tried now. If so, the next waits for `gap`.
    pub(super) fn try_shortcut(&mut self, now: Instant, gap: Duration) -> bool {
        take_turn(&mut self.next_shortcut, now, gap)
    }

    /// Whether a search for a way round may go now. If so, the next waits for `gap`.
    pub(super) fn try_way_round(&mut self, now: Instant, gap: Duration) -> bool {
        take_turn(&mut self.next_way_round, now, gap)
    }

    /// Whether a retraction or a request for an epoch may go now. If so, the next waits for `gap`.
    pub(super) fn try_unsolicited(&mut self, now: Instant, gap: Duration) -> bool {
        take_turn(&mut self.next_unsolicited, now, gap)
    }

    /// The next time at which anything about the route falls due.
    pub(super) fn deadline(&self, now: Instant) -> Option<Instant> {
        let search = self.search.as_ref().map(|search| search.deadline);
        let Modality { proactive_until, pass_on_at, .. } = self.modality;
        let ahead = [self.awake_until, self.expires].map(|at| Some(at).filter(|&at| now < at));
        let others = [search, proactive_until, pass_on_at, self.proactive.deadline()];
        // A route with nothing ahead of it is due to be removed.
        let is_kept = self.proactive.is_on();
        earliest(ahead.into_iter().chain(others)).or((!is_kept).then_some(now))
    }
}

fn take_turn(next: &mut Instant, now: Instant, gap: Duration) -> bool {
    let may = *next <= now;
    if may {
        *next = now + gap;
    }
    may
}
