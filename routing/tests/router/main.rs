//! Routers behind the public interface, with real frames.

mod charges;
mod claims;
mod clock;
mod crowd;
mod demand;
mod destinations;
mod drain;
mod feedback;
mod frame_age;
mod harness;
mod limits;
mod names;
#[cfg(feature = "study")]
mod odvr_paper;
mod radio;
mod settings;
mod speed;
mod start;
