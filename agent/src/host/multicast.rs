//! The device to which the multicast groups are routed.
//!
//! Programs join groups on it, and would not notice if it were made anew. Without its routes, what they
//! send would fail, or leave by the default route. So if any has used it, a clean stop leaves it there
//! with its routes. While the agent runs it must die with the process, as it has the address that
//! offloaded routes depend on.

use std::net::Ipv4Addr;

use anyhow::Context;
use ipnet::{IpNet, Ipv4Net};

use super::auditor::is_new;
use crate::{
    config::NetworkSettings,
    linux::{Devices, Netlink, Sysctls, TunDevice, memberships},
    multicast::MULTICAST_NAME,
};

/// That of a LAN. The mesh cuts a packet up for links that are narrower.
pub(super) const MTU: u32 = 1500;
/// Linux drops a device's routes with its last IPv4 address, so it has this one in place of the node's.
const PLACEHOLDER: IpNet = IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(127, 0, 0, 77), 32));

pub(super) struct GroupDevice(TunDevice);

impl GroupDevice {
    /// Makes the device or takes it over, and returns it with a handle for the routing thread.
    pub(super) async fn open(
        netlink: &Netlink,
        network: &NetworkSettings,
        sysctls: &mut Sysctls,
    ) -> anyhow::Result<(Self, TunDevice)> {
        let device = TunDevice::create_tap(MULTICAST_NAME)?;
        device.set_persistent(false)?;
        // Programs would give a link-local address out, and it leads nowhere.
        sysctls.make_no_link_local_address(MULTICAST_NAME);
        netlink.turn_arp_off(device.index).await?;
        netlink.remove_routes_except(device.index, &network.groups.routes()).await?;
        Ok((Self(device.try_clone()?), device))
    }

    /// Removes a device that an earlier run has left. One that has listeners only loses its routes.
    pub(super) async fn remove_leftover(netlink: &Netlink, devices: &Devices) {
        match devices.get(MULTICAST_NAME) {
            Some(device) if has_listener(device.index) => _ = netlink.take_down(device.index).await,
            Some(_) => _ = TunDevice::create_tap(MULTICAST_NAME).map(|it| it.set_persistent(false)),
            None => {}
        }
    }

    pub(super) fn index(&self) -> u32 {
        self.0.index
    }

    pub(super) async fn remove_addresses(&self, netlink: &Netlink, network: &NetworkSettings) {
        let _ = netlink.add_address(self.index(), PLACEHOLDER).await;
        for address in &network.plan.addresses {
            // It may not be there yet.
            let _ = netlink.remove_address(self.index(), address.addr().into()).await;
        }
    }

    /// Gives the device its routes. It must have the node's addresses by now.
    pub(super) async fn route(
        &self,
        netlink: &Netlink,
        network: &NetworkSettings,
    ) -> anyhow::Result<()> {
        let _ = netlink.remove_address(self.index(), PLACEHOLDER).await;
        for prefix in network.groups.routes() {
            let added = netlink.add_group_route(prefix, self.index()).await;
            is_new(added).with_context(|| format!("cannot route {prefix}"))?;
        }
        Ok(())
    }

    pub(super) async fn close(
        self,
        netlink: &Netlink,
        network: &NetworkSettings,
        has_sender: bool,
    ) {
        self.remove_addresses(netlink, network).await;
        let _ = self.0.set_persistent(has_sender || has_listener(self.index()));
    }
}

fn has_listener(device: u32) -> bool {
    memberships().iter().any(|it| it.0 == device)
}
