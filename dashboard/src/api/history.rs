//! The past of links and nodes, and the mesh's weak points.

use axum::{
    Json,
    extract::State,
    response::{IntoResponse, Response},
};
use odvr_proto::v1::{GetPastTopologyResponse, LinkRecord, NodeRecord, Period, WeakPoint};
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::Reply;
use crate::{
    App,
    auth::Viewer,
    problem::{Asked, Problem},
};

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub(super) struct During {
    /// In seconds since 1970. Without it, the period is an hour long.
    since: u64,
    /// Without it, the period ends now.
    until: u64,
}

impl From<During> for Period {
    fn from(During { since, until }: During) -> Self {
        Self { since, until }
    }
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub(super) struct Subject {
    /// A node's name.
    node: String,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub(super) struct Ends {
    /// A node's name.
    node: String,
    /// The other end of a link of that node.
    to: String,
}

impl Ends {
    fn names(self) -> Vec<String> {
        [self.node, self.to].into_iter().filter(|it| !it.is_empty()).collect()
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Moment {
    /// In seconds since 1970.
    time: u64,
}

/// Writes the JSON of a whole mesh away from the threads that read reports.
async fn large(app: &App, value: impl Serialize + Send + 'static) -> Result<Response, Problem> {
    Ok(app.controller.read(move |_| Json(value).into_response()).await?)
}

/// Each link over a period, or each link of one node, the worst first.
#[utoipa::path(
    get, path = "/api/v1/history/links", tag = "viewer", params(During, Subject),
    responses((status = OK, body = [LinkRecord]))
)]
pub(super) async fn link_records(
    _: Viewer,
    State(app): State<App>,
    Asked(during): Asked<During>,
    Asked(Subject { node }): Asked<Subject>,
) -> Result<Response, Problem> {
    large(&app, app.controller.link_records(during.into(), node).await?).await
}

/// The steps of one link, oldest first.
#[utoipa::path(
    get, path = "/api/v1/history/link", tag = "viewer", params(During, Ends),
    responses((status = OK, body = [LinkRecord]))
)]
pub(super) async fn link_history(
    _: Viewer,
    State(app): State<App>,
    Asked(during): Asked<During>,
    Asked(ends): Asked<Ends>,
) -> Reply<Vec<LinkRecord>> {
    Ok(Json(app.controller.link_history(ends.names(), during.into()).await?))
}

/// The steps of one node, oldest first.
#[utoipa::path(
    get, path = "/api/v1/history/node", tag = "viewer", params(During, Subject),
    responses((status = OK, body = [NodeRecord]))
)]
pub(super) async fn node_history(
    _: Viewer,
    State(app): State<App>,
    Asked(during): Asked<During>,
    Asked(Subject { node }): Asked<Subject>,
) -> Reply<Vec<NodeRecord>> {
    Ok(Json(app.controller.node_history(node, during.into()).await?))
}

/// Every node and link in the step that holds a time.
#[utoipa::path(
    get, path = "/api/v1/history/topology", tag = "viewer", params(Moment),
    responses((status = OK, body = GetPastTopologyResponse))
)]
pub(super) async fn past_topology(
    _: Viewer,
    State(app): State<App>,
    Asked(Moment { time }): Asked<Moment>,
) -> Result<Response, Problem> {
    large(&app, app.controller.past_topology(time).await?).await
}

/// The nodes and links whose loss would cut others off. One that is named comes with their names.
#[utoipa::path(
    get, path = "/api/v1/weak-points", tag = "viewer", params(Ends), responses((status = OK, body = [WeakPoint]))
)]
pub(super) async fn weak_points(
    _: Viewer,
    State(app): State<App>,
    Asked(ends): Asked<Ends>,
) -> Result<Response, Problem> {
    large(&app, app.controller.read(|it| it.weak_points(&ends.names())).await??).await
}
