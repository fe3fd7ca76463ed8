//! The way to the controller for a node that has no mesh key, or no address: through a neighbour.
//!
//! A *joiner* broadcasts a solicitation. Each neighbour that is connected to the same controller
//! offers to be its *proxy*. The joiner picks one, and sends it a stream of bytes, which the proxy
//! passes to the controller's port and nowhere else. TLS runs from end to end.
//!
//! The stream goes in raw frames, one at a time, as 802.1X carries TLS. So it needs no address on
//! either side, no IPv6, and no hole in a firewall, and works on a tunnel too.

mod frame;
mod port;
mod seeker;
mod server;
mod stream;

pub(crate) use frame::Seal;
pub(crate) use seeker::Seeker;
pub(crate) use server::{Upstream, serve};
