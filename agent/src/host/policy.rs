//! The policy rules that keep the host's other traffic working beside the mesh.
//!
//! - **NAT into the mesh.** What comes from a container or another private network is masqueraded,
//!   and Linux ends such a connection if its output device changes. So it always leaves by the TUN
//!   device, whose address is the right source too.
//! - **A default route that comes first,** by `prefer` or in a `--table`. An answer from one of the
//!   host's other addresses must go back by the host's own default route, and so must the packets
//!   that carry a tunnel. Ours is kept where such packets do not look.

use std::collections::BTreeSet;

use anyhow::Context;
use ipnet::IpNet;

use super::auditor::is_new;
use crate::{
    config::{DefaultRoute, Forwarding, NetworkSettings, Role},
    gateway::Underlay,
    ip::Family,
    linux::{HostAddress, MAIN_TABLE, Netlink, PolicyRule, Selector},
};

/// It routes the mesh's ranges to the TUN device, and nothing else.
const RAW_TABLE: u32 = 77_001;
/// It holds the preferred default routes, unless the node has a `--table`.
const PREFERRED_TABLE: u32 = 77_002;
const MAIN_PRIORITY: u32 = 32_766;
/// How far each kind of rule comes ahead of the rule for our table.
const NAT: u32 = 4;
const BY_SOURCE: u32 = 3;
const BY_DESTINATION: u32 = 2;
const PREFERRED: u32 = 1;

/// The table for a client's default routes.
pub(super) fn default_route_table(network: &NetworkSettings) -> u32 {
    let is_apart =
        network.role == Role::Client(DefaultRoute::Prefer) && network.table == MAIN_TABLE;
    if is_apart { PREFERRED_TABLE } else { network.table }
}

/// Remembers whether any rule was wanted, so that a host that needs none is not asked for its rules.
#[derive(Default)]
pub(super) struct PolicyRules {
    has_any: bool,
}

impl PolicyRules {
    /// `addresses` leaves out those of our own devices.
    pub(super) async fn update(
        &mut self,
        netlink: &Netlink,
        network: &NetworkSettings,
        tun: u32,
        addresses: &[HostAddress],
        underlay: &Underlay,
    ) -> anyhow::Result<()> {
        let mut wanted = Vec::new();
        for family in network.plan.families() {
            let own =
                Vec::from_iter(addresses.iter().filter(|it| Family::of(it.net.addr()) == family));
            let private = private_devices(netlink, network, family, &own).await;
            if !private.is_empty() {
                fill_raw_table(&netlink.in_table(RAW_TABLE), network, family, tun).await?;
            }
            let mut rules =
                Vec::from_iter(private.into_iter().map(|it| (NAT, Selector::Input(it), RAW_TABLE)));
            let outside = own.iter().map(|it| it.net);
            let outside = outside.filter(|it| network.plan.destination_of(it.addr()).is_none());
            let has_table = network.table != MAIN_TABLE;
            if matches!(network.role, Role::Client(when)
                if when == DefaultRoute::Prefer || (has_table && when == DefaultRoute::Fallback))
            {
                rules.extend(
                    outside.clone().map(|it| (BY_SOURCE, Selector::Source(it.addr()), MAIN_TABLE)),
                );
                // A default route in a table that comes first would hide the host's own networks.
                let holds_range = |net: &IpNet| {
                    network.plan.ranges.iter().any(|it| net.contains(&it.prefix().address()))
                };
                let nets = outside.filter(|it| has_table && !holds_range(it)).map(|it| it.trunc());
                let endpoints = underlay.endpoints.keys().filter(|&&it| Family::of(it) == family);
                for net in BTreeSet::from_iter(nets.chain(endpoints.map(|&it| it.into()))) {
                    rules.push((BY_DESTINATION, Selector::Destination(net), MAIN_TABLE));
                }
                // With a `--table`, the main one has no way to the mesh.
                if !underlay.unknown.is_empty() && !has_table {
                    rules.push((BY_SOURCE, Selector::Input("lo".into()), MAIN_TABLE));
                }
            }
            if default_route_table(network) == PREFERRED_TABLE {
                rules.push((BY_DESTINATION, Selector::AllButDefault, MAIN_TABLE));
                rules.push((PREFERRED, Selector::All, PREFERRED_TABLE));
            }
            // Just ahead of the rule for our table, so that the operator's earlier rules still come first.
            let last = match network.table {
                MAIN_TABLE => Some(MAIN_PRIORITY),
                _ if rules.is_empty() => None,
                _ => netlink.priority_of_table(family).await,
            };
            wanted.extend(rules.into_iter().filter_map(|(ahead, selector, table)| {
                Some(PolicyRule { family, priority: last?.saturating_sub(ahead), selector, table })
            }));
        }
        if std::mem::replace(&mut self.has_any, !wanted.is_empty()) || self.has_any {
            netlink.set_rules(&wanted).await.context("cannot set policy rules")?;
        }
        Ok(())
    }
}

/// The devices whose hosts reach the mesh only by NAT.
async fn private_devices(
    netlink: &Netlink,
    network: &NetworkSettings,
    family: Family,
    addresses: &[&HostAddress],
) -> Vec<String> {
    let is_in_mesh = |it: &HostAddress| network.plan.destination_of(it.net.addr()).is_some();
    let is_private = |one: &&&HostAddress| {
        !network.interfaces.contains(&one.name)
            && !addresses.iter().any(|it| it.device == one.device && is_in_mesh(it))
    };
    let offloads = network.forwarding == Forwarding::Offload;
    let mut private = Vec::from_iter(addresses.iter().filter(|_| offloads).filter(is_private));
    if network.role == Role::Gateway && !private.is_empty() {
        // What comes by the uplink is its clients' answers, which the kernel should forward.
        let uplink = netlink.output_device(family.remote_address()).await;
        private.retain(|it| Some(it.device) != uplink);
    }
    let mut names = Vec::from_iter(private.into_iter().map(|it| it.name.clone()));
    names.sort();
    names.dedup();
    names
}

async fn fill_raw_table(
    table: &Netlink,
    network: &NetworkSettings,
    family: Family,
    tun: u32,
) -> anyhow::Result<()> {
    let plan = &network.plan;
    for &lan in plan.lans.iter().filter(|it| Family::of(it.address()) == family) {
        is_new(table.add_throw(lan).await).with_context(|| format!("cannot route {lan}"))?;
    }
    for range in plan.ranges.iter().map(|it| it.prefix()) {
        if let Some(source) =
            plan.address_for(range.address()).filter(|&it| Family::of(it) == family)
        {
            let added = table.add_device_route(range, tun, source).await;
            is_new(added).with_context(|| format!("cannot route {range}"))?;
        }
    }
    Ok(())
}
