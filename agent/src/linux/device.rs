//! Network interfaces, and which of them will do.

use std::collections::BTreeMap;

use odvr_routing::Mac;
use rtnetlink::packet_route::link::{
    InfoKind, InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
};

/// The host's devices, by name.
pub(crate) type Devices = BTreeMap<String, Device>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DeviceKind {
    /// A cable or a radio.
    Ethernet,
    /// A program's end of an Ethernet tunnel, whose speed is made up.
    Tap,
    WireGuard,
    /// A program's end of an IP tunnel. We cannot tell where its packets go.
    Tun,
    Ppp,
    Other,
}

/// A network interface, as the kernel has it now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Device {
    pub(crate) index: u32,
    pub(crate) mac: Mac,
    pub(crate) mtu: u32,
    pub(crate) kind: DeviceKind,
    /// The bytes that it has received and sent.
    pub(crate) bytes: [u64; 2],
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
            kind: match link.header.link_layer_type {
                LinkLayerType::Ether => DeviceKind::Ethernet,
                LinkLayerType::None => DeviceKind::Tun,
                LinkLayerType::Ppp => DeviceKind::Ppp,
                _ => DeviceKind::Other,
            },
            bytes: [0; 2],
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
                    let is = |kind| info.contains(&LinkInfo::Kind(kind));
                    if is(InfoKind::Wireguard) {
                        device.kind = DeviceKind::WireGuard;
                    } else if is(InfoKind::Tun) && device.kind == DeviceKind::Ethernet {
                        device.kind = DeviceKind::Tap;
                    }
                }
                LinkAttribute::Stats64(it) => device.bytes = [it.rx_bytes, it.tx_bytes],
                _ => {}
            }
        }
        (name, device)
    }

    /// Whether it carries bare IP packets, to one other end.
    pub(crate) fn is_tunnel(&self) -> bool {
        matches!(self.kind, DeviceKind::WireGuard | DeviceKind::Tun | DeviceKind::Ppp)
    }

    /// The length of the header before each IP packet.
    pub(crate) fn link_header(&self) -> usize {
        if self.is_tunnel() { 0 } else { super::packet_socket::ETHERNET_HEADER }
    }

    pub(crate) fn check_kind(&self, name: &str) -> Result<(), String> {
        match self.kind {
            DeviceKind::Other => Err(format!(
                "{name} does not carry Ethernet frames, and is no WireGuard, tun or PPP device; \
                 name another --interface"
            )),
            _ => Ok(()),
        }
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
            let others: Vec<_> = devices
                .iter()
                .filter(|(name, it)| it.check_kind(name).is_ok())
                .map(|(name, _)| name)
                .collect();
            Err(format!("there is no interface {name}; waiting for it (this host has {others:?})"))
        }
        Some(device) if let Err(why) = device.check_kind(name) => Err(why),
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
