//! Packets that are kept for a moment, in case they must be sent again.

use std::{collections::VecDeque, time::Duration};

use super::packet::Packet;
use crate::Instant;

const MAX_PACKETS: usize = 1024;
const MAX_BYTES: usize = 512 << 10;

/// Each packet has a note of type `T`. The oldest give way.
pub(super) struct Recent<T> {
    lifetime: Duration,
    packets: VecDeque<(Instant, Packet, T)>,
    bytes: usize,
}

impl<T> Recent<T> {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self { lifetime, packets: VecDeque::new(), bytes: 0 }
    }

    pub(super) fn push(&mut self, now: Instant, packet: Packet, note: T) {
        self.bytes += packet.bytes.len();
        self.packets.push_back((now, packet, note));
        self.forget(now);
    }

    pub(super) fn forget(&mut self, now: Instant) {
        while let Some((at, packet, _)) = self.packets.front()
            && (now - *at > self.lifetime
                || self.bytes > MAX_BYTES
                || self.packets.len() > MAX_PACKETS)
        {
            self.bytes -= packet.bytes.len();
            self.packets.pop_front();
        }
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.packets.iter().map(|it| &it.1)
    }

    /// Takes out those that are wanted, by when they were kept and their notes.
    pub(super) fn take(&mut self, is_wanted: impl Fn(Instant, &T) -> bool) -> Vec<(Packet, T)> {
        if !self.packets.iter().any(|it| is_wanted(it.0, &it.2)) {
            return Vec::new();
        }
        let taken: VecDeque<_>;
        (taken, self.packets) = self.packets.drain(..).partition(|it| is_wanted(it.0, &it.2));
        self.bytes -= taken.iter().map(|it| it.1.bytes.len()).sum::<usize>();
        taken.into_iter().map(|(_, packet, note)| (packet, note)).collect()
    }
}
