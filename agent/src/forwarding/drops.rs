//! Counts the data packets that the agent drops outside the router.

use std::{collections::BTreeMap, net::IpAddr};

use odvr_routing::PacketDrop;

use crate::{config::Groups, ip::Packet};

/// Enough examples to show what is missing from `--multicast`.
const MAX_UNNAMED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DropReason {
    /// The destination is in none of the mesh's ranges.
    OutsideMesh,
    /// In quarantine, the packet may have come from a neighbour that has not greeted the node.
    Quarantine,
    /// The source has started too many searches that failed.
    SearchLimit,
    SendFailed,
    /// The packet came to the gateway tunnel, but is not on its way out of the mesh.
    NotForGateway,
    NoGateway,
    /// Too much waited for a slow link, or the route changed meanwhile.
    Congested,
    /// The packet is for a group that `--multicast` does not name.
    MulticastNotNamed,
    MulticastLimit,
    /// The sender's packets already come by another way.
    MulticastEcho,
}

impl DropReason {
    /// The reason's name in counters and metrics.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::OutsideMesh => "outside_mesh",
            Self::Quarantine => PacketDrop::Quarantine.name(),
            Self::SearchLimit => PacketDrop::SearchLimit.name(),
            Self::SendFailed => "send_failed",
            Self::NotForGateway => "not_for_gateway",
            Self::NoGateway => "no_gateway",
            Self::Congested => "congested",
            Self::MulticastNotNamed => "multicast_not_named",
            Self::MulticastLimit => PacketDrop::MulticastLimit.name(),
            Self::MulticastEcho => "multicast_echo",
        }
    }
}

/// Dropped packets, by reason. A reason that never arose has no entry.
#[derive(Default)]
pub(crate) struct PacketDrops {
    counts: BTreeMap<DropReason, u64>,
    /// The first few groups that were not named.
    unnamed: Vec<IpAddr>,
}

impl PacketDrops {
    pub(crate) fn add(&mut self, reason: DropReason, count: u64) {
        if count > 0 {
            *self.counts.entry(reason).or_default() += count;
        }
    }

    /// Takes a packet that has no route, and counts it if it is multicast that the node does not carry.
    pub(crate) fn add_unless_carried(&mut self, packet: &Packet<'_>, groups: &Groups) {
        let group = packet.destination;
        if !packet.is_for_group() || groups.carries(group) {
            return;
        }
        self.add(DropReason::MulticastNotNamed, 1);
        if self.unnamed.len() < MAX_UNNAMED && !self.unnamed.contains(&group) {
            tracing::info!("dropping multicast for {group}; to carry it, add --multicast {group}");
            self.unnamed.push(group);
        }
    }

    pub(crate) fn unnamed_groups(&self) -> &[IpAddr] {
        &self.unnamed
    }

    pub(crate) fn counts(&self) -> impl Iterator<Item = (DropReason, u64)> {
        self.counts.iter().map(|(&reason, &count)| (reason, count))
    }
}
