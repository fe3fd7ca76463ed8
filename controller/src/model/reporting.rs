//! How often a node reports in its present session.

use std::{net::IpAddr, time::Duration};

use odvr_proto::HEARTBEAT;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reporting {
    /// The controller's address, as the node dialled it.
    pub dialled: Option<IpAddr>,
    /// The heartbeat that the node has been told to keep, and the longest that it would take.
    pub heartbeat: Duration,
    pub longest_heartbeat: Duration,
    /// Whether its last report told of flows or searches.
    pub is_busy: bool,
}

impl Default for Reporting {
    fn default() -> Self {
        Self { dialled: None, heartbeat: HEARTBEAT, longest_heartbeat: HEARTBEAT, is_busy: false }
    }
}
