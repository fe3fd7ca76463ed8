//! Why an attempt to talk to the controller ended.

use odvr_proto::names::printable;
use tonic::{Code, Status};

use crate::warning::{Warning, WarningKind};

pub(super) enum Failure {
    /// The attempt is worth making again as it is.
    Unreachable(String),
    /// The controller answered, and said no.
    Refused(String),
}

impl Failure {
    pub(super) fn refusal(controller: &str, why: &str) -> Warning {
        let text = format!("the controller at {} refused this node: {why}", printable(controller));
        Warning::new(WarningKind::ControllerRefused, text)
    }
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        use Code::{
            AlreadyExists, FailedPrecondition, InvalidArgument, PermissionDenied, Unauthenticated,
        };
        let message = printable(status.message());
        match status.code() {
            AlreadyExists | FailedPrecondition | InvalidArgument | PermissionDenied
            | Unauthenticated => Self::Refused(message),
            _ => Self::Unreachable(message),
        }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Unreachable(error.root_cause().to_string())
    }
}
