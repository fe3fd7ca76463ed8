//! The device to which the multicast groups are routed.
//!
//! Programs join groups on it, and would not notice if it were made anew. So if any has joined, a clean
//! stop leaves it there, down and with no address. While the agent runs it must die with the process,
//! as it has the address that offloaded routes depend on.

use anyhow::Context;

use super::auditor::is_new;
use crate::{
    config::NetworkSettings,
    ip::Family,
    linux::{Devices, Netlink, Sysctls, TunDevice, memberships},
    multicast::MULTICAST_NAME,
};

/// That of a LAN. The mesh cuts a packet up for links that are narrower.
pub(super) const MTU: u32 = 1500;

pub(super) struct GroupDevice(TunDevice);

impl GroupDevice {
    /// Makes the device or takes it over, and returns it with a handle for the routing thread.
    pub(super) async fn open(
        netlink: &Netlink,
        sysctls: &mut Sysctls,
    ) -> anyhow::Result<(Self, TunDevice)> {
        let device = TunDevice::create_tap(MULTICAST_NAME)?;
        device.set_persistent(false)?;
        // Programs would give a link-local address out, and it leads nowhere.
        sysctls.make_no_link_local_address(MULTICAST_NAME);
        netlink.turn_arp_off(device.index).await?;
        Ok((Self(device.try_clone()?), device))
    }

    /// Removes a device that an earlier run has left.
    pub(super) fn remove_leftover(devices: &Devices) {
        if devices.contains_key(MULTICAST_NAME) {
            let _ = TunDevice::create_tap(MULTICAST_NAME).map(|it| it.set_persistent(false));
        }
    }

    pub(super) fn index(&self) -> u32 {
        self.0.index
    }

    pub(super) async fn remove_addresses(&self, netlink: &Netlink, network: &NetworkSettings) {
        for address in &network.plan.addresses {
            // It may not be there yet.
            let _ = netlink.remove_address(self.index(), address.addr().into()).await;
        }
    }

    pub(super) async fn route(
        &self,
        netlink: &Netlink,
        network: &NetworkSettings,
    ) -> anyhow::Result<()> {
        for &prefix in &network.groups.prefixes {
            let source = network.plan.address_in(Family::of(prefix.address()));
            let added =
                netlink.add_group_route(prefix, self.index(), source.context("it has no address")?);
            is_new(added.await).with_context(|| format!("cannot route {prefix}"))?;
        }
        Ok(())
    }

    pub(super) async fn close(self, netlink: &Netlink, network: &NetworkSettings) {
        self.remove_addresses(netlink, network).await;
        let is_listener =
            |&(device, group): &_| device == self.index() && network.groups.carries(group);
        if memberships().iter().any(is_listener) && netlink.take_down(self.index()).await.is_ok() {
            let _ = self.0.set_persistent(true);
        }
    }
}
