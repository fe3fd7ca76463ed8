//! The odvr agent: one node of a mesh, on Linux.
//!
//! This crate is a program. Its interface is its command line and `odvr.v1.NodeService`.
//!
//! The agent has three threads. The routing thread (`routing`) handles frames, timers and packets,
//! and while it routes it waits for neither of the others. The host thread (`host`) keeps devices,
//! addresses and sysctls as routing needs them. The main thread (`daemon`) runs the control socket,
//! the choice of mode, DNS and the link to the controller.

// Each module imports only from those in the groups above its own.
mod ip;
mod warning;

mod linux;

mod config;

mod store;

mod medium;

mod forwarding;

mod gateway;
mod multicast;

mod firewall;

mod host;

mod routing;

mod mode;
mod names;
mod proxy;

mod management;

mod daemon;
mod doctor;

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod fuzzing;
#[doc(hidden)]
pub mod stand_in;
