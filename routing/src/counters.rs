//! What a router has sent, and what it has dropped and why.

use std::{collections::BTreeMap, time::Duration};

/// An enum whose variants have the names that users see in JSON and metrics.
macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($(#[$each_doc:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$each_doc])* $variant,)* }

        impl $name {
            /// The name, as in JSON and metrics.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }

            /// The value that has this [name](Self::name). A later release may know more.
            pub fn from_name(name: &str) -> Option<Self> {
                match name { $($text => Some(Self::$variant),)* _ => None }
            }
        }
    };
}

named! {
    /// What signalling is spent on. A frame's header counts toward its first entry.
    Kind {
        /// Hellos and beacons.
        Hello = "hello",
        /// Probes of a link, and their acknowledgements.
        Probe = "probe",
        /// Challenges to new neighbours, and their responses.
        Handshake = "handshake",
        /// Route requests.
        Request = "request",
        /// Answers, offers, and the upkeep of active routes.
        Reply = "reply",
        /// The upkeep of proactive routes.
        Proactive = "proactive",
        /// News that a route is gone.
        Error = "error",
        /// Checks that no address has two owners.
        Claim = "claim",
        /// Look-ups of nodes' names.
        Name = "name",
        /// Finding the listeners of multicast groups.
        Multicast = "multicast",
    }
}

named! {
    /// Why a frame was not acted on.
    FrameDrop {
        /// The frame does not parse.
        Malformed = "malformed",
        /// The frame has a format that this release does not know.
        Version = "unknown_version",
        /// The frame names a key that we do not hold.
        UnknownKey = "unknown_key",
        /// The frame is forged or damaged, or made with another key.
        BadTag = "bad_tag",
        /// The sender runs another protocol.
        Protocol = "other_protocol",
        /// The frame has been here before, or is too old to tell.
        Replayed = "replayed",
        /// The sender has yet to answer a challenge.
        Unverified = "unverified",
        /// There is no room for another neighbour.
        NeighborLimit = "neighbor_limit",
        /// The frame waited too long in the host's queue.
        Late = "late",
        /// The clock in the frame shows that it may have been under way for over a second.
        TooOld = "too_old",
    }
}

named! {
    /// Why a data packet was refused.
    PacketDrop {
        /// A search found no route.
        Unreachable = "unreachable",
        /// Too much is waiting for a route already.
        HoldFull = "hold_full",
        /// The node may not relay yet.
        Quarantine = "quarantine",
        /// Too many searches were started lately.
        SearchLimit = "search_limit",
        /// The link layer gave the packet back, though its link still works: it met collisions.
        Undeliverable = "undeliverable",
        /// A multicast packet is over a limit of rate or size, or its group is one too many.
        MulticastLimit = "multicast_limit",
        /// A multicast packet has been under way so long that the node may have had it before.
        MulticastTooOld = "multicast_too_old",
        /// A multicast frame is damaged, or not from a neighbour.
        MulticastBadFrame = "multicast_bad_frame",
    }
}

/// Totals since the router was made. Bytes leave out the link's header.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Frames sent, by the kind of their first entry.
    pub frames_sent: BTreeMap<Kind, u64>,
    /// Bytes sent, by kind.
    pub bytes_sent: BTreeMap<Kind, u64>,
    /// Frames received, dropped ones included.
    pub frames_received: u64,
    /// Bytes received.
    pub bytes_received: u64,
    /// Frames dropped, by reason.
    pub frames_dropped: BTreeMap<FrameDrop, u64>,
    /// Data packets dropped, by reason.
    pub packets_dropped: BTreeMap<PacketDrop, u64>,
    /// Searches for a route that the node did not have.
    pub discoveries: u64,
    /// Those of them whose destination had not been sought in the last ten minutes.
    pub first_discoveries: u64,
    /// How long the discoveries that succeeded kept their first packets waiting.
    pub discovery_wait: Duration,
    /// How often the host has told of data that was part of a flow, and not a lone packet or burst.
    pub flow_samples: u64,
    /// Dormant routes that were woken, which takes no discovery.
    pub wakes: u64,
    /// How long the first packet of each queue waited for its route, whatever the cause: a
    /// discovery, a wake or a repair. It counts relayed packets too.
    pub route_wait: Duration,
    /// Searches for a route that broke.
    pub repairs: u64,
    /// Searches of either kind that found nothing.
    pub searches_failed: u64,
    /// Requests of the node's own that it broadcast, however far they went.
    pub floods: u64,
    /// Requests for the node itself that it answered.
    pub destination_answers: u64,
    /// Answers for the node itself that needed a new sequence number, which only it can issue.
    pub resets: u64,
    /// Links given up.
    pub links_lost: u64,
    /// Other nodes' requests that were ignored, for being over a limit.
    pub requests_ignored: u64,
}

/// One multicast group's totals at one node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupCounters {
    /// The node's own packets that it took.
    pub packets_sent: u64,
    /// Those that it dropped, for being over a limit.
    pub packets_limited: u64,
    /// Other nodes' packets that it gave to its host.
    pub packets_delivered: u64,
    /// Frames sent, with the node's own packets and with others'.
    pub frames_sent: u64,
    /// Their bytes, without the link's header.
    pub bytes_sent: u64,
}

pub(crate) fn add<K: Ord>(counts: &mut BTreeMap<K, u64>, key: K, amount: usize) {
    *counts.entry(key).or_default() += amount as u64;
}
