//! A cable's speed. The numbers are those of `linux/ethtool_netlink.h`, which came with Linux 5.6.

use rtnetlink::packet_core::NLA_F_NESTED;

use super::{exchange::Attributes, generic::GenericNetlink};

const MSG_LINKMODES_GET: u8 = 4;
const LINKMODES_HEADER: u16 = 1;
const LINKMODES_SPEED: u16 = 5;
const HEADER_DEV_INDEX: u16 = 1;
const HEADER_FLAGS: u16 = 3;
/// Without this flag, the answer spells out every mode that the device has.
const COMPACT_BITSETS: u32 = 1;

pub(crate) struct Ethtool(GenericNetlink);

impl Ethtool {
    pub(crate) fn open() -> std::io::Result<Self> {
        GenericNetlink::open("ethtool").map(Self)
    }

    /// A device's speed in bits a second, if it knows one.
    pub(crate) fn speed(&mut self, device: u32) -> Option<u64> {
        let header = Attributes::default().with(HEADER_DEV_INDEX, &device.to_ne_bytes());
        let header = header.with(HEADER_FLAGS, &COMPACT_BITSETS.to_ne_bytes());
        let question = Attributes::default().with(LINKMODES_HEADER | NLA_F_NESTED, &header.0);
        let answer = self.0.ask(MSG_LINKMODES_GET, &question).ok()?;
        let megabits = answer.u32(LINKMODES_SPEED).filter(|it| (1..u32::MAX).contains(it))?;
        Some(u64::from(megabits) * 1_000_000)
    }
}
