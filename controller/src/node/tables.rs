//! A node's neighbours and routes, pieced together from its reports.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::IpAddr,
    time::Duration,
};

use ipnet::IpNet;
use odvr_proto::v1::{Neighbor, PendingRequest, Route, SessionRequest};
use tokio::time::Instant;

use crate::report::{MAX_NEIGHBORS, MAX_ROUTES};

/// How long the loss of a link counts toward flapping.
pub(crate) const FLAP_WINDOW: Duration = Duration::from_secs(600);
const MAX_LOSSES: usize = 256;
/// How long a lost link stays on the graph, and how many for each node: one that moves loses many.
const SHOWN_LOST: (Duration, usize) = (Duration::from_secs(3600), 8);

#[derive(Default)]
pub(crate) struct Tables {
    /// By interface and MAC.
    pub neighbors: BTreeMap<(String, String), Neighbor>,
    pub routes: BTreeMap<IpNet, Route>,
    pub pending_requests: Vec<PendingRequest>,
    /// Bytes a second, by neighbour.
    pub data_rates: BTreeMap<IpAddr, u64>,
    /// Whether the node reported more than is kept.
    pub overflowed: bool,
    /// When the link to a neighbour went down, newest first.
    losses: VecDeque<(Instant, IpAddr)>,
}

impl Tables {
    pub(super) fn clear(&mut self) {
        *self = Self { losses: std::mem::take(&mut self.losses), ..Self::default() };
    }

    pub(super) fn update(&mut self, report: SessionRequest) {
        self.pending_requests = report.pending_requests;
        let rates = report.data_bytes_per_second.iter().take(MAX_NEIGHBORS);
        self.data_rates = rates.filter_map(|(to, &rate)| Some((to.parse().ok()?, rate))).collect();
        for gone in report.removed_neighbors {
            let old = self.neighbors.remove(&(gone.interface, gone.mac));
            self.note_loss(old);
        }
        for gone in report.removed_routes.iter().filter_map(|text| text.parse().ok()) {
            self.routes.remove(&gone);
        }
        for neighbor in report.neighbors {
            let key = (neighbor.interface.clone(), neighbor.mac.clone());
            if !neighbor.up {
                self.note_loss(self.neighbors.get(&key).cloned());
            }
            self.overflowed |= !insert_within(MAX_NEIGHBORS, &mut self.neighbors, key, neighbor);
        }
        for route in report.routes {
            if let Ok(key) = route.destination.parse() {
                self.overflowed |= !insert_within(MAX_ROUTES, &mut self.routes, key, route);
            }
        }
    }

    fn note_loss(&mut self, old: Option<Neighbor>) {
        if let Some(address) = old.filter(|it| it.up).and_then(|it| it.address.parse().ok()) {
            self.losses.truncate(MAX_LOSSES - 1);
            self.losses.push_front((Instant::now(), address));
        }
    }

    /// The neighbours that it lost last, and when.
    pub(crate) fn lost(&self) -> impl Iterator<Item = (Instant, IpAddr)> {
        let ((span, most), mut seen) = (SHOWN_LOST, BTreeSet::new());
        let recent = self.losses.iter().take_while(move |(at, _)| at.elapsed() < span);
        recent.filter(move |(_, neighbor)| seen.insert(*neighbor)).take(most).copied()
    }

    /// How often the link to each neighbour has gone down lately.
    pub(crate) fn losses(&self) -> BTreeMap<IpAddr, usize> {
        let mut counts = BTreeMap::new();
        for (_, neighbor) in self.losses.iter().take_while(|(at, _)| at.elapsed() < FLAP_WINDOW) {
            *counts.entry(*neighbor).or_default() += 1;
        }
        counts
    }

    pub(crate) fn route_to(&self, address: IpAddr) -> Option<&Route> {
        let matching = self.routes.iter().filter(|(prefix, _)| prefix.contains(&address));
        matching.max_by_key(|(prefix, _)| prefix.prefix_len()).map(|(_, route)| route)
    }
}

/// False if there is no room.
fn insert_within<K: Ord, V>(limit: usize, map: &mut BTreeMap<K, V>, key: K, value: V) -> bool {
    let fits = map.len() < limit || map.contains_key(&key);
    if fits {
        map.insert(key, value);
    }
    fits
}
