//! Accepts TCP connections and shakes hands on many at once, for gRPC and for the dashboard.
//!
//! Only so many handshakes may be under way. When all places are taken, a caller that dawdles gives
//! its place to the next, so nobody keeps others out by saying nothing.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
    os::fd::AsRawFd,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::{Stream, future::BoxFuture, stream};
use nix::sys::resource::{Resource, getrlimit};
use tokio::{
    net::{TcpListener, TcpStream},
    task::{AbortHandle, JoinSet},
    time::{Instant, sleep, timeout},
};

/// How long a caller's place is safe before its first byte, and after. The second is long enough
/// for a whole fleet that calls at once to get through in turn.
const SILENT_GRACE: Duration = Duration::from_millis(100);
const SPEAKING_GRACE: Duration = Duration::from_secs(3);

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
    let (tasks, places) = (JoinSet::new(), Vec::new());
    let lobby = Lobby { listener, limits, handshake, tasks, places, turned_away: 0 };
    Box::pin(stream::unfold(lobby, |mut lobby| async { Some((lobby.next().await, lobby)) }))
}

struct Lobby<C, H> {
    listener: TcpListener,
    limits: Handshakes,
    handshake: H,
    tasks: JoinSet<io::Result<(C, SocketAddr)>>,
    /// The handshakes under way, oldest first.
    places: Vec<Place>,
    /// How many callers in a row there was no file for.
    turned_away: u64,
}

struct Place {
    source: IpAddr,
    since: Instant,
    has_spoken: Arc<AtomicBool>,
    task: AbortHandle,
}

impl<C, H> Lobby<C, H>
where
    C: Send + 'static,
    H: Fn(TcpStream) -> BoxFuture<'static, io::Result<C>> + Clone + Send + 'static,
{
    async fn next(&mut self) -> (C, SocketAddr) {
        loop {
            let has_room =
                self.places.len() < self.limits.at_once || dawdler(&self.places).is_some();
            tokio::select! {
                biased;
                Some(ended) = self.tasks.join_next_with_id() => {
                    let id = ended.as_ref().map_or_else(|error| error.id(), |it| it.0);
                    self.places.retain(|it| it.task.id() != id);
                    match ended {
                        Ok((_, Ok(connection))) => return connection,
                        Ok((_, Err(why))) => tracing::debug!("TLS failed: {why}"),
                        Err(_) => {}
                    }
                }
                caller = self.listener.accept(), if has_room => {
                    if let Some((stream, from)) = accepted(caller).await {
                        self.admit(stream, from);
                    }
                }
                () = sleep(SILENT_GRACE / 4), if !has_room => {}
            }
        }
    }

    fn admit(&mut self, stream: TcpStream, from: SocketAddr) {
        if !self.has_file_for(&stream) {
            return;
        }
        if self.places.len() >= self.limits.at_once
            && let Some(at) = dawdler(&self.places)
        {
            self.places.remove(at).task.abort();
        }
        let _ = stream.set_nodelay(true);
        let (handshake, has_spoken) = (self.handshake.clone(), Arc::new(AtomicBool::new(false)));
        let (limit, flag) = (self.limits.timeout, has_spoken.clone());
        let shake = async move {
            stream.readable().await?;
            flag.store(true, Relaxed);
            Ok((handshake(stream).await?, from))
        };
        let task = self.tasks.spawn(async move { timeout(limit, shake).await? });
        self.places.push(Place { source: from.ip(), since: Instant::now(), has_spoken, task });
    }

    fn has_file_for(&mut self, stream: &TcpStream) -> bool {
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
        // The kernel gives out the lowest free number, so all those below this one are in use.
        let fits = (stream.as_raw_fd() as u64) < limit - self.limits.spare_files.min(limit / 2);
        self.turned_away = if fits { 0 } else { self.turned_away + 1 };
        if self.turned_away.is_power_of_two() {
            tracing::warn!(
                "turned away {} connections in a row: the controller may open only {limit} files, and each agent takes one; raise LimitNOFILE, or `ulimit -Hn`",
                self.turned_away
            );
        }
        fits
    }
}

impl Place {
    fn is_overdue(&self) -> bool {
        self.since.elapsed()
            >= if self.has_spoken.load(Relaxed) { SPEAKING_GRACE } else { SILENT_GRACE }
    }
}

/// The place to give to the next caller: the oldest overdue one of the address that has the most.
fn dawdler(places: &[Place]) -> Option<usize> {
    let mut overdue = places.iter().enumerate().rev().filter(|(_, it)| it.is_overdue()).peekable();
    overdue.peek()?;
    let mut counts = BTreeMap::<_, usize>::new();
    places.iter().for_each(|it| *counts.entry(it.source).or_default() += 1);
    let (at, place) = overdue.max_by_key(|(_, it)| counts[&it.source])?;
    // A caller on a slow link must not pay for an address that has most of the places.
    let is_crowded_out =
        counts.iter().any(|(&it, &has)| it != place.source && has > places.len() / 2);
    (!is_crowded_out).then_some(at)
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
    use futures_util::{FutureExt, StreamExt};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_slow_caller_keeps_its_place_while_another_address_has_most_of_them() {
        let choose = |callers: &[(u8, u64)]| {
            let place = |&(host, seconds): &(u8, u64)| Place {
                source: [10, 0, 0, host].into(),
                since: Instant::now() - Duration::from_secs(seconds),
                has_spoken: Arc::new(true.into()),
                task: tokio::spawn(async {}).abort_handle(),
            };
            dawdler(&Vec::from_iter(callers.iter().map(place)))
        };
        assert_eq!(choose(&[(1, 9), (2, 0), (2, 0)]), None);
        assert_eq!(choose(&[(1, 9), (2, 8), (2, 7)]), Some(1));
        assert_eq!(choose(&[(1, 9), (2, 8), (3, 0)]), Some(0));
    }

    #[tokio::test]
    async fn callers_that_dawdle_give_their_places_up_and_only_when_those_are_needed() {
        let two_bytes = |mut stream: TcpStream| async move { stream.read_u16().await }.boxed();
        for (at_once, said, is_cut_off) in [(4, &[][..], false), (3, &[], true), (3, &[0], true)] {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            let limits = Handshakes { timeout: Duration::from_secs(3600), at_once, spare_files: 0 };
            let mut connections = Box::pin(accept(listener, limits, two_bytes));
            let mut callers = Vec::new();
            for bytes in [said, said, said, &[0, 7]] {
                callers.push(TcpStream::connect(address).await.unwrap());
                callers.last_mut().unwrap().write_all(bytes).await.unwrap();
            }
            assert_eq!(connections.next().await.unwrap().0, 7);
            if is_cut_off {
                assert!(callers[0].read_u8().await.is_err());
            } else {
                callers[0].write_u16(8).await.unwrap();
                assert_eq!(connections.next().await.unwrap().0, 8);
            }
        }
    }
}
