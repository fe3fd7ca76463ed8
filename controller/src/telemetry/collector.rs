//! An OpenTelemetry collector. The SDK sends from threads of its own, so a dead one delays nothing.

use std::{thread, time::Duration};

use opentelemetry_otlp::{
    ExporterBuildError, MetricExporter, SpanExporter, WithExportConfig, WithHttpConfig,
};
use opentelemetry_sdk::Resource;
use reqwest::{Url, blocking::Client};
use tokio::{sync::oneshot, time::timeout};

use crate::{Handle, error::StartError, outbound};

/// How long a stop waits for the last export.
const LAST_EXPORT: Duration = Duration::from_secs(1);

pub(crate) struct Collector {
    url: Url,
    client: Client,
}

impl Collector {
    pub(crate) fn at(url: &str) -> Result<Self, StartError> {
        let url = outbound::parse("--otlp-endpoint", url)?;
        let client =
            outbound::client!(Client::builder(), &url).map_err(StartError::setup("OTLP"))?;
        Ok(Self { url, client })
    }

    fn endpoint(&self, signal: &str) -> String {
        let mut url = self.url.clone();
        url.set_path(&format!("{}/v1/{signal}", self.url.path().trim_end_matches('/')));
        url.into()
    }

    pub(super) fn for_metrics(&self) -> Result<MetricExporter, ExporterBuildError> {
        let builder = MetricExporter::builder().with_http().with_http_client(self.client.clone());
        builder.with_endpoint(self.endpoint("metrics")).build()
    }

    pub(super) fn for_spans(&self) -> Result<SpanExporter, ExporterBuildError> {
        let builder = SpanExporter::builder().with_http().with_http_client(self.client.clone());
        builder.with_endpoint(self.endpoint("traces")).build()
    }
}

pub(super) fn resource() -> Resource {
    let name = std::env::var("OTEL_SERVICE_NAME").ok().filter(|name| !name.is_empty());
    Resource::builder().with_service_name(name.unwrap_or("odvr-controller".into())).build()
}

impl Handle {
    pub(crate) async fn close_telemetry(&self) {
        let Some(spans) = self.fleet().spans.take_provider() else { return };
        let (metrics, (done, closed)) = (self.0.metrics.provider.clone(), oneshot::channel());
        // Not a blocking task, which the runtime would wait for.
        thread::spawn(move || done.send([spans.shutdown(), metrics.shutdown()].map(drop)));
        let _ = timeout(LAST_EXPORT, closed).await;
    }
}
