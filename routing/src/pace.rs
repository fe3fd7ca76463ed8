//! How fast each stream of data runs, and so how closely its links are worth watching.
//!
//! A *stream* is the packets from one sender to one destination. A link's own packet rate would not
//! do: fifty streams of a packet a second look like a call, but none of them needs a quick repair.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use crate::{Destination, Instant};

const SLOT: Duration = Duration::from_millis(125);
/// Packets that lie within fewer slots than this are one burst.
const MIN_SPAN: u32 = 4;
/// Past this many streams, the new ones to each destination count as one.
const MAX_STREAMS: usize = 4096;

/// The pace of a stream, as of its last packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// A packet or a burst, with no other in the last two seconds.
    Lone,
    /// Up to about two packets a second.
    Slow,
    /// More, with about this gap between them. Watching more closely than that saves none of them.
    Fast(Duration),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Streams {
    history: BTreeMap<(Destination, Option<IpAddr>), History>,
    /// The slot of the last sweep for streams that have ended.
    swept: u64,
}

/// Which of the last sixteen slots saw data. A burst fills one slot, however large it is.
#[derive(Clone, Debug, Default)]
struct History {
    newest: u64,
    slots: u16,
}

impl Streams {
    /// Notes a packet, whose sender the host may not have named.
    pub(crate) fn note(&mut self, now: Instant, to: Destination, sender: Option<IpAddr>) -> Pace {
        let (slot, window) = (now.as_micros() / SLOT.as_micros() as u64, u64::from(u16::BITS));
        if slot - self.swept >= window {
            self.history.retain(|_, history| slot - history.newest < window);
            self.swept = slot;
        }
        let fits = self.history.len() < MAX_STREAMS || self.history.contains_key(&(to, sender));
        let history = self.history.entry((to, sender.filter(|_| fits))).or_default();
        let passed = u32::try_from(slot - history.newest).unwrap_or(u32::MAX);
        *history = History { newest: slot, slots: history.slots.unbounded_shl(passed) | 1 };
        history.pace()
    }
}

impl History {
    fn pace(&self) -> Pace {
        let (busy, span) = (self.slots.count_ones(), u16::BITS - self.slots.leading_zeros());
        // Two packets a second, however they are spaced, never put three within three quarters of one.
        if (self.slots & 0b11_1111).count_ones() >= 3 {
            Pace::Fast(if 2 * (span - 1) < 3 * (busy - 1) { SLOT } else { SLOT * 2 })
        } else if span >= MIN_SPAN {
            Pace::Slow
        } else {
            Pace::Lone
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    /// The paces that a run of packets shows, each given as its time and its sender.
    fn paces(packets: impl Iterator<Item = (u64, u8)>) -> Vec<Pace> {
        let (mut streams, to) = (Streams::default(), "10.0.0.9".parse().unwrap());
        let note = |(at, sender)| {
            streams.note(Instant::ZERO + ms(at), to, Some([10, 0, 1, sender].into()))
        };
        packets.map(note).collect()
    }

    #[test]
    fn the_pace_follows_the_gaps_between_packets() {
        let after = |gap, until| paces((0..until).step_by(gap).map(|at| (at, 0))).pop().unwrap();
        let fast = |gap| Pace::Fast(ms(gap));
        let steady = [10, 100, 250, 500, 1000, 2100].map(|gap| after(gap, 9000));
        assert_eq!(steady, [fast(125), fast(125), fast(250), Pace::Slow, Pace::Slow, Pace::Lone]);
        assert_eq!(after(1, 100), Pace::Lone, "a burst is not a flow");
    }

    #[test]
    fn many_slow_streams_are_not_a_fast_one() {
        let all = paces((0..9000).step_by(50).map(|at| (at, (at % 1000 / 50) as u8)));
        assert!(all[20..].iter().all(|&pace| pace == Pace::Slow));
    }

    #[test]
    fn pings_both_ways_are_slow_at_any_offset() {
        for offset in (0..1000).step_by(10) {
            let all = paces((0..9).flat_map(|it| [(it * 1000, 0), (it * 1000 + offset, 0)]));
            assert!(!all.iter().any(|pace| matches!(pace, Pace::Fast(_))), "{offset}");
        }
    }
}
