//! A copy of the routing thread's state, for the other threads to read.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    time::Instant,
};

use odvr_routing::{
    Address, Conflict, Counters, Destination, Epoch, FrameDrop, Group, Neighbor, Pending, Route,
    Router, Uplinks,
};

use crate::{
    forwarding::{DataBytes, DropReason},
    ip::Family,
    warning::Warning,
};

/// The routing thread's state at one instant.
pub(crate) struct RoutingState {
    pub(crate) neighbors: Vec<Neighbor>,
    pub(crate) routes: Vec<Route>,
    pub(crate) pending: Vec<Pending>,
    pub(crate) groups: Vec<Group>,
    /// Some of the groups whose packets were dropped, since the settings do not name them.
    pub(crate) unnamed_groups: BTreeSet<IpAddr>,
    pub(crate) conflicts: Vec<Conflict>,
    pub(crate) yielded: Vec<Destination>,
    pub(crate) counters: Counters,
    pub(crate) epoch: Epoch,
    pub(crate) quarantined: bool,
    /// When the counters were last at zero. A simulated node does not say.
    pub(crate) started: Option<Instant>,
    pub(crate) offloaded: BTreeSet<Destination>,
    pub(crate) uplinks: Uplinks,
    pub(crate) gateways: BTreeMap<Family, Address>,
    pub(crate) packets_forwarded: u64,
    pub(crate) data_bytes: DataBytes,
    /// The frames and packets that were dropped outside the router. A reason may repeat.
    pub(crate) frames_dropped: FrameDrops,
    pub(crate) packets_dropped: Vec<(DropReason, u64)>,
    pub(crate) warnings: Vec<Warning>,
}

impl RoutingState {
    pub(crate) fn activity(&self) -> u64 {
        activity(&self.counters)
    }

    /// The state as far as the router knows it.
    pub(crate) fn of<P>(router: &Router<P>, quarantined: bool) -> Self {
        Self {
            neighbors: router.neighbors(),
            routes: router.routes(),
            pending: router.pending(),
            groups: router.groups(),
            unnamed_groups: BTreeSet::new(),
            conflicts: router.conflicts(),
            yielded: router.yielded(),
            counters: router.counters().clone(),
            epoch: router.epoch(),
            quarantined,
            started: None,
            offloaded: BTreeSet::new(),
            uplinks: Uplinks::NONE,
            gateways: BTreeMap::new(),
            packets_forwarded: 0,
            data_bytes: DataBytes::default(),
            frames_dropped: FrameDrops::default(),
            packets_dropped: Vec::new(),
            warnings: Vec::new(),
        }
    }
}

/// A number that grows while a node carries flows or searches. Reports to the controller are lone
/// packets, so they do not add to it. Nor does a repeated discovery: the controller has heard of the
/// first, and a report for each would double what it costs.
pub(super) fn activity(counters: &Counters) -> u64 {
    counters.flow_samples + counters.first_discoveries + counters.repairs
}

/// Signalling frames that were dropped outside the router.
#[derive(Clone, Copy, Default)]
pub(crate) struct FrameDrops {
    pub(super) late: u64,
    pub(super) send_failed: u64,
}

impl FrameDrops {
    /// The counts that are above zero, by their names in counters and metrics.
    pub(crate) fn named(self) -> impl Iterator<Item = (&'static str, u64)> {
        let all = [(FrameDrop::Late.name(), self.late), ("send_failed", self.send_failed)];
        all.into_iter().filter(|&(_, count)| count > 0)
    }
}
