//! A stream of bytes over a link that loses frames. Both of its ends do the same.
//!
//! An end sends one segment, and the next only when that is acknowledged. It repeats its last word
//! at each tick, which makes up for losses, and shows that it is still there.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use super::frame::{Frame, MAX_DATA};

const TICK: Duration = Duration::from_millis(200);
/// The other end is gone after this long without a frame.
const SILENCE: Duration = Duration::from_secs(3);
/// An enrolment takes about a tenth of these bytes, and on a long link a third of this time.
pub(super) const MAX_BYTES: usize = 64 << 10;
const MAX_LIFETIME: Duration = Duration::from_secs(30);

/// Carries bytes between `local` and the other end, until either closes or a limit is reached.
pub(super) async fn carry(
    stream: u64,
    local: DuplexStream,
    incoming: mpsc::Receiver<Frame>,
    send: impl Fn(Frame),
) {
    let _ = timeout(MAX_LIFETIME, exchange(stream, local, incoming, &send)).await;
    send(Frame::Close { stream });
}

async fn exchange(
    stream: u64,
    mut local: DuplexStream,
    mut incoming: mpsc::Receiver<Frame>,
    send: &impl Fn(Frame),
) -> Option<()> {
    let (mut offset, mut received, mut unacknowledged) = (0, 0, Vec::new());
    let (mut heard, mut tick, mut buffer) = (Instant::now(), Instant::now(), vec![0; MAX_DATA]);
    while (offset + received) as usize <= MAX_BYTES && heard.elapsed() < SILENCE {
        tokio::select! {
            frame = incoming.recv() => {
                let Frame::Segment { offset: at, received: acknowledged, data, .. } = frame? else {
                    return None;
                };
                heard = Instant::now();
                if acknowledged == offset + unacknowledged.len() as u32 {
                    (offset, unacknowledged) = (acknowledged, Vec::new());
                }
                if at == received {
                    local.write_all(&data).await.ok()?;
                    received += data.len() as u32;
                }
                if !data.is_empty() {
                    send(Frame::Segment { stream, offset, received, data: Vec::new() });
                }
                continue;
            }
            length = local.read(&mut buffer), if unacknowledged.is_empty() => {
                unacknowledged = buffer[..length.ok().filter(|&it| it > 0)?].into();
            }
            () = sleep_until(tick) => {}
        }
        send(Frame::Segment { stream, offset, received, data: unacknowledged.clone() });
        tick = Instant::now() + TICK;
    }
    None
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use tokio::io::duplex;

    use super::*;

    /// What arrives of `bytes`, over a link that loses and repeats this share of its frames.
    async fn transfer(bytes: &[u8], trouble: f64, seed: u64) -> Vec<u8> {
        let rng = RefCell::new(fastrand::Rng::with_seed(seed));
        let link = |to: mpsc::Sender<Frame>| {
            let rng = &rng;
            move |frame: Frame| {
                let copies = (0..2).filter(|_| rng.borrow_mut().f64() >= trouble.sqrt());
                copies.for_each(|_| drop(to.try_send(frame.clone())));
            }
        };
        let ((to_a, for_a), (to_b, for_b)) = (mpsc::channel(16), mpsc::channel(16));
        let ((mut writer, a), (mut reader, b)) = (duplex(1 << 20), duplex(1 << 20));
        writer.write_all(bytes).await.unwrap();
        drop(writer);
        tokio::join!(carry(1, a, for_a, link(to_b)), carry(1, b, for_b, link(to_a)));
        let mut arrived = Vec::new();
        reader.read_to_end(&mut arrived).await.unwrap();
        arrived
    }

    #[tokio::test(start_paused = true)]
    async fn bytes_arrive_once_and_in_order_whatever_is_lost_or_repeated() {
        let bytes = Vec::from_iter((0..8000_u32).map(|it| (it % 251) as u8));
        for seed in 0..50 {
            assert_eq!(transfer(&bytes, 0.3, seed).await, bytes, "seed {seed}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_stream_ends_at_its_limit_and_when_the_other_end_is_gone() {
        assert!(transfer(&[0; 4 * MAX_BYTES], 0.0, 0).await.len() <= MAX_BYTES + MAX_DATA);
        let began = Instant::now();
        assert_eq!(transfer(b"hello", 1.0, 0).await, b"");
        assert!(began.elapsed() <= SILENCE + TICK);
    }
}
