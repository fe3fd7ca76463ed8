//! The mesh as it is now.

use axum::{
    Json,
    extract::{Path, State},
    http::{StatusCode, header},
    response::IntoResponse,
};
use odvr_controller::{Link, NodeDetail, Overhead, Summary};
use odvr_proto::v1::{Alert, Destination, Node};
use serde_json::Value;

use super::Reply;
use crate::{App, auth::Viewer, problem::Problem};

/// The metrics, in Prometheus's text format.
#[utoipa::path(get, path = "/metrics", tag = "viewer", responses((status = OK, body = String)))]
pub(super) async fn metrics(
    _: Viewer,
    State(app): State<App>,
) -> Result<impl IntoResponse, Problem> {
    // A large fleet takes long enough to hold up the other requests.
    let text = tokio::task::spawn_blocking(move || app.controller.metrics()).await;
    let text =
        text.map_err(|error| Problem(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// The figures of the overview.
#[utoipa::path(get, path = "/api/v1/summary", tag = "viewer", responses((status = OK, body = Summary)))]
pub(super) async fn summary(_: Viewer, State(app): State<App>) -> Json<Summary> {
    Json(app.controller.summary())
}

/// Every node, in order of address.
#[utoipa::path(get, path = "/api/v1/nodes", tag = "viewer", responses((status = OK, body = [Node])))]
pub(super) async fn nodes(_: Viewer, State(app): State<App>) -> Json<Vec<Node>> {
    Json(app.controller.nodes())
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
pub(super) async fn links(_: Viewer, State(app): State<App>) -> Json<Vec<Link>> {
    Json(app.controller.links())
}

/// The last ten minutes of signalling.
#[utoipa::path(get, path = "/api/v1/overhead", tag = "viewer", responses((status = OK, body = Overhead)))]
pub(super) async fn overhead(_: Viewer, State(app): State<App>) -> Json<Overhead> {
    Json(app.controller.overhead())
}

/// The topology, as a NetJSON NetworkGraph.
#[utoipa::path(get, path = "/api/v1/netjson", tag = "viewer", responses((status = OK, body = Object)))]
pub(super) async fn netjson(_: Viewer, State(app): State<App>) -> Json<Value> {
    Json(app.controller.network_graph())
}

/// The alerts that are open, oldest first.
#[utoipa::path(get, path = "/api/v1/alerts", tag = "viewer", responses((status = OK, body = [Alert])))]
pub(super) async fn alerts(_: Viewer, State(app): State<App>) -> Json<Vec<Alert>> {
    Json(app.controller.alerts())
}

/// Destinations with demand, the dearest to find on demand first.
#[utoipa::path(
    get, path = "/api/v1/destinations", tag = "viewer", responses((status = OK, body = [Destination]))
)]
pub(super) async fn destinations(_: Viewer, State(app): State<App>) -> Json<Vec<Destination>> {
    Json(app.controller.destinations(u32::MAX))
}
