//! The frames between a joiner and its proxy. docs/frames.md has their bytes.

use odvr_routing::Mac;

/// With its header and tag, a frame is no longer than routing's.
pub(super) const MAX_DATA: usize = 1100;
const TAG_BYTES: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Frame {
    /// A joiner asks who can pass its stream on.
    Solicit {
        nonce: u64,
    },
    /// A proxy names the stream that the joiner may open.
    Offer {
        nonce: u64,
        stream: u64,
    },
    /// The bytes of one direction from `offset` on, and how many of the other's have come.
    Segment {
        stream: u64,
        offset: u32,
        received: u32,
        data: Vec<u8>,
    },
    Close {
        stream: u64,
    },
}

impl Frame {
    /// The stream that the frame is a part of.
    pub(super) fn stream(&self) -> Option<u64> {
        match *self {
            Self::Segment { stream, .. } | Self::Close { stream } => Some(stream),
            Self::Solicit { .. } | Self::Offer { .. } => None,
        }
    }
}

/// Tags frames with a key that comes from the controller's fingerprint. Someone who has never seen a
/// token, nor reached the controller, can so neither open a stream nor disturb one.
#[derive(Clone)]
pub(crate) struct Seal([u8; 32]);

impl Seal {
    pub(crate) fn new(ca_fingerprint: &[u8; 32]) -> Self {
        Self(blake3::derive_key("odvr 2026-12 proxy frames", ca_fingerprint))
    }

    fn tag(&self, from: Mac, bytes: &[u8]) -> u64 {
        let hash = blake3::Hasher::new_keyed(&self.0).update(&from.0).update(bytes).finalize();
        u64::from_be_bytes(*hash.as_bytes().first_chunk().expect("a hash is longer than a tag"))
    }

    pub(crate) fn write(&self, from: Mac, frame: &Frame) -> Vec<u8> {
        let (kind, id, value) = match frame {
            Frame::Solicit { nonce } => (1, nonce, Vec::new()),
            Frame::Offer { nonce, stream } => (2, nonce, stream.to_be_bytes().into()),
            Frame::Segment { stream, offset, received, data } => {
                (3, stream, [&offset.to_be_bytes()[..], &received.to_be_bytes(), data].concat())
            }
            Frame::Close { stream } => (4, stream, Vec::new()),
        };
        let length = (value.len() as u16).to_be_bytes();
        self.tagged(from, &[&[kind][..], &id.to_be_bytes(), &length, &value].concat())
    }

    pub(crate) fn tagged(&self, from: Mac, bytes: &[u8]) -> Vec<u8> {
        [bytes, &self.tag(from, bytes).to_be_bytes()].concat()
    }

    /// Reads a frame whose tag holds. What follows the tag is the link's padding.
    pub(crate) fn read(&self, from: Mac, bytes: &[u8]) -> Option<Frame> {
        let (&kind, rest) = bytes.split_first()?;
        let (id, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        let (id, tag) = (u64::from_be_bytes(*id), rest.first_chunk::<TAG_BYTES>()?);
        if u64::from_be_bytes(*tag) != self.tag(from, &bytes[..bytes.len() - rest.len()]) {
            return None;
        }
        Some(match kind {
            1 => Frame::Solicit { nonce: id },
            2 => Frame::Offer { nonce: id, stream: u64::from_be_bytes(*value.first_chunk()?) },
            3 => {
                let (offset, rest) = value.split_first_chunk()?;
                let (received, data) = rest.split_first_chunk()?;
                let [offset, received] = [*offset, *received].map(u32::from_be_bytes);
                let data = (data.len() <= MAX_DATA).then(|| data.into())?;
                Frame::Segment { stream: id, offset, received, data }
            }
            4 => Frame::Close { stream: id },
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_has_its_documented_bytes_and_passes_only_whole_from_its_sender() {
        let (seal, from) = (Seal::new(&[7; 32]), Mac([2; 6]));
        let frame = Frame::Segment { stream: 9, offset: 1, received: 2, data: vec![0xaa] };
        let bytes = seal.write(from, &frame);
        assert_eq!(bytes[..20], [3, 0, 0, 0, 0, 0, 0, 0, 9, 0, 9, 0, 0, 0, 1, 0, 0, 0, 2, 0xaa]);
        assert_eq!(seal.read(from, &[&bytes[..], &[0; 18]].concat()), Some(frame));
        assert_eq!(seal.read(Mac([4; 6]), &bytes), None);
        assert_eq!(Seal::new(&[8; 32]).read(from, &bytes), None);
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!([&damaged, &bytes[..bit / 8]].map(|it| seal.read(from, it)), [None, None]);
        }
    }
}
