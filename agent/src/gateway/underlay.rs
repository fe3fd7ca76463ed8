//! Keeps the packets that carry a mesh tunnel from going to a gateway, which may lie across it.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use odvr_routing::Route;

/// What is known of the packets that carry the node's tunnels.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Underlay {
    /// Where they go, and the name of each one's tunnel.
    pub(crate) endpoints: BTreeMap<IpAddr, String>,
    /// The interfaces whose packets could be any that the host itself sends.
    pub(crate) unknown: BTreeSet<u8>,
}

impl Underlay {
    /// The interface by which a route leaves, if that is a tunnel whose packets we cannot tell.
    pub(super) fn unknown_on(&self, route: &Route) -> Option<u8> {
        route.next_hops.iter().map(|hop| hop.link.interface).find(|it| self.unknown.contains(it))
    }
}
