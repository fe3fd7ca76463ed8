//! OTLP, against a receiver on loopback.

use odvr_proto::v1::*;
use opentelemetry_proto::tonic::collector::{
    metrics::v1::ExportMetricsServiceRequest, trace::v1::ExportTraceServiceRequest,
};
use prost::Message;
use tonic::Request;

use crate::{
    harness::{PATIENCE, Rig, until},
    receiver::Receiver,
};

#[tokio::test]
async fn a_collector_gets_the_metrics_and_one_trace_from_the_callers_span_to_the_agent() {
    let collector = Receiver::start(0).await;
    let rig = Rig::start_with(|it| it.otlp_endpoint(format!("{}/otlp/", collector.url))).await;
    let (_, mut agent) = rig.join(1).await;
    let mut client = rig.node_service();
    // The first caller does not sample its trace, so nothing of that one is sent.
    for (trace, flags, mode) in [("06", "00", Mode::OnDemand), ("07", "01", Mode::Proactive)] {
        let mut request = Request::new(SetModeRequest { node: "n1".into(), mode: mode.into() });
        let parent = format!("00-{}-{}-{flags}", trace.repeat(16), "09".repeat(8));
        request.metadata_mut().insert("traceparent", parent.parse().unwrap());
        for state in ["ot=th:8", "other=1"] {
            request.metadata_mut().append("tracestate", state.parse().unwrap());
        }
        tokio::join!(client.set_mode(request), agent.obey(1)).0.unwrap();
    }
    rig.controller.stop().await;

    let exports = until(|| collector.bodies("/otlp/v1/metrics").pop()).await;
    let scopes = ExportMetricsServiceRequest::decode(exports)
        .unwrap()
        .resource_metrics
        .remove(0)
        .scope_metrics;
    assert!(scopes[0].metrics.iter().any(|it| it.name == "odvr.node.mode"));

    let exports = collector
        .bodies("/otlp/v1/traces")
        .into_iter()
        .map(|it| ExportTraceServiceRequest::decode(it).unwrap());
    let spans: Vec<_> = exports
        .flat_map(|it| it.resource_spans)
        .flat_map(|it| it.scope_spans)
        .flat_map(|it| it.spans)
        .collect();
    assert!(spans.iter().all(
        |span| span.trace_id == [7; 16] && span.start_time_unix_nano <= span.end_time_unix_nano
    ));
    spans.iter().for_each(|span| assert_eq!(span.trace_state, "ot=th:8,other=1"));
    let span = |name| spans.iter().find(|span| span.name == name).unwrap();
    assert_eq!(span("set mode").parent_span_id, [9; 8]);
    for (child, parent) in
        [("store", "set mode"), ("deliver", "set mode"), ("apply on agent", "deliver")]
    {
        assert_eq!(span(child).parent_span_id, span(parent).span_id, "{child}");
    }
}

#[tokio::test]
async fn changes_and_a_stop_go_ahead_while_a_collector_never_answers() {
    let mute = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let rig =
        Rig::start_with(|it| it.otlp_endpoint(format!("http://{}", mute.local_addr().unwrap())))
            .await;
    let (_, mut agent) = rig.join(1).await;
    let mut change = async || {
        assert!(tokio::join!(rig.set_mode("n1", Mode::Proactive), agent.obey(1)).0.unwrap())
    };
    change().await;
    let _stuck = tokio::time::timeout(PATIENCE, mute.accept()).await.unwrap();
    for _ in 0..20 {
        change().await;
    }
    tokio::time::timeout(PATIENCE, rig.restart()).await.unwrap();
}
