//! Finds the host's addresses and routes that lie inside the mesh's ranges. Each is more specific
//! than the route to its range, so packets for that part of the mesh never reach the agent.

use std::time::{Duration, Instant};

use ipnet::IpNet;

use crate::{
    config::{AddressPlan, NetworkSettings},
    linux::{HostAddress, MAIN_TABLE, Netlink},
    warning::{Warning, WarningKind},
};

/// The main table can be large, so it is read only this often, and when an address changes.
const INTERVAL: Duration = Duration::from_secs(30);
const MAX_WARNINGS: usize = 4;

#[derive(Default)]
pub(super) struct Overlaps {
    /// The addresses at the last check, and when that was.
    checked: Option<(Vec<HostAddress>, Instant)>,
    warnings: Vec<Warning>,
}

impl Overlaps {
    /// `addresses` leaves out those of our own devices.
    pub(super) async fn warnings(
        &mut self,
        netlink: &Netlink,
        network: &NetworkSettings,
        addresses: &[HostAddress],
    ) -> Vec<Warning> {
        let is_fresh = |(old, at): &(Vec<_>, Instant)| old == addresses && at.elapsed() < INTERVAL;
        // A warning is checked each time, so that it ends as soon as it is cured.
        if !self.checked.as_ref().is_some_and(is_fresh) || !self.warnings.is_empty() {
            self.checked = Some((addresses.into(), Instant::now()));
            let is_inside = |prefix| hidden_range(&network.plan, prefix).is_some();
            let routes = match network.table {
                MAIN_TABLE => netlink.others_routes(is_inside).await,
                _ => Vec::new(),
            };
            self.warnings = describe(&network.plan, addresses, &routes);
        }
        self.warnings.clone()
    }
}

fn describe(plan: &AddressPlan, addresses: &[HostAddress], routes: &[IpNet]) -> Vec<Warning> {
    let (mut texts, mut told) = (Vec::new(), Vec::new());
    for HostAddress { name, net, .. } in addresses {
        if let Some(range) = hidden_range(plan, net.addr().into()) {
            told.push(net.trunc());
            texts.push(format!(
                "{name} has {net}, inside the mesh's range {range}, so no packet for {} enters the mesh here; \
                 move that network out of the range, in its DHCP server if it has one",
                net.trunc()
            ));
        }
    }
    for route in routes.iter().filter(|it| !told.contains(it)) {
        texts.extend(hidden_range(plan, *route).map(|range| {
            format!(
                "this host has a route of its own to {route}, inside the mesh's range {range}, so no packet \
                 for that enters the mesh here; remove it from whatever sets it"
            )
        }));
    }
    let texts = texts.into_iter().take(MAX_WARNINGS);
    texts.map(|text| Warning::new(WarningKind::RangeHidden, text)).collect()
}

/// The range of which a prefix takes a part that is not the node's own.
fn hidden_range(plan: &AddressPlan, prefix: IpNet) -> Option<IpNet> {
    let net = |it: odvr_routing::Destination| IpNet::new(it.address(), it.length()).ok();
    let range = plan
        .ranges
        .iter()
        .find(|range| net(range.prefix()).is_some_and(|it| it.contains(&prefix) && it != prefix))?;
    let is_own = |part: IpNet| plan.own_destination_of(part.addr()).is_some();
    let mut parts = prefix.subnets(range.length().max(prefix.prefix_len())).ok()?;
    if parts.all(is_own) { None } else { net(range.prefix()) }
}

#[cfg(test)]
mod tests {
    use odvr_routing::Range;

    use super::*;

    #[test]
    fn only_what_is_inside_a_range_and_not_the_nodes_own_hides_it() {
        let (lans, announced) = (
            Range::new("10.78.0.0/16".parse().unwrap(), 24).unwrap(),
            "10.78.4.0/23".parse().unwrap(),
        );
        let plan =
            AddressPlan::new(vec!["10.77.0.4/16".parse().unwrap()], &[lans], &[announced]).unwrap();
        let hides = |prefix: &str| hidden_range(&plan, prefix.parse().unwrap()).is_some();
        for own in ["10.77.0.4/32", "10.78.4.0/23", "10.78.5.128/25", "10.0.0.0/8", "192.0.2.0/24"]
        {
            assert!(!hides(own), "{own}");
        }
        for other in ["10.77.0.0/24", "10.77.0.100/32", "10.78.4.0/22", "10.78.9.0/24"] {
            assert!(hides(other), "{other}");
        }
    }
}
