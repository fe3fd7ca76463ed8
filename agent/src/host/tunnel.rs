//! The device of the gateway tunnel, and a client's default routes into it.

use anyhow::Context;
use odvr_routing::Destination;

use super::{auditor::is_new, policy::default_route_table};
use crate::{
    config::{DefaultRoute, NetworkSettings, Role},
    ip::Family,
    linux::Netlink,
};

/// The MTU leaves room for the outer headers on Ethernet. On a narrower path the datagrams are
/// fragmented.
pub(super) const MTU: u32 = 1400;

/// Gives each of `families` a default route into the tunnel, and removes those of the others.
pub(super) async fn set_default_routes(
    netlink: &Netlink,
    network: &NetworkSettings,
    device: u32,
    families: &[Family],
) -> anyhow::Result<()> {
    let Role::Client(when) = network.role else { return Ok(()) };
    let netlink = netlink.in_table(default_route_table(network));
    for source in network.plan.families().filter_map(|it| network.plan.address_in(it)) {
        let family = Family::of(source);
        for prefix in default_prefixes(family, when) {
            let changed = match families.contains(&family) {
                true => is_new(netlink.add_device_route(prefix, device, source).await).map(drop),
                false => netlink.remove_device_route(prefix, device).await,
            };
            changed.with_context(|| format!("cannot route {prefix}"))?;
        }
    }
    Ok(())
}

/// The prefixes that cover every address. Two halves outrank the host's default route, and leave it
/// in place.
fn default_prefixes(family: Family, when: DefaultRoute) -> impl Iterator<Item = Destination> {
    let prefixes: &[&str] = match (when, family) {
        (DefaultRoute::Never, _) => &[],
        (DefaultRoute::Fallback, Family::V4) => &["0.0.0.0/0"],
        (DefaultRoute::Fallback, Family::V6) => &["::/0"],
        (DefaultRoute::Prefer, Family::V4) => &["0.0.0.0/1", "128.0.0.0/1"],
        (DefaultRoute::Prefer, Family::V6) => &["::/1", "8000::/1"],
    };
    prefixes.iter().map(|prefix| prefix.parse().expect("it is a prefix"))
}
