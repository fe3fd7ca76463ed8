//! The odvr testbed, demo, simulator and loop checker.
//!
//! Everything here serves the `odvr` command and its tests, and may change in any release.
#![doc(hidden)]

mod numbering;

pub mod check;
pub mod demo;
pub mod map;
pub mod sim;
pub mod testbed;
pub mod topology;
