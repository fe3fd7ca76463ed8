//! One report from an agent, parsed.

use std::{net::IpAddr, sync::Arc, time::Duration};

use ipnet::IpNet;
use odvr_proto::v1::{LinkSpan, Mode, PendingRequest, PreviousRun, ProbeResult};

use super::{Cost, Counters, Neighbor, Route, Status, TableChange};

/// What [`SessionRequest`](odvr_proto::v1::SessionRequest) says, within the controller's limits.
pub(crate) struct Report {
    pub at: Duration,
    pub status: Option<Arc<Status>>,
    pub counters: Option<Arc<Counters>>,
    pub neighbors: TableChange<Neighbor>,
    pub routes: TableChange<Route>,
    pub traffic: Traffic,
    pub demand: Arc<[Demand]>,
    pub charges: Arc<Charges>,
    /// The longest heartbeat that the node takes. Only a first report has it.
    pub longest_heartbeat: Duration,
    pub is_busy: bool,
    /// The request for a report that this one answers, or 0.
    pub refresh_id: u64,
    /// The settings that have been on trial long enough to be confirmed, or 0.
    pub trial_revision: u64,
    pub probe_results: Vec<ProbeResult>,
    /// Older agents keep none.
    pub link_log: Option<Arc<LinkLog>>,
    pub previous_run: PreviousRun,
    pub is_last: bool,
}

/// What [`LinkLog`](odvr_proto::v1::LinkLog) says. Each span lies within its seconds.
#[derive(Debug)]
pub(crate) struct LinkLog {
    pub seconds: u64,
    pub age_seconds: u64,
    pub spans: Vec<(IpAddr, LinkSpan)>,
    pub too_new: Vec<IpAddr>,
}

/// What a node is carrying now. It tells of this only while a dashboard is open.
#[derive(Clone, Debug, Default)]
pub(crate) struct Traffic {
    pub pending_requests: Vec<PendingRequest>,
    /// Bytes a second, to each neighbour.
    pub data_rates: Vec<(IpAddr, u64)>,
}

/// A node's use of one destination since its last report.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub destination: IpNet,
    pub flow_starts: u64,
    pub cold_flows: u64,
    /// Those that met no trouble.
    pub discoveries: u64,
    /// How long those discoveries took together.
    pub wait: Duration,
}

/// What a node has spent since its last report.
#[derive(Debug, Default)]
pub(crate) struct Charges {
    pub by_destination: Vec<Charge>,
    /// Its periodic updates, which its proactive destinations and routes share equally.
    pub update_bytes: f64,
}

/// What a node has spent on one destination, while it took that to be in this mode.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Charge {
    pub destination: IpNet,
    pub mode: Mode,
    pub cost: Cost,
}
