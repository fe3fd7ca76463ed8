//! Accepts connections. TLS and plain HTTP share the port, and the first byte tells them apart.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    extract::connect_info::Connected,
    serve::{IncomingStream, Listener},
};
use futures_util::{FutureExt, StreamExt, stream::BoxStream};
use odvr_controller::{Handshakes, accept};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use crate::Certificate;

const HANDSHAKE_RECORD: u8 = 22;
/// It spares fewer files than the agents' listener, so an operator gets in when agents no longer do.
const HANDSHAKES: Handshakes =
    Handshakes { timeout: Duration::from_secs(10), at_once: 256, spare_files: 16 };

type Connection = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// What the connection says of a request.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    pub has_tls: bool,
}

pub(crate) struct Connections {
    address: SocketAddr,
    incoming: BoxStream<'static, (Connection, SocketAddr)>,
}

impl Connections {
    pub(crate) fn accept(
        listener: std::net::TcpListener,
        certificate: Option<Certificate>,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let (address, certificate) = (listener.local_addr()?, certificate.map(Arc::new));
        let shake = move |stream| handshake(stream, certificate.clone()).boxed();
        Ok(Self {
            address,
            incoming: accept(TcpListener::from_std(listener)?, HANDSHAKES, shake).boxed(),
        })
    }
}

impl Listener for Connections {
    type Addr = SocketAddr;
    type Io = Connection;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        self.incoming.next().await.expect("a listener never ends")
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }
}

async fn handshake(
    stream: TcpStream,
    certificate: Option<Arc<Certificate>>,
) -> io::Result<Connection> {
    let Some(certificate) = certificate else { return Ok(Either::Left(stream)) };
    let mut first = [0];
    stream.peek(&mut first).await?;
    if first != [HANDSHAKE_RECORD] {
        return Ok(Either::Left(stream));
    }
    Ok(Either::Right(certificate.acceptor().accept(stream).await?.into()))
}

impl Connected<IncomingStream<'_, Connections>> for Caller {
    fn connect_info(stream: IncomingStream<'_, Connections>) -> Self {
        Self { has_tls: matches!(stream.io(), Either::Right(_)) }
    }
}
