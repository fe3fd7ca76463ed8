//! Renews the lease under which the kernel relays. See [`super::ruleset`].

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use odvr_routing::Instant;
use socket2::{Domain, Socket, Type};

use super::ruleset::{LEASE, LEASE_TERM, MAX_RENEWAL_DELAY, RENEWAL_PRIORITY};
use crate::linux::{self, nftables::Nftables};

const DISCARD_PORT: u16 = 9;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Renewal {
    Granted,
    /// The agent has stalled since it last looked at its routes, so it did not ask.
    Late,
    /// The host thread will make the table, or say why it cannot.
    NoTable,
    /// The packet did not reach our rule.
    Blocked,
}

pub(super) struct Lease {
    socket: Socket,
    /// The node's own address. Firewalls let a host talk to itself.
    address: SocketAddr,
}

impl Lease {
    pub(super) fn new(own: IpAddr) -> io::Result<Self> {
        let address = SocketAddr::new(own, DISCARD_PORT);
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
        socket.set_priority(RENEWAL_PRIORITY)?;
        Ok(Self { socket, address })
    }

    /// Renews the lease for routes that were right at `now`.
    pub(super) fn renew(&self, now: Instant, nftables: &mut Nftables) -> Renewal {
        if linux::now() - now > MAX_RENEWAL_DELAY {
            return Renewal::Late;
        }
        // Our rule drops it, which the kernel reports as an error.
        let _ = self.socket.send_to(&[], &self.address.into());
        match nftables.elements(LEASE) {
            Ok(held) if held.iter().any(|it| it.time_left > LEASE_TERM / 2) => Renewal::Granted,
            Ok(_) if linux::now() - now > MAX_RENEWAL_DELAY => Renewal::Late,
            Ok(_) => Renewal::Blocked,
            Err(_) => Renewal::NoTable,
        }
    }
}
