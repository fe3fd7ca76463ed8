//! Whether a gateway's uplink works. It pings only what the operator named.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use odvr_routing::Uplinks;
use pnet::packet::{icmp::IcmpTypes, icmpv6::Icmpv6Types};
use socket2::{Domain, Protocol, Socket, Type};
use tokio::{
    io::Interest,
    sync::watch,
    task::AbortHandle,
    time::{Instant, sleep_until, timeout_at},
};

use crate::{
    kernel,
    settings::{Family, Network},
};

const INTERVAL: Duration = Duration::from_millis(500);
/// This many rounds with no answer end the offer.
const ROUNDS: u8 = 4;

/// Checks until it is dropped.
pub(super) struct Check {
    pub(super) uplinks: watch::Receiver<Uplinks>,
    task: AbortHandle,
}

impl Check {
    pub(super) fn start(network: Arc<Network>) -> Self {
        let (sender, uplinks) = watch::channel(Uplinks::NONE);
        Self { uplinks, task: tokio::spawn(run(network, sender)).abort_handle() }
    }
}

impl Drop for Check {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(network: Arc<Network>, uplinks: watch::Sender<Uplinks>) {
    let id = getrandom::u32().unwrap_or_default() as u16;
    let mut silent = [ROUNDS; 2];
    for sequence in (0..=u16::MAX).cycle() {
        let end = Instant::now() + INTERVAL;
        let round = Family::BOTH.map(|family| works(&network, family, [id, sequence], end));
        for (silent, works) in silent.iter_mut().zip(join_all(round).await) {
            *silent = if works { 0 } else { ROUNDS.min(*silent + 1) };
        }
        let [ipv4, ipv6] = silent.map(|rounds| rounds < ROUNDS);
        let new = Uplinks { ipv4, ipv6 };
        uplinks.send_if_modified(|old| std::mem::replace(old, new) != new);
        sleep_until(end).await;
    }
}

async fn works(network: &Network, family: Family, echo: [u16; 2], end: Instant) -> bool {
    let probes = network.probes.iter().filter(|&&probe| Family::of(probe) == family);
    let pings = join_all(probes.map(|&probe| timeout_at(end, ping(probe, echo)))).await;
    match pings[..] {
        [] => network.plan.address_in(family).is_some() && socket_to(family.anywhere()).is_ok(),
        _ => pings.iter().any(|answer| matches!(answer, Ok(Ok(())))),
    }
}

/// Fails if there is no route. A new one each time follows the uplink's address.
fn socket_to(target: IpAddr) -> io::Result<Socket> {
    let target = SocketAddr::new(target, 0);
    let protocol = if target.is_ipv4() { Protocol::ICMPV4 } else { Protocol::ICMPV6 };
    let socket = Socket::new(Domain::for_address(target), Type::RAW.nonblocking(), Some(protocol))?;
    socket.connect(&target.into()).map(|()| socket)
}

/// An answer to an earlier round counts too, for the sake of slow uplinks.
async fn ping(target: IpAddr, [id, sequence]: [u16; 2]) -> io::Result<()> {
    let (request, reply) = match target {
        IpAddr::V4(_) => (IcmpTypes::EchoRequest.0, IcmpTypes::EchoReply.0),
        IpAddr::V6(_) => (Icmpv6Types::EchoRequest.0, Icmpv6Types::EchoReply.0),
    };
    let mut message = [[request, 0], [0, 0], id.to_be_bytes(), sequence.to_be_bytes()];
    // For IPv6 the kernel puts its own in.
    message[1] = pnet::util::checksum(message.as_flattened(), 1).to_be_bytes();
    let socket = socket_to(target)?;
    socket.send(message.as_flattened())?;

    let (socket, mut heard) = (kernel::watch(socket.into())?, [0; 68]);
    loop {
        let read = socket.async_io(Interest::READABLE, |it| Ok(nix::unistd::read(it, &mut heard)?));
        let length = read.await?;
        let header = if target.is_ipv4() { usize::from(heard[0] & 0xf) * 4 } else { 0 };
        if matches!(heard.get(header..length), Some(&[kind, _, _, _, a, b, ..]) if kind == reply && [a, b] == id.to_be_bytes())
        {
            return Ok(());
        }
    }
}
