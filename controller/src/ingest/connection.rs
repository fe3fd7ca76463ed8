//! Accepts connections, and notes on each who is calling.

use std::{
    io,
    net::IpAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use futures_util::{FutureExt, Stream, StreamExt};
use odvr_proto::LONG_HEARTBEAT;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream, UnixListener},
    time::{Instant, Sleep, sleep},
};
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::UnixListenerStream;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::transport::server::Connected;

use super::listener::{Handshakes, accept, accepted};
use crate::access::NodeCertificate;

const HANDSHAKES: Handshakes = Handshakes {
    // Long, because a handshake may have to wait for a route and cross lossy hops.
    timeout: Duration::from_secs(20),
    at_once: 512,
    // So that a fleet too large for the limit leaves the store and the operator some.
    spare_files: 64,
};
/// With no pings on the wire, only silence shows that a peer is gone.
const IDLE_TIMEOUT: Duration = Duration::from_secs(90);
/// A resting node is silent for minutes. Its session has a limit of its own, which comes first.
const NODE_IDLE_TIMEOUT: Duration = LONG_HEARTBEAT.saturating_mul(3);

/// What the connection itself proves.
#[derive(Clone)]
pub(crate) enum Peer {
    /// A user who could open the socket in the state folder.
    Local(Option<u32>),
    /// A caller over TLS, with our address that it dialled, and its certificate if it showed one that our CA signed.
    Remote(IpAddr, Option<Arc<NodeCertificate>>),
}

impl Peer {
    fn idle_timeout(&self) -> Duration {
        if matches!(self, Self::Remote(_, Some(_))) { NODE_IDLE_TIMEOUT } else { IDLE_TIMEOUT }
    }
}

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// A stream that fails when it falls silent or is cut; tonic has no other way to drop one.
pub(crate) struct Connection {
    io: Box<dyn Io>,
    peer: Peer,
    idle: Pin<Box<Sleep>>,
    cut: Pin<Box<WaitForCancellationFutureOwned>>,
}

pub(crate) fn local(
    listener: UnixListener,
    cut: CancellationToken,
) -> impl Stream<Item = Connection> {
    UnixListenerStream::new(listener).filter_map(accepted).map(move |stream| {
        let user = stream.peer_cred().ok().map(|credentials| credentials.uid());
        Connection::new(stream, Peer::Local(user), cut.clone())
    })
}

pub(crate) fn remote(
    listener: TcpListener,
    tls: TlsAcceptor,
    cut: CancellationToken,
) -> impl Stream<Item = Connection> {
    let shake = move |stream| handshake(stream, tls.clone(), cut.clone()).boxed();
    accept(listener, HANDSHAKES, shake).map(|(connection, _)| connection)
}

async fn handshake(
    stream: TcpStream,
    tls: TlsAcceptor,
    cut: CancellationToken,
) -> io::Result<Connection> {
    let dialled = stream.local_addr()?.ip().to_canonical();
    let stream = tls.accept(stream).await?;
    let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let peer = Peer::Remote(dialled, leaf.and_then(|it| NodeCertificate::parse(it)).map(Arc::new));
    Ok(Connection::new(stream, peer, cut))
}

impl Connection {
    fn new(io: impl Io + 'static, peer: Peer, cut: CancellationToken) -> Self {
        let (idle, cut) = (Box::pin(sleep(peer.idle_timeout())), Box::pin(cut.cancelled_owned()));
        Self { io: Box::new(io), peer, idle, cut }
    }

    fn note_activity(&mut self) {
        self.idle.as_mut().reset(Instant::now() + self.peer.idle_timeout());
    }

    /// Turns a wait into an error if the connection should be given up.
    fn unless_dead<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(Pin<&mut dyn Io>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let outcome = poll(Pin::new(&mut *self.io), cx);
        if outcome.is_pending()
            && (self.cut.as_mut().poll(cx).is_ready() || self.idle.as_mut().poll(cx).is_ready())
        {
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        outcome
    }
}

impl Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let outcome = self.unless_dead(cx, |io, cx| io.poll_read(cx, buffer));
        if matches!(outcome, Poll::Ready(Ok(()))) {
            self.note_activity();
        }
        outcome
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = self.unless_dead(cx, |io, cx| io.poll_write(cx, bytes));
        // A client that watches the fleet only listens.
        if matches!(outcome, Poll::Ready(Ok(_))) {
            self.note_activity();
        }
        outcome
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unless_dead(cx, |io, cx| io.poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unless_dead(cx, |io, cx| io.poll_shutdown(cx))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_node_may_be_silent_for_as_long_as_one_that_rests() {
        let node =
            NodeCertificate { name: "n1".into(), public_key: vec![1], lapses: Duration::MAX };
        let outlasts_a_rest = |certificate| {
            let peer = Peer::Remote([127, 0, 0, 1].into(), certificate);
            let mut connection =
                Connection::new(tokio::io::empty(), peer, CancellationToken::new());
            connection.note_activity();
            connection.idle.deadline() > Instant::now() + LONG_HEARTBEAT * 5 / 2
        };
        assert_eq!([None, Some(Arc::new(node))].map(outlasts_a_rest), [false, true]);
    }
}
