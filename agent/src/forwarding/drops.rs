//! Counts the data packets that the agent drops outside the router.

use std::collections::BTreeMap;

use odvr_routing::PacketDrop;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DropReason {
    /// The destination is in none of the mesh's ranges.
    OutsideMesh,
    /// The node's quarantine outlasted the packet's wait, or the queue was full.
    Quarantine,
    /// The source has started too many searches that failed.
    SearchLimit,
    SendFailed,
    /// The packet came to the gateway tunnel, but is not on its way out of the mesh.
    NotForGateway,
    NoGateway,
    /// Too much waited for a slow link, or the route changed meanwhile.
    Congested,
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
        }
    }
}

/// Dropped packets, by reason. A reason that never arose has no entry.
#[derive(Default)]
pub(crate) struct PacketDrops(BTreeMap<DropReason, u64>);

impl PacketDrops {
    pub(crate) fn add(&mut self, reason: DropReason, count: u64) {
        if count > 0 {
            *self.0.entry(reason).or_default() += count;
        }
    }

    pub(crate) fn counts(&self) -> impl Iterator<Item = (DropReason, u64)> {
        self.0.iter().map(|(&reason, &count)| (reason, count))
    }
}
