//! Generic netlink, by which Wi-Fi, WireGuard and ethtool answer questions.
//!
//! Only the attributes that are asked for are read, so a message may have others, of any shape.
//! Every call waits for the kernel, and perhaps for a radio's firmware.

use std::{
    io::{self, Read, Write},
    os::fd::OwnedFd,
    time::Duration,
};

use rtnetlink::{
    packet_core::{DefaultNla, Emitable, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NlasIterator},
    sys::protocols::NETLINK_GENERIC,
};
use socket2::SockRef;

const NETLINK_HEADER: usize = size_of::<libc::nlmsghdr>();
const HEADERS: usize = NETLINK_HEADER + size_of::<libc::genlmsghdr>();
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

/// A socket for one family.
pub(crate) struct GenericNetlink {
    socket: rtnetlink::sys::Socket,
    family: u16,
    groups: Attributes,
    sequence: u32,
}

impl GenericNetlink {
    /// Fails if the kernel has no such family.
    pub(crate) fn open(name: &str) -> io::Result<Self> {
        let mut socket = rtnetlink::sys::Socket::new(NETLINK_GENERIC)?;
        socket.bind_auto()?;
        SockRef::from(&socket).set_read_timeout(Some(TIMEOUT))?;
        let (family, groups) = (libc::GENL_ID_CTRL as u16, Attributes::default());
        let mut this = Self { socket, family, groups, sequence: 0 };
        let name =
            Attributes::default().with(libc::CTRL_ATTR_FAMILY_NAME as u16, &terminated(name));
        let answer = this.ask(libc::CTRL_CMD_GETFAMILY as u8, &name)?;
        let id = answer.array(libc::CTRL_ATTR_FAMILY_ID as u16).ok_or(io::ErrorKind::NotFound)?;
        this.family = u16::from_ne_bytes(id);
        this.groups = answer.get(libc::CTRL_ATTR_MCAST_GROUPS as u16).unwrap_or_default();
        Ok(this)
    }

    /// Joins one of the family's groups, and returns the socket that its events come to.
    pub(crate) fn subscribe(self, group: &str) -> io::Result<OwnedFd> {
        let is_it = |it: &Attributes| {
            it.get(libc::CTRL_ATTR_MCAST_GRP_NAME as u16)
                .is_some_and(|it| it.0 == terminated(group))
        };
        let group = self.groups.items().map(|(_, it)| it).find(is_it);
        let id = group.and_then(|it| it.u32(libc::CTRL_ATTR_MCAST_GRP_ID as u16));
        self.socket.add_membership(id.ok_or(io::ErrorKind::NotFound)?)?;
        self.socket.set_non_blocking(true)?;
        SockRef::from(&self.socket).try_clone().map(Into::into)
    }

    /// The answer to a command, which is empty if the command has none.
    pub(crate) fn ask(&mut self, command: u8, question: &Attributes) -> io::Result<Attributes> {
        Ok(self.exchange(command, NLM_F_ACK, question)?.pop().unwrap_or_default())
    }

    pub(crate) fn dump(
        &mut self,
        command: u8,
        question: &Attributes,
    ) -> io::Result<Vec<Attributes>> {
        self.exchange(command, NLM_F_DUMP, question)
    }

    fn exchange(
        &mut self,
        command: u8,
        flags: u16,
        question: &Attributes,
    ) -> io::Result<Vec<Attributes>> {
        self.sequence = self.sequence.wrapping_add(1);
        let sequence = self.sequence.to_ne_bytes();
        let request = [
            &((HEADERS + question.0.len()) as u32).to_ne_bytes()[..],
            &self.family.to_ne_bytes(),
            &(NLM_F_REQUEST | flags).to_ne_bytes(),
            &sequence,
            &[0; 4],
            &[command, 1, 0, 0],
            &question.0,
        ];
        let mut socket = &*SockRef::from(&self.socket);
        socket.write_all(&request.concat())?;
        let (mut answers, mut buffer) = (Vec::new(), [0; BUFFER_BYTES]);
        loop {
            let length = socket.read(&mut buffer)?;
            // An answer that came after its timeout has another number.
            for message in messages(&buffer[..length]).filter(|it| it[8..12] == sequence) {
                if u16::from_ne_bytes([message[4], message[5]]) == self.family {
                    answers.extend(Attributes::of_message(message).map(|(_, it)| it));
                    continue;
                }
                return match message[NETLINK_HEADER..]
                    .first_chunk()
                    .map(|&it| i32::from_ne_bytes(it))
                {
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

fn terminated(name: &str) -> Vec<u8> {
    [name.as_bytes(), &[0]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every kernel has the first family, and its groups are found as nl80211's are.
    #[test]
    fn a_family_and_its_group_are_found_by_name() {
        let join = |group| GenericNetlink::open("nlctrl").unwrap().subscribe(group);
        assert!(join("notify").is_ok());
        assert_eq!(join("absent").unwrap_err().kind(), io::ErrorKind::NotFound);
    }

    #[test]
    fn a_dump_has_many_answers_and_a_refusal_is_an_error() {
        let (mut control, nothing) =
            (GenericNetlink::open("nlctrl").unwrap(), Attributes::default());
        let command = libc::CTRL_CMD_GETFAMILY as u8;
        assert_eq!(control.ask(command, &nothing).unwrap_err().kind(), io::ErrorKind::InvalidInput);
        assert!(control.dump(command, &nothing).unwrap().len() > 1);
    }
}
