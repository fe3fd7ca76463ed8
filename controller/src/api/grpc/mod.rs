//! The gRPC services. Each method first checks its caller, and then leaves the work to the handle.

mod admin;
mod agent;
mod destinations;
mod fleet;
mod monitoring;
mod node;
mod operations;
mod watch;

use std::{collections::HashMap, convert::Infallible, error::Error};

use futures_util::{Stream, StreamExt};
use odvr_proto::{
    DESCRIPTORS,
    v1::{
        Role, admin_service_server, agent_service_server, alert_service_server,
        assignment_service_server, controller_service_server, destination_service_server,
        fleet_service_server, history_service_server, name_service_server, node_service_server,
        operations_service_server,
    },
};
use opentelemetry::{
    propagation::TextMapPropagator,
    trace::{SpanContext, TraceContextExt},
};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tonic::{Request, metadata::MetadataMap, transport::Server};
use tonic_health::ServingStatus;
use tower::util::MapRequestLayer;

use super::Handle;
use crate::{
    access::Caller,
    ingest::{Connection, Peer, SessionBody},
    refusal::Refusal,
};

const MAX_CALL_BYTES: usize = 64 << 10;
const MAX_CALLS_PER_CONNECTION: u32 = 32;

/// The services are not on [`Handle`] itself, whose trait implementations would be public.
#[derive(Clone)]
struct Services(Handle);

/// Serves until the controller stops and the connections have closed.
pub(crate) async fn serve(handle: &Handle, connections: impl Stream<Item = Connection>) {
    if let Err(error) = try_to_serve(handle, connections).await {
        tracing::error!("the gRPC server failed: {error}");
    }
}

async fn try_to_serve(
    handle: &Handle,
    connections: impl Stream<Item = Connection>,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    macro_rules! service {
        ($module:ident :: $server:ident) => {{
            reporter.set_service_status($module::SERVICE_NAME, ServingStatus::Serving).await;
            $module::$server::new(Services(handle.clone()))
                .max_decoding_message_size(MAX_CALL_BYTES)
        }};
    }
    let router = Server::builder()
        .layer(MapRequestLayer::new(SessionBody::set_aside))
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .add_service(service!(agent_service_server::AgentServiceServer))
        .add_service(service!(node_service_server::NodeServiceServer))
        .add_service(service!(fleet_service_server::FleetServiceServer))
        .add_service(service!(operations_service_server::OperationsServiceServer))
        .add_service(service!(destination_service_server::DestinationServiceServer))
        .add_service(service!(admin_service_server::AdminServiceServer))
        .add_service(service!(assignment_service_server::AssignmentServiceServer))
        .add_service(service!(controller_service_server::ControllerServiceServer))
        .add_service(service!(name_service_server::NameServiceServer))
        .add_service(service!(history_service_server::HistoryServiceServer))
        .add_service(service!(alert_service_server::AlertServiceServer))
        .add_service(health.max_decoding_message_size(MAX_CALL_BYTES))
        .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_CALL_BYTES))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(MAX_CALL_BYTES));
    let connections = connections.map(Ok::<_, Infallible>);
    Ok(router.serve_with_incoming_shutdown(connections, handle.parts.stopping.cancelled()).await?)
}

impl Services {
    /// A handle that acts for the sender, if they have the role. A node's certificate gives none.
    fn caller<T>(&self, request: &Request<T>, needed: Role) -> Result<Handle, Refusal> {
        let header = |name| request.metadata().get(name).and_then(|it| it.to_str().ok());
        let actor = match request.extensions().get() {
            Some(Peer::Local(Some(user))) => Caller::named(format!("local user {user}")),
            Some(Peer::Local(None)) => Caller::named("local user"),
            _ => {
                let key =
                    header("authorization").and_then(Handle::bearer).ok_or(Refusal::UnknownKey)?;
                self.0.parts.keys.authorize(key, needed)?
            }
        };
        Ok(self.0.acting_for(actor, span_in(request.metadata())))
    }

    fn admit<T>(&self, request: Request<T>, needed: Role) -> Result<(Handle, T), Refusal> {
        Ok((self.caller(&request, needed)?, request.into_inner()))
    }
}

/// The caller's span, by W3C Trace Context. Its `tracestate` may come in several headers.
fn span_in(metadata: &MetadataMap) -> Option<SpanContext> {
    let carrier = HashMap::from(["traceparent", "tracestate"].map(|name| {
        let values = metadata.get_all(name).iter().filter_map(|it| it.to_str().ok());
        (name.to_owned(), values.collect::<Vec<_>>().join(","))
    }));
    let context = TraceContextPropagator::new().extract(&carrier);
    Some(context.span().span_context().clone()).filter(SpanContext::is_valid)
}
