//! The odvr testbed, demo, simulator and loop checker.
//!
//! Everything here serves the `odvr` command and its tests, and may change in any release.

mod numbering;

#[doc(hidden)]
pub mod check;
#[doc(hidden)]
pub mod demo;
#[doc(hidden)]
pub mod map;
#[doc(hidden)]
pub mod sim;
#[doc(hidden)]
pub mod testbed;
#[doc(hidden)]
pub mod topology;
