//! The entries by which nodes find each other's names.

use std::net::IpAddr;

use super::{Host, Question};
use crate::{
    Address, Kind,
    wire::{Entry, Malformed, Reader, Writer},
};

const QUERY: u8 = 10;
const ANSWER: u8 = 11;
/// The longest label that DNS allows.
pub(super) const MAX_NAME: usize = 63;
pub(super) const MAX_ADDRESSES: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    /// Flooded.
    Query { id: u32, question: Question },
    /// Sent back along the way by which the query with this id came.
    Answer { id: u32, host: Host },
    /// Flooded by a node that has a new name or new addresses.
    Notice { id: u32, host: Host },
}

impl Entry for Message {
    fn code(&self) -> u8 {
        if matches!(self, Self::Query { .. }) { QUERY } else { ANSWER }
    }

    fn kind(&self) -> Kind {
        Kind::Name
    }

    fn write(&self, to: &mut Writer) {
        match self {
            Self::Query { id, question: Question::Name(name) } => {
                write_name(to.flags([false]).bytes(&id.to_be_bytes()), name);
            }
            Self::Query { id, question: Question::Address(address) } => {
                to.flags([true]).bytes(&id.to_be_bytes()).destination(Address(*address).into());
            }
            Self::Answer { id, host } | Self::Notice { id, host } => {
                to.flags([matches!(self, Self::Notice { .. })]).bytes(&id.to_be_bytes());
                write_name(to, &host.name);
                to.destinations(&Vec::from_iter(
                    host.addresses.iter().map(|&it| Address(it).into()),
                ));
            }
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        if code != QUERY && code != ANSWER {
            return Ok(None);
        }
        let ([flag], id) = (from.flags()?, u32::from_be_bytes(from.array()?));
        Ok(Some(match (code, flag) {
            (QUERY, false) => Self::Query { id, question: Question::Name(read_name(from)?) },
            (QUERY, true) => Self::Query { id, question: Question::Address(read_address(from)?) },
            (_, false) => Self::Answer { id, host: read_host(from)? },
            (_, true) => Self::Notice { id, host: read_host(from)? },
        }))
    }
}

/// Whether a name is one label of a host's name, in lower case.
pub(super) fn is_name(name: &[u8]) -> bool {
    let is_allowed = |it: &u8| matches!(it, b'a'..=b'z' | b'0'..=b'9' | b'-');
    (1..=MAX_NAME).contains(&name.len()) && name.iter().all(is_allowed)
}

fn write_name(to: &mut Writer, name: &str) {
    to.u8(name.len() as u8).bytes(name.as_bytes());
}

fn read_name(from: &mut Reader<'_>) -> Result<String, Malformed> {
    let name = Some(from.list(Reader::u8)?).filter(|it| is_name(it));
    name.and_then(|it| String::from_utf8(it).ok()).ok_or(Malformed)
}

fn read_address(from: &mut Reader<'_>) -> Result<IpAddr, Malformed> {
    from.address().map(|it| it.0)
}

fn read_host(from: &mut Reader<'_>) -> Result<Host, Malformed> {
    let host = Host { name: read_name(from)?, addresses: from.list(read_address)? };
    if host.addresses.len() <= MAX_ADDRESSES { Ok(host) } else { Err(Malformed) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::assert_encoding;

    #[test]
    fn entries_have_their_documented_bytes() {
        let (id, address) = (7, IpAddr::from([10, 77, 0, 4]));
        let host = Host { name: "n3".into(), addresses: vec![address] };
        let question = Question::Name("n3".into());
        assert_encoding(Message::Query { id, question }, &[0, 0, 0, 0, 7, 2, b'n', b'3']);
        let question = Question::Address(address);
        assert_encoding(Message::Query { id, question }, &[1, 0, 0, 0, 7, 32, 10, 77, 0, 4]);
        let rest = [0, 0, 0, 7, 2, b'n', b'3', 1, 32, 10, 77, 0, 4];
        assert_encoding(Message::Answer { id, host: host.clone() }, &[&[0], &rest[..]].concat());
        assert_encoding(Message::Notice { id, host }, &[&[1], &rest[..]].concat());
    }

    #[test]
    fn a_name_that_dns_would_not_take_is_malformed() {
        for name in [&b""[..], b"N3", b"a.b", b"a\x1b", &[b'a'; 64]] {
            let bytes = [&[0, 0, 0, 0, 7, name.len() as u8], name].concat();
            assert_eq!(Message::read(QUERY, &mut Reader(&bytes)), Err(Malformed));
        }
    }
}
