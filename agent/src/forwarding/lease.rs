//! Renews the lease under which the kernel relays. See [`super::ruleset`].

use std::{io, net::SocketAddr};

use odvr_routing::Instant;
use socket2::{SockAddr, Socket, Type};

use super::ruleset::{LEASE, LEASE_TERM, MAX_RENEWAL_DELAY, RENEWAL_PROTOCOL};
use crate::{
    config::AddressPlan,
    linux::{
        self, bpf,
        nftables::{Element, Nftables},
    },
};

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

/// A socket for each IP version, with the node's own address. Firewalls let a host talk to itself.
pub(super) struct Lease(Vec<(Socket, SockAddr)>);

impl Lease {
    pub(super) fn new(plan: &AddressPlan) -> io::Result<Self> {
        let open = |own| {
            let address = SockAddr::from(SocketAddr::new(own, 0));
            let protocol = Some(i32::from(RENEWAL_PROTOCOL).into());
            let socket = Socket::new(address.domain(), Type::RAW.nonblocking(), protocol)?;
            socket.attach_filter(&[bpf::reject()])?;
            Ok((socket, address))
        };
        plan.families()
            .filter_map(|it| plan.address_in(it))
            .map(open)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// Renews the lease for routes that were right at `now`.
    pub(super) fn renew(&self, now: Instant, nftables: &mut Nftables) -> Renewal {
        if linux::now() - now > MAX_RENEWAL_DELAY {
            return Renewal::Late;
        }
        for (socket, address) in &self.0 {
            // Our rule drops it, which the kernel reports as an error.
            let _ = socket.send_to(&[0], address);
        }
        let is_fresh = |it: &&Element| it.time_left > LEASE_TERM / 2;
        match nftables.elements(LEASE) {
            Ok(held) if held.iter().filter(is_fresh).count() >= self.0.len() => Renewal::Granted,
            Ok(_) if linux::now() - now > MAX_RENEWAL_DELAY => Renewal::Late,
            Ok(_) => Renewal::Blocked,
            Err(_) => Renewal::NoTable,
        }
    }
}
