//! The paper's two entries, REQ and REP. docs/odvr-paper.md has their bytes.

use std::fmt;

use super::tables::INFINITY;
use crate::{
    Cost, Destination, Kind,
    wire::{Entry, Malformed, Reader, Writer},
};

const REQUEST: u8 = 16;
const REPLY: u8 = 17;

/// An entry of the `odvr-paper` protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Message(pub(super) Body);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Body {
    Request(Request),
    Reply(Reply),
}

/// REQ: a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Request {
    /// d: the destination.
    pub(super) destination: Destination,
    /// o: the origin of the request.
    pub(super) origin: Destination,
    /// RD: the reference distance. At 0 only the destination may answer.
    pub(super) reference: Cost,
    /// D_o: the sender's distance to the origin.
    pub(super) to_origin: Cost,
    /// p: the neighbour that the sender had it from.
    pub(super) predecessor: Destination,
    /// f: the one neighbour that is to process it. `None` is the paper's 0, everyone.
    pub(super) forwarder: Option<Destination>,
}

/// REP: a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Reply {
    /// d: the destination.
    pub(super) destination: Destination,
    /// o: the origin of the request.
    pub(super) origin: Destination,
    /// RD: the distance of the node that first gave this reply.
    pub(super) reference: Cost,
    /// D_d: the sender's distance to the destination.
    pub(super) distance: Cost,
    /// D_o: the sender's distance to the origin.
    pub(super) to_origin: Cost,
    pub(super) flag: Flag,
}

/// A mend: in the paper, a hello and a proactive reply have the very same fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Flag {
    Plain,
    Hello,
    Proactive,
}

impl Reply {
    /// What `sender` says unasked of its own distance.
    pub(super) fn gratuitous(sender: Destination, destination: Destination, at: Cost) -> Self {
        let (origin, to_origin, flag) = (sender, Cost::ZERO, Flag::Plain);
        Self { destination, origin, reference: at, distance: at, to_origin, flag }
    }

    pub(super) fn hello(sender: Destination) -> Self {
        Self { flag: Flag::Hello, ..Self::gratuitous(sender, sender, Cost::ZERO) }
    }

    pub(super) fn proactive(destination: Destination, distance: Cost) -> Self {
        let (origin, reference, flag) = (destination, Cost::ZERO, Flag::Proactive);
        Self { destination, origin, reference, distance, to_origin: distance, flag }
    }
}

impl From<Request> for Message {
    fn from(request: Request) -> Self {
        Self(Body::Request(request))
    }
}

impl From<Reply> for Message {
    fn from(reply: Reply) -> Self {
        Self(Body::Reply(reply))
    }
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match self.0 {
            Body::Request(_) => REQUEST,
            Body::Reply(_) => REPLY,
        }
    }

    fn kind(&self) -> Kind {
        match self.0 {
            Body::Request(_) => Kind::Request,
            Body::Reply(Reply { distance: INFINITY, .. }) => Kind::Error,
            Body::Reply(Reply { flag: Flag::Hello, .. }) => Kind::Hello,
            Body::Reply(Reply { flag: Flag::Proactive, .. }) => Kind::Proactive,
            Body::Reply(Reply { flag: Flag::Plain, .. }) => Kind::Reply,
        }
    }

    fn write(&self, to: &mut Writer) {
        match self.0 {
            Body::Request(it) => {
                to.flags([it.forwarder.is_some()]);
                to.destination(it.destination).destination(it.origin);
                to.cost(it.reference).cost(it.to_origin).destination(it.predecessor);
                if let Some(forwarder) = it.forwarder {
                    to.destination(forwarder);
                }
            }
            Body::Reply(it) => {
                to.flags([it.flag == Flag::Hello, it.flag == Flag::Proactive]);
                to.destination(it.destination).destination(it.origin);
                to.cost(it.reference).cost(it.distance).cost(it.to_origin);
            }
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        Ok(match code {
            REQUEST => Some(read_request(from)?.into()),
            REPLY => Some(read_reply(from)?.into()),
            _ => None,
        })
    }
}

fn read_request(from: &mut Reader<'_>) -> Result<Request, Malformed> {
    let [directed] = from.flags()?;
    Ok(Request {
        destination: from.destination()?,
        origin: from.destination()?,
        reference: read_distance(from)?,
        to_origin: read_distance(from)?,
        predecessor: from.destination()?,
        forwarder: directed.then(|| from.destination()).transpose()?,
    })
}

fn read_reply(from: &mut Reader<'_>) -> Result<Reply, Malformed> {
    let flag = match from.flags()? {
        [false, false] => Flag::Plain,
        [true, false] => Flag::Hello,
        [false, true] => Flag::Proactive,
        [true, true] => return Err(Malformed),
    };
    Ok(Reply {
        destination: from.destination()?,
        origin: from.destination()?,
        reference: read_distance(from)?,
        distance: read_distance(from)?,
        to_origin: read_distance(from)?,
        flag,
    })
}

fn read_distance(from: &mut Reader<'_>) -> Result<Cost, Malformed> {
    Ok(from.cost()?.min(INFINITY))
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Body::Request(request) => request.fmt(f),
            Body::Reply(reply) => reply.fmt(f),
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (destination, origin, reference) =
            (self.destination, self.origin, self.reference.etx());
        write!(f, "request for {destination} (origin {origin}, reference {reference}")?;
        match self.forwarder {
            Some(forwarder) => write!(f, ", only to {forwarder})"),
            None => write!(f, ")"),
        }
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (to, distance, reference) =
            (self.destination, self.distance.etx(), self.reference.etx());
        match self.flag {
            _ if self.distance == INFINITY => write!(f, "reply for {to} (unreachable)"),
            Flag::Hello => write!(f, "hello from {to}"),
            Flag::Proactive => write!(f, "proactive reply for {to} (distance {distance})"),
            Flag::Plain => write!(f, "reply for {to} (distance {distance}, reference {reference})"),
        }
    }
}
