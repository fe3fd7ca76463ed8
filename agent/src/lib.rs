//! The odvr agent: one node of a mesh, on Linux.
//!
//! This crate is a program. Its interface is its command line and `odvr.v1.NodeService`.

mod agent;
mod daemon;
mod desired;
mod doctor;
mod family;
mod kernel;
mod node;
mod popularity;
mod pushed;
mod reload;
mod report;
mod service;
mod settings;
mod snapshot;
mod store;
mod uplink;
mod watchdog;

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod fuzzing;
#[doc(hidden)]
pub mod stand_in;
