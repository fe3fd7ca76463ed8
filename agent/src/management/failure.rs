//! Why an attempt to talk to the controller ended.

use odvr_proto::names::printable;
use tonic::{Code, Status};

pub(super) enum Failure {
    /// The attempt is worth making again as it is.
    Unreachable(String),
    /// The controller answered, and said no.
    Refused(String),
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        use Code::{AlreadyExists, InvalidArgument, PermissionDenied, Unauthenticated};
        let message = printable(status.message());
        match status.code() {
            AlreadyExists | InvalidArgument | PermissionDenied | Unauthenticated => {
                Self::Refused(message)
            }
            _ => Self::Unreachable(message),
        }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Unreachable(error.root_cause().to_string())
    }
}
