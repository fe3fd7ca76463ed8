//! A trace of each change of mode. Spans are made once they are over, so none is held open while a
//! node is away.

use std::time::{Duration, SystemTime};

use odvr_proto::v1::{Decision, Mode};
use opentelemetry::{
    Context, KeyValue,
    trace::{Span, SpanContext, TraceContextExt, Tracer, TracerProvider},
};
use opentelemetry_otlp::ExporterBuildError;
use opentelemetry_sdk::trace::{BatchConfigBuilder, BatchSpanProcessor, SdkTracerProvider};

use super::collector::{Collector, resource};
use crate::{handle::Caller, node::Node};

/// Enough for a change to 8,000 nodes at once. Any more are dropped.
const MAX_QUEUED: usize = 16_384;

/// What a report must show for a change to count as applied.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    Revision(u64),
    Mode(Mode),
}

/// A change on its way to one node.
pub(crate) struct Delivery {
    cause: SpanContext,
    since: SystemTime,
    goal: Goal,
}

/// With no collector, it does nothing.
pub(crate) struct Spans(Option<SdkTracerProvider>);

impl Spans {
    pub(crate) fn new(collector: Option<&Collector>) -> Result<Self, ExporterBuildError> {
        let Some(collector) = collector else { return Ok(Self(None)) };
        let batches = BatchConfigBuilder::default().with_max_queue_size(MAX_QUEUED).build();
        let processor =
            BatchSpanProcessor::builder(collector.for_spans()?).with_batch_config(batches).build();
        Ok(Self(Some(
            SdkTracerProvider::builder()
                .with_resource(resource())
                .with_span_processor(processor)
                .build(),
        )))
    }

    pub(super) fn take_provider(&mut self) -> Option<SdkTracerProvider> {
        self.0.take()
    }

    /// A span that ends now.
    fn record(
        &self,
        name: &'static str,
        parent: Option<&SpanContext>,
        start: SystemTime,
        attributes: Vec<KeyValue>,
    ) -> Option<SpanContext> {
        let tracer = self.0.as_ref()?.tracer("odvr");
        let context = parent
            .map_or_else(Context::new, |it| Context::new().with_remote_span_context(it.clone()));
        let builder = tracer.span_builder(name).with_start_time(start).with_attributes(attributes);
        let mut span = builder.start_with_context(&tracer, &context);
        span.end();
        Some(span.span_context().clone())
    }

    /// An operator's change has just been stored.
    pub(crate) fn called(
        &self,
        caller: &Caller,
        mode: Mode,
        nodes: usize,
        [called, storing]: [SystemTime; 2],
    ) -> Option<SpanContext> {
        let attributes = vec![
            KeyValue::new("odvr.mode", mode.to_string()),
            KeyValue::new("odvr.actor", caller.actor.clone()),
            KeyValue::new("odvr.nodes", nodes as i64),
        ];
        let call = self.record("set mode", caller.span.as_ref(), called, attributes)?;
        self.record("store", Some(&call), storing, Vec::new());
        Some(call)
    }

    pub(crate) fn decided(&self, decision: &Decision) -> Option<SpanContext> {
        let attributes = vec![
            KeyValue::new("odvr.mode", decision.mode().to_string()),
            KeyValue::new("odvr.reason", decision.reason.clone()),
        ];
        self.record("decide mode", None, SystemTime::now(), attributes)
    }

    pub(crate) fn begin_delivery(&self, node: &mut Node, cause: Option<&SpanContext>, goal: Goal) {
        self.end_delivery(node, "superseded");
        node.delivery =
            cause.map(|cause| Delivery { cause: cause.clone(), since: SystemTime::now(), goal });
    }

    /// `applying` is by the agent's own clock.
    pub(crate) fn end_if_applied(&self, node: &mut Node, applying: Duration) {
        let Some(&Delivery { since, goal, .. }) = node.delivery.as_ref() else { return };
        let is_applied = match goal {
            Goal::Revision(revision) => node.status.applied_revision == revision,
            Goal::Mode(mode) => node.mode() == mode,
        };
        if is_applied {
            let start = SystemTime::now().checked_sub(applying).map_or(since, |it| it.max(since));
            let delivery = self.end_delivery(node, "applied");
            let attributes = vec![KeyValue::new("odvr.node", node.status.name.clone())];
            self.record("apply on agent", delivery.as_ref(), start, attributes);
        }
    }

    fn end_delivery(&self, node: &mut Node, outcome: &'static str) -> Option<SpanContext> {
        let Delivery { cause, since, .. } = node.delivery.take()?;
        let attributes = vec![
            KeyValue::new("odvr.node", node.status.name.clone()),
            KeyValue::new("odvr.outcome", outcome),
        ];
        self.record("deliver", Some(&cause), since, attributes)
    }
}
