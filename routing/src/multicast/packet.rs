//! A multicast packet, with what the mesh adds to it.

use std::{net::IpAddr, sync::Arc, time::Duration};

use super::group::FEW;
use crate::{
    Address, Instant,
    wire::{Malformed, Reader, Writer},
};

/// The longest IP packet, which is that of a jumbo frame.
pub(super) const MAX_PACKET: usize = 9000;

/// Tells packets apart, whatever is in them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PacketId {
    /// Random at each start of the packet's origin.
    pub(super) run: u32,
    pub(super) sequence: u32,
}

/// How far a copy has come along its first way. Once it has been sent again round a break, this stays
/// that of the break.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Progress {
    hops: u8,
    pub(super) is_resent: bool,
}

impl Progress {
    const RESENT: u8 = 0x80;

    fn after_a_hop(byte: u8) -> Self {
        let is_resent = byte & Self::RESENT != 0;
        let hops = (byte & !Self::RESENT) + u8::from(!is_resent);
        Self { hops: hops.min(!Self::RESENT), is_resent }
    }

    fn to_byte(self) -> u8 {
        self.hops | if self.is_resent { Self::RESENT } else { 0 }
    }

    /// Whether this copy was sent again for nothing, since `earlier` had got past the break.
    pub(super) fn is_overtaken_by(self, earlier: Self) -> bool {
        self.is_resent && earlier.hops > self.hops
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Packet {
    pub(super) id: PacketId,
    pub(super) origin: Address,
    pub(super) group: IpAddr,
    /// When we got it, and the most that it can have been under way by then.
    pub(super) arrived: Instant,
    pub(super) age: Duration,
    pub(super) progress: Progress,
    pub(super) bytes: Arc<[u8]>,
}

impl Packet {
    pub(super) fn age_at(&self, now: Instant) -> Duration {
        self.age + (now - self.arrived)
    }

    /// A copy for these listeners. One for none is part of a flood.
    pub(super) fn encode(&self, now: Instant, listeners: &[Address]) -> Vec<u8> {
        let mut to = Writer(Vec::with_capacity(self.bytes.len() + 64));
        // Rounded up, since it is a bound.
        let age = self.age_at(now).as_micros().div_ceil(1000).try_into().unwrap_or(u16::MAX);
        to.u32(self.id.run).u32(self.id.sequence).u16(age).u8(self.progress.to_byte());
        to.address(self.origin).address(Address(self.group)).u8(listeners.len() as u8);
        listeners.iter().copied().fold(&mut to, Writer::address).bytes(&self.bytes);
        to.0
    }

    /// Reads a copy, and the listeners that it is for. Its last hop took at most `transit`.
    pub(super) fn decode(
        now: Instant,
        transit: Duration,
        bytes: &[u8],
    ) -> Result<(Self, Vec<Address>), Malformed> {
        let mut from = Reader(bytes);
        let id = PacketId { run: from.u32()?, sequence: from.u32()? };
        let age = Duration::from_millis(from.u16()?.into()) + transit;
        let progress = Progress::after_a_hop(from.u8()?);
        let (origin, group) = (from.address()?, from.address()?.0);
        let listeners = from.list(Reader::address)?;
        if listeners.len() > FEW || from.0.len() > MAX_PACKET {
            return Err(Malformed);
        }
        let bytes = from.0.into();
        Ok((Self { id, origin, group, arrived: now, age, progress, bytes }, listeners))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    #[test]
    fn a_copy_has_its_documented_bytes_and_ages_on_the_way() {
        let bytes = [
            &[0, 0, 0, 9, 0, 0, 1, 0, 0, 40, 3][..],
            &[32, 10, 77, 0, 1, 32, 239, 2, 3, 1],
            &[1, 32, 10, 77, 0, 4],
            b"IP",
        ];
        let mut bytes = bytes.concat();
        let (packet, listeners) = Packet::decode(Instant::ZERO, ms(2), &bytes).unwrap();
        assert_eq!((packet.id, &*packet.bytes), (PacketId { run: 9, sequence: 256 }, &b"IP"[..]));
        assert_eq!(listeners, [Address([10, 77, 0, 4].into())]);
        assert!((0..27).all(|end| Packet::decode(Instant::ZERO, ms(0), &bytes[..end]).is_err()));
        (bytes[9], bytes[10]) = (45, 4);
        assert_eq!(packet.encode(Instant::ZERO + ms(3), &listeners), bytes);
    }
}
