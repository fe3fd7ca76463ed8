//! Why the controller refuses a call, in one line: cause, then cure.

use tonic::{Code, Status};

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
    /// No such address or LAN.
    #[error("{0}")]
    UnknownDestination(String),
    /// A selector that picks nothing.
    #[error("no node matches; `odvr nodes` lists the nodes and their labels")]
    NoMatch,
    /// A join token from elsewhere.
    #[error("the controller does not know this join token; make one with `odvr token create`")]
    UnknownToken,
    /// A join token with no uses left.
    #[error("the join token is spent; make another with `odvr token create`")]
    SpentToken,
    /// A join token that a removed node may have.
    #[error(
        "the join token is void, since a node that had it was removed; make another with `odvr token create`"
    )]
    VoidedToken,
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
    /// No open alert with that id.
    #[error("no open alert has the id {0}; `odvr alerts` lists them")]
    UnknownAlert(u64),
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
    /// The work panicked.
    #[error("the controller met a bug of its own; its log has the details")]
    Bug,
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal {
            Refusal::Invalid(_) | Refusal::NoNodeNamed => Code::InvalidArgument,
            Refusal::UnknownNode(_)
            | Refusal::UnknownDestination(_)
            | Refusal::NoMatch
            | Refusal::UnknownAlert(_)
            | Refusal::UnknownId(_) => Code::NotFound,
            Refusal::Flooding => Code::ResourceExhausted,
            Refusal::UnknownToken
            | Refusal::ExpiredToken
            | Refusal::Removed
            | Refusal::SpentToken
            | Refusal::VoidedToken
            | Refusal::SpentLink
            | Refusal::Forbidden(_) => Code::PermissionDenied,
            Refusal::NameTaken(_) => Code::AlreadyExists,
            Refusal::UnknownCertificate | Refusal::LapsedCertificate | Refusal::UnknownKey => {
                Code::Unauthenticated
            }
            Refusal::NoDashboard | Refusal::NotNow(_) => Code::FailedPrecondition,
            Refusal::Stopping => Code::Unavailable,
            Refusal::Storage(_) | Refusal::Bug => Code::Internal,
        };
        Status::new(code, refusal.to_string())
    }
}
