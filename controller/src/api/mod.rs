//! The ways in: the [`Handle`] that the dashboard uses, and the gRPC services. Neither has state of
//! its own. Each call is passed to the part whose job it is.

mod commands;
mod fuzzing;
pub(crate) mod grpc;
mod handle;
mod log_filter;
mod parts;
mod paths;
mod rows;
mod views;

pub use fuzzing::fuzz_reports;
pub use handle::Handle;
pub(crate) use parts::Parts;
pub use rows::{Card, NamedRoute, NodeDetail};
