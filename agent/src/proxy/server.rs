//! The proxy's side: it passes its neighbours' streams to the controller, within a ration.

use std::{
    hash::{BuildHasher, RandomState},
    io,
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use odvr_common::process::log_detail;
use odvr_routing::{Instant, TokenBucket};
use tokio::{
    io::{copy_bidirectional, duplex},
    net::TcpStream,
    sync::{mpsc, watch},
};

use super::{
    frame::{Frame, Seal},
    port::{Peer, Port},
    stream::{MAX_BYTES, carry},
};
use crate::linux::{self, Device};

const MAX_STREAMS: usize = 8;
/// When all places are taken, a stream that is this old gives way to a new one.
const STREAM_GRACE: Duration = Duration::from_secs(10);
const STREAM_LIMIT: TokenBucket = TokenBucket::new(16, Duration::from_millis(250));
const OFFER_LIMIT: TokenBucket = TokenBucket::new(64, Duration::from_millis(10));
/// An offer holds for one to two of these. A neighbour may open one stream in two, so an offer
/// serves only once, even if its frames are replayed.
const OFFER_PERIOD: Duration = Duration::from_millis(1500);

/// The controller that a proxy is connected to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Upstream {
    pub(crate) address: String,
    pub(crate) ca_fingerprint: [u8; 32],
}

/// Who may open a stream. It keeps nothing for a neighbour until that has done so.
struct Ration {
    secret: RandomState,
    offers: TokenBucket,
    openings: TokenBucket,
    /// Who has opened a stream lately, and when.
    recent: Vec<(Peer, Instant)>,
    /// Oldest first.
    open: Vec<Stream>,
}

struct Stream {
    peer: Peer,
    id: u64,
    opened: Instant,
    frames: mpsc::Sender<Frame>,
}

impl Ration {
    fn new() -> Self {
        let (secret, recent, open) = Default::default();
        Self { secret, offers: OFFER_LIMIT, openings: STREAM_LIMIT, recent, open }
    }

    fn stream_id(&self, now: Instant, peer: Peer, periods_ago: u128) -> u64 {
        let period = u128::from(now.as_micros()) / OFFER_PERIOD.as_micros();
        self.secret.hash_one((peer, period.wrapping_sub(periods_ago)))
    }

    fn has_room_for(&mut self, now: Instant, peer: Peer) -> bool {
        self.recent.retain(|&(_, at)| now - at < OFFER_PERIOD * 2);
        self.open.retain(|it| !it.frames.is_closed());
        self.recent.iter().all(|&(other, _)| other != peer)
            && self.openings.has_token(now)
            && (self.open.len() < MAX_STREAMS || now - self.open[0].opened >= STREAM_GRACE)
    }

    fn offer(&mut self, now: Instant, peer: Peer) -> Option<u64> {
        (self.has_room_for(now, peer) && self.offers.try_take(now))
            .then(|| self.stream_id(now, peer, 0))
    }

    /// Passes a frame to its stream. Returns the frames of a new stream, if it opens one.
    fn pass(&mut self, now: Instant, peer: Peer, frame: Frame) -> Option<mpsc::Receiver<Frame>> {
        let id = frame.stream()?;
        if let Some(stream) = self.open.iter().find(|it| (it.peer, it.id) == (peer, id)) {
            let _ = stream.frames.try_send(frame);
            return None;
        }
        let was_offered = [0, 1].into_iter().any(|ago| self.stream_id(now, peer, ago) == id);
        if !(was_offered && matches!(frame, Frame::Segment { .. }) && self.has_room_for(now, peer))
        {
            return None;
        }
        self.openings.take(now, 1.0);
        self.recent.push((peer, now));
        self.open.retain(|it| it.peer != peer);
        self.open.drain(..(self.open.len() + 1).saturating_sub(MAX_STREAMS));
        let (frames, incoming) = mpsc::channel(16);
        let _ = frames.try_send(frame);
        self.open.push(Stream { peer, id, opened: now, frames });
        Some(incoming)
    }
}

/// Is a proxy whenever there is an upstream. It never returns.
pub(crate) async fn serve(
    mut upstream: watch::Receiver<Option<Upstream>>,
    devices: watch::Receiver<Vec<Device>>,
) {
    loop {
        let current = upstream.borrow_and_update().clone();
        let serving = async {
            if let Some(upstream) = current
                && let Err(error) = serve_for(&upstream, devices.clone()).await
            {
                tracing::warn!("cannot be a proxy for nodes that join: {error}");
            }
            std::future::pending().await
        };
        tokio::select! {
            () = serving => {}
            Ok(()) = upstream.changed() => {}
        }
    }
}

async fn serve_for(
    upstream: &Upstream,
    mut devices: watch::Receiver<Vec<Device>>,
) -> io::Result<()> {
    let mut port =
        Port::open(Seal::new(&upstream.ca_fingerprint), devices.borrow_and_update().clone())?;
    let (outgoing, mut to_send) = mpsc::channel(4 * MAX_STREAMS);
    let (mut ration, mut streams) = (Ration::new(), FuturesUnordered::new());
    loop {
        tokio::select! {
            Ok(()) = devices.changed() => port.listen_on(devices.borrow_and_update().clone())?,
            Some((peer, frame)) = to_send.recv() => port.send(peer, &frame),
            Some(()) = streams.next() => {}
            received = port.receive() => match received? {
                (peer, Frame::Solicit { nonce }) => {
                    if let Some(stream) = ration.offer(linux::now(), peer) {
                        port.send(peer, &Frame::Offer { nonce, stream });
                    }
                }
                (peer, frame) => {
                    let (id, outgoing) = (frame.stream(), outgoing.clone());
                    if let Some((id, incoming)) = id.zip(ration.pass(linux::now(), peer, frame)) {
                        log_detail(format_args!("passing the stream of {} to the controller", peer.mac));
                        let send = move |frame| drop(outgoing.try_send((peer, frame)));
                        streams.push(relay(&upstream.address, id, incoming, send));
                    }
                }
            },
        }
    }
}

async fn relay(controller: &str, id: u64, incoming: mpsc::Receiver<Frame>, send: impl Fn(Frame)) {
    let (mut ours, carried) = duplex(MAX_BYTES);
    let passing = async move {
        if let Ok(mut tcp) = TcpStream::connect(controller).await {
            let _ = tcp.set_nodelay(true);
            let _ = copy_bidirectional(&mut ours, &mut tcp).await;
        }
        // What the controller said last has yet to reach the joiner.
        drop(ours);
        std::future::pending().await
    };
    tokio::select! {
        () = carry(id, carried, incoming, send) => {}
        () = passing => {}
    }
}

#[cfg(test)]
mod tests {
    use odvr_routing::Mac;

    use super::*;

    fn peer(number: u8) -> Peer {
        Peer { device: 1, mac: Mac([2, 0, 0, 0, 0, number]) }
    }

    fn at(millis: u64) -> Instant {
        Instant::ZERO + Duration::from_millis(millis)
    }

    fn first(stream: u64) -> Frame {
        Frame::Segment { stream, offset: 0, received: 0, data: vec![1] }
    }

    fn open(ration: &mut Ration, millis: u64, number: u8) -> Option<mpsc::Receiver<Frame>> {
        let stream = ration.offer(at(millis), peer(number))?;
        ration.pass(at(millis), peer(number), first(stream))
    }

    #[test]
    fn only_an_offer_opens_a_stream_once_and_for_its_own_neighbour() {
        let mut ration = Ration::new();
        let stream = ration.offer(at(0), peer(1)).unwrap();
        assert!(ration.pass(at(0), peer(2), first(stream)).is_none());
        assert!(ration.pass(at(0), peer(1), first(stream + 1)).is_none());
        assert!(ration.pass(at(0), peer(1), first(stream)).is_some());
        assert!((0..100).all(|tick| ration.pass(at(tick * 100), peer(1), first(stream)).is_none()));
    }

    #[test]
    fn one_neighbour_has_one_place_however_often_it_asks() {
        let mut ration = Ration::new();
        let kept = Vec::from_iter((0..6000).filter_map(|tick| open(&mut ration, tick * 10, 1)));
        assert_eq!((kept.len(), ration.open.len()), (20, 1));
        assert!(open(&mut ration, 60_000, 2).is_some());
    }

    #[test]
    fn streams_that_hold_every_place_give_way_in_time_and_the_rate_is_bounded() {
        let mut ration = Ration::new();
        let held = Vec::from_iter((0..99).filter_map(|number| open(&mut ration, 0, number)));
        assert_eq!(held.len(), MAX_STREAMS);
        assert!(open(&mut ration, 9_999, 200).is_none());
        assert!(open(&mut ration, 10_000, 200).is_some() && held[0].is_closed());

        let mut ration = Ration::new();
        let opened =
            (0..10_000).filter(|&millis| open(&mut ration, millis, millis as u8).is_some());
        assert_eq!(opened.count(), 16 + 39);
    }
}
