//! What a Wi-Fi driver says through nl80211. The numbers are those of `linux/nl80211.h`.

use std::{io, os::fd::OwnedFd};

use odvr_routing::{Mac, Station};

use super::{exchange::Attributes, generic::GenericNetlink};

const CMD_GET_INTERFACE: u8 = 5;
const CMD_GET_STATION: u8 = 17;
const CMD_DEL_STATION: u8 = 20;
const CMD_GET_MESH_CONFIG: u8 = 28;
const CMD_GET_POWER_SAVE: u8 = 62;
/// This event names a station only when that one's packets are being lost.
const CMD_NOTIFY_CQM: u8 = 64;
const CMD_SET_MCAST_RATE: u8 = 92;

const ATTR_IFINDEX: u16 = 3;
const ATTR_IFTYPE: u16 = 5;
const ATTR_MAC: u16 = 6;
const ATTR_STA_INFO: u16 = 21;
const ATTR_MESH_CONFIG: u16 = 35;
const ATTR_WIPHY_FREQ: u16 = 38;
const ATTR_PS_STATE: u16 = 93;
const ATTR_MCAST_RATE: u16 = 107;

const IFTYPE_ADHOC: u32 = 1;
const IFTYPE_STATION: u32 = 2;
const IFTYPE_MESH_POINT: u32 = 7;

const MESHCONF_FORWARDING: u16 = 19;
const MESHCONF_POWER_MODE: u16 = 26;
const MESHCONF_NOLEARN: u16 = 30;
const MESH_POWER_ACTIVE: u32 = 1;

const STA_INFO_SIGNAL: u16 = 7;
const STA_INFO_TX_BITRATE: u16 = 8;
const STA_INFO_RX_PACKETS: u16 = 9;
const STA_INFO_TX_PACKETS: u16 = 10;
const STA_INFO_TX_FAILED: u16 = 12;
const STA_INFO_SIGNAL_AVG: u16 = 13;
const STA_INFO_EXPECTED_THROUGHPUT: u16 = 27;
const RATE_INFO_BITRATE32: u16 = 5;
/// Bit rates are in units of this many bits a second.
const RATE_UNIT: u64 = 100_000;

/// How a Wi-Fi interface is set up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RadioSetup {
    pub(crate) is_mesh_point: bool,
    /// Whether it chooses its broadcasts' rate itself, as in 802.11s and IBSS.
    pub(crate) has_mcast_rate: bool,
    pub(crate) megahertz: Option<u32>,
    pub(crate) saves_power: bool,
    /// 802.11s relays frames.
    pub(crate) forwards: bool,
    /// 802.11s looks for paths even to its neighbours. Linux before 5.9 always does.
    pub(crate) learns: bool,
}

pub(crate) struct Nl80211(GenericNetlink);

fn about(device: u32) -> Attributes {
    Attributes::default().with(ATTR_IFINDEX, &device.to_ne_bytes())
}

impl Nl80211 {
    /// Fails on a host with no Wi-Fi driver, and may wait while the kernel looks for one.
    pub(crate) fn open() -> io::Result<Self> {
        GenericNetlink::open("nl80211").map(Self)
    }

    /// A socket whose events are for [`failing_station`].
    pub(crate) fn subscribe(self) -> io::Result<OwnedFd> {
        self.0.subscribe("mlme")
    }

    /// How a device is set up, if it is a radio.
    pub(crate) fn setup(&mut self, device: u32) -> Option<RadioSetup> {
        let mut ask = |command| self.0.ask(command, &about(device)).unwrap_or_default();
        let interface = ask(CMD_GET_INTERFACE);
        let kind = interface.u32(ATTR_IFTYPE)?;
        let is_mesh_point = kind == IFTYPE_MESH_POINT;
        let mesh = is_mesh_point.then(|| ask(CMD_GET_MESH_CONFIG).get(ATTR_MESH_CONFIG));
        let mesh = mesh.flatten().unwrap_or_default();
        let dozes = mesh.u32(MESHCONF_POWER_MODE).is_some_and(|it| it > MESH_POWER_ACTIVE);
        Some(RadioSetup {
            is_mesh_point,
            has_mcast_rate: is_mesh_point || kind == IFTYPE_ADHOC,
            megahertz: interface.u32(ATTR_WIPHY_FREQ),
            saves_power: dozes
                || ([IFTYPE_STATION, IFTYPE_ADHOC].contains(&kind)
                    && ask(CMD_GET_POWER_SAVE).u32(ATTR_PS_STATE) == Some(1)),
            forwards: mesh.array(MESHCONF_FORWARDING) == Some([1]),
            learns: mesh.array(MESHCONF_NOLEARN) == Some([0]),
        })
    }

    pub(crate) fn set_mcast_rate(&mut self, device: u32, bits_per_second: u64) -> io::Result<()> {
        let rate = ((bits_per_second / RATE_UNIT) as u32).to_ne_bytes();
        self.0.ask(CMD_SET_MCAST_RATE, &about(device).with(ATTR_MCAST_RATE, &rate)).map(drop)
    }

    pub(crate) fn station(&mut self, device: u32, mac: Mac) -> Option<Station> {
        station(&self.0.ask(CMD_GET_STATION, &about(device).with(ATTR_MAC, &mac.0)).ok()?)
    }
}

/// Reads the answer about a station. A counter that the driver lacks stays at 0.
pub(crate) fn station(answer: &Attributes) -> Option<Station> {
    let (info, mut station) = (answer.get(ATTR_STA_INFO)?, Station::default());
    [station.sent, station.failed, station.received] =
        [STA_INFO_TX_PACKETS, STA_INFO_TX_FAILED, STA_INFO_RX_PACKETS]
            .map(|kind| info.u32(kind).unwrap_or_default());
    let expected =
        info.u32(STA_INFO_EXPECTED_THROUGHPUT).map(|kilobits| u64::from(kilobits) * 1000);
    let bit_rate = info.get(STA_INFO_TX_BITRATE).and_then(|it| it.u32(RATE_INFO_BITRATE32));
    let bit_rate = bit_rate.map(|it| u64::from(it) * RATE_UNIT).filter(|&it| it > 0);
    station.rate = match expected.filter(|&it| it > 0) {
        // Rate control goes on expecting its best rate while an operator holds the link to a lower.
        Some(expected) => Some(bit_rate.map_or(expected, |it| it.min(expected))),
        // BATMAN V takes the same share.
        None => bit_rate.map(|it| it / 3),
    };
    let signal = info.array(STA_INFO_SIGNAL_AVG).or(info.array(STA_INFO_SIGNAL));
    station.signal = signal.map(i8::from_ne_bytes).filter(|&dbm| dbm < 0);
    Some(station)
}

/// The device and address of the station in an event, if the event says that it fails.
pub(crate) fn failing_station(event: &[u8]) -> Option<(u32, Mac)> {
    let (command, attributes) = Attributes::of_message(event)?;
    let station = attributes.u32(ATTR_IFINDEX).zip(attributes.array(ATTR_MAC).map(Mac));
    station.filter(|_| matches!(command, CMD_DEL_STATION | CMD_NOTIFY_CQM))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_named_station_that_has_gone_or_loses_packets_counts() {
        let named = about(7).with(ATTR_MAC, &[2; 6]);
        let verdict = |command, it: &Attributes| {
            failing_station(&[&[0; 16][..], &[command, 1, 0, 0], &it.0].concat())
        };
        assert_eq!(verdict(20, &named), Some((7, Mac([2; 6]))));
        assert_eq!(verdict(64, &named), Some((7, Mac([2; 6]))));
        assert_eq!((verdict(19, &named), verdict(64, &about(7))), (None, None));
    }

    #[test]
    fn a_rate_is_what_the_driver_expects_up_to_the_bit_rate_or_else_a_third_of_that() {
        let bit_rate = Attributes::default().with(RATE_INFO_BITRATE32, &540_u32.to_ne_bytes());
        let plain = Attributes::default().with(STA_INFO_TX_BITRATE, &bit_rate.0);
        let full = plain.clone().with(STA_INFO_EXPECTED_THROUGHPUT, &24_000_u32.to_ne_bytes());
        let stale = plain.clone().with(STA_INFO_EXPECTED_THROUGHPUT, &90_000_u32.to_ne_bytes());
        let rate = |info: Attributes| station(&about(7).with(ATTR_STA_INFO, &info.0)).unwrap().rate;
        let rates = [full, stale, plain, Attributes::default()].map(rate);
        assert_eq!(rates, [Some(24_000_000), Some(54_000_000), Some(18_000_000), None]);
    }
}
