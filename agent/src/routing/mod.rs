//! The routing thread, which runs the router on Linux.
//!
//! Signalling, timers and data share this one thread, so a route has always changed before the
//! frame that tells of it leaves. Each turn of the loop feeds the router its frames, timers and
//! packets, and carries out the router's actions in order. The loop waits for single netlink
//! requests that change a route, but never for a dump, a sysctl, the disk or the controller.
//!
//! The rest of the agent reaches the thread through a [`RoutingHandle`].

mod event_loop;
mod handle;
mod state;
mod thread;
mod warnings;

pub(crate) use handle::{Command, RoutingHandle, Usage};
pub(crate) use state::RoutingState;
pub(crate) use thread::{InitialState, RoutingThread, Stopped};
