//! The medium that the node shares with its neighbours: Ethernet or Wi-Fi.
//!
//! Signalling travels in raw Ethernet frames on a [`SignallingSocket`]. [`Interfaces`] maps the
//! router's interface numbers to the host's devices, and [`StationEvents`] passes on what a Wi-Fi
//! driver knows of failing links.

mod interfaces;
mod signalling;
pub(crate) mod wifi;

pub(crate) use interfaces::{ETHERNET_MTU, Interfaces};
use odvr_routing::{FrameDrop, Mac};
pub(crate) use signalling::SignallingSocket;
pub(crate) use wifi::StationEvents;

use crate::warning::{Warning, WarningKind};

/// Why a node in range is not a neighbour, and the cure.
pub(crate) struct Rejection(&'static str);

impl Rejection {
    /// The rejection that a dropped frame shows, if it is one for the operator to cure.
    pub(crate) fn of(reason: FrameDrop) -> Option<Self> {
        Some(Self(match reason {
            FrameDrop::UnknownKey => "uses another mesh key; give every node the same --key-file",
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
