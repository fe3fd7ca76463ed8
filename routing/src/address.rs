//! The names of nodes, destinations and links.

use std::{cmp::Ordering, fmt, net::IpAddr, str::FromStr};

use ipnet::IpNet;

/// Text that is not an address or a prefix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an IP address or prefix, such as 10.77.0.4 or fd00:77::/64")]
pub struct ParseError(String);

/// A node's IPv4 or IPv6 address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub IpAddr);

/// What a route leads to: one address, or a prefix behind one node.
///
/// Destinations must not nest. Loop freedom holds for each alone, while IP takes the longest match.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Destination {
    // Integers, because tables compare these all the time.
    bits: [u64; 2],
    length: u8,
    v6: bool,
}

impl Destination {
    /// The prefix of this length that holds `address`, if the length fits its family.
    pub fn new(address: IpAddr, length: u8) -> Option<Self> {
        let bits = match IpNet::new(address, length).ok()?.network() {
            IpAddr::V4(v4) => v4.to_bits().into(),
            IpAddr::V6(v6) => v6.to_bits(),
        };
        Some(Self { bits: [(bits >> 64) as u64, bits as u64], length, v6: address.is_ipv6() })
    }

    /// The prefix's first address.
    pub fn address(self) -> IpAddr {
        let [high, low] = self.bits;
        match self.v6 {
            true => IpAddr::V6((u128::from(high) << 64 | u128::from(low)).into()),
            false => IpAddr::V4((low as u32).into()),
        }
    }

    /// The prefix's length in bits.
    pub fn length(self) -> u8 {
        self.length
    }

    /// Whether an address lies in the prefix.
    pub fn contains(self, address: IpAddr) -> bool {
        Self::new(address, self.length) == Some(self)
    }
}

/// A part of the address space, cut into destinations of one length so that none can nest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    prefix: Destination,
    length: u8,
}

impl Range {
    /// A range of destinations of this length, if they fit in the prefix.
    pub fn new(prefix: Destination, length: u8) -> Option<Self> {
        let fits = prefix.length <= length && Destination::new(prefix.address(), length).is_some();
        fits.then_some(Self { prefix, length })
    }

    /// The prefix that covers the whole range.
    pub fn prefix(self) -> Destination {
        self.prefix
    }

    /// The length of each destination.
    pub fn length(self) -> u8 {
        self.length
    }

    /// The destination that an address belongs to, if it lies in the range.
    pub fn destination_of(self, address: IpAddr) -> Option<Destination> {
        Destination::new(address, self.length).filter(|_| self.prefix.contains(address))
    }

    /// Whether a destination is one of the range's.
    pub fn has(self, destination: Destination) -> bool {
        self.destination_of(destination.address()) == Some(destination)
    }
}

impl From<Address> for Destination {
    fn from(Address(address): Address) -> Self {
        let length = if address.is_ipv6() { 128 } else { 32 };
        Self::new(address, length).expect("a family's full length fits it")
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.parse().map(Self).map_err(|_| ParseError(text.into()))
    }
}

impl FromStr for Destination {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let prefix = text.parse::<IpNet>().ok().and_then(|n| Self::new(n.addr(), n.prefix_len()));
        prefix.map_or_else(|| text.parse::<Address>().map(Self::from), Ok)
    }
}

/// An Ethernet address.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

/// Orders by bytes, in one comparison, because every frame looks its sender up.
impl Ord for Mac {
    fn cmp(&self, other: &Self) -> Ordering {
        let number =
            |&Self([a, b, c, d, e, f]): &Self| u64::from_be_bytes([0, 0, a, b, c, d, e, f]);
        number(self).cmp(&number(other))
    }
}

impl PartialOrd for Mac {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Mac {
    /// The address of everyone in range.
    pub const BROADCAST: Self = Self([0xff; 6]);
}

/// The way to one neighbour. A node heard on two interfaces is two links.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link {
    /// The host's number for our interface.
    pub interface: u8,
    /// The neighbour's address on that interface.
    pub mac: Mac,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.address(), self.length)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%{}", self.mac, self.interface)
    }
}

macro_rules! debug_as_display {
    ($($name:ty),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    )*};
}
debug_as_display!(Address, Destination, Mac, Link);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_destination_drops_its_host_bits() {
        let shown = |text: &str| text.parse::<Destination>().unwrap().to_string();
        assert_eq!(shown("10.77.3.9/24"), "10.77.3.0/24");
        assert_eq!(shown("10.77.3.9"), "10.77.3.9/32");
        assert_eq!(shown("fd00:77::1:2/112"), "fd00:77::1:0/112");
        assert!("10.77.3.9/33".parse::<Destination>().is_err());
    }
}
