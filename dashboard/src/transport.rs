//! Accepts connections. TLS and plain HTTP share the port, and the first byte tells them apart.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    extract::connect_info::Connected,
    serve::{IncomingStream, Listener},
};
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::timeout,
};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use crate::Certificate;

const HANDSHAKE_RECORD: u8 = 22;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HANDSHAKES: usize = 256;

type Connection = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// What the connection says of a request.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    pub has_tls: bool,
}

pub(crate) struct Door {
    listener: TcpListener,
    certificate: Option<Arc<Certificate>>,
    handshakes: JoinSet<io::Result<(Connection, SocketAddr)>>,
}

impl Door {
    pub(crate) fn open(
        listener: std::net::TcpListener,
        certificate: Option<Certificate>,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let (listener, certificate) = (TcpListener::from_std(listener)?, certificate.map(Arc::new));
        Ok(Self { listener, certificate, handshakes: JoinSet::new() })
    }
}

impl Listener for Door {
    type Addr = SocketAddr;
    type Io = Connection;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        loop {
            let has_room = self.handshakes.len() < MAX_HANDSHAKES;
            tokio::select! {
                (stream, from) = Listener::accept(&mut self.listener), if has_room => {
                    let _ = stream.set_nodelay(true);
                    let Some(certificate) = self.certificate.clone() else {
                        return (Either::Left(stream), from);
                    };
                    let shaken = timeout(HANDSHAKE_TIMEOUT, handshake(stream, certificate));
                    self.handshakes.spawn(async move { Ok((shaken.await??, from)) });
                }
                Some(outcome) = self.handshakes.join_next() => match outcome.map_err(io::Error::from).flatten() {
                    Ok(accepted) => return accepted,
                    Err(error) => tracing::debug!("TLS failed: {error}"),
                },
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

async fn handshake(stream: TcpStream, certificate: Arc<Certificate>) -> io::Result<Connection> {
    let mut first = [0];
    stream.peek(&mut first).await?;
    if first != [HANDSHAKE_RECORD] {
        return Ok(Either::Left(stream));
    }
    Ok(Either::Right(certificate.acceptor().accept(stream).await?.into()))
}

impl Connected<IncomingStream<'_, Door>> for Caller {
    fn connect_info(stream: IncomingStream<'_, Door>) -> Self {
        Self { has_tls: matches!(stream.io(), Either::Right(_)) }
    }
}
