//! What can go wrong in a testbed. Each message is one line.

use std::{io, process::ExitStatus};

use super::{MAX_NODES, Missing};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// This system cannot run a testbed at all.
    #[error(transparent)]
    Unavailable(#[from] Missing),
    #[error("{0} nodes do not fit on one Linux bridge; use at most {MAX_NODES}")]
    TooManyNodes(usize),
    #[error(
        "{nodes} nodes need {needed} open files and the limit is {limit}; use fewer nodes, or raise the limit with `ulimit -n`"
    )]
    OpenFiles { nodes: usize, needed: u64, limit: u64 },
    #[error(
        "no link can take a share of {share} from node {from} to node {to}; name two nodes of the testbed, and a share from 0 to 1"
    )]
    BadLink { from: usize, to: usize, share: f64 },
    #[error("simulated radios have at most 64 links, set at the start, and each is perfect or cut")]
    BadRadioLink,
    #[error("cannot {action}: {cause}")]
    System { action: String, cause: io::Error },
    #[error("{name} ended ({status}); its last words were: {last_words}")]
    Ended { name: String, status: ExitStatus, last_words: String },
    #[error("gave up waiting for {0}")]
    Timeout(String),
    #[error("{0}")]
    Query(String),
}

/// Names the action that the system refused.
pub(super) trait Context<T> {
    fn context(self, action: impl Into<String>) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, action: impl Into<String>) -> Result<T> {
        self.map_err(|cause| Error::System { action: action.into(), cause: cause.into() })
    }
}
