//! Why the controller cannot start, in one line: cause, then cure.

use std::{io, net::SocketAddr, path::PathBuf};

use odvr_common::local::StateDirError;

/// Why a controller cannot start. It displays as one line that names the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(#[from] StartError);

#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error(transparent)]
    StateDir(#[from] StateDirError),
    #[error(
        "agents cannot dial the wildcard address {0}; add --advertise HOST:PORT with an address that they can reach"
    )]
    Wildcard(SocketAddr),
    #[error(
        "agents cannot dial {0:?}; give --advertise as HOST:PORT, such as 10.77.0.1:7700 or [fd00::1]:7700"
    )]
    Advertise(String),
    #[error(
        "the state in {0:?} has format {1}, from a newer odvr; upgrade odvr, or choose another --state-dir"
    )]
    NewerFormat(PathBuf, u32),
    #[error(
        "cannot read {0:?}: {1}; restore the state folder from a backup, or choose another --state-dir and enrol the nodes again"
    )]
    Unreadable(PathBuf, String),
    #[error("cannot write {0:?}: {1}; free some space, or choose another --state-dir")]
    Unwritable(PathBuf, io::Error),
    #[error("cannot restore from {0:?}: {1}")]
    BadBackup(PathBuf, String),
    #[error(
        "{0:?} holds a controller's state already; move it aside, or choose another --state-dir"
    )]
    Occupied(PathBuf),
    #[error("{0} must be an http:// or https:// URL")]
    Url(&'static str),
    #[error(
        "--webhook takes a URL, with json=, slack=, discord=, ntfy= or alertmanager= before it for that form"
    )]
    WebhookForm,
    #[error("cannot set up {0}: {1}")]
    Setup(&'static str, String),
}

impl StartError {
    pub(crate) fn setup<E: ToString>(what: &'static str) -> impl Fn(E) -> Self {
        move |error| Self::Setup(what, error.to_string())
    }
}
