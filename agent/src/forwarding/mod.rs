//! Forwards data packets, on the routing thread.
//!
//! The kernel sends a packet that has no route of its own to the TUN device. The [`RawPath`] reads
//! it there, and sends it to a next hop's MAC. Once a route is busy, [`Offload`] puts it in the
//! kernel, which then forwards by itself. The [`TrafficMeter`] counts the bytes on both paths, and
//! samples the kernel's packets so that the router knows which routes are in use.

mod acked_socket;
mod admission;
mod drops;
mod kernel_routes;
mod lease;
mod meter;
mod offload;
mod pacer;
mod quarantine;
mod raw_path;
mod retry_queue;
mod sampler;
mod socket;
mod table;
pub(crate) mod watchdog;

pub(crate) use drops::{DropReason, PacketDrops};
pub(crate) use lease::LeaseStatus;
pub use meter::DataBytes;
pub(crate) use meter::TrafficMeter;
pub(crate) use offload::Offload;
pub(crate) use pacer::Finding;
pub(crate) use raw_path::{Outcome, RawPath};

/// How many frames or packets are read in one turn of the loop, so that neither starves the other.
pub(crate) const BATCH: usize = 64;
