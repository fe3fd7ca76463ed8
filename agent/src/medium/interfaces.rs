//! The mesh interfaces, as the routing thread last heard of them.

use std::{collections::BTreeMap, sync::Arc};

use odvr_routing::{Cost, Event, Link};

use crate::{config::NetworkSettings, linux::Device};

pub(crate) const ETHERNET_MTU: u32 = 1500;

/// The device behind each interface, and the MTU of each neighbour.
pub(crate) struct Interfaces {
    network: Arc<NetworkSettings>,
    /// For each interface in the settings, its device if that can be used.
    devices: Vec<Option<Device>>,
    /// The MTU of each neighbour that is up.
    neighbor_mtus: BTreeMap<Link, u32>,
}

impl Interfaces {
    pub(crate) fn new(network: Arc<NetworkSettings>) -> Self {
        let devices = vec![None; network.interfaces.len()];
        Self { network, devices, neighbor_mtus: BTreeMap::new() }
    }

    /// Takes a new list of devices, and returns what the router must be told of the changes.
    pub(crate) fn update<P>(&mut self, devices: Vec<Option<Device>>) -> Vec<Event<'static, P>> {
        let (before, mut events) = (std::mem::replace(&mut self.devices, devices), Vec::new());
        for (interface, (old, &new)) in (0..).zip(before.into_iter().zip(&self.devices)) {
            if old == new {
                continue;
            }
            // Routes through a device that was made anew went with the old one.
            if old.is_some_and(|old| new.is_none_or(|new| new.index != old.index)) {
                events.push(Event::InterfaceDown { interface });
            }
            if let Some(device) = new {
                let cost = self.network.costs.get(self.name(interface)).copied();
                let (cost, mtu) =
                    (cost.unwrap_or(Cost::HOP), device.mtu.try_into().unwrap_or(u16::MAX));
                events.push(Event::InterfaceUp { interface, mac: device.mac });
                events.push(Event::InterfaceSettings { interface, cost, mtu });
            }
        }
        events
    }

    pub(crate) fn name(&self, interface: u8) -> &str {
        &self.network.interfaces[usize::from(interface)]
    }

    pub(crate) fn device(&self, interface: u8) -> Option<&Device> {
        self.devices.get(usize::from(interface))?.as_ref()
    }

    /// The number of the interface whose device has this index.
    pub(crate) fn interface_of(&self, index: u32) -> Option<u8> {
        let position = self.devices.iter().position(|it| it.is_some_and(|it| it.index == index));
        position.map(|position| position as u8)
    }

    pub(crate) fn device_indexes(&self) -> Vec<u32> {
        self.devices.iter().flatten().map(|device| device.index).collect()
    }

    /// Notes that a link came up or went down. A neighbour has Ethernet's MTU until it names another.
    pub(crate) fn set_link(&mut self, link: Link, up: bool) {
        match up {
            true => self.neighbor_mtus.insert(link, ETHERNET_MTU),
            false => self.neighbor_mtus.remove(&link),
        };
    }

    pub(crate) fn set_neighbor_mtu(&mut self, link: Link, mtu: u16) {
        self.neighbor_mtus.insert(link, mtu.into());
    }

    pub(crate) fn min_neighbor_mtu(&self) -> Option<u32> {
        self.neighbor_mtus.values().copied().min()
    }

    /// The link's device, if the neighbour takes the longest packet that the kernel would send by it.
    pub(crate) fn device_for_kernel(&self, link: Link) -> Option<&Device> {
        let fits = |device: &&Device| self.neighbor_mtus.get(&link) >= Some(&device.mtu);
        self.device(link.interface).filter(fits)
    }
}
