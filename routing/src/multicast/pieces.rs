//! Cuts a copy into pieces that fit a link, and joins them at its other end.
//!
//! A packet that fills a LAN's frame cannot fit the mesh's with a header on it, and its sender may have
//! forbidden IP to fragment it.

use std::collections::BTreeMap;

use super::packet::MAX_PACKET;
use crate::{
    Link,
    frame::{MAX_FRAME, OVERHEAD},
    neighbors::Reading,
    wire::{Malformed, Reader, Writer},
};

const HEADER_BYTES: usize = 3;
/// What a tunnel may put round a frame: IPv6, EtherIP and Ethernet.
const TUNNEL_BYTES: usize = 56;
const MORE: u8 = 0x80;
const MAX_COPY: usize = MAX_PACKET + 256;
const MAX_UNFINISHED: usize = 64;

/// The body of one frame.
pub(super) struct Piece<'a> {
    /// Its sender's clock.
    pub(super) reading: Reading,
    /// Its place from 0, with [`MORE`] unless it is the last.
    place: u8,
    bytes: &'a [u8],
}

impl<'a> Piece<'a> {
    pub(super) fn read(body: &'a [u8]) -> Result<Self, Malformed> {
        let mut from = Reader(body);
        Ok(Self { reading: Reading(from.u16()?), place: from.u8()?, bytes: from.0 })
    }
}

/// The bodies of the frames that take a copy over a link with this MTU.
pub(super) fn cut(copy: &[u8], reading: Reading, mtu: u16) -> impl Iterator<Item = Vec<u8>> {
    let frame = usize::from(mtu).saturating_sub(TUNNEL_BYTES).max(MAX_FRAME);
    let pieces = copy.chunks(frame - OVERHEAD - HEADER_BYTES);
    let count = pieces.len();
    pieces.enumerate().map(move |(place, bytes)| {
        let mut to = Writer::default();
        to.u16(reading.0).u8(place as u8 | if place + 1 < count { MORE } else { 0 }).bytes(bytes);
        to.0
    })
}

struct Unfinished {
    number: u32,
    pieces: u8,
    bytes: Vec<u8>,
}

/// The copy that each link has under way, by broadcast and by unicast. A link keeps each kind in order.
#[derive(Default)]
pub(super) struct Joiner(BTreeMap<(Link, bool), Unfinished>);

impl Joiner {
    /// Takes a piece of the copy with this number. Returns the copy once it is whole.
    pub(super) fn add(&mut self, way: (Link, bool), number: u32, piece: Piece) -> Option<Vec<u8>> {
        let place = piece.place & !MORE;
        let follows = |it: &Unfinished| (it.number, it.pieces) == (number, place);
        let mut bytes = match self.0.remove(&way) {
            _ if place == 0 => Vec::new(),
            earlier => earlier.filter(follows)?.bytes,
        };
        bytes.extend(piece.bytes);
        if piece.place & MORE == 0 {
            return Some(bytes);
        }
        if self.0.len() == MAX_UNFINISHED {
            self.0.pop_first();
        }
        if bytes.len() < MAX_COPY {
            self.0.insert(way, Unfinished { number, pieces: place + 1, bytes });
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Mac;

    #[test]
    fn a_copy_comes_whole_or_not_at_all() {
        let copy = Vec::from_iter((0..3000).map(|it| it as u8));
        let bodies = Vec::from_iter(cut(&copy, Reading(7), 1280));
        assert_eq!(Vec::from_iter(bodies.iter().map(|it| it.len() + OVERHEAD)), [1224, 1224, 624]);
        let join = |order: &[(u32, usize)]| {
            let (mut joiner, way) =
                (Joiner::default(), (Link { interface: 0, mac: Mac([2; 6]) }, true));
            let add = |&(number, at): &(u32, usize)| {
                joiner.add(way, number, Piece::read(&bodies[at]).unwrap())
            };
            Vec::from_iter(order.iter().filter_map(add))
        };
        assert_eq!(join(&[(1, 0), (2, 0), (2, 1), (2, 2)]).concat(), copy);
        assert!(join(&[(1, 0), (1, 2), (2, 0), (2, 1), (3, 2), (4, 1), (4, 2)]).is_empty());
    }
}
