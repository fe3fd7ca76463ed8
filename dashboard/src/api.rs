//! The JSON API and the metrics.

use std::time::Duration;

use axum::{
    Json,
    extract::{
        Path, Query, State,
        rejection::{JsonRejection, QueryRejection},
    },
    http::{StatusCode, header},
    response::IntoResponse,
};
use odvr_controller::{Link, NodeDetail, Overhead, Refusal};
use odvr_proto::v1::{Alert, Destination, Node, Page};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    App,
    auth::{Admin, Operator, Viewer, set_cookie},
    problem::Problem,
};

pub(crate) async fn metrics(
    _: Viewer,
    State(app): State<App>,
) -> Result<impl IntoResponse, Problem> {
    // A large fleet takes long enough to hold up the other requests.
    let text = tokio::task::spawn_blocking(move || app.controller.metrics()).await;
    let text =
        text.map_err(|error| Problem(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// Lets a page tell a lost controller from a lapsed sign-in.
pub(crate) async fn session(_: Viewer) -> StatusCode {
    StatusCode::NO_CONTENT
}

pub(crate) async fn sign_out(
    Viewer(secret): Viewer,
    State(app): State<App>,
) -> Result<impl IntoResponse, Problem> {
    app.controller.sign_out(&secret).await?;
    Ok((StatusCode::NO_CONTENT, set_cookie(&app.controller, "", Duration::ZERO)))
}

pub(crate) async fn nodes(_: Viewer, State(app): State<App>) -> Json<Vec<Node>> {
    Json(app.controller.nodes())
}

pub(crate) async fn node(
    _: Viewer,
    State(app): State<App>,
    Path(name): Path<String>,
) -> Result<Json<NodeDetail>, Problem> {
    Ok(Json(app.controller.node_detail(&name)?))
}

pub(crate) async fn links(_: Viewer, State(app): State<App>) -> Json<Vec<Link>> {
    Json(app.controller.links())
}

pub(crate) async fn overhead(_: Viewer, State(app): State<App>) -> Json<Overhead> {
    Json(app.controller.overhead())
}

pub(crate) async fn netjson(_: Viewer, State(app): State<App>) -> Json<Value> {
    Json(app.controller.network_graph())
}

pub(crate) async fn alerts(_: Viewer, State(app): State<App>) -> Json<Vec<Alert>> {
    Json(app.controller.alerts())
}

pub(crate) async fn destinations(_: Viewer, State(app): State<App>) -> Json<Vec<Destination>> {
    Json(app.controller.destinations(u32::MAX))
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Paging {
    page_size: u32,
    page_token: String,
}

type Asked = Result<Query<Paging>, QueryRejection>;

fn page(asked: Asked) -> Result<Page, Refusal> {
    let Query(paging) = asked.map_err(|why| Refusal::Invalid(why.body_text()))?;
    Ok(Page { size: paging.page_size, token: paging.page_token })
}

fn paged(name: &str, (rows, token): (Vec<impl Serialize>, String)) -> Json<Value> {
    Json(json!({ name: rows, "next_page_token": token }))
}

pub(crate) async fn decisions(
    _: Viewer,
    State(app): State<App>,
    asked: Asked,
) -> Result<Json<Value>, Problem> {
    Ok(paged("decisions", app.controller.decisions(page(asked)?).await?))
}

pub(crate) async fn history(
    _: Viewer,
    State(app): State<App>,
    asked: Asked,
) -> Result<Json<Value>, Problem> {
    Ok(paged("minutes", app.controller.history(page(asked)?).await?))
}

pub(crate) async fn log(
    _: Viewer,
    State(app): State<App>,
    asked: Asked,
) -> Result<Json<Value>, Problem> {
    Ok(paged("events", app.controller.events(page(asked)?).await?))
}

pub(crate) async fn audit(
    _: Admin,
    State(app): State<App>,
    asked: Asked,
) -> Result<Json<Value>, Problem> {
    Ok(paged("events", app.controller.audit_log(page(asked)?).await?))
}

/// The name is here and not in the path, where a browser would rewrite one such as `..`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ModeRequest {
    node: String,
    mode: String,
}

pub(crate) async fn set_mode(
    Operator(operator): Operator,
    request: Result<Json<ModeRequest>, JsonRejection>,
) -> Result<Json<Value>, Problem> {
    let Json(ModeRequest { node, mode }) = request?;
    let applied = operator.set_mode(&node, mode.parse().map_err(Refusal::Invalid)?).await?;
    Ok(Json(json!({ "node": node, "applied": applied })))
}
