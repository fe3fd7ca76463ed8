//! Exports to an OpenTelemetry collector. The SDK sends from threads of its own, so a collector
//! that is down delays nothing.

use std::{error::Error, thread, time::Duration};

use opentelemetry::{
    KeyValue,
    metrics::{AsyncInstrument, Meter, MeterProvider},
    trace::TracerProvider,
};
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::{
    Resource,
    metrics::{Instrument, SdkMeterProvider, Stream},
    trace::{BatchConfigBuilder, BatchSpanProcessor, SdkTracerProvider},
};
use reqwest::{Url, blocking::Client};
use tokio::{sync::oneshot, time::timeout};

use super::{
    Source, Spans,
    metrics::{Kind, METRICS, Metric},
};
use crate::outbound;

/// How long a stop waits for the last export.
const LAST_EXPORT_TIMEOUT: Duration = Duration::from_secs(1);
/// The most series of one instrument. The SDK's default of 2,000 is reached by a few hundred nodes.
const MAX_SERIES: usize = 2_000_000;
/// Enough for a change to 8,000 nodes at once. Any more are dropped.
const MAX_QUEUED_SPANS: usize = 16_384;

pub(crate) struct Collector {
    metrics: SdkMeterProvider,
    traces: SdkTracerProvider,
}

impl Collector {
    pub(crate) fn start(url: &Url, source: &Source) -> Result<Self, Box<dyn Error>> {
        let client = outbound::client!(Client::builder(), url)?;
        let exporter = MetricExporter::builder().with_http().with_http_client(client.clone());
        let metrics = SdkMeterProvider::builder()
            .with_resource(resource())
            .with_periodic_exporter(exporter.with_endpoint(endpoint(url, "metrics")).build()?)
            .with_view(|_: &Instrument| {
                Stream::builder().with_cardinality_limit(MAX_SERIES).build().ok()
            })
            .build();
        let meter = metrics.meter("odvr");
        METRICS.iter().for_each(|metric| register(&meter, metric, source.clone()));

        let exporter = SpanExporter::builder().with_http().with_http_client(client);
        let batches = BatchConfigBuilder::default().with_max_queue_size(MAX_QUEUED_SPANS).build();
        let processor =
            BatchSpanProcessor::builder(exporter.with_endpoint(endpoint(url, "traces")).build()?)
                .with_batch_config(batches)
                .build();
        let traces =
            SdkTracerProvider::builder().with_resource(resource()).with_span_processor(processor);
        Ok(Self { metrics, traces: traces.build() })
    }

    pub(crate) fn spans(&self) -> Spans {
        Spans::new(self.traces.tracer("odvr"))
    }

    /// Sends what is left, unless that takes long.
    pub(crate) async fn close(self) {
        let (done, closed) = oneshot::channel();
        // Not a blocking task, which the runtime would wait for.
        thread::spawn(move || {
            done.send([self.traces.shutdown(), self.metrics.shutdown()].map(drop))
        });
        let _ = timeout(LAST_EXPORT_TIMEOUT, closed).await;
    }
}

fn endpoint(base: &Url, signal: &str) -> String {
    let mut url = base.clone();
    url.set_path(&format!("{}/v1/{signal}", base.path().trim_end_matches('/')));
    url.into()
}

fn resource() -> Resource {
    let name = std::env::var("OTEL_SERVICE_NAME").ok().filter(|name| !name.is_empty());
    Resource::builder().with_service_name(name.unwrap_or("odvr-controller".into())).build()
}

fn register(meter: &Meter, metric: &'static Metric, source: Source) {
    macro_rules! build {
        ($instrument:ident, $convert:expr) => {{
            let builder = meter.$instrument(metric.name).with_description(metric.help);
            builder.with_callback(callback(metric, source, $convert)).build();
        }};
    }
    match metric.kind {
        Kind::Gauge => build!(u64_observable_gauge, |value| value),
        Kind::Scaled(divisor) => build!(f64_observable_gauge, move |value| value as f64 / divisor),
        Kind::Counter => build!(u64_observable_counter, |value| value),
        Kind::Seconds => build!(f64_observable_counter, |value| value as f64 / 1e6),
    }
}

fn callback<T: 'static>(
    metric: &'static Metric,
    source: Source,
    convert: impl Fn(u64) -> T + Send + Sync + 'static,
) -> impl Fn(&dyn AsyncInstrument<T>) + Send + Sync {
    move |instrument| {
        let reading = source.read();
        metric.each(&reading, &reading.nodes, |labels, value| {
            let labels = labels.iter().map(|&(name, it)| KeyValue::new(name, it.to_owned()));
            instrument.observe(convert(value), &Vec::from_iter(labels));
        });
    }
}
