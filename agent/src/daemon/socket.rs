//! Serves gRPC on the control socket. tonic's own server would add HTTP/1, and much else that a router
//! has no room for.

use std::{io, time::Duration};

use hyper::server::conn::http2;
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    service::TowerToHyperService,
};
use tokio::{net::UnixListener, task::JoinSet};
use tonic::service::Routes;

/// The most calls at once on one connection. It bounds the answers that a client can leave unread.
const MAX_CALLS: u32 = 16;
/// The wait after a connection could not be accepted, as when open files have run out.
const PAUSE: Duration = Duration::from_millis(100);

/// Runs until it is dropped, which ends its connections too.
pub(super) async fn serve(
    listener: std::os::unix::net::UnixListener,
    services: Routes,
) -> io::Result<()> {
    let (listener, mut connections) = (UnixListener::from_std(listener)?, JoinSet::new());
    let mut server = http2::Builder::new(TokioExecutor::new());
    server.max_concurrent_streams(MAX_CALLS);
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        let service = TowerToHyperService::new(services.clone());
        connections.spawn(server.serve_connection(TokioIo::new(stream), service));
    }
}
