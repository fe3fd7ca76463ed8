//! The engines for study, which the cargo feature `study` builds.
//!
//! Each follows its paper, faults included, so that the simulator and the checker can compare it
//! with the main engine. docs/odvr-paper.md and docs/relatives.md describe them.

mod adara;
mod ldr;
mod paper;
mod prm;
mod pvr;
mod reactive;

pub use {adara::Adara, ldr::Ldr, paper::OdvrPaper, prm::Prm, pvr::Pvr};
