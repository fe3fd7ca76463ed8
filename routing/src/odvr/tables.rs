//! The paper's link-cost table and routing table. Its distance table is in `distances.rs`, and its
//! pending request table in `pending.rs`.

use std::{collections::BTreeMap, time::Duration};

use super::search::Search;
use crate::{
    Cost, Destination, Epoch, Instant, Link, Uplinks,
    time::{earliest, ms},
};

/// A route that carried data within this time is active.
pub(super) const ACTIVE_FOR: Duration = ms(3000);
/// An on-demand route lapses after this long with no data.
pub(super) const IDLE_LIFETIME: Duration = ms(15_000);

/// LCT: the links that work both ways.
pub(super) type LinkCostTable = BTreeMap<Link, Cost>;
/// RT: the destinations that this node uses, relays for or keeps proactively.
pub(super) type RoutingTable = BTreeMap<Destination, Route>;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Route {
    /// As last told to the host.
    pub(super) successors: Vec<Link>,
    pub(super) distance: Cost,
    /// When it lapses, unless the destination is proactive.
    pub(super) expires: Instant,
    pub(super) active_until: Instant,
    /// Which of our destinations last sent by it, and until when that counts.
    pub(super) source: Option<(Destination, Instant)>,
    /// When each of them last did, while it was proactive.
    pub(super) last_sent: BTreeMap<Destination, Instant>,
    pub(super) modality: Modality,
    pub(super) search: Option<Search>,
    /// After a failed search, none that reaches no farther starts until then.
    pub(super) hold_down: Option<(usize, Instant)>,
    /// Unasked retractions and requests for an epoch wait until then.
    pub(super) quiet_until: Instant,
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
    pub(super) looks: u32,
    pub(super) next_look: Option<Instant>,
}

impl Route {
    pub(super) fn is_active(&self, now: Instant) -> bool {
        now < self.active_until
    }

    pub(super) fn is_proactive(&self) -> bool {
        self.modality.proactive_until.is_some()
    }

    pub(super) fn source(&self, now: Instant) -> Option<Destination> {
        self.source.filter(|&(_, until)| now < until).map(|(source, _)| source)
    }

    pub(super) fn keep(&mut self, now: Instant) {
        self.expires = now + IDLE_LIFETIME;
    }

    /// Whether an unasked entry may go now; if so, the next waits for `gap`.
    pub(super) fn may_speak(&mut self, now: Instant, gap: Duration) -> bool {
        let may = self.quiet_until <= now;
        if may {
            self.quiet_until = now + gap;
        }
        may
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let lapse = self.modality.proactive_until.unwrap_or(self.expires);
        let search = self.search.as_ref().map(|search| search.deadline);
        earliest([search.or(Some(lapse)), self.modality.proactive_until, self.modality.pass_on_at])
    }
}
