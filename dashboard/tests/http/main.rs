//! The dashboard as browsers and scripts meet it: over real HTTP, on loopback.

mod access;
mod api;
#[allow(dead_code, reason = "only the controller's own tests use all of it")]
#[path = "../../../controller/tests/controller/harness.rs"]
mod harness;
mod site;
mod slow_disk;
mod tls;
