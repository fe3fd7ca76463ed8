//! PVR's RREQ, RREP and RERR. docs/frames.md has their bytes.

use std::{fmt, time::Duration};

use super::path::{Path, Step};
use crate::{
    Cost, Destination, Kind,
    study::reactive::{Listed, MAX_LISTED},
    wire::{Entry, Malformed, Reader, Writer},
};

/// An entry of the `pvr` protocol.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Message(pub(super) Body);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Body {
    Request(Request),
    Reply(Reply),
    Error(Vec<Destination>),
}

/// The F and V bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Form {
    /// RREQ: any node with a route may answer.
    Plain,
    /// FRREQ: only a feasible node may, which is the destination or its neighbour.
    Feasible,
    /// VRREQ: it follows its path and then the routes, to a feasible node.
    Verify,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Request {
    pub(super) dst: Destination,
    pub(super) rreqid: u16,
    pub(super) form: Form,
    /// A relay is mending its route, which its predecessors should not take for an error.
    pub(super) local: bool,
    pub(super) ttl: u8,
    /// The path so far. It is never empty, since it starts with the source.
    pub(super) path: Path,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Reply {
    pub(super) dst: Destination,
    pub(super) lifetime: Duration,
    /// The cost from the end of the path to the destination. `None` is the D bit: a feasible node
    /// answered.
    pub(super) esthopcount: Option<Cost>,
    /// The path from the source, which is never empty.
    pub(super) path: Path,
}

fn write_path(to: &mut Writer, path: &Path) {
    to.u8(path.hops());
    for step in &path.0 {
        to.destination(step.id).varint(u64::from(step.c.0) << 1 | u64::from(step.update));
    }
}

fn read_path(from: &mut Reader<'_>) -> Result<Path, Malformed> {
    let steps = from.list(|from| {
        let (id, bits) = (from.destination()?, from.varint::<u16>()?);
        Ok(Step { id, c: Cost((bits >> 1).into()), update: bits & 1 == 1 })
    })?;
    if (1..=MAX_LISTED).contains(&steps.len()) { Ok(Path(steps)) } else { Err(Malformed) }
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
                to.flags([it.form == Form::Feasible, it.form == Form::Verify, it.local]);
                write_path(to.destination(it.dst).u16(it.rreqid).u8(it.ttl), &it.path);
            }
            Body::Reply(it) => {
                to.flags([it.esthopcount.is_none()]).destination(it.dst).millis(it.lifetime);
                write_path(to, &it.path);
                it.esthopcount.into_iter().for_each(|cost| _ = to.cost(cost));
            }
            Body::Error(unreachable) => _ = to.destinations(unreachable),
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        Ok(Some(Self(match code {
            16 => {
                let (form, local) = match from.flags()? {
                    [_, true, local] => (Form::Verify, local),
                    [true, false, local] => (Form::Feasible, local),
                    [false, false, local] => (Form::Plain, local),
                };
                let (dst, rreqid, ttl) = (from.destination()?, from.u16()?, from.u8()?);
                Body::Request(Request { dst, rreqid, form, local, ttl, path: read_path(from)? })
            }
            17 => {
                let ([feasible], dst, lifetime) =
                    (from.flags()?, from.destination()?, from.millis()?);
                let path = read_path(from)?;
                Body::Reply(Reply {
                    dst,
                    lifetime,
                    path,
                    esthopcount: (!feasible).then(|| from.cost()).transpose()?,
                })
            }
            18 => Body::Error(from.list(Reader::destination)?),
            _ => return Ok(None),
        })))
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Body::Request(Request { dst, form, path, .. }) => {
                let name = match form {
                    Form::Plain => "RREQ",
                    Form::Feasible => "FRREQ",
                    Form::Verify => "VRREQ",
                };
                write!(f, "{name} for {dst} (path {path})")
            }
            Body::Reply(Reply { dst, path, esthopcount: None, .. }) => {
                write!(f, "RREP for {dst} (path {path}, D bit)")
            }
            Body::Reply(Reply { dst, path, esthopcount: Some(rest), .. }) => {
                write!(f, "RREP for {dst} (path {path}, and {} more)", rest.etx())
            }
            Body::Error(unreachable) => write!(f, "RERR for {}", Listed(unreachable)),
        }
    }
}
