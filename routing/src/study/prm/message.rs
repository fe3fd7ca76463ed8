//! PRM's entries, and those of its base. docs/frames.md has their bytes.

use std::fmt;

use super::watermark::Watermark;
use crate::{
    Destination, Epoch, Kind,
    study::adara,
    wire::{Entry, Malformed, Reader, Writer},
};

const WATERMARK: u8 = 24;
const DELIVERING: u8 = 25;

/// An entry of the `prm` protocol.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Message(pub(super) Body);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Body {
    /// An RREQ has the highest sequence number on its way so far, and an RREP the path low bound's.
    Base(adara::Message, Epoch),
    /// An infinite one is an error. `active` is the sender's state.
    Watermark { destination: Destination, watermark: Watermark, active: bool },
    /// Stands for the data that a destination receives, which its engine does not see.
    Delivering(Destination),
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match &self.0 {
            Body::Base(base, _) => base.code(),
            Body::Watermark { .. } => WATERMARK,
            Body::Delivering(_) => DELIVERING,
        }
    }

    fn kind(&self) -> Kind {
        match &self.0 {
            Body::Base(base, _) => base.kind(),
            Body::Watermark { watermark, .. } if !watermark.is_finite() => Kind::Error,
            Body::Watermark { .. } | Body::Delivering(_) => Kind::Reply,
        }
    }

    fn write(&self, to: &mut Writer) {
        match self.0 {
            Body::Base(ref base, seqno) => {
                base.write(to);
                to.epoch(seqno)
            }
            Body::Watermark { destination, watermark, active } => to
                .flags([active])
                .destination(destination)
                .epoch(watermark.seqno)
                .u8(watermark.hops),
            Body::Delivering(destination) => to.destination(destination),
        };
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        Ok(Some(Self(match code {
            WATERMARK => {
                let ([active], destination) = (from.flags()?, from.destination()?);
                Body::Watermark {
                    destination,
                    watermark: Watermark { seqno: from.epoch()?, hops: from.u8()? },
                    active,
                }
            }
            DELIVERING => Body::Delivering(from.destination()?),
            _ => match adara::Message::read(code, from)? {
                Some(base) => Body::Base(base, from.epoch()?),
                None => return Ok(None),
            },
        })))
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Body::Base(base @ adara::Message { body: adara::Body::Reply(_), .. }, seqno) => {
                write!(f, "{base}, low bound {}", Watermark::infinite(*seqno))
            }
            Body::Base(base, _) => base.fmt(f),
            Body::Watermark { destination, watermark, .. } => {
                write!(f, "watermark {watermark} for {destination}")
            }
            Body::Delivering(destination) => write!(f, "data is reaching {destination}"),
        }
    }
}
