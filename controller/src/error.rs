//! Why the controller cannot start, and why it refuses a call. Each is one line: cause, then cure.

use std::{io, net::SocketAddr, path::PathBuf};

use odvr_proto::local::StateDirError;
use tonic::{Code, Status};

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
    #[error("cannot set up {0}: {1}")]
    Setup(&'static str, String),
}

impl StartError {
    pub(crate) fn setup<E: ToString>(what: &'static str) -> impl Fn(E) -> Self {
        move |error| Self::Setup(what, error.to_string())
    }
}

/// Why a call was not carried out.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// The request makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// A question about one node that names none.
    #[error("this is a controller, so say which node: add --node NAME (`odvr nodes` lists them)")]
    NoNodeNamed,
    /// No such node.
    #[error("no node is named {0:?}; `odvr nodes` lists those that have joined")]
    UnknownNode(String),
    /// A selector that picks nothing.
    #[error("no node matches; `odvr nodes` lists the nodes and their labels")]
    NoMatch,
    /// A join token from elsewhere.
    #[error("the controller does not know this join token; make one with `odvr token create`")]
    UnknownToken,
    /// A join token with no uses left.
    #[error("the join token is spent; make another with `odvr token create`")]
    SpentToken,
    /// A join token past its time.
    #[error("the join token has expired; make another with `odvr token create`")]
    ExpiredToken,
    /// A join token that is older than the node's removal.
    #[error("this node was removed; to take it back, make a new token with `odvr token create`")]
    Removed,
    /// A certificate past its time.
    #[error("this node's certificate has lapsed; join again with a token from `odvr token create`")]
    LapsedCertificate,
    /// No token or key with that id.
    #[error("no {0} has that id; `odvr {0} list` lists them")]
    UnknownId(&'static str),
    /// Something that cannot be done as things stand.
    #[error("{0}")]
    NotNow(String),
    /// A node past its share.
    #[error("this node connects or reports too often; is it running twice?")]
    Flooding,
    /// Two nodes with one name.
    #[error("a node named {0:?} is already online; choose another --name, or stop that node")]
    NameTaken(String),
    /// No client certificate, or one that is not a node's current one.
    #[error(
        "the controller knows no node by this certificate; join again with a token from `odvr token create`"
    )]
    UnknownCertificate,
    /// No API key, or one from elsewhere.
    #[error(
        "this needs an API key as a bearer token, and got none that is valid; make one with `odvr api-key create`"
    )]
    UnknownKey,
    /// An API key with too low a role.
    #[error("this needs the {0} role; make a key with `odvr api-key create --role {0}`")]
    Forbidden(&'static str),
    /// A login link that cannot be used.
    #[error("the login link was already used or has expired; get another with `odvr login`")]
    SpentLink,
    /// No page to link to.
    #[error("this controller serves no dashboard; run one with `odvr controller`")]
    NoDashboard,
    /// The controller is going away.
    #[error("the controller is stopping; try again when it is back")]
    Stopping,
    /// The disk failed.
    #[error("the controller cannot use its state folder: {0}; check its disk")]
    Storage(String),
}

impl From<sled::Error> for Refusal {
    fn from(error: sled::Error) -> Self {
        Self::Storage(error.to_string())
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal {
            Refusal::Invalid(_) | Refusal::NoNodeNamed => Code::InvalidArgument,
            Refusal::UnknownNode(_) | Refusal::NoMatch | Refusal::UnknownId(_) => Code::NotFound,
            Refusal::Flooding => Code::ResourceExhausted,
            Refusal::UnknownToken
            | Refusal::ExpiredToken
            | Refusal::Removed
            | Refusal::SpentToken
            | Refusal::SpentLink
            | Refusal::Forbidden(_) => Code::PermissionDenied,
            Refusal::NameTaken(_) => Code::AlreadyExists,
            Refusal::UnknownCertificate | Refusal::LapsedCertificate | Refusal::UnknownKey => {
                Code::Unauthenticated
            }
            Refusal::NoDashboard | Refusal::NotNow(_) => Code::FailedPrecondition,
            Refusal::Stopping => Code::Unavailable,
            Refusal::Storage(_) => Code::Internal,
        };
        Status::new(code, refusal.to_string())
    }
}
