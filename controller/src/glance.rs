//! Nodes and routes as the dashboard lists them: with names for addresses, and with times rather
//! than ages, so that a row changes only when its subject does.

use std::net::IpAddr;

use ipnet::IpNet;
use odvr_proto::v1;
use serde::Serialize;

use crate::{Handle, fleet::Fleet, handle::wall_time, node::Node};

/// A node in a list or on the graph.
#[derive(Debug, Serialize)]
pub struct Card {
    #[serde(flatten)]
    pub node: v1::Node,
    pub addresses: Vec<String>,
    pub lans: Vec<String>,
    pub gateway: bool,
    pub on_demand_only: bool,
    pub warnings: Vec<String>,
    /// Its last report, or the controller's start, in seconds since 1970.
    pub offline_since: Option<u64>,
}

/// One node's route.
#[derive(Debug, Serialize)]
pub struct NamedRoute {
    pub node: String,
    /// The node that has the destination, if one is enrolled.
    pub owner: Option<String>,
    /// Its next hops are names, except those that are not enrolled.
    #[serde(flatten)]
    pub route: v1::Route,
}

impl Fleet {
    fn name_route(&self, node: &Node, prefix: IpNet, route: &v1::Route) -> NamedRoute {
        let name = |hop: &String| self.owner_of_text(hop).unwrap_or(hop).to_owned();
        NamedRoute {
            node: node.status.name.clone(),
            owner: self.owner(prefix).map(String::from),
            route: v1::Route {
                next_hops: route.next_hops.iter().map(name).collect(),
                ..route.clone()
            },
        }
    }
}

impl Handle {
    /// Every node.
    #[doc(hidden)]
    pub fn cards(&self) -> Vec<Card> {
        let fleet = self.fleet();
        let card = |node: &Node| Card {
            node: v1::Node { last_seen_seconds: None, ..node.summary() },
            addresses: node.status.addresses.clone(),
            lans: node.status.lans.clone(),
            gateway: node.status.gateway,
            on_demand_only: node.status.on_demand_only,
            warnings: node.status.warnings.clone(),
            offline_since: (!node.online)
                .then(|| wall_time(node.last_seen.unwrap_or(fleet.started))),
        };
        fleet.nodes.values().map(card).collect()
    }

    /// False too if it has not joined.
    #[doc(hidden)]
    pub fn is_online(&self, name: &str) -> bool {
        self.fleet().nodes.get(name).is_some_and(|node| node.online)
    }

    /// One node's routes.
    #[doc(hidden)]
    pub fn routes(&self, name: &str) -> Vec<NamedRoute> {
        let fleet = self.fleet();
        let Some(node) = fleet.nodes.get(name) else { return Vec::new() };
        node.tables.routes.iter().map(|(&to, route)| fleet.name_route(node, to, route)).collect()
    }

    /// Each online node's route to a prefix, an address, or a node's first address.
    #[doc(hidden)]
    pub fn successors(&self, destination: &str) -> Vec<NamedRoute> {
        let fleet = self.fleet();
        let address = fleet.nodes.get(destination).map(|node| node.summary().address);
        let text = address.as_deref().unwrap_or(destination);
        let prefix = text.parse().or_else(|_| text.parse::<IpAddr>().map(Into::into));
        let Ok(prefix) = prefix else { return Vec::new() };
        let route = |node| Some(fleet.name_route(node, prefix, node.tables.routes.get(&prefix)?));
        fleet.nodes.values().filter(|node| node.online).filter_map(route).collect()
    }

    /// Has a node report now, even in a fleet so large that the others take their time.
    #[doc(hidden)]
    pub fn hurry(&self, name: &str) {
        let mut fleet = self.fleet();
        if fleet.watch_interval() > 1
            && let Ok(node) = fleet.node(name)
        {
            node.ask();
        }
    }
}
