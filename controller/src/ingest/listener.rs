//! Accepts TCP connections and shakes hands on many at once, for gRPC and for the dashboard.

use std::{io, net::SocketAddr, os::fd::AsRawFd, sync::Arc, time::Duration};

use futures_util::{
    FutureExt, Stream, StreamExt,
    future::{BoxFuture, ready},
};
use nix::sys::resource::{Resource, getrlimit};
use tls_listener::{AsyncTls, accept_generator};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::sleep,
};

/// What a listener allows.
#[derive(Clone, Copy, Debug)]
pub struct Handshakes {
    /// How long one may take.
    pub timeout: Duration,
    /// How many may be under way. Further callers wait in the kernel's queue.
    pub at_once: usize,
    /// A caller is turned away if it would leave the process fewer files than this to open.
    pub spare_files: u64,
}

/// The connections whose handshakes succeed, and where each is from.
pub fn accept<C: Send + 'static>(
    listener: TcpListener,
    limits: Handshakes,
    handshake: impl Fn(TcpStream) -> BoxFuture<'static, io::Result<C>> + Clone + Send + 'static,
) -> impl Stream<Item = (C, SocketAddr)> + Send + 'static {
    let (listener, slots) = (Arc::new(listener), Arc::new(Semaphore::new(limits.at_once)));
    let tls = Limited { handshake, slots: slots.clone() };
    let callers = accept_generator(move || {
        let (listener, slots) = (listener.clone(), slots.clone());
        async move {
            drop(slots.acquire().await);
            Ok::<_, io::Error>(next_caller(&listener, limits.spare_files).await)
        }
    });
    let outcomes = tls_listener::builder(tls).handshake_timeout(limits.timeout).listen(callers);
    outcomes.filter_map(|it| ready(it.inspect_err(|why| tracing::debug!("TLS failed: {why}")).ok()))
}

/// A handshake that holds a slot while it lasts.
#[derive(Clone)]
struct Limited<H> {
    handshake: H,
    slots: Arc<Semaphore>,
}

impl<C: 'static, H> AsyncTls<TcpStream> for Limited<H>
where
    H: Fn(TcpStream) -> BoxFuture<'static, io::Result<C>> + Clone,
{
    type Stream = C;
    type Error = io::Error;
    type AcceptFuture = BoxFuture<'static, io::Result<C>>;

    fn accept(&self, stream: TcpStream) -> Self::AcceptFuture {
        // A slot is free, since the caller was accepted only once one was.
        let slot = self.slots.clone().try_acquire_owned();
        (self.handshake)(stream).inspect(|_| drop(slot)).boxed()
    }
}

async fn next_caller(listener: &TcpListener, spare_files: u64) -> (TcpStream, SocketAddr) {
    let mut turned_away = 0u64;
    loop {
        let Some((stream, from)) = accepted(listener.accept().await).await else { continue };
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
        // The kernel gives out the lowest free number, so all those below this one are in use.
        if (stream.as_raw_fd() as u64) < limit - spare_files.min(limit / 2) {
            let _ = stream.set_nodelay(true);
            return (stream, from);
        }
        turned_away += 1;
        if turned_away.is_power_of_two() {
            tracing::warn!(
                "turned away {turned_away} connections in a row: the controller may open only {limit} files, and each agent takes one; raise LimitNOFILE, or `ulimit -Hn`"
            );
        }
    }
}

pub(super) async fn accepted<T>(result: io::Result<T>) -> Option<T> {
    if let Err(error) = &result {
        // Most likely out of files or memory, which trying again at once will not mend.
        tracing::warn!("cannot accept a connection: {error}");
        sleep(Duration::from_secs(1)).await;
    }
    result.ok()
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_silent_caller_holds_up_the_next_only_while_it_has_the_last_slot() {
        let first_byte = |mut stream: TcpStream| async move { stream.read_u8().await }.boxed();
        for (at_once, timeout, is_cut_off) in [(2, 3_600_000, false), (1, 50, true)] {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            let limits =
                Handshakes { timeout: Duration::from_millis(timeout), at_once, spare_files: 0 };
            let mut connections = pin!(accept(listener, limits, first_byte));
            let silent = std::net::TcpStream::connect(address).unwrap();
            let mut prompt = TcpStream::connect(address).await.unwrap();
            prompt.write_u8(7).await.unwrap();

            assert_eq!(connections.next().await.unwrap().0, 7);
            silent.set_nonblocking(!is_cut_off).unwrap();
            assert_eq!(silent.peek(&mut [0]).is_ok(), is_cut_off);
        }
    }
}
