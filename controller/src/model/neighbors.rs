//! A node's neighbours, and the links to them that it has lost lately.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use odvr_proto::v1;

use super::{Table, TableChange, table::Row};

pub(crate) const MAX_NEIGHBORS: usize = 512;
/// How long the loss of a link counts toward flapping.
pub(crate) const FLAP_WINDOW: Duration = Duration::from_secs(600);
const MIN_CALM: Duration = Duration::from_secs(60);
const MAX_LOSSES: usize = 256;
/// How long a lost link stays on the graph.
const LOST_LINK_SHOWN: Duration = Duration::from_secs(3600);
/// A node that moves loses many links, and the graph shows only the last few.
const MAX_LOST_LINKS_SHOWN: usize = 8;

/// What a node knows a neighbour by.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NeighborId {
    pub interface: Box<str>,
    pub mac: Box<str>,
}

/// The fields are those of [`v1::Neighbor`].
#[derive(Clone, Debug)]
pub(crate) struct Neighbor {
    pub id: NeighborId,
    pub address: Option<IpAddr>,
    pub up: bool,
    pub cost: f64,
    pub receive_quality: f64,
    pub transmit_quality: f64,
    pub round_trip_milliseconds: Option<u16>,
    pub rate_kilobits: Option<u32>,
    pub signal_dbm: Option<i8>,
}

impl Row for Neighbor {
    type Key = NeighborId;
    const LIMIT: usize = MAX_NEIGHBORS;

    fn key(&self) -> &NeighborId {
        &self.id
    }
}

impl Neighbor {
    /// The chance that a broadcast gets there and another back.
    pub(crate) fn quality(&self) -> f64 {
        if self.up { self.receive_quality * self.transmit_quality } else { 0.0 }
    }

    pub(crate) fn to_message(&self) -> v1::Neighbor {
        v1::Neighbor {
            address: self.address.map(|it| it.to_string()).unwrap_or_default(),
            interface: self.id.interface.to_string(),
            mac: self.id.mac.to_string(),
            up: self.up,
            cost: self.cost,
            receive_quality: self.receive_quality,
            transmit_quality: self.transmit_quality,
            round_trip_milliseconds: self.round_trip_milliseconds.map(Into::into),
            rate_kilobits: self.rate_kilobits,
            signal_dbm: self.signal_dbm.map(Into::into),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Neighbors {
    pub table: Table<Neighbor>,
    /// When the link to a neighbour went down, newest first.
    losses: Arc<VecDeque<(Duration, IpAddr)>>,
}

impl Neighbors {
    pub(super) fn apply(&mut self, now: Duration, change: TableChange<Neighbor>) {
        let down = change.rows.iter().filter(|it| !it.up).map(|it| &it.id);
        let ended: BTreeSet<_> = change.removed.iter().chain(down).collect();
        let was_up = ended.into_iter().filter_map(|id| self.table.find(id)).filter(|it| it.up);
        for address in was_up.filter_map(|it| it.address) {
            let losses = Arc::make_mut(&mut self.losses);
            losses.truncate(MAX_LOSSES - 1);
            losses.push_front((now, address));
        }
        self.table.apply(change);
    }

    /// The neighbours whose links work both ways.
    pub(crate) fn up(&self) -> impl Iterator<Item = &Neighbor> {
        self.table.iter().filter(|it| it.up)
    }

    /// Whether the node says that a link to one of these addresses works.
    pub(crate) fn hears(&self, addresses: &[IpAddr]) -> bool {
        self.up().any(|it| it.address.is_some_and(|it| addresses.contains(&it)))
    }

    fn losses_since(&self, start: Duration) -> impl Iterator<Item = (Duration, IpAddr)> {
        self.losses.iter().copied().take_while(move |(at, _)| *at >= start)
    }

    /// The neighbours that the node lost last, and when.
    pub(crate) fn lost(&self, now: Duration) -> impl Iterator<Item = (Duration, IpAddr)> {
        let mut seen = BTreeSet::new();
        let recent = self.losses_since(now.saturating_sub(LOST_LINK_SHOWN));
        recent.filter(move |(_, neighbor)| seen.insert(*neighbor)).take(MAX_LOST_LINKS_SHOWN)
    }

    /// How often the link to each neighbour has gone down within the [`FLAP_WINDOW`]. One that has
    /// since held for three times as long as it ever did in between has calmed down, and is left out.
    pub(crate) fn flaps(&self, now: Duration) -> BTreeMap<IpAddr, usize> {
        let mut times = BTreeMap::<_, Vec<_>>::new();
        for (at, neighbor) in self.losses_since(now.saturating_sub(FLAP_WINDOW)) {
            times.entry(neighbor).or_default().push(at);
        }
        times.retain(|_, times| {
            let longest = times.windows(2).map(|it| it[0] - it[1]).max().unwrap_or_default();
            now < times[0] + MIN_CALM.max(3 * longest)
        });
        times.into_iter().map(|(neighbor, times)| (neighbor, times.len())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_is_a_working_link_that_goes_down_or_away_and_it_counts_until_the_link_has_calmed_down()
     {
        let address = IpAddr::from([10, 77, 0, 2]);
        let id = NeighborId { interface: "mesh0".into(), mac: "2".into() };
        let mut neighbors = Neighbors::default();
        let story = [Some(false), Some(true), Some(false), None, Some(true), None];
        for (second, up) in (0..).zip(story) {
            let neighbor = |up| Neighbor {
                id: id.clone(),
                address: Some(address),
                up,
                cost: 1.0,
                receive_quality: 1.0,
                transmit_quality: 1.0,
                round_trip_milliseconds: None,
                rate_kilobits: None,
                signal_dbm: None,
            };
            let (removed, rows) = (up.is_none().then(|| id.clone()), up.map(neighbor));
            let (removed, rows) = (Vec::from_iter(removed), Vec::from_iter(rows));
            neighbors.apply(Duration::from_secs(second), TableChange { removed, rows });
        }
        let flaps = |second| neighbors.flaps(Duration::from_secs(second)).get(&address).copied();
        assert_eq!([6, 64, 65].map(flaps), [Some(2), Some(2), None]);
        assert!(neighbors.lost(Duration::from_secs(606)).eq([(Duration::from_secs(5), address)]));
    }
}
