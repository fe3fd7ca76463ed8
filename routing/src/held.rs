//! Packets that wait for a route.
//!
//! Each destination has a queue, bounded in bytes and in time. It is released or dropped whole.

use std::{collections::BTreeMap, time::Duration};

use crate::{Destination, Instant, timer_queue::TimerQueue, timers::MAX_PACKET_WAIT};

const MAX_BYTES: usize = 2 << 20;
const MAX_BYTES_PER_DESTINATION: usize = 256 << 10;
/// The least size that a packet counts as, which bounds the number of packets too.
const MIN_SIZE: usize = 512;

/// A search of our own, for whose answer packets wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pending {
    /// The destination that is sought.
    pub destination: Destination,
    /// How many packets wait.
    pub packets: usize,
    /// How long the first packet has waited.
    pub waited: Duration,
}

#[derive(Clone, Debug)]
struct Queue<P> {
    since: Instant,
    bytes: usize,
    packets: Vec<P>,
}

#[derive(Clone, Debug)]
pub(crate) struct Held<P> {
    queues: BTreeMap<Destination, Queue<P>>,
    bytes: usize,
    expiry: TimerQueue<Destination>,
}

impl<P> Held<P> {
    pub(crate) fn new() -> Self {
        Self { queues: BTreeMap::new(), bytes: 0, expiry: TimerQueue::default() }
    }

    /// Queues a packet, or gives it back if there is no room, since a flow's first packets matter
    /// most.
    pub(crate) fn push(
        &mut self,
        now: Instant,
        to: Destination,
        packet: P,
        size: usize,
    ) -> Result<(), P> {
        let size = size.clamp(MIN_SIZE, MAX_BYTES);
        let waiting = self.queues.get(&to).map_or(0, |queue| queue.bytes);
        if self.bytes + size > MAX_BYTES || waiting + size > MAX_BYTES_PER_DESTINATION {
            return Err(packet);
        }
        let empty = Queue { since: now, bytes: 0, packets: Vec::new() };
        let queue = self.queues.entry(to).or_insert(empty);
        queue.bytes += size;
        queue.packets.push(packet);
        self.bytes += size;
        self.expiry.wake_by(to, now + MAX_PACKET_WAIT);
        Ok(())
    }

    /// When the first of a destination's packets came.
    pub(crate) fn since(&self, to: Destination) -> Option<Instant> {
        Some(self.queues.get(&to)?.since)
    }

    /// Takes a destination's packets, in the order that they came.
    pub(crate) fn take(&mut self, to: Destination) -> Option<Vec<P>> {
        let Queue { bytes, packets, .. } = self.queues.remove(&to)?;
        self.bytes -= bytes;
        self.expiry.cancel(to);
        Some(packets)
    }

    pub(crate) fn pending(&self, now: Instant) -> Vec<Pending> {
        let describe = |(&destination, queue): (&Destination, &Queue<P>)| Pending {
            destination,
            packets: queue.packets.len(),
            waited: now - queue.since,
        };
        self.queues.iter().map(describe).collect()
    }

    pub(crate) fn pop_overdue(&mut self, now: Instant) -> Option<Destination> {
        self.expiry.pop_due(now)
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.expiry.deadline()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_pending_from_its_first_packet_until_they_are_taken() {
        let (mut held, destination) = (Held::new(), "10.0.0.1/32".parse().unwrap());
        let at = |seconds| Instant::ZERO + Duration::from_secs(seconds);
        [1, 3].into_iter().for_each(|time| held.push(at(time), destination, (), 60).unwrap());
        let waited = Duration::from_secs(3);
        assert_eq!(held.pending(at(4)), [Pending { destination, packets: 2, waited }]);
        held.take(destination);
        assert_eq!(held.pending(at(4)), []);
    }

    #[test]
    fn one_destination_cannot_fill_the_hold_and_many_cannot_overfill_it() {
        let mut held = Held::new();
        let to = |n: u8| Destination::new([10, 0, 0, n].into(), 32).unwrap();
        let mut fill =
            |n| (0..999).filter(|&i| held.push(Instant::ZERO, to(n), i, 1024).is_ok()).count();
        let taken: Vec<_> = (0..9).map(&mut fill).collect();
        assert_eq!(taken, [256, 256, 256, 256, 256, 256, 256, 256, 0]);
        assert_eq!(held.take(to(0)), Some((0..256).collect()));
        assert_eq!(held.push(Instant::ZERO, to(8), 0, 1024), Ok(()));
    }
}
