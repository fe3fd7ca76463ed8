//! The paper's four tables.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::{Cost, Destination, Instant, Link, time::ms};

/// LT: how long a route or a report lasts unless it is renewed.
pub(super) const LIFETIME: Duration = ms(15_000);
/// The paper sets no bound, but nodes in a loop count upwards until they reach one.
pub(super) const INFINITY: Cost = Cost(256 * Cost::HOP.0);
/// The most keys in any one table.
pub(super) const MAX_ENTRIES: usize = 16_384;
/// The most reports, origins or neighbours in any one entry.
pub(super) const MAX_EACH: usize = 1024;

/// LCT: the links that work both ways. Any other costs infinity.
pub(super) type LinkCostTable = BTreeMap<Link, Cost>;
/// RT: the routing table.
pub(super) type RoutingTable = BTreeMap<Destination, Route>;
/// PRT: the pending request table.
pub(super) type PendingRequestTable = BTreeMap<Destination, Pending>;

/// A distance, one link farther on.
pub(super) fn extend(distance: Cost, link: Cost) -> Cost {
    (distance + link).min(INFINITY)
}

/// Whether `key` can be put in a table of at most `most` keys.
pub(super) fn has_room<K: Ord, V>(table: &BTreeMap<K, V>, key: &K, most: usize) -> bool {
    table.len() < most || table.contains_key(key)
}

/// DT: the finite distances that neighbours have reported, and when each lapses.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct DistanceTable(BTreeMap<Destination, BTreeMap<Link, (Cost, Instant)>>);

impl DistanceTable {
    pub(super) fn record(&mut self, now: Instant, to: Destination, from: Link, distance: Cost) {
        if distance >= INFINITY {
            if let Some(reports) = self.0.get_mut(&to) {
                reports.remove(&from);
            }
        } else if has_room(&self.0, &to, MAX_ENTRIES) {
            let reports = self.0.entry(to).or_default();
            if has_room(reports, &from, MAX_EACH) {
                reports.insert(from, (distance, now + LIFETIME));
            }
        }
    }

    pub(super) fn reports(&self, to: Destination) -> impl Iterator<Item = (Link, Cost)> {
        self.0.get(&to).into_iter().flatten().map(|(&link, &(distance, _))| (link, distance))
    }

    pub(super) fn remove(&mut self, to: Destination) {
        self.0.remove(&to);
    }

    /// Drops the reports that have lapsed, and returns them.
    pub(super) fn expire(&mut self, now: Instant) -> Vec<(Destination, Link)> {
        let mut lapsed = Vec::new();
        self.0.retain(|&to, reports| {
            let old = reports.extract_if(.., |_, &mut (_, expires)| expires <= now);
            lapsed.extend(old.map(|(link, _)| (to, link)));
            !reports.is_empty()
        });
        lapsed
    }
}

/// RT(d): the route to one destination.
#[derive(Clone, Debug, Hash)]
pub(super) struct Route {
    /// D: the distance. It outlives the successors, as the reference of the next request.
    pub(super) distance: Cost,
    /// S: the successors, as last told to the host.
    pub(super) successors: Vec<Link>,
    /// PUT: from when a proactive reply is passed on though it changes nothing.
    pub(super) proactive_update: Instant,
    /// LR: when the route lapses.
    pub(super) expires: Instant,
    /// Until when the route is shown as proactive.
    pub(super) proactive_until: Instant,
    /// Until when the route is shown as active.
    pub(super) active_until: Instant,
}

impl Route {
    pub(super) const NONE: Self = Self {
        distance: INFINITY,
        successors: Vec::new(),
        proactive_update: Instant::ZERO,
        expires: Instant::ZERO,
        proactive_until: Instant::ZERO,
        active_until: Instant::ZERO,
    };
}

/// PRT(d): the pending requests for one destination.
#[derive(Clone, Debug, Hash)]
pub(super) struct Pending {
    /// RD: the smallest reference distance that was asked for.
    pub(super) reference: Cost,
    /// RL: for each origin, the neighbours that sent its request (PRN). Their distances to the
    /// origin (PD) are in the distance table, which is where the paper's rules read them.
    pub(super) requests: BTreeMap<Destination, BTreeSet<Link>>,
    /// LP: when the requests lapse.
    pub(super) expires: Instant,
}

impl Pending {
    /// ∃ PRN(o): a request of this origin is pending.
    pub(super) fn lists_origin(&self, origin: Destination) -> bool {
        self.requests.contains_key(&origin)
    }

    /// ∃ PRN_k(o): neighbour k sent a request of this origin.
    pub(super) fn lists(&self, origin: Destination, neighbor: Link) -> bool {
        self.requests.get(&origin).is_some_and(|neighbors| neighbors.contains(&neighbor))
    }
}
