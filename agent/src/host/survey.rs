//! Finds the device behind each mesh interface, and what is known of its medium.

use std::{
    collections::BTreeMap,
    net::IpAddr,
    os::fd::OwnedFd,
    sync::Arc,
    time::{Duration, Instant},
};

use ipnet::IpNet;
use odvr_routing::Medium;

use crate::{
    config::NetworkSettings,
    gateway::Underlay,
    ip::Family,
    linux::{self, Device, DeviceKind, Devices, ethtool::Ethtool, nl80211::Nl80211, wireguard},
    medium::{Interface, etherip, radio_warnings, tunnel},
    warning::{Warning, WarningKind},
};

/// Over a shorter time, one burst would pass for a load.
const MIN_LOAD_SAMPLE: Duration = Duration::from_secs(1);

/// What one survey found.
#[derive(Default)]
pub(super) struct Findings {
    /// For each interface in the settings, what it is if it can be used.
    pub(super) interfaces: Vec<Option<Interface>>,
    pub(super) underlay: Underlay,
    /// A socket for Wi-Fi's events, the first time that an interface is a radio.
    pub(super) station_socket: Option<OwnedFd>,
    pub(super) warnings: Vec<Warning>,
}

pub(super) struct Survey {
    network: Arc<NetworkSettings>,
    wifi: Option<Nl80211>,
    ethtool: Option<Ethtool>,
    has_station_socket: bool,
    /// For each device: when its bytes were last counted, those counts, and its load before then.
    loads: BTreeMap<u32, (Instant, [u64; 2], u64)>,
}

impl Survey {
    pub(super) fn new(network: Arc<NetworkSettings>) -> Self {
        Self {
            network,
            wifi: None,
            ethtool: Ethtool::open().ok(),
            has_station_socket: false,
            loads: BTreeMap::new(),
        }
    }

    pub(super) fn run(&mut self, devices: &Devices) -> Findings {
        let mut found = Findings::default();
        // A radio's driver may be loaded at any time, and then its device is new.
        let mut present = self.network.interfaces.iter().filter_map(|name| devices.get(name));
        if self.wifi.is_none() && present.any(|it| it.up && !self.loads.contains_key(&it.index)) {
            self.wifi = Nl80211::open().ok();
        }
        self.loads.retain(|&index, _| devices.values().any(|it| it.index == index));
        for name in &self.network.clone().interfaces {
            let interface = linux::usable(name, devices)
                .and_then(|device| self.examine(name, device, &mut found))
                .map_err(|why| {
                    found.warnings.push(Warning::new(WarningKind::InterfaceUnusable, why))
                });
            found.interfaces.push(interface.ok());
        }
        if !self.has_station_socket
            && found.interfaces.iter().flatten().any(|it| it.medium.is_radio)
        {
            found.station_socket = Nl80211::open().and_then(Nl80211::subscribe).ok();
            self.has_station_socket = found.station_socket.is_some();
        }
        found
    }

    fn examine(
        &mut self,
        name: &str,
        mut device: Device,
        found: &mut Findings,
    ) -> Result<Interface, String> {
        let mut medium = Medium::default();
        (medium.rate, medium.load) = (self.network.rates.get(name).copied(), self.load(&device));
        medium.is_radio = self.check_radio(name, &device, &mut found.warnings);
        match device.kind {
            DeviceKind::Ethernet if !medium.is_radio => {
                medium.rate = medium.rate.or_else(|| self.ethtool.as_mut()?.speed(device.index));
            }
            DeviceKind::WireGuard => {
                let endpoint = self.check_wireguard(name, &device, &mut found.warnings)?;
                found.underlay.endpoints.extend(endpoint.map(|it| (it, name.into())));
            }
            DeviceKind::Tun => _ = found.underlay.unknown.insert(found.interfaces.len() as u8),
            _ => {}
        }
        if device.is_tunnel() {
            device.mac = etherip::made_up_mac(self.network.plan.primary_address(), name);
        }
        Ok(Interface { device, medium })
    }

    fn load(&mut self, device: &Device) -> u64 {
        let now = Instant::now();
        let last = self.loads.entry(device.index).or_insert((now, device.bytes, 0));
        let (then, bytes, _) = *last;
        if now - then >= MIN_LOAD_SAMPLE {
            let [received, sent] = [0, 1].map(|way| device.bytes[way].saturating_sub(bytes[way]));
            let load = received.max(sent) as f64 / (now - then).as_secs_f64();
            *last = (now, device.bytes, load as u64);
        }
        last.2
    }

    /// Returns whether the device is a radio. Its multicast rate is set each time, since joining a
    /// mesh again resets it unseen.
    fn check_radio(&mut self, name: &str, device: &Device, warnings: &mut Vec<Warning>) -> bool {
        let setup = self.wifi.as_mut().and_then(|wifi| wifi.setup(device.index));
        let rate = self.network.mcast_rates.get(name).copied();
        warnings.extend(radio_warnings(name, setup, rate));
        if let Some((wifi, rate)) = self.wifi.as_mut().zip(rate)
            && setup.is_some_and(|it| it.has_mcast_rate)
            && let Err(error) = wifi.set_mcast_rate(device.index, rate)
        {
            let text = format!(
                "cannot set the multicast rate of {name}: {error}; try another --mcast-rate"
            );
            warnings.push(Warning::new(WarningKind::RadioSetup, text));
        }
        setup.is_some()
    }

    /// Returns the address that the tunnel's own packets go to.
    fn check_wireguard(
        &self,
        name: &str,
        device: &Device,
        warnings: &mut Vec<Warning>,
    ) -> Result<Option<IpAddr>, String> {
        let peers = wireguard::peers(device.index);
        let peer =
            tunnel::only_peer(name, peers.map_err(|it| format!("cannot read {name}: {it}"))?)?;
        let plan = &self.network.plan;
        let is_routed = |&it: &IpAddr| {
            plan.destination_of(it).is_some() && plan.own_destination_of(it).is_none()
        };
        if let Some(endpoint) = peer.endpoint.filter(is_routed) {
            return Err(format!(
                "the peer of {name} is at {endpoint}, in the mesh, so the tunnel could be routed \
                 through itself; give it an endpoint outside the mesh's ranges"
            ));
        }
        let ranges = plan.ranges.iter().map(|it| it.prefix());
        let ranges = ranges.filter_map(|it| IpNet::new(it.address(), it.length()).ok());
        let family = Family::of(plan.primary_address());
        let outcome = tunnel::check_allowed(name, &peer, family, ranges);
        warnings.extend(outcome.err().map(|why| Warning::new(WarningKind::TunnelSetup, why)));
        Ok(peer.endpoint)
    }
}
