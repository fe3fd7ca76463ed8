//! Holds packets that may not start a search yet, because their source has no token or the node is
//! in quarantine. They are tried again four times a second.

use std::{collections::VecDeque, time::Duration};

use odvr_routing::Instant;

const MAX_PACKETS: usize = 256;
const MAX_BYTES: usize = 512 << 10;
/// How long a packet may wait. It is longer than the quarantine.
const MAX_WAIT: Duration = Duration::from_secs(6);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct QueuedPacket {
    pub(crate) arrived: Instant,
    pub(crate) bytes: Vec<u8>,
}

#[derive(Default)]
pub(super) struct RetryQueue {
    packets: VecDeque<QueuedPacket>,
    bytes: usize,
    next_retry: Option<Instant>,
}

impl RetryQueue {
    /// Queues a packet. Returns `false` if there is no room, or the packet has waited too long.
    pub(super) fn push(&mut self, now: Instant, arrived: Instant, packet: &[u8]) -> bool {
        let fits = self.packets.len() < MAX_PACKETS && self.bytes + packet.len() <= MAX_BYTES;
        let queued = fits && now - arrived < MAX_WAIT;
        if queued {
            self.bytes += packet.len();
            self.packets.push_back(QueuedPacket { arrived, bytes: packet.into() });
            self.next_retry.get_or_insert(now + RETRY_INTERVAL);
        }
        queued
    }

    /// Makes the queue due at once, since its packets may now get through.
    pub(super) fn retry_now(&mut self) {
        self.next_retry = self.next_retry.and(Some(Instant::ZERO));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_retry
    }

    /// Takes all the packets, oldest first, if it is time to try them again.
    pub(super) fn take_due(&mut self, now: Instant) -> VecDeque<QueuedPacket> {
        match self.next_retry {
            Some(at) if at <= now => std::mem::take(self).packets,
            _ => VecDeque::new(),
        }
    }
}
