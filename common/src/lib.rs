//! What odvr's two daemons and its commands share. Nothing here knows about routing.
//!
//! This crate serves its sibling crates, and may change in any release.
#![doc(hidden)]

pub mod allocator;
pub mod channel;
pub mod cli;
pub mod disk;
pub mod local;
pub mod print;
pub mod process;
pub mod systemd;
pub mod text_file;
