//! The paper's link-cost table and routing table. Its distance table is in `distances.rs`, and its
//! pending request table in `pending.rs`.

use std::{collections::BTreeMap, time::Duration};

use super::search::Search;
use crate::{
    Cost, Destination, Epoch, Instant, Link, Uplinks, time::earliest, timers::IDLE_LIFETIME,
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
    /// When the route lapses, unless the destination is proactive.
    pub(super) expires: Instant,
    pub(super) active_until: Instant,
    /// Which of our own addresses last sent by the route, and until when that counts.
    pub(super) source: Option<(Destination, Instant)>,
    /// When each of our own addresses last sent by the route, while it was proactive.
    pub(super) last_sent: BTreeMap<Destination, Instant>,
    pub(super) modality: Modality,
    pub(super) search: Option<Search>,
    /// The last ring of a failed search, and until when only a wider search may start.
    pub(super) hold_down: Option<(usize, Instant)>,
    /// The earliest time for the next retraction, or request for an epoch.
    pub(super) next_unsolicited: Instant,
    pub(super) detour: Detour,
}

/// What a node has heard of a destination's mode.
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

impl Route {
    pub(super) fn is_active(&self, now: Instant) -> bool {
        now < self.active_until
    }

    pub(super) fn is_proactive(&self) -> bool {
        self.modality.proactive_until.is_some()
    }

    /// Which of our own addresses sends by the route now, if any.
    pub(super) fn source(&self, now: Instant) -> Option<Destination> {
        self.source.filter(|&(_, until)| now < until).map(|(source, _)| source)
    }

    pub(super) fn keep(&mut self, now: Instant) {
        self.expires = now + IDLE_LIFETIME;
    }

    /// Whether a retraction or a request for an epoch may go now. If so, the next waits for `gap`.
    pub(super) fn try_unsolicited(&mut self, now: Instant, gap: Duration) -> bool {
        let may = self.next_unsolicited <= now;
        if may {
            self.next_unsolicited = now + gap;
        }
        may
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let lapse = self.modality.proactive_until.unwrap_or(self.expires);
        let search = self.search.as_ref().map(|search| search.deadline);
        earliest([search.or(Some(lapse)), self.modality.proactive_until, self.modality.pass_on_at])
    }
}
