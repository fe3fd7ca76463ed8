//! Routers behind the public interface, with real frames.

mod crowd;
mod feedback;
mod harness;
mod odvr_paper;
