//! Keeps a packet from circling through a LAN.
//!
//! If two nodes are on one Ethernet, each hears what the other hands to it, and could take that into the
//! mesh as new. So a sender's packets are taken by only one way at a time: the first by which they came.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use odvr_routing::{Address, Instant, Mac};

/// A sender that has moved is heard by its new way after this long.
const HOLD: Duration = Duration::from_secs(2);
const MAX_SOURCES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    Host,
    /// From this sender on a LAN.
    Lan(Mac),
    /// From this origin.
    Mesh(Address),
}

/// The way of each source and group, and when it was last used.
#[derive(Default)]
pub(super) struct Sources(BTreeMap<(IpAddr, IpAddr), (Way, Instant)>);

impl Sources {
    pub(super) fn admit(&mut self, now: Instant, source: IpAddr, group: IpAddr, way: Way) -> bool {
        if self.0.len() == MAX_SOURCES {
            self.0.retain(|_, it| now - it.1 < HOLD);
        }
        let is_admitted = match self.0.get(&(source, group)) {
            Some(&(known, at)) => known == way || now - at >= HOLD,
            None => self.0.len() < MAX_SOURCES,
        };
        if is_admitted {
            self.0.insert((source, group), (way, now));
        }
        is_admitted
    }
}
