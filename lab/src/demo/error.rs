//! Why the demo stops early. Each message is one line.

use std::{io, net::SocketAddr};

use crate::testbed;

pub(super) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "the demo has room for {} more nodes, and they are all there",
        super::growth::SPARE_NODES
    )]
    NoSpareNode,
    #[error(transparent)]
    Testbed(#[from] testbed::Error),
    #[error(transparent)]
    Controller(#[from] odvr_controller::Error),
    #[error("{0} is in use; choose another --listen, or leave it out to get a free port")]
    PortInUse(SocketAddr),
    #[error("cannot listen on {0}: {1}; choose another --listen, such as 127.0.0.1:8080")]
    Listen(SocketAddr, io::Error),
    #[error("{0}")]
    Certificate(String),
    #[error("the simulator has ended")]
    SimulatorEnded,
    #[error(
        "the check needs two nodes four hops apart, besides the controller's; use a wider mesh"
    )]
    TooNarrow,
    #[error("the check failed: {0}")]
    Check(String),
    #[error("stopped by a signal before the end")]
    Interrupted,
}

impl Error {
    pub(super) fn system(action: &str) -> impl FnOnce(io::Error) -> Self {
        move |cause| testbed::Error::System { action: action.into(), cause }.into()
    }
}
