//! The odvr controller: it enrols agents, keeps each node's desired mode, and collects what the
//! nodes report. The mesh routes without it.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use odvr_controller::{Controller, Options};
//!
//! let listener = std::net::TcpListener::bind("127.0.0.1:7700")?;
//! let controller = Controller::start(Options::new("/var/lib/odvr-controller", listener)).await?;
//! controller.stop().await;
//! # Ok(())
//! # }
//! ```

mod access;
mod alerts;
mod changes;
mod chores;
mod controller;
mod error;
mod fleet;
mod glance;
mod grpc;
mod handle;
mod journal;
mod node;
mod options;
mod outbound;
mod paths;
mod refusal;
mod report;
mod rotation;
mod session;
mod steering;
mod store;
mod telemetry;
mod topology;
mod transport;
mod views;

#[doc(hidden)]
pub mod policy;

pub use controller::Controller;
pub use error::Error;
pub use handle::Handle;
pub use options::Options;
#[doc(hidden)]
pub use {
    access::BROWSER_LIFETIME,
    changes::role_for,
    refusal::Refusal,
    session::Watcher,
    store::{check_backup, restore},
    telemetry::{ModeChange, Overhead, activity::Summary},
    topology::Link,
    views::NodeDetail,
};
