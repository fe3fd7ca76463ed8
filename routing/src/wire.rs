//! The encodings that entries are built from. docs/frames.md describes them.

use std::{net::IpAddr, time::Duration};

use crate::{Address, Cost, Destination, Epoch, Purpose, counters::Kind, label::Label};

/// IPv6 prefix lengths are written this much higher, which tells the families apart.
const IPV6_OFFSET: u8 = 64;

/// Bytes that are not what their kind promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

/// Something that travels in a frame.
pub trait Entry: Sized {
    /// The number that names the entry's layout.
    fn code(&self) -> u8;
    /// What the entry's bytes count as.
    fn kind(&self) -> Kind;
    /// The destination that the entry's bytes are charged to, and why it is usually sent.
    fn subject(&self) -> Option<(Destination, Purpose)> {
        None
    }
    /// Tells the entry's receivers that it is part of a repair, if it has a way to.
    fn flag_as_repair(&mut self) {}
    /// Appends the entry's value.
    fn write(&self, to: &mut Writer);
    /// Reads an entry's value, or returns `None` for an unknown code. Bytes left over are a later
    /// version's, and are ignored.
    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed>;
}

/// Appends values to a buffer.
#[derive(Debug, Default)]
pub struct Writer(pub(crate) Vec<u8>);

impl Writer {
    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub(crate) fn u8(&mut self, value: u8) -> &mut Self {
        self.bytes(&[value])
    }

    /// Packs flags into one byte, from bit 0.
    pub(crate) fn flags<const N: usize>(&mut self, flags: [bool; N]) -> &mut Self {
        self.u8(flags.iter().rev().fold(0, |byte, &flag| byte << 1 | u8::from(flag)))
    }

    /// Writes a number as unsigned LEB128.
    pub(crate) fn varint(&mut self, mut value: u64) -> &mut Self {
        while value >= 0x80 {
            self.u8(value as u8 | 0x80);
            value >>= 7;
        }
        self.u8(value as u8)
    }

    pub(crate) fn cost(&mut self, cost: Cost) -> &mut Self {
        self.varint(cost.0.into())
    }

    pub(crate) fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub(crate) fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub(crate) fn address(&mut self, address: Address) -> &mut Self {
        self.destination(address.into())
    }

    pub(crate) fn millis(&mut self, span: Duration) -> &mut Self {
        self.varint(span.as_millis() as u64)
    }

    pub(crate) fn epoch(&mut self, epoch: Epoch) -> &mut Self {
        self.varint(epoch.0)
    }

    pub(crate) fn label(&mut self, label: Label) -> &mut Self {
        self.epoch(label.epoch).cost(label.distance)
    }

    /// Writes a count, and then each destination. There are at most 255.
    pub(crate) fn destinations(&mut self, all: &[Destination]) -> &mut Self {
        all.iter().fold(self.u8(all.len() as u8), |to, &each| to.destination(each))
    }

    pub(crate) fn destination(&mut self, destination: Destination) -> &mut Self {
        let length = destination.length();
        let used = usize::from(length.div_ceil(8));
        match destination.address() {
            IpAddr::V4(v4) => self.u8(length).bytes(&v4.octets()[..used]),
            IpAddr::V6(v6) => self.u8(length + IPV6_OFFSET).bytes(&v6.octets()[..used]),
        }
    }
}

/// Takes values off the front of some bytes.
#[derive(Debug)]
pub struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..count).ok_or(Malformed)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| Malformed)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(|[byte]| byte)
    }

    pub(crate) fn flags<const N: usize>(&mut self) -> Result<[bool; N], Malformed> {
        self.u8().map(|byte| std::array::from_fn(|bit| byte >> bit & 1 == 1))
    }

    pub(crate) fn varint<T: TryFrom<u128>>(&mut self) -> Result<T, Malformed> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            value |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return value.try_into().map_err(|_| Malformed);
            }
        }
        Err(Malformed)
    }

    pub(crate) fn cost(&mut self) -> Result<Cost, Malformed> {
        self.varint().map(Cost)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn millis(&mut self) -> Result<Duration, Malformed> {
        self.varint::<u16>().map(|millis| Duration::from_millis(millis.into()))
    }

    pub(crate) fn epoch(&mut self) -> Result<Epoch, Malformed> {
        self.varint().map(Epoch)
    }

    pub(crate) fn label(&mut self) -> Result<Label, Malformed> {
        Ok(Label { epoch: self.epoch()?, distance: self.cost()? })
    }

    /// Reads a count, and then that many items.
    pub(crate) fn list<T>(
        &mut self,
        each: impl Fn(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Vec<T>, Malformed> {
        (0..self.u8()?).map(|_| each(self)).collect()
    }

    pub(crate) fn destination(&mut self) -> Result<Destination, Malformed> {
        let code = self.u8()?;
        let (address, length) = match code.checked_sub(IPV6_OFFSET) {
            None => (self.prefix::<4>(code)?.into(), code),
            Some(length) => (self.prefix::<16>(length)?.into(), length),
        };
        Destination::new(address, length).ok_or(Malformed)
    }

    pub(crate) fn address(&mut self) -> Result<Address, Malformed> {
        self.destination().map(|destination| Address(destination.address()))
    }

    fn prefix<const N: usize>(&mut self, length: u8) -> Result<[u8; N], Malformed> {
        let used = self.bytes(length.div_ceil(8).into())?;
        let mut octets = [0; N];
        octets.get_mut(..used.len()).ok_or(Malformed)?.copy_from_slice(used);
        Ok(octets)
    }
}

/// Asserts that `entry` and `bytes` are each other's encoding, and that no shorter bytes are.
#[cfg(test)]
pub(crate) fn assert_encoding<E: Entry + PartialEq + std::fmt::Debug>(entry: E, bytes: &[u8]) {
    let mut writer = Writer::default();
    entry.write(&mut writer);
    assert_eq!(writer.0, bytes);
    let read = |end: usize| E::read(entry.code(), &mut Reader(&bytes[..end])).ok().flatten();
    for end in 0..=bytes.len() {
        assert_eq!(read(end).as_ref() == Some(&entry), end == bytes.len(), "{end} bytes");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_of_both_families_take_only_the_bytes_that_they_need() {
        let cases: [(&str, &[u8]); 4] = [
            ("10.77.0.4/32", &[32, 10, 77, 0, 4]),
            ("10.78.16.0/20", &[20, 10, 78, 16]),
            ("fd00:77::/32", &[96, 0xfd, 0, 0, 0x77]),
            ("::/0", &[64]),
        ];
        for (text, bytes) in cases {
            let destination = text.parse().unwrap();
            assert_eq!(Writer::default().destination(destination).0, bytes);
            assert_eq!(Reader(bytes).destination(), Ok(destination));
        }
    }

    #[test]
    fn impossible_lengths_and_numbers_are_malformed() {
        for code in [33, 63, 193, 255] {
            assert_eq!(Reader(&[code; 40]).destination(), Err(Malformed));
        }
        let largest = Writer::default().varint(u64::MAX).0.clone();
        assert_eq!(Reader(&largest).varint(), Ok(u64::MAX));
        assert_eq!(Reader(&largest).cost(), Err(Malformed));
        assert_eq!(Reader(&[0xff; 11]).varint::<u64>(), Err(Malformed));
    }
}
