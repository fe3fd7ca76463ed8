//! The entries by which senders find a group's listeners.

use std::net::IpAddr;

use crate::{
    Address, Cost, Kind,
    wire::{Entry, Malformed, Reader, Writer},
};

const QUERY: u8 = 12;
const REPORT: u8 = 13;
const SUMMARY: u8 = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    /// Flooded: who listens to this group? It counts as having a sender for `seconds` more.
    Query { group: IpAddr, id: u32, seconds: u8 },
    /// Flooded. `distance` is the sender's to the listener, or `None` if that has left the group.
    Report { group: IpAddr, listener: Address, serial: u32, distance: Option<Cost> },
    /// Tells a new neighbour what we know of a group, so that it can ask if it knows otherwise.
    Summary { group: IpAddr, digest: u32, seconds: u8 },
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match self {
            Self::Query { .. } => QUERY,
            Self::Report { .. } => REPORT,
            Self::Summary { .. } => SUMMARY,
        }
    }

    fn kind(&self) -> Kind {
        Kind::Multicast
    }

    fn write(&self, to: &mut Writer) {
        match *self {
            Self::Query { group, id: number, seconds }
            | Self::Summary { group, digest: number, seconds } => {
                to.address(Address(group)).u32(number).u8(seconds);
            }
            Self::Report { group, listener, serial, distance } => {
                to.address(Address(group)).u32(serial).address(listener);
                distance.into_iter().fold(to.flags([distance.is_some()]), Writer::cost);
            }
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        if !(QUERY..=SUMMARY).contains(&code) {
            return Ok(None);
        }
        let (group, number) = (from.address()?.0, from.u32()?);
        Ok(Some(match code {
            QUERY => Self::Query { group, id: number, seconds: from.u8()? },
            SUMMARY => Self::Summary { group, digest: number, seconds: from.u8()? },
            _ => {
                let (listener, [listens]) = (from.address()?, from.flags()?);
                let distance = listens.then(|| from.cost()).transpose()?;
                Self::Report { group, listener, serial: number, distance }
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::assert_encoding;

    #[test]
    fn entries_have_their_documented_bytes() {
        let (group, listener) = ([239, 2, 3, 1].into(), Address([10, 77, 0, 4].into()));
        let start = [32, 239, 2, 3, 1, 0, 0, 0, 7];
        let bytes = [&start[..], &[75]].concat();
        assert_encoding(Message::Query { group, id: 7, seconds: 75 }, &bytes);
        assert_encoding(Message::Summary { group, digest: 7, seconds: 75 }, &bytes);
        for (distance, end) in [(Some(Cost::HOP), &[1, 16][..]), (None, &[0])] {
            let bytes = [&start[..], &[32, 10, 77, 0, 4], end].concat();
            assert_encoding(Message::Report { group, listener, serial: 7, distance }, &bytes);
        }
    }
}
