//! The frames that take a copy of a packet over one link. They have signalling's header and tag, so
//! only a neighbour can start a flood.

use super::{
    packet::Packet,
    pieces::{Joiner, Piece, cut},
};
use crate::{
    Address, Instant, Link, MULTICAST_MARK, Mac, PacketDrop,
    frame::{Codec, Envelope, Header},
    neighbors::{Neighbors, Reading},
};

/// What lies beneath multicast.
#[derive(Clone, Copy)]
pub(crate) struct LinkLayer<'a> {
    pub(crate) codec: &'a Codec,
    pub(crate) neighbors: &'a Neighbors,
}

#[derive(Default)]
pub(super) struct Frames {
    /// How many copies have been sent. The pieces of one have its number as their counter.
    copies: u32,
    joiner: Joiner,
}

impl Frames {
    /// Makes none for an interface that is down.
    pub(super) fn write(
        &mut self,
        now: Instant,
        to: Link,
        copy: &[u8],
        layer: LinkLayer,
    ) -> Vec<Vec<u8>> {
        let LinkLayer { codec, neighbors } = layer;
        let (Some((boot, _)), Some(from), Some(mtu)) =
            (neighbors.identity(), neighbors.own_mac(to.interface), neighbors.mtu_to(to))
        else {
            return Vec::new();
        };
        self.copies = self.copies.wrapping_add(1);
        let (envelope, header) =
            (Envelope { from, to: to.mac }, Header { boot, counter: self.copies });
        let seal = |body: Vec<u8>| codec.seal_as(MULTICAST_MARK, envelope, header, &body);
        cut(copy, Reading::at(now), mtu).map(seal).collect()
    }

    /// Returns a packet and the listeners that this copy is for, once its last piece has come.
    pub(super) fn read(
        &mut self,
        now: Instant,
        (from, broadcast): (Link, bool),
        frame: &[u8],
        LinkLayer { codec, neighbors }: LinkLayer,
    ) -> Result<Option<(Packet, Vec<Address>)>, PacketDrop> {
        const BAD: PacketDrop = PacketDrop::MulticastBadFrame;
        let Some(own_mac) = neighbors.own_mac(from.interface) else { return Ok(None) };
        let envelope =
            Envelope { from: from.mac, to: if broadcast { Mac::BROADCAST } else { own_mac } };
        let (header, body) = codec.open_as(MULTICAST_MARK, envelope, frame).map_err(|_| BAD)?;
        if neighbors.identity().is_some_and(|(boot, _)| boot == header.boot) {
            // Two of our interfaces share a medium.
            return Ok(None);
        }
        let (piece, clock) =
            (Piece::read(body).map_err(|_| BAD)?, neighbors.clock_of(from, header.boot));
        let transit =
            clock.ok_or(BAD)?.most_age(now, piece.reading).ok_or(PacketDrop::MulticastTooOld)?;
        let copy = self.joiner.add((from, broadcast), header.counter, piece);
        copy.map(|it| Packet::decode(now, transit, &it).map_err(|_| BAD)).transpose()
    }
}
