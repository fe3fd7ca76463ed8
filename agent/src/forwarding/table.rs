//! The raw path's forwarding table: the next hops of each destination, and how busy each is.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use odvr_routing::{Destination, Instant, NextHop};

use crate::ip::Packet;

/// How often the router hears that a route and next hop are in use.
const REPORT_INTERVAL: Duration = Duration::from_millis(50);
/// Offloading takes longer than forwarding, so a route counts as busy only at its second report, or
/// after this many packets.
const BUSY_PACKETS: u64 = 8;
/// On a radio, a route is busy only at this many packets in a second. See [`super::acked_socket`].
const BUSY_RATE: u32 = 16;

#[derive(Default)]
pub(super) struct ForwardingTable(BTreeMap<Destination, Vec<Hop>>);

pub(super) struct Hop {
    pub(super) next: NextHop,
    /// When the router is next told of relayed packets, and when of our own.
    next_report: [Instant; 2],
    packets: u64,
    /// When the current second ends, and the packets in it.
    second: (Instant, u32),
}

/// What one more packet through a next hop calls for.
pub(super) struct HopUse {
    pub(super) report_due: bool,
    pub(super) busy: bool,
    /// The packet is of a slow flow on a radio.
    pub(super) wants_ack: bool,
}

impl ForwardingTable {
    pub(super) fn set(&mut self, destination: Destination, next_hops: &[NextHop]) {
        let hop = |&next| Hop {
            next,
            next_report: [Instant::ZERO; 2],
            packets: 0,
            second: Default::default(),
        };
        match next_hops {
            [] => self.0.remove(&destination),
            _ => self.0.insert(destination, next_hops.iter().map(hop).collect()),
        };
    }

    pub(super) fn next_hops(&self, destination: Destination) -> Option<Vec<NextHop>> {
        Some(self.0.get(&destination)?.iter().map(|hop| hop.next).collect())
    }

    /// Picks the next hop for a packet's flow. Each node salts the hash, or all would make the same
    /// choice and leave paths unused.
    pub(super) fn choose(
        &mut self,
        destination: Destination,
        packet: &Packet<'_>,
        salt: IpAddr,
    ) -> Option<&mut Hop> {
        let hops = self.0.get_mut(&destination)?;
        let index = if hops.len() > 1 { packet.flow_hash(salt) % hops.len() as u64 } else { 0 };
        hops.get_mut(index as usize)
    }
}

impl Hop {
    pub(super) fn count_packet(&mut self, now: Instant, is_own: bool, is_radio: bool) -> HopUse {
        let next_report = &mut self.next_report[usize::from(is_own)];
        let report_due = *next_report <= now;
        if report_due {
            *next_report = now + REPORT_INTERVAL;
        }
        self.packets += 1;
        let (ends, count) = self.second;
        self.second =
            if now < ends { (ends, count + 1) } else { (now + Duration::from_secs(1), 1) };
        let busy = match is_radio {
            true => self.second.1 == BUSY_RATE,
            false => self.packets == BUSY_PACKETS || (report_due && self.packets > 1),
        };
        HopUse { report_due, busy, wants_ack: is_radio && self.second.1 < BUSY_RATE }
    }
}
