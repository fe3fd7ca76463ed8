//! The mesh interfaces, as the routing thread last heard of them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use odvr_routing::{Cost, Event, Link, Mac, Medium};

use crate::{config::NetworkSettings, linux::Device};

pub(crate) const ETHERNET_MTU: u32 = 1500;

/// A mesh interface that can be used, as an audit found it.
#[derive(Clone, Copy)]
pub(crate) struct Interface {
    /// A tunnel's has a made-up MAC.
    pub(crate) device: Device,
    pub(crate) medium: Medium,
}

/// The device behind each interface, and the MTU of each neighbour.
pub(crate) struct Interfaces {
    network: Arc<NetworkSettings>,
    /// For each interface in the settings, its device if that can be used.
    devices: Vec<Option<Device>>,
    radios: BTreeSet<u8>,
    /// The MTU of each neighbour that is up.
    neighbor_mtus: BTreeMap<Link, u32>,
}

impl Interfaces {
    pub(crate) fn new(network: Arc<NetworkSettings>) -> Self {
        let devices = vec![None; network.interfaces.len()];
        Self { network, devices, radios: BTreeSet::new(), neighbor_mtus: BTreeMap::new() }
    }

    /// Takes what an audit found, and returns what the router must be told.
    pub(crate) fn update<P>(&mut self, found: Vec<Option<Interface>>) -> Vec<Event<'static, P>> {
        let mut events = Vec::new();
        self.radios.clear();
        for (interface, new) in (0..).zip(found) {
            let known = &mut self.devices[usize::from(interface)];
            let old = std::mem::replace(known, new.map(|it| it.device));
            // Routes through a device that was made anew went with the old one.
            if old.is_some_and(|old| new.is_none_or(|new| new.device.index != old.index)) {
                events.push(Event::InterfaceDown { interface });
            }
            let Some(Interface { device, medium }) = new else { continue };
            if old.is_none_or(|it| {
                (it.index, it.mac, it.mtu) != (device.index, device.mac, device.mtu)
            }) {
                let cost = self.network.costs.get(self.name(interface)).copied();
                let (cost, mtu) =
                    (cost.unwrap_or(Cost::HOP), device.mtu.try_into().unwrap_or(u16::MAX));
                events.push(Event::InterfaceUp { interface, mac: device.mac });
                events.push(Event::InterfaceSettings { interface, cost, mtu });
            }
            self.radios.extend(medium.is_radio.then_some(interface));
            events.push(Event::Medium { interface, medium });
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

    pub(crate) fn is_radio(&self, interface: u8) -> bool {
        self.radios.contains(&interface)
    }

    /// The number of the interface that has this MAC.
    pub(crate) fn interface_with(&self, mac: Mac) -> Option<u8> {
        self.devices.iter().position(|it| it.is_some_and(|it| it.mac == mac)).map(|at| at as u8)
    }

    pub(crate) fn devices(&self) -> Vec<Device> {
        self.devices.iter().flatten().copied().collect()
    }

    /// The link to a tunnel's other end, while that is up.
    pub(crate) fn far_end(&self, interface: u8) -> Option<Link> {
        self.device(interface).filter(|it| it.is_tunnel())?;
        self.neighbor_mtus.keys().find(|link| link.interface == interface).copied()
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
