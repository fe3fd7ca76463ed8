//! A trace of each change of mode. Spans are made once they are over, so none is held open while a
//! node is away.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use ipnet::IpNet;
use odvr_proto::v1::Mode;
use opentelemetry::{
    Context, KeyValue,
    trace::{Span, SpanContext, TraceContextExt, Tracer},
};
use opentelemetry_sdk::trace::SdkTracer;
use parking_lot::Mutex;

use crate::model::{Name, Node};

/// An operator's call.
pub(crate) struct Call {
    /// The caller's own span, if they sent one.
    pub parent: Option<SpanContext>,
    pub began: SystemTime,
}

/// What a report must show for a change to count as applied.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    Revision(u64),
    Mode(IpNet, Mode),
}

/// A change on its way to one node.
struct Delivery {
    cause: SpanContext,
    since: SystemTime,
    goal: Goal,
}

/// The default has no collector, and does nothing.
#[derive(Default)]
pub(crate) struct Spans {
    tracer: Option<SdkTracer>,
    deliveries: Mutex<HashMap<Name, Delivery>>,
}

impl Spans {
    pub(super) fn new(tracer: SdkTracer) -> Self {
        Self { tracer: Some(tracer), deliveries: Mutex::default() }
    }

    /// Records a span that ends now.
    fn record(
        &self,
        name: &'static str,
        parent: Option<&SpanContext>,
        start: SystemTime,
        attributes: Vec<KeyValue>,
    ) -> Option<SpanContext> {
        let tracer = self.tracer.as_ref()?;
        let context = parent
            .map_or_else(Context::new, |it| Context::new().with_remote_span_context(it.clone()));
        let builder = tracer.span_builder(name).with_start_time(start).with_attributes(attributes);
        let mut span = builder.start_with_context(tracer, &context);
        span.end();
        Some(span.span_context().clone())
    }

    /// Records an operator's change, which has just been stored. The write began at `storing`.
    pub(crate) fn called(
        &self,
        call: &Call,
        actor: &str,
        mode: Mode,
        nodes: usize,
        storing: SystemTime,
    ) -> Option<SpanContext> {
        let attributes = vec![
            KeyValue::new("odvr.mode", mode.to_string()),
            KeyValue::new("odvr.actor", actor.to_owned()),
            KeyValue::new("odvr.nodes", nodes as i64),
        ];
        let span = self.record("set mode", call.parent.as_ref(), call.began, attributes)?;
        self.record("store", Some(&span), storing, Vec::new());
        Some(span)
    }

    pub(crate) fn decided(&self, mode: Mode, reason: &str) -> Option<SpanContext> {
        let attributes = vec![
            KeyValue::new("odvr.mode", mode.to_string()),
            KeyValue::new("odvr.reason", reason.to_owned()),
        ];
        self.record("decide mode", None, SystemTime::now(), attributes)
    }

    /// Starts to follow a change. Call it before the node is told, or its answer may come first.
    pub(crate) fn begin_delivery(&self, node: &Name, cause: Option<&SpanContext>, goal: Goal) {
        let Some(cause) = cause.cloned() else { return };
        let delivery = Delivery { cause, since: SystemTime::now(), goal };
        let earlier = self.deliveries.lock().insert(node.clone(), delivery);
        if let Some(earlier) = earlier {
            self.end_delivery(node, earlier, "superseded");
        }
    }

    /// Ends the node's delivery if its report shows it applied. `applying` is by the agent's clock.
    pub(crate) fn reported(&self, node: impl FnOnce() -> Arc<Node>, applying: Duration) {
        let Some(node) = self.tracer.as_ref().map(|_| node()) else { return };
        let is_applied = |delivery: &Delivery| match delivery.goal {
            Goal::Revision(revision) => node.status.message.applied_revision == revision,
            Goal::Mode(prefix, mode) => {
                node.status.destination(prefix).is_some_and(|it| it.mode == mode)
            }
        };
        let mut deliveries = self.deliveries.lock();
        if deliveries.get(&node.name).is_some_and(is_applied)
            && let Some(delivery) = deliveries.remove(&node.name)
        {
            drop(deliveries);
            let since = delivery.since;
            let start = SystemTime::now().checked_sub(applying).map_or(since, |it| it.max(since));
            let parent = self.end_delivery(&node.name, delivery, "applied");
            let attributes = vec![KeyValue::new("odvr.node", node.name.clone())];
            self.record("apply on agent", parent.as_ref(), start, attributes);
        }
    }

    /// Drops the delivery to a node that was removed.
    pub(crate) fn forget(&self, node: &str) {
        self.deliveries.lock().remove(node);
    }

    fn end_delivery(
        &self,
        node: &Name,
        it: Delivery,
        outcome: &'static str,
    ) -> Option<SpanContext> {
        let attributes =
            vec![KeyValue::new("odvr.node", node.clone()), KeyValue::new("odvr.outcome", outcome)];
        self.record("deliver", Some(&it.cause), it.since, attributes)
    }
}
