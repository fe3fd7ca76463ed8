//! How often a node reports in its present session.

use std::{net::IpAddr, time::Duration};

use odvr_proto::HEARTBEAT;

/// Where the node reached the controller: the address that its connection came to, and the
/// advertised one. They differ behind a port that is forwarded, as a container's is.
pub(crate) type Dialled = [Option<IpAddr>; 2];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reporting {
    pub dialled: Dialled,
    /// The heartbeat that the node has been told to keep, and the longest that it would take.
    pub heartbeat: Duration,
    pub longest_heartbeat: Duration,
    /// Whether its last report told of flows or searches.
    pub is_busy: bool,
}

impl Default for Reporting {
    fn default() -> Self {
        Self {
            dialled: [None; 2],
            heartbeat: HEARTBEAT,
            longest_heartbeat: HEARTBEAT,
            is_busy: false,
        }
    }
}
