//! IP itself: its two versions, and the parts of a packet that the agent reads.

pub(crate) mod membership;
mod packet;

use std::net::IpAddr;

pub(crate) use packet::{Packet, complete_checksum};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    pub(crate) const BOTH: [Self; 2] = [Self::V4, Self::V6];

    pub(crate) fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// An address that only a default route leads to. It is looked up, and never sent to.
    pub(crate) fn remote_address(self) -> IpAddr {
        match self {
            Self::V4 => [1, 2, 3, 4].into(),
            Self::V6 => [0x2000, 0, 0, 0, 0, 0, 0, 1].into(),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::V4 => "ipv4",
            Self::V6 => "ipv6",
        }
    }
}
