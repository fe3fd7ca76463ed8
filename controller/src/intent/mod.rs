//! What operators want of the fleet. It goes first to the store, and only then to the nodes.

mod changes;
mod destination;
mod identity;
mod plan;
mod request;
mod rotation;

pub(crate) use changes::Changes;
pub(crate) use destination::set_destination;
pub(crate) use identity::{due_renames, rename};
pub use request::role_for;
pub(crate) use rotation::KeyRotation;
