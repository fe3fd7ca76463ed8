//! Routers behind the public interface, with real frames.

mod charges;
mod claims;
mod clock;
mod crowd;
mod demand;
mod destinations;
mod feedback;
mod frame_age;
mod harness;
mod limits;
#[cfg(feature = "study")]
mod odvr_paper;
mod radio;
mod settings;
mod speed;
