//! LDR's RREQ, RREP and RERR. docs/frames.md has their bytes.

use std::{fmt, time::Duration};

use crate::{
    Destination, Epoch, Kind,
    study::reactive::Listed,
    wire::{Entry, Malformed, Reader, Writer},
};

/// An entry of the `ldr` protocol.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Message(pub(super) Body);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Body {
    Request(Request),
    Reply(Reply),
    /// An empty list is the all-node address: the sender has rebooted.
    Error(Vec<Destination>),
}

/// The part of a packet that offers a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Advertisement {
    pub(super) sn: Epoch,
    pub(super) d: u8,
}

/// The part that asks for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Solicitation {
    /// The destination's sequence number, or `None` if nobody on the way knows it.
    pub(super) sn: Option<Epoch>,
    pub(super) fd: u8,
    /// What SDC is tested with. It is never above `fd`.
    pub(super) answering: u8,
    /// The T bit: the path must be reset.
    pub(super) reset: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Request {
    pub(super) dst: Destination,
    pub(super) src: Destination,
    pub(super) rreqid: u16,
    pub(super) ttl: u8,
    pub(super) solicitation: Solicitation,
    /// The sender's route to `src`. `None` is the N bit.
    pub(super) reverse: Option<Advertisement>,
    /// The D bit: a probe that follows the route to the destination, to build the reverse path.
    pub(super) probe: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Reply {
    pub(super) dst: Destination,
    pub(super) src: Destination,
    pub(super) rreqid: u16,
    pub(super) advertisement: Advertisement,
    pub(super) lifetime: Duration,
    /// The N bit: whoever answered has no route to `src`.
    pub(super) no_reverse: bool,
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match self.0 {
            Body::Request(_) => 16,
            Body::Reply(_) => 17,
            Body::Error(_) => 18,
        }
    }

    fn kind(&self) -> Kind {
        match self.0 {
            Body::Request(_) => Kind::Request,
            Body::Reply(_) => Kind::Reply,
            Body::Error(_) => Kind::Error,
        }
    }

    fn write(&self, to: &mut Writer) {
        match &self.0 {
            Body::Request(it) => {
                let Solicitation { sn, fd, answering, reset } = it.solicitation;
                to.flags([reset, it.reverse.is_none(), it.probe, sn.is_some()]);
                to.destination(it.dst).destination(it.src).u16(it.rreqid).u8(it.ttl);
                sn.into_iter().for_each(|sn| _ = to.epoch(sn).u8(fd).u8(answering));
                it.reverse.into_iter().for_each(|reverse| _ = to.epoch(reverse.sn).u8(reverse.d));
            }
            Body::Reply(it) => {
                to.flags([it.no_reverse]).destination(it.dst).destination(it.src).u16(it.rreqid);
                to.epoch(it.advertisement.sn).u8(it.advertisement.d).millis(it.lifetime);
            }
            Body::Error(unreachable) => _ = to.destinations(unreachable),
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        let advertisement =
            |from: &mut Reader<'_>| Ok(Advertisement { sn: from.epoch()?, d: from.u8()? });
        Ok(Some(Self(match code {
            16 => {
                let [reset, no_reverse, probe, numbered] = from.flags()?;
                let (dst, src, rreqid, ttl) =
                    (from.destination()?, from.destination()?, from.u16()?, from.u8()?);
                let solicitation = match numbered {
                    true => Solicitation {
                        sn: Some(from.epoch()?),
                        fd: from.u8()?,
                        answering: from.u8()?,
                        reset,
                    },
                    false => Solicitation { reset, ..Solicitation::ANY },
                };
                let reverse = (!no_reverse).then(|| advertisement(from)).transpose()?;
                Body::Request(Request { dst, src, rreqid, ttl, solicitation, reverse, probe })
            }
            17 => {
                let [no_reverse] = from.flags()?;
                let (dst, src, rreqid) = (from.destination()?, from.destination()?, from.u16()?);
                Body::Reply(Reply {
                    dst,
                    src,
                    rreqid,
                    advertisement: advertisement(from)?,
                    lifetime: from.millis()?,
                    no_reverse,
                })
            }
            18 => Body::Error(from.list(Reader::destination)?),
            _ => return Ok(None),
        })))
    }
}

impl Solicitation {
    pub(super) const ANY: Self = Self { sn: None, fd: u8::MAX, answering: u8::MAX, reset: false };
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Body::Request(Request { dst, src, solicitation, probe, .. }) => {
                write!(f, "RREQ for {dst} (from {src}")?;
                if let Some(Epoch(sn)) = solicitation.sn {
                    write!(f, ", sn {sn}, fd {}", solicitation.fd)?;
                }
                let bit = |set, name| if set { name } else { "" };
                write!(f, "{}{})", bit(solicitation.reset, ", T bit"), bit(*probe, ", D bit"))
            }
            Body::Reply(Reply { dst, advertisement: Advertisement { sn, d }, .. }) => {
                write!(f, "RREP for {dst} (sn {}, distance {d})", sn.0)
            }
            Body::Error(unreachable) if unreachable.is_empty() => f.write_str("RERR for everyone"),
            Body::Error(unreachable) => write!(f, "RERR for {}", Listed(unreachable)),
        }
    }
}
