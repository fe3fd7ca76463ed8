//! The mesh's names, for programs: a small DNS server for `mesh.internal` and for the nodes' addresses.
//!
//! It answers nothing else, so it belongs behind a resolver such as dnsmasq. The router does the
//! looking up, and keeps the cache.

mod dns;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

pub(crate) use dns::{Step, answer, read};
use futures_util::{StreamExt, future::try_join_all, stream::FuturesUnordered};
use odvr_common::process::log_detail;
use odvr_routing::Answer;
use socket2::{Domain, Socket, Type};
use tokio::{net::UdpSocket, sync::watch};

use crate::{
    config::Settings,
    routing::RoutingHandle,
    warning::{Warning, WarningKind},
};

/// The most queries that wait for the mesh at once, on one socket. More are failed at once.
const MAX_WAITING: usize = 128;
const MAX_QUERY_BYTES: usize = 1232;
const RETRY_INTERVAL: Duration = Duration::from_secs(10);

/// Serves where the settings say, and calls `warn` with why it cannot. It never returns.
pub(crate) async fn serve<T>(
    mut settings: watch::Receiver<Arc<Settings>>,
    routing: &RoutingHandle,
    warn: impl Fn(Option<Warning>),
) -> T {
    let current = settings.clone();
    loop {
        let addresses = settings.borrow_and_update().dns_listen.clone();
        let serving = async {
            loop {
                let sockets = Vec::from_iter(
                    addresses.iter().map(|&it| bind(it).map_err(|error| warning(it, &error))),
                );
                let failure = sockets.iter().find_map(|it| it.as_ref().err().cloned());
                let is_partial = failure.is_some();
                warn(failure);
                let all = try_join_all(
                    sockets.iter().flatten().map(|it| serve_on(it, &current, routing)),
                );
                tokio::select! {
                    Err(error) = all => log_detail(format_args!("DNS failed: {error}")),
                    () = tokio::time::sleep(RETRY_INTERVAL), if is_partial => {}
                    else => std::future::pending().await,
                }
            }
        };
        tokio::select! {
            () = serving => {}
            true = async { settings.wait_for(|it| it.dns_listen != addresses).await.is_ok() } => {}
        }
    }
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    // The address may be one that comes and goes, as the node's own does.
    if address.is_ipv4() {
        socket.set_freebind_v4(true)?
    } else {
        socket.set_freebind_v6(true)?
    }
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

fn warning(address: SocketAddr, error: &io::Error) -> Warning {
    let cure = match error.kind() {
        io::ErrorKind::PermissionDenied => {
            "give --dns-listen a port above 1023, or the agent CAP_NET_BIND_SERVICE"
        }
        _ => "choose another --dns-listen, or run with --no-dns",
    };
    Warning::new(
        WarningKind::DnsFailed,
        format!("cannot answer DNS queries on {address}: {error}; {cure}"),
    )
}

async fn serve_on(
    socket: &UdpSocket,
    settings: &watch::Receiver<Arc<Settings>>,
    routing: &RoutingHandle,
) -> io::Result<()> {
    let (mut waiting, mut buffer) = (FuturesUnordered::new(), vec![0; MAX_QUERY_BYTES]);
    loop {
        let (reply, client) = tokio::select! {
            Some(answered) = waiting.next() => answered,
            received = socket.recv_from(&mut buffer) => {
                let (length, client) = received?;
                let (query, network) = (&buffer[..length], settings.borrow().network.clone());
                match read(query, &network.plan.ranges) {
                    Step::Reply(reply) => (reply, client),
                    Step::LookUp(_) if waiting.len() >= MAX_WAITING => (answer(query, Answer::Rationed), client),
                    Step::LookUp(question) => {
                        let query = query.to_vec();
                        waiting.push(async move { (answer(&query, routing.look_up(question).await), client) });
                        continue;
                    }
                }
            }
        };
        if let Some(reply) = reply {
            // A client that gets no answer asks again.
            let _ = socket.send_to(&reply, client).await;
        }
    }
}
