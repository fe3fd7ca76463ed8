//! Forwards data packets, on the routing thread.
//!
//! The kernel sends a packet that has no route of its own to the TUN device. The [`RawPath`] reads
//! it there, and sends it to a next hop's MAC. Once a route is busy, [`Offload`] puts it in the
//! kernel, which then forwards by itself. A [`Ruleset`] of nftables has the kernel count those packets, so
//! that the router knows which routes are in use, and stop relaying if the agent stalls.

mod acked_socket;
mod admission;
mod drops;
mod kernel_routes;
mod lease;
mod meter;
mod offload;
mod pacer;
mod passes;
mod quarantine;
mod raw_path;
mod retry_queue;
mod ruleset;
mod socket;
mod table;

pub(crate) use drops::{DropReason, PacketDrops};
pub use meter::DataBytes;
pub(crate) use offload::{Offload, offload_warning};
pub(crate) use pacer::Finding;
pub(crate) use raw_path::{Outcome, RawPath};
pub(crate) use ruleset::Ruleset;

/// How many frames or packets are read in one turn of the loop, so that neither starves the other.
pub(crate) const BATCH: usize = 64;
