//! The signalling frame: a header, length-prefixed entries and a tag. See docs/frames.md.

use crate::{
    FrameDrop, Key, Mac, Protocol,
    key::TAG_BYTES,
    wire::{Entry, Malformed, Reader, Writer},
};

/// The EtherType of signalling: the first of IEEE 802's two for local experiments.
pub const ETHER_TYPE: u16 = 0x88b5;
/// The longest frame, in bytes. It is short enough that signalling fits any link that can carry
/// IPv6.
pub const MAX_FRAME: usize = 1200;

/// The first byte of a frame of multicast data. It stands where signalling has its version, and the tag
/// covers it, so that neither kind can pass for the other.
pub const MULTICAST_MARK: u8 = 16;

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 13;
pub(crate) const OVERHEAD: usize = HEADER_BYTES + TAG_BYTES;

/// A number that is random at each start, so that neighbours can tell that a node has forgotten
/// everything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BootId(pub(crate) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) boot: BootId,
    /// The frame's number. An interface counts its broadcasts and its unicasts apart.
    pub(crate) counter: u32,
}

impl Header {
    /// No two broadcasts of an interface have one header, so it can serve as a challenge's nonce.
    pub(crate) fn to_nonce(self) -> u64 {
        u64::from(self.boot.0) << 32 | u64::from(self.counter)
    }

    pub(crate) fn from_nonce(nonce: u64) -> Self {
        Self { boot: BootId((nonce >> 32) as u32), counter: nonce as u32 }
    }
}

/// The link's addresses. The tag covers them, so a frame cannot be passed off as another's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Envelope {
    pub(crate) from: Mac,
    pub(crate) to: Mac,
}

/// Makes and checks the frames of one mesh.
#[derive(Clone, Debug)]
pub(crate) struct Codec {
    pub(crate) protocol: Protocol,
    pub(crate) key: Key,
    /// Further keys whose frames pass.
    pub(crate) accepted: Vec<Key>,
}

impl From<Malformed> for FrameDrop {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl Codec {
    pub(crate) fn seal(&self, envelope: Envelope, header: Header, body: &[u8]) -> Vec<u8> {
        self.seal_as(VERSION, envelope, header, body)
    }

    pub(crate) fn seal_as(
        &self,
        version: u8,
        envelope: Envelope,
        header: Header,
        body: &[u8],
    ) -> Vec<u8> {
        let mut frame = Writer(Vec::with_capacity(OVERHEAD + body.len()));
        frame
            .bytes(&[version, self.protocol.code(), self.key.id()])
            .bytes(&(body.len() as u16).to_be_bytes())
            .bytes(&header.boot.0.to_be_bytes())
            .bytes(&header.counter.to_be_bytes())
            .bytes(body);
        let tag = self.key.tag([&envelope.to.0, &envelope.from.0, &frame.0]);
        frame.bytes(&tag);
        frame.0
    }

    /// The header and body of an authentic frame. What follows the tag is the link's padding.
    pub(crate) fn open<'a>(
        &self,
        envelope: Envelope,
        frame: &'a [u8],
    ) -> Result<(Header, &'a [u8]), FrameDrop> {
        self.open_as(VERSION, envelope, frame)
    }

    pub(crate) fn open_as<'a>(
        &self,
        expected: u8,
        envelope: Envelope,
        frame: &'a [u8],
    ) -> Result<(Header, &'a [u8]), FrameDrop> {
        let mut reader = Reader(frame);
        if frame.len() < OVERHEAD {
            return Err(FrameDrop::Malformed);
        }
        let [version, protocol, key_id] = reader.array()?;
        if version != expected {
            return Err(FrameDrop::Version);
        }
        let length = usize::from(u16::from_be_bytes(reader.array()?));
        let boot = BootId(u32::from_be_bytes(reader.array()?));
        let counter = u32::from_be_bytes(reader.array()?);
        let body = reader.bytes(length)?;
        let tag = reader.array()?;
        // Two keys may share an id.
        let keys = || [&self.key].into_iter().chain(&self.accepted).filter(|it| it.id() == key_id);
        if keys().next().is_none() {
            return Err(FrameDrop::UnknownKey);
        }
        let signed = [&envelope.to.0[..], &envelope.from.0, &frame[..HEADER_BYTES + length]];
        // One comparison of whole words takes the same time wherever they differ.
        if !keys().any(|key| u64::from_ne_bytes(tag) == u64::from_ne_bytes(key.tag(signed))) {
            return Err(FrameDrop::BadTag);
        }
        if protocol != self.protocol.code() {
            return Err(FrameDrop::Protocol);
        }
        Ok((Header { boot, counter }, body))
    }
}

/// An entry as it stands in a body: code, length, value.
pub(crate) fn encode(entry: &impl Entry) -> Vec<u8> {
    let (mut value, mut whole) = (Writer::default(), Writer::default());
    entry.write(&mut value);
    whole.u8(entry.code()).varint(value.0.len() as u64).bytes(&value.0);
    whole.0
}

/// The entries of a body that `E` knows.
pub(crate) fn decode<E: Entry>(body: &[u8]) -> Result<Vec<E>, Malformed> {
    let (mut reader, mut entries) = (Reader(body), Vec::new());
    while !reader.is_empty() {
        let (code, length) = (reader.u8()?, reader.varint()?);
        entries.extend(E::read(code, &mut Reader(reader.bytes(length)?))?);
    }
    Ok(entries)
}

#[cfg(all(test, feature = "study"))]
mod released;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::neighbors::Message;

    const ENVELOPE: Envelope = Envelope { from: Mac([2, 0, 0, 0, 0, 1]), to: Mac::BROADCAST };
    const HEADER: Header = Header { boot: BootId(0x0102_0304), counter: 9 };

    fn codec(key: u8) -> Codec {
        Codec { protocol: Protocol::Odvr, key: Key::from_bytes([key; 32]), accepted: Vec::new() }
    }

    #[test]
    fn every_accepted_key_passes_even_if_it_shares_an_id() {
        let accepted = (1..=64).map(|key| codec(key).key).collect();
        let lenient = Codec { accepted, ..codec(0) };
        let ids: std::collections::BTreeSet<_> = lenient.accepted.iter().map(Key::id).collect();
        assert!(ids.len() < 64);
        for key in 0..=65 {
            let frame = codec(key).seal(ENVELOPE, HEADER, b"");
            assert_eq!(lenient.open(ENVELOPE, &frame).is_ok(), key <= 64);
        }
    }

    #[test]
    fn padding_after_the_tag_is_skipped() {
        let mut frame = codec(1).seal(ENVELOPE, HEADER, b"body");
        assert_eq!(frame[3..17], *b"\0\x04\x01\x02\x03\x04\0\0\0\x09body");
        frame.resize(46, 0);
        assert_eq!(codec(1).open(ENVELOPE, &frame), Ok((HEADER, &b"body"[..])));
    }

    #[test]
    fn no_flipped_bit_or_lost_byte_passes() {
        let frame = codec(1).seal(ENVELOPE, HEADER, b"body");
        for bit in 0..frame.len() * 8 {
            let mut damaged = frame.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(codec(1).open(ENVELOPE, &damaged).is_err(), "bit {bit}");
            assert_eq!(codec(1).open(ENVELOPE, &frame[..bit / 8]), Err(FrameDrop::Malformed));
        }
    }

    #[test]
    fn a_frame_is_bound_to_its_key_sender_and_receiver() {
        let frame = codec(1).seal(ENVELOPE, HEADER, b"");
        let other = Mac([2, 0, 0, 0, 0, 2]);
        assert_eq!(codec(2).open(ENVELOPE, &frame), Err(FrameDrop::UnknownKey));
        for moved in [Envelope { from: other, ..ENVELOPE }, Envelope { to: other, ..ENVELOPE }] {
            assert_eq!(codec(1).open(moved, &frame), Err(FrameDrop::BadTag));
        }
    }

    #[test]
    fn unknown_entries_and_trailing_fields_are_skipped() {
        let goodbye = Message::Goodbye.code();
        assert_eq!(decode(&[200, 2, 7, 7, goodbye, 1, 7]), Ok(vec![Message::Goodbye]));
        assert_eq!(decode::<Message>(&[goodbye, 0, 200, 2, 7]), Err(Malformed));
    }
}
