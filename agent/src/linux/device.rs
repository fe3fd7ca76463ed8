//! Network interfaces, and which of them will do.

use std::collections::BTreeMap;

use odvr_routing::Mac;
use rtnetlink::packet_route::link::{
    InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
};

/// The host's devices, by name.
pub(crate) type Devices = BTreeMap<String, Device>;

/// A network interface, as the kernel has it now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Device {
    pub(crate) index: u32,
    pub(crate) mac: Mac,
    pub(crate) mtu: u32,
    pub(crate) ethernet: bool,
    pub(crate) up: bool,
    pub(crate) carrier: bool,
    /// A bridge or a bond takes what arrives on its ports before any socket of ours sees it.
    is_port: bool,
}

impl Device {
    pub(super) fn named(link: LinkMessage) -> (String, Self) {
        let mut name = String::new();
        let mut device = Self {
            index: link.header.index,
            mac: Mac([0; 6]),
            mtu: 0,
            ethernet: link.header.link_layer_type == LinkLayerType::Ether,
            up: link.header.flags.contains(LinkFlags::Up),
            carrier: link.header.flags.contains(LinkFlags::LowerUp),
            is_port: false,
        };
        for attribute in link.attributes {
            match attribute {
                LinkAttribute::IfName(value) => name = value,
                LinkAttribute::Mtu(value) => device.mtu = value,
                LinkAttribute::Address(value) => {
                    device.mac = Mac(value.try_into().unwrap_or_default())
                }
                LinkAttribute::LinkInfo(info) => {
                    let kinds = [InfoPortKind::Bridge, InfoPortKind::Bond].map(LinkInfo::PortKind);
                    device.is_port = kinds.iter().any(|kind| info.contains(kind));
                }
                _ => {}
            }
        }
        (name, device)
    }

    pub(crate) fn check_mtu(&self, name: &str, least: u32) -> anyhow::Result<()> {
        let mtu = self.mtu;
        anyhow::ensure!(
            mtu >= least,
            "{name} has an MTU of {mtu}, and will lose packets; raise it to {least}"
        );
        Ok(())
    }
}

/// The named device if odvr can mesh on it, or else why not.
pub(crate) fn usable(name: &str, devices: &Devices) -> Result<Device, String> {
    match devices.get(name) {
        None => {
            let others: Vec<_> =
                devices.iter().filter(|(_, it)| it.ethernet).map(|(name, _)| name).collect();
            Err(format!("there is no interface {name}; waiting for it (this host has {others:?})"))
        }
        Some(device) if !device.ethernet => Err(format!("{name} does not carry Ethernet frames")),
        Some(device) if device.is_port => {
            Err(format!("{name} is a port of a bridge or bond; name that instead, or take it out"))
        }
        Some(device) if !device.up => {
            Err(format!("{name} is down; waiting for `ip link set {name} up`"))
        }
        Some(device) if !device.carrier => Err(format!("{name} has no carrier; waiting for it")),
        Some(&device) => Ok(device),
    }
}
