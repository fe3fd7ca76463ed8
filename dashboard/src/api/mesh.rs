//! The mesh as it is now.

use std::convert::Infallible;

use axum::{
    Json,
    body::Body,
    extract::{Path, State},
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::stream;
use odvr_controller::{Handle, Link, NodeDetail, Overhead, Summary};
use odvr_proto::v1::{Alert, Destination, Node};
use serde::Serialize;

use super::Reply;
use crate::{App, auth::Viewer, problem::Problem};

type Viewed = Result<Response, Problem>;

/// Reads a view of the whole fleet and writes its JSON, both away from the threads that read reports.
async fn view<T: Serialize + 'static>(app: App, read: fn(&Handle) -> T) -> Viewed {
    Ok(app.controller.read(move |it| Json(read(it)).into_response()).await?)
}

/// The metrics, in Prometheus's text format.
#[utoipa::path(get, path = "/metrics", tag = "viewer", responses((status = OK, body = String)))]
pub(super) async fn metrics(
    _: Viewer,
    State(app): State<App>,
) -> Result<impl IntoResponse, Problem> {
    let parts = app.controller.read(Handle::metrics_in_parts).await?;
    let text = Body::from_stream(stream::iter(parts.map(Ok::<_, Infallible>)));
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// The figures of the overview.
#[utoipa::path(get, path = "/api/v1/summary", tag = "viewer", responses((status = OK, body = Summary)))]
pub(super) async fn summary(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, Handle::summary).await
}

/// Every node, in order of address.
#[utoipa::path(get, path = "/api/v1/nodes", tag = "viewer", responses((status = OK, body = [Node])))]
pub(super) async fn nodes(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, Handle::nodes).await
}

/// What one node last reported.
#[utoipa::path(
    get, path = "/api/v1/nodes/{name}", tag = "viewer", responses((status = OK, body = NodeDetail))
)]
pub(super) async fn node(
    _: Viewer,
    State(app): State<App>,
    Path(name): Path<String>,
) -> Reply<NodeDetail> {
    Ok(Json(app.controller.node_detail(&name)?))
}

/// The links between nodes, and those that were lost in the last hour.
#[utoipa::path(get, path = "/api/v1/links", tag = "viewer", responses((status = OK, body = [Link])))]
pub(super) async fn links(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, Handle::links).await
}

/// The last ten minutes of signalling.
#[utoipa::path(get, path = "/api/v1/overhead", tag = "viewer", responses((status = OK, body = Overhead)))]
pub(super) async fn overhead(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, Handle::overhead).await
}

/// The topology, as a NetJSON NetworkGraph.
#[utoipa::path(get, path = "/api/v1/netjson", tag = "viewer", responses((status = OK, body = Object)))]
pub(super) async fn netjson(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, Handle::network_graph).await
}

/// The alerts that are open, oldest first.
#[utoipa::path(get, path = "/api/v1/alerts", tag = "viewer", responses((status = OK, body = [Alert])))]
pub(super) async fn alerts(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, Handle::alerts).await
}

/// Destinations with demand, the dearest to find on demand first.
#[utoipa::path(
    get, path = "/api/v1/destinations", tag = "viewer", responses((status = OK, body = [Destination]))
)]
pub(super) async fn destinations(_: Viewer, State(app): State<App>) -> Viewed {
    view(app, |it| it.destinations(u32::MAX)).await
}
