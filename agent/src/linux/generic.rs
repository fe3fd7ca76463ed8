//! Generic netlink, by which Wi-Fi, WireGuard and ethtool answer questions.
//!
//! Every call waits for the kernel, and perhaps for a radio's firmware.

use std::{io, os::fd::OwnedFd};

use rtnetlink::{
    packet_core::{NLM_F_ACK, NLM_F_DUMP},
    sys::protocols::NETLINK_GENERIC,
};
use socket2::SockRef;

use super::exchange::{Attributes, Exchange, Request};

/// A socket for one family.
pub(crate) struct GenericNetlink {
    exchange: Exchange,
    family: u16,
    groups: Attributes,
}

impl GenericNetlink {
    /// Fails if the kernel has no such family.
    pub(crate) fn open(name: &str) -> io::Result<Self> {
        let (family, groups) = (libc::GENL_ID_CTRL as u16, Attributes::default());
        let mut this = Self { exchange: Exchange::open(NETLINK_GENERIC)?, family, groups };
        let name = Attributes::default().with_text(libc::CTRL_ATTR_FAMILY_NAME as u16, name);
        let answer = this.ask(libc::CTRL_CMD_GETFAMILY as u8, &name)?;
        let id = answer.array(libc::CTRL_ATTR_FAMILY_ID as u16).ok_or(io::ErrorKind::NotFound)?;
        this.family = u16::from_ne_bytes(id);
        this.groups = answer.get(libc::CTRL_ATTR_MCAST_GROUPS as u16).unwrap_or_default();
        Ok(this)
    }

    /// Joins one of the family's groups, and returns the socket that its events come to.
    pub(crate) fn subscribe(self, group: &str) -> io::Result<OwnedFd> {
        let is_it = |it: &Attributes| {
            it.text(libc::CTRL_ATTR_MCAST_GRP_NAME as u16).is_some_and(|it| it == group)
        };
        let group = self.groups.items().map(|(_, it)| it).find(is_it);
        let id = group.and_then(|it| it.u32(libc::CTRL_ATTR_MCAST_GRP_ID as u16));
        let socket = self.exchange.socket;
        socket.add_membership(id.ok_or(io::ErrorKind::NotFound)?)?;
        socket.set_non_blocking(true)?;
        SockRef::from(&socket).try_clone().map(Into::into)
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
        let (header, attributes) = ([command, 1, 0, 0], question.clone());
        self.exchange.ask(&[Request { kind: self.family, flags, header, attributes }])
    }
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
