//! The joiner's side: it finds a proxy, and opens a stream through it.

use std::time::Duration;

use anyhow::{Context, bail};
use tokio::{
    io::{DuplexStream, duplex},
    sync::mpsc,
    time::{Instant, timeout_at},
};

use super::{
    frame::{Frame, Seal},
    port::{Peer, Port},
    stream::{MAX_BYTES, carry},
};
use crate::linux::{Netlink, usable};

/// Together these are longer than the longest round trip.
const SOLICITATIONS: u32 = 4;
const SOLICITATION_GAP: Duration = Duration::from_millis(300);
/// How long the first offer waits for others, so that being quickest does not win.
const OFFER_WINDOW: Duration = Duration::from_millis(60);
const MAX_OFFERS: usize = 64;

pub(crate) struct Seeker {
    seal: Seal,
    /// The proxies that were used, the latest last. One that fails us is not asked again while there
    /// is another.
    tried: Vec<Peer>,
}

impl Seeker {
    pub(crate) fn new(ca_fingerprint: &[u8; 32]) -> Self {
        Self { seal: Seal::new(ca_fingerprint), tried: Vec::new() }
    }

    /// A stream to the controller, or `None` if no neighbour offers one.
    pub(crate) async fn open(
        &mut self,
        interfaces: &[String],
    ) -> anyhow::Result<Option<DuplexStream>> {
        let all = Netlink::connect()?.devices().await.context("cannot list the interfaces")?;
        let devices = Vec::from_iter(interfaces.iter().filter_map(|it| usable(it, &all).ok()));
        if let (true, Some(Err(why))) =
            (devices.is_empty(), interfaces.first().map(|it| usable(it, &all)))
        {
            bail!(why);
        }
        let mut port = Port::open(self.seal.clone(), devices)?;
        let mut offers = solicit(&mut port).await?;
        fastrand::Rng::with_seed(getrandom::u64()?).shuffle(&mut offers);
        let last_tried = |(peer, _): &(Peer, u64)| self.tried.iter().rposition(|it| it == peer);
        let Some((proxy, stream)) = offers.into_iter().min_by_key(last_tried) else {
            return Ok(None);
        };
        self.tried.drain(..self.tried.len().saturating_sub(MAX_OFFERS));
        self.tried.push(proxy);
        let (ours, carried) = duplex(MAX_BYTES);
        tokio::spawn(run(port, proxy, stream, carried));
        Ok(Some(ours))
    }
}

/// The proxies that answer, each with the stream that it offers.
async fn solicit(port: &mut Port) -> anyhow::Result<Vec<(Peer, u64)>> {
    let (nonce, mut offers) = (getrandom::u64()?, Vec::new());
    for _ in 0..SOLICITATIONS {
        port.broadcast(&Frame::Solicit { nonce });
        let mut deadline = Instant::now() + SOLICITATION_GAP;
        while let Ok(received) = timeout_at(deadline, port.receive()).await {
            if let (peer, Frame::Offer { nonce: answered, stream }) = received?
                && answered == nonce
                && offers.len() < MAX_OFFERS
                && offers.iter().all(|&(other, _)| other != peer)
            {
                deadline = if offers.is_empty() { Instant::now() + OFFER_WINDOW } else { deadline };
                offers.push((peer, stream));
            }
        }
        if !offers.is_empty() {
            break;
        }
    }
    Ok(offers)
}

async fn run(mut port: Port, proxy: Peer, stream: u64, local: DuplexStream) {
    let ((arrived, incoming), (outgoing, mut to_send)) = (mpsc::channel(16), mpsc::channel(16));
    let carrying = carry(stream, local, incoming, move |frame| drop(outgoing.try_send(frame)));
    let passing = async {
        loop {
            tokio::select! {
                frame = to_send.recv() => match frame {
                    Some(frame) => port.send(proxy, &frame),
                    None => return,
                },
                Ok((peer, frame)) = port.receive() => {
                    if peer == proxy && frame.stream() == Some(stream) {
                        let _ = arrived.try_send(frame);
                    }
                }
            }
        }
    };
    tokio::join!(carrying, passing);
}
