//! ADARA's four signalling packets. docs/frames.md has their bytes.

use std::fmt;

use crate::{
    Destination, Epoch, Kind,
    study::reactive::Listed,
    wire::{Entry, Malformed, Reader, Writer},
};

/// An entry of the `adara` protocol. Each is a hello too.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Message {
    /// HSN: the sender's own sequence number.
    pub(crate) hsn: Epoch,
    pub(crate) body: Body,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Body {
    Request(Request),
    Reply(Reply),
    /// LUA: the list of unreachable addresses.
    Error(Vec<Destination>),
    Hello,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Request {
    pub(super) rid: u16,
    pub(super) origin: Destination,
    pub(super) on: Epoch,
    pub(crate) destination: Destination,
    /// The newest sequence number known of the destination.
    pub(super) dn: Epoch,
    /// The hops from the origin to the sender.
    pub(super) hops: u8,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Reply {
    pub(crate) destination: Destination,
    pub(super) dn: Epoch,
    /// The hops from the sender to the destination.
    pub(super) hops: u8,
    /// LDN: the designated neighbours, which asked and may pass it on.
    pub(crate) ldn: Vec<Destination>,
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match self.body {
            Body::Request(_) => 16,
            Body::Reply(_) => 17,
            Body::Error(_) => 18,
            Body::Hello => 19,
        }
    }

    fn kind(&self) -> Kind {
        match self.body {
            Body::Request(_) => Kind::Request,
            Body::Reply(_) => Kind::Reply,
            Body::Error(_) => Kind::Error,
            Body::Hello => Kind::Hello,
        }
    }

    fn write(&self, to: &mut Writer) {
        to.epoch(self.hsn);
        match &self.body {
            Body::Request(it) => to
                .u16(it.rid)
                .destination(it.origin)
                .epoch(it.on)
                .destination(it.destination)
                .epoch(it.dn)
                .u8(it.hops),
            Body::Reply(it) => {
                to.destination(it.destination).epoch(it.dn).u8(it.hops).destinations(&it.ldn)
            }
            Body::Error(lua) => to.destinations(lua),
            Body::Hello => to,
        };
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        if !(16..=19).contains(&code) {
            return Ok(None);
        }
        let hsn = from.epoch()?;
        let body = match code {
            16 => Body::Request(Request {
                rid: from.u16()?,
                origin: from.destination()?,
                on: from.epoch()?,
                destination: from.destination()?,
                dn: from.epoch()?,
                hops: from.u8()?,
            }),
            17 => Body::Reply(Reply {
                destination: from.destination()?,
                dn: from.epoch()?,
                hops: from.u8()?,
                ldn: from.list(Reader::destination)?,
            }),
            18 => Body::Error(from.list(Reader::destination)?),
            _ => Body::Hello,
        };
        Ok(Some(Self { hsn, body }))
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.body {
            Body::Request(Request { destination, origin, dn, hops, .. }) => {
                write!(f, "RREQ for {destination} (origin {origin}, dn {}, hops {hops})", dn.0)
            }
            Body::Reply(Reply { destination, dn, hops, ldn }) => {
                write!(f, "RREP for {destination} (dn {}, hops {hops}, LDN {})", dn.0, Listed(ldn))
            }
            Body::Error(lua) => write!(f, "RERR for {}", Listed(lua)),
            Body::Hello => write!(f, "HELLO (HSN {})", self.hsn.0),
        }
    }
}
