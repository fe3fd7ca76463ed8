//! Figures about the fleet: for Prometheus, for an OpenTelemetry collector, and for our own history.

mod chart;
mod collector;
mod metrics;
mod minutes;
mod sample;
mod spans;

pub(crate) use chart::{Chart, SavedChart};
pub use chart::{ModeChange, Overhead};
pub(crate) use collector::Collector;
pub(crate) use metrics::Metrics;
pub(crate) use minutes::Minutes;
pub(crate) use sample::{Sample, Totals};
pub(crate) use spans::{Delivery, Goal, Spans};
