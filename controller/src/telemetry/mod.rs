//! Metrics and traces, for Prometheus and for an OpenTelemetry collector.

mod collector;
mod metrics;
mod prometheus;
mod spans;

pub(crate) use collector::Collector;
pub(crate) use metrics::Source;
pub(crate) use prometheus::scrape;
pub(crate) use spans::{Call, Goal, Spans};
