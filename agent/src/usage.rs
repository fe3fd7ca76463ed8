//! The error that exits with 2.

/// The command was wrong, rather than the world.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);
