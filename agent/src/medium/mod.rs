//! The media that the node shares with its neighbours: Ethernet, Wi-Fi and tunnels.
//!
//! Signalling travels in raw Ethernet frames on a [`SignallingSocket`], which a tunnel wraps in
//! [`etherip`]. [`Interfaces`] maps the router's interface numbers to the host's devices, and
//! [`Stations`] passes on what a Wi-Fi driver knows of each link.

pub(crate) mod etherip;
mod interfaces;
mod radio;
mod signalling;
mod stations;
pub(crate) mod tunnel;

pub(crate) use interfaces::{ETHERNET_MTU, Interface, Interfaces};
use odvr_routing::{FrameDrop, MAX_FRAME, Mac};
pub(crate) use radio::radio_warnings;
pub(crate) use signalling::{FrameKind, SignallingSocket};
pub(crate) use stations::{StationNews, Stations};

use crate::{
    linux::Device,
    warning::{Warning, WarningKind},
};

/// What IPv6 needs, which also holds the longest frame with a tunnel's headers.
const MIN_TUNNEL_MTU: u32 = 1280;

/// The least MTU with which a device carries every signalling frame.
pub(crate) fn least_mtu(device: &Device) -> u32 {
    if device.is_tunnel() { MIN_TUNNEL_MTU } else { MAX_FRAME as u32 }
}

/// Why a node in range is not a neighbour, and the cure.
pub(crate) struct Rejection(&'static str);

impl Rejection {
    /// The rejection that a dropped frame shows, if it is one for the operator to cure.
    pub(crate) fn of(reason: FrameDrop) -> Option<Self> {
        Some(Self(match reason {
            FrameDrop::UnknownKey => {
                "uses another mesh key; unless it was removed, or is fetching the new key, give it the same --key-file as the others"
            }
            FrameDrop::BadTag => {
                "sends frames that fail authentication; give every node the same --key-file"
            }
            FrameDrop::Protocol => "runs another protocol; give every node the same --protocol",
            FrameDrop::Version => {
                "sends frames of an unknown version; upgrade this node if that is odvr"
            }
            FrameDrop::NeighborLimit => "does not fit in the neighbour table; split this medium",
            _ => return None,
        }))
    }

    pub(crate) fn warning(self, interface: &str, mac: Mac) -> Warning {
        let text = format!("ignoring {mac} on {interface}, which {}", self.0);
        Warning::new(WarningKind::NodeRejected, text)
    }
}
