//! Nodes and routes as the dashboard shows them: with names for addresses, and with times rather
//! than ages, so that a row changes only when its subject does.

use std::net::IpAddr;

use ipnet::IpNet;
use odvr_proto::v1::{self, NodeStatus, PendingRequest};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    model::{Neighbor, Node, Route},
    registry::Snapshot,
};

/// What one node last reported.
#[derive(Debug, Serialize, ToSchema)]
pub struct NodeDetail {
    /// Who it is.
    pub status: NodeStatus,
    /// Whom it hears.
    pub neighbors: Vec<v1::Neighbor>,
    /// Its routes, in order of destination.
    pub routes: Vec<v1::Route>,
    /// What it has sent and dropped.
    pub counters: v1::Counters,
    /// How long those have counted.
    pub uptime_seconds: u64,
    /// Up to 32 of its pending requests. Nodes tell of them only while a dashboard is open.
    pub pending_requests: Vec<PendingRequest>,
}

impl NodeDetail {
    pub(super) fn new(node: &Node) -> Self {
        let (counters, uptime_seconds) = node.counters_and_uptime();
        Self {
            status: node.full_status(),
            neighbors: node.neighbors.table.iter().map(Neighbor::to_message).collect(),
            routes: node.routes.iter().map(Route::to_message).collect(),
            counters,
            uptime_seconds,
            pending_requests: node.traffic.pending_requests.clone(),
        }
    }
}

/// A node in a list or on the graph.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Card {
    /// What the APIs list.
    #[serde(flatten)]
    pub node: v1::Node,
    /// Its mesh addresses, each with its range.
    pub addresses: Vec<String>,
    /// The networks behind it.
    pub lans: Vec<String>,
    /// Whether it offers a way to the Internet.
    pub gateway: bool,
    /// Whether that way works now.
    pub has_uplink: bool,
    /// Whether its protocol lacks a proactive mode.
    pub on_demand_only: bool,
    /// What it says is wrong.
    pub warnings: Vec<String>,
    /// When it was missed, or else the controller started, in seconds since 1970.
    pub offline_since: Option<u64>,
}

impl Card {
    pub(super) fn new(fleet: &Snapshot, node: &Node) -> Self {
        let status = &node.status.message;
        Self {
            node: v1::Node { last_seen_seconds: None, ..node.summary(fleet.now) },
            addresses: status.addresses.clone(),
            lans: status.lans.clone(),
            gateway: status.gateway,
            has_uplink: node.has_uplink(),
            on_demand_only: status.on_demand_only,
            warnings: node.warnings(),
            offline_since: (!node.online).then(|| fleet.silent_since(node)),
        }
    }
}

/// One node's route.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct NamedRoute {
    /// The node that has the route.
    pub node: String,
    /// The node that has the destination, if one is enrolled.
    pub owner: Option<String>,
    /// Its next hops are names, except those that are not enrolled.
    #[serde(flatten)]
    pub route: v1::Route,
}

impl NamedRoute {
    fn new(fleet: &Snapshot, node: &Node, route: &Route) -> Self {
        let next_hops = route.next_hops.iter().map(|&hop| fleet.name_of(hop)).collect();
        Self {
            node: node.name.to_string(),
            owner: fleet.owner(route.destination).map(|owner| owner.name.to_string()),
            route: v1::Route { next_hops, ..route.to_message() },
        }
    }
}

pub(super) fn routes(fleet: &Snapshot, name: &str) -> Vec<NamedRoute> {
    let Some(node) = fleet.node(name) else { return Vec::new() };
    node.routes.iter().map(|route| NamedRoute::new(fleet, node, route)).collect()
}

pub(super) fn successors(fleet: &Snapshot, destination: &str) -> Vec<NamedRoute> {
    let prefix = match fleet.node(destination) {
        Some(node) => node.address().map(IpNet::from),
        None => destination.parse().or_else(|_| destination.parse::<IpAddr>().map(Into::into)).ok(),
    };
    let route = |node: &Node| Some(NamedRoute::new(fleet, node, node.routes.find(&prefix?)?));
    fleet.online().filter_map(route).collect()
}
