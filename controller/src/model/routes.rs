//! A node's routes.

use std::net::IpAddr;

use ipnet::IpNet;
use odvr_proto::v1::{self, Mode};

use super::{Table, table::Row};

pub(super) const MAX_ROUTES: usize = 16_384;

/// The fields are those of [`v1::Route`].
#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub destination: IpNet,
    pub next_hops: Box<[IpAddr]>,
    pub distance: f64,
    pub mode: Mode,
    pub active: bool,
    pub offloaded: bool,
    pub dormant: bool,
}

impl Row for Route {
    type Key = IpNet;
    const LIMIT: usize = MAX_ROUTES;

    fn key(&self) -> &IpNet {
        &self.destination
    }
}

impl Route {
    pub(crate) fn to_message(&self) -> v1::Route {
        v1::Route {
            destination: self.destination.to_string(),
            next_hops: self.next_hops.iter().map(IpAddr::to_string).collect(),
            distance: self.distance,
            mode: self.mode.into(),
            active: self.active,
            offloaded: self.offloaded,
            dormant: self.dormant,
        }
    }
}

impl Table<Route> {
    /// The route that a packet for this address would take.
    pub(crate) fn longest_match(&self, address: IpAddr) -> Option<&Route> {
        let matching = self.iter().filter(|route| route.destination.contains(&address));
        matching.max_by_key(|route| route.destination.prefix_len())
    }
}
