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

// Data flows one way. `ingest` parses each report into the `model`, and the `registry` keeps it.
// `policy`, `accounts`, `alerts`, `history`, `telemetry` and `api` read its snapshots, each with its
// own state. What operators want goes through `intent`: first to the `store`, then to the registry.
mod access;
mod accounts;
mod addressing;
mod alerts;
mod api;
mod chores;
mod clock;
mod controller;
mod error;
mod groups;
mod history;
mod ingest;
mod intent;
mod journal;
mod model;
mod options;
mod outages;
mod outbound;
mod refusal;
mod registry;
mod roll_call;
mod secret;
mod store;
mod telemetry;
mod timeline;
mod topology;
mod webhooks;
mod worker;

#[doc(hidden)]
pub mod policy;

pub use api::Handle;
pub use controller::Controller;
pub use error::Error;
pub use options::Options;
#[doc(hidden)]
pub use {
    access::BROWSER_LIFETIME,
    api::{Card, NamedRoute, NodeDetail, fuzz_reports},
    groups::Group,
    history::{ModeChange, Overhead, Rates, Reading, Spender, Summary},
    ingest::{Handshakes, accept},
    intent::role_for,
    refusal::Refusal,
    registry::Watcher,
    store::{check_backup, restore},
    timeline::{fuzz_history, rehearse_history},
    topology::Link,
};
