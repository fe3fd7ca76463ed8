//! Figures about the fleet: for Prometheus, for an OpenTelemetry collector, and for our own history.

pub(crate) mod activity;
mod chart;
mod collector;
mod metrics;
mod minutes;
mod sample;
mod series;
mod spans;

pub(crate) use activity::{Searches, Sent};
pub(crate) use chart::{Chart, SavedChart};
pub use chart::{ModeChange, Overhead};
pub(crate) use collector::Collector;
pub(crate) use metrics::Metrics;
pub(crate) use minutes::Minutes;
pub(crate) use sample::{Sample, Totals};
use series::Series;
pub(crate) use spans::{Delivery, Goal, Spans};
