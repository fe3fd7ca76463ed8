//! From a socket to the registry: connections, sessions, and the parsing of reports.

mod connection;
mod framing;
mod listener;
mod report;
mod session;

pub(crate) use connection::{Connection, Peer, local, remote};
pub(crate) use framing::{SessionBody, reports};
pub use listener::{Handshakes, accept};
pub(crate) use report::parse;
pub(crate) use session::Sessions;
