//! Network interfaces, and which of them will do.

use std::collections::BTreeMap;

use libc::{
    ARPHRD_ETHER, ARPHRD_NONE, ARPHRD_PPP, IFF_LOWER_UP, IFF_UP, IFLA_ADDRESS, IFLA_IFNAME,
    IFLA_INFO_KIND, IFLA_INFO_SLAVE_KIND, IFLA_LINKINFO, IFLA_MTU, IFLA_STATS64,
};
use odvr_routing::Mac;

use super::exchange::Attributes;

/// Where `rtnl_link_stats64` has the bytes received, and then those sent.
const BYTES_AT: usize = 16;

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
    /// Reads an `ifinfomsg` and its attributes.
    pub(super) fn named(message: &[u8]) -> Option<(String, Self)> {
        let (header, attributes) = message.split_first_chunk::<16>()?;
        let &[[_, _, link_type @ ..], index, flags, _] = header.as_chunks::<4>().0 else {
            return None;
        };
        let (flags, attributes) = (i32::from_ne_bytes(flags), Attributes(attributes.into()));
        let info = attributes.get(IFLA_LINKINFO).unwrap_or_default();
        let kind = match (u16::from_ne_bytes(link_type), info.text(IFLA_INFO_KIND).as_deref()) {
            (_, Some("wireguard")) => DeviceKind::WireGuard,
            (ARPHRD_ETHER, Some("tun")) => DeviceKind::Tap,
            (ARPHRD_ETHER, _) => DeviceKind::Ethernet,
            (ARPHRD_NONE, _) => DeviceKind::Tun,
            (ARPHRD_PPP, _) => DeviceKind::Ppp,
            _ => DeviceKind::Other,
        };
        let counters = attributes.get(IFLA_STATS64).unwrap_or_default().0;
        let counter = |at| Some(u64::from_ne_bytes(*counters.get(at..)?.first_chunk()?));
        let device = Self {
            index: u32::from_ne_bytes(index),
            mac: Mac(attributes.array(IFLA_ADDRESS).unwrap_or_default()),
            mtu: attributes.u32(IFLA_MTU).unwrap_or_default(),
            kind,
            bytes: [BYTES_AT, BYTES_AT + 8].map(|at| counter(at).unwrap_or_default()),
            up: flags & IFF_UP != 0,
            carrier: flags & IFF_LOWER_UP != 0,
            is_port: matches!(info.text(IFLA_INFO_SLAVE_KIND).as_deref(), Some("bridge" | "bond")),
        };
        Some((attributes.text(IFLA_IFNAME)?, device))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_read_whatever_the_size_of_its_map_as_on_32_bit_x86() {
        let header = [
            &[0, 0][..],
            &ARPHRD_ETHER.to_ne_bytes(),
            &7u32.to_ne_bytes(),
            &IFF_UP.to_ne_bytes(),
            &[0; 4],
        ];
        let attributes = Attributes::default()
            .with(IFLA_IFNAME, b"mesh0\0")
            .with(libc::IFLA_MAP, &[0; 28])
            .with(IFLA_MTU, &1500u32.to_ne_bytes())
            .with(IFLA_STATS64, [1u64, 2, 300, 400].map(u64::to_ne_bytes).as_flattened());
        let message = [header.concat(), attributes.0].concat();
        let (name, it) = Device::named(&message).unwrap();
        assert_eq!((&*name, it.index, it.mtu, it.bytes), ("mesh0", 7, 1500, [300, 400]));
        assert_eq!((it.kind, it.up, it.carrier), (DeviceKind::Ethernet, true, false));
        assert!((0..24).all(|end| Device::named(&message[..end]).is_none()));
    }
}
