//! The interface of `--lan`, which gets the first address of each prefix that the node was given.

use anyhow::Context;
use ipnet::IpNet;

use super::auditor::is_new;
use crate::{
    config::NetworkSettings,
    linux::{Devices, Netlink},
};

fn addresses(network: &NetworkSettings) -> impl Iterator<Item = (&str, IpNet)> {
    network.lan.iter().flat_map(|(name, lans)| {
        lans.iter().filter_map(|lan| {
            let net = IpNet::new(lan.address(), lan.length()).ok()?;
            let first = net.hosts().find(|&it| it != net.network()).unwrap_or(net.addr());
            Some((name.as_str(), IpNet::new(first, lan.length()).ok()?))
        })
    })
}

pub(super) async fn set_up(
    netlink: &Netlink,
    network: &NetworkSettings,
    devices: &Devices,
) -> anyhow::Result<()> {
    for (name, address) in addresses(network) {
        let device = devices
            .get(name)
            .with_context(|| format!("there is no interface {name} for --lan; waiting for it"))?;
        let added = is_new(netlink.add_address(device.index, address).await);
        added.with_context(|| format!("cannot give {name} the address {address}"))?;
    }
    Ok(())
}

pub(super) async fn clean_up(netlink: &Netlink, network: &NetworkSettings) {
    for (name, address) in addresses(network) {
        if let Ok(index) = nix::net::if_::if_nametoindex(name) {
            // Someone else may have removed it.
            let _ = netlink.remove_address(index, address).await;
        }
    }
}
