//! What a node has done with each recent packet. This alone keeps a packet from circling, and from
//! being delivered twice.
//!
//! A node forgets: at a restart, with time, and when its table is full. So each packet carries a bound
//! on its age, and a node takes it only if it remembers all that it has seen since the packet was sent.

use std::collections::{BTreeMap, VecDeque, btree_map::Entry};

use super::packet::{Packet, PacketId, Progress};
use crate::{Address, Instant, Link, timers::MULTICAST_MEMORY};

const MAX_PACKETS: usize = 16_384;

#[derive(Debug, Default)]
pub(super) struct Handled {
    pub(super) is_delivered: bool,
    pub(super) is_flooded: bool,
    pub(super) served: Vec<Served>,
    /// Each listener that it was sent toward, and by which link. One that comes back is not tried again.
    pub(super) tried: Vec<(Address, Link)>,
}

/// A listener that a packet was passed on for, and the copy that named it.
#[derive(Debug)]
pub(super) struct Served {
    pub(super) listener: Address,
    pub(super) from: Link,
    pub(super) progress: Progress,
}

pub(super) struct Seen {
    packets: BTreeMap<PacketId, Handled>,
    /// When each was first seen, the oldest first.
    order: VecDeque<(Instant, PacketId)>,
    /// Nothing that was seen after this has been forgotten.
    horizon: Instant,
}

impl Seen {
    pub(super) fn new(now: Instant) -> Self {
        Self { packets: BTreeMap::new(), order: VecDeque::new(), horizon: now }
    }

    /// The packet's record, or `None` if the packet may have been seen and forgotten.
    pub(super) fn record(&mut self, now: Instant, packet: &Packet) -> Option<&mut Handled> {
        self.forget(now);
        // A packet's age was counted on other clocks, which may run 2% slower than ours.
        let age = packet.age_at(now) * 51 / 50;
        match self.packets.entry(packet.id) {
            Entry::Occupied(entry) => Some(entry.into_mut()),
            Entry::Vacant(_) if age > (now - self.horizon).min(MULTICAST_MEMORY) => None,
            Entry::Vacant(entry) => {
                self.order.push_back((now, packet.id));
                Some(entry.insert(Handled::default()))
            }
        }
    }

    pub(super) fn forget(&mut self, now: Instant) {
        while let Some((at, id)) = self.order.pop_front_if(|&mut (at, _)| {
            now - at > MULTICAST_MEMORY || self.packets.len() >= MAX_PACKETS
        }) {
            self.packets.remove(&id);
            self.horizon = at;
        }
        if self.order.is_empty() {
            self.order.shrink_to_fit();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    /// Whether a packet that was sent at one time counts as new at another.
    fn is_new(seen: &mut Seen, sequence: u32, sent: u64, now: u64) -> bool {
        let packet = Packet {
            id: PacketId { run: 1, sequence },
            origin: Address([10, 77, 0, 1].into()),
            group: [239, 2, 3, 1].into(),
            arrived: Instant::ZERO + ms(now),
            age: ms(now - sent),
            progress: Progress::default(),
            bytes: [].into(),
        };
        let record = seen.record(packet.arrived, &packet);
        record.is_some_and(|it| !std::mem::replace(&mut it.is_delivered, true))
    }

    #[test]
    fn a_packet_is_new_once_even_after_a_restart_a_long_wait_or_a_full_table() {
        let seen = &mut Seen::new(Instant::ZERO + ms(1000));
        assert_eq!([is_new(seen, 0, 900, 1100), is_new(seen, 1, 1050, 1100)], [false, true]);
        assert_eq!([is_new(seen, 1, 1050, 1200), is_new(seen, 1, 1050, 60_000)], [false, false]);
        assert!((2..20_000).all(|it| is_new(seen, it, 59_990 + it as u64, 60_000 + it as u64)));
        assert!(!is_new(seen, 2, 59_992, 80_000));
    }
}
