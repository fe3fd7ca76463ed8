//! A netlink socket that waits for its answers, for generic netlink and nftables.
//!
//! In both, a message is a header of four bytes and then attributes. Only the attributes that are
//! asked for are read, so a message may have others, of any shape.

use std::{
    io::{self, Read, Write},
    time::Duration,
};

use rtnetlink::{
    packet_core::{DefaultNla, Emitable, NLM_F_REQUEST, NlasIterator},
    sys::Socket,
};
use socket2::SockRef;

const NETLINK_HEADER: usize = size_of::<libc::nlmsghdr>();
const HEADERS: usize = NETLINK_HEADER + 4;
/// The kernel makes no message longer than this, unless it is read with a larger buffer.
const BUFFER_BYTES: usize = 8192;
const TIMEOUT: Duration = Duration::from_secs(2);

/// A list of netlink attributes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Attributes(pub(crate) Vec<u8>);

impl Attributes {
    /// A message's command, and its attributes.
    pub(crate) fn of_message(message: &[u8]) -> Option<(u8, Self)> {
        Some((*message.get(NETLINK_HEADER)?, Self(message.get(HEADERS..)?.into())))
    }

    pub(crate) fn with(mut self, kind: u16, value: &[u8]) -> Self {
        let (attribute, start) = (DefaultNla::new(kind, value.into()), self.0.len());
        self.0.resize(start + attribute.buffer_len(), 0);
        attribute.emit(&mut self.0[start..]);
        self
    }

    pub(crate) fn with_text(self, kind: u16, text: &str) -> Self {
        self.with(kind, &[text.as_bytes(), &[0]].concat())
    }

    /// Each attribute's kind and value. A value may be a list itself.
    pub(crate) fn items(&self) -> impl Iterator<Item = (u16, Self)> {
        let all = NlasIterator::new(&self.0).map_while(Result::ok);
        all.map(|it| (it.kind(), Self(it.value().into())))
    }

    pub(crate) fn get(&self, kind: u16) -> Option<Self> {
        self.items().find_map(|(it, value)| (it == kind).then_some(value))
    }

    pub(crate) fn array<const N: usize>(&self, kind: u16) -> Option<[u8; N]> {
        self.get(kind)?.0.try_into().ok()
    }

    pub(crate) fn text(&self, kind: u16) -> Option<String> {
        Some(String::from_utf8_lossy(&self.get(kind)?.0).trim_end_matches('\0').into())
    }

    pub(crate) fn u32(&self, kind: u16) -> Option<u32> {
        self.array(kind).map(u32::from_ne_bytes)
    }
}

pub(super) struct Request {
    pub(super) kind: u16,
    pub(super) flags: u16,
    pub(super) header: [u8; 4],
    pub(super) attributes: Attributes,
}

pub(super) struct Exchange {
    pub(super) socket: Socket,
    sequence: u32,
}

impl Exchange {
    pub(super) fn open(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        SockRef::from(&socket).set_read_timeout(Some(TIMEOUT))?;
        Ok(Self { socket, sequence: 0 })
    }

    /// Sends requests together, and returns the answers up to the first acknowledgement or end of a list.
    pub(super) fn ask(&mut self, requests: &[Request]) -> io::Result<Vec<Attributes>> {
        self.sequence = self.sequence.wrapping_add(1);
        let (sequence, mut datagram) = (self.sequence.to_ne_bytes(), Vec::new());
        for Request { kind, flags, header, attributes } in requests {
            datagram.extend(((HEADERS + attributes.0.len()) as u32).to_ne_bytes());
            datagram.extend([kind.to_ne_bytes(), (NLM_F_REQUEST | flags).to_ne_bytes()].concat());
            datagram.extend([&sequence[..], &[0; 4], header, &attributes.0].concat());
        }
        let mut socket = &*SockRef::from(&self.socket);
        socket.write_all(&datagram)?;
        let (mut answers, mut buffer) = (Vec::new(), [0; BUFFER_BYTES]);
        loop {
            let length = match socket.read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                length => length?,
            };
            // An answer that came after its timeout has another number.
            for message in messages(&buffer[..length]).filter(|it| it[8..12] == sequence) {
                if u16::from_ne_bytes([message[4], message[5]]) >= libc::NLMSG_MIN_TYPE as u16 {
                    answers.extend(Attributes::of_message(message).map(|(_, it)| it));
                    continue;
                }
                let code =
                    message[NETLINK_HEADER..].first_chunk().map(|&it| i32::from_ne_bytes(it));
                return match code {
                    Some(code @ ..0) => Err(io::Error::from_raw_os_error(code.wrapping_neg())),
                    _ => Ok(answers),
                };
            }
        }
    }
}

/// The messages in a datagram. Each has a whole netlink header.
pub(crate) fn messages(mut datagram: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = u32::from_ne_bytes(*datagram.first_chunk()?) as usize;
        let message = datagram.get(..length).filter(|_| length >= NETLINK_HEADER)?;
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}
