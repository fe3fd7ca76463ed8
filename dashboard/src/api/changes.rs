//! Acting on nodes. Names are never in a path, where a browser would rewrite one such as `..`.

use std::collections::BTreeMap;

use axum::{Json, http::StatusCode};
use odvr_controller::{Refusal, role_for};
use odvr_proto::v1::{
    ChangeNodesRequest, Mode, NodeChange, PingRequest, PingResponse, RemoveNodeRequest,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::{
    auth::{Admin, Operator, Viewer},
    problem::{Asked, Body, Problem},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ModeRequest {
    node: String,
    /// `proactive`, `on-demand` or `auto`.
    mode: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ModeResponse {
    node: String,
    /// False if the change is queued until the node is back.
    applied: bool,
}

/// Sets one node's mode.
#[utoipa::path(
    put, path = "/api/v1/mode", tag = "operator", request_body = ModeRequest,
    responses((status = OK, body = ModeResponse))
)]
pub(super) async fn set_mode(
    Operator(operator): Operator,
    Body(ModeRequest { node, mode }): Body<ModeRequest>,
) -> Reply<ModeResponse> {
    let applied = operator.set_mode(&node, mode.parse().map_err(Refusal::Invalid)?).await?;
    Ok(Json(ModeResponse { node, applied }))
}

/// Give one of `nodes`, `selector` and `all`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ChangeRequest {
    nodes: Vec<String>,
    /// Nodes that carry every one of these labels.
    selector: BTreeMap<String, String>,
    all: bool,
    /// `proactive`, `on-demand` or `auto`.
    mode: Option<String>,
    set_labels: BTreeMap<String, String>,
    remove_labels: Vec<String>,
    /// By the agent's option names. All but `drain` need the admin role.
    set_settings: BTreeMap<String, String>,
    remove_settings: Vec<String>,
    /// Says what would change, and changes nothing.
    dry_run: bool,
}

/// Changes the modes, labels or settings of many nodes at once.
#[utoipa::path(
    post, path = "/api/v1/changes", tag = "operator", request_body = ChangeRequest,
    responses((status = OK, body = [NodeChange]))
)]
pub(super) async fn change_nodes(
    Operator(operator): Operator,
    Viewer(secret): Viewer,
    Body(it): Body<ChangeRequest>,
) -> Reply<Vec<NodeChange>> {
    let mode = it.mode.map_or(Ok(Mode::Unspecified), |it| it.parse()).map_err(Refusal::Invalid)?;
    let request = ChangeNodesRequest {
        nodes: it.nodes,
        selector: it.selector,
        all: it.all,
        mode: mode.into(),
        set_labels: it.set_labels,
        remove_labels: it.remove_labels,
        set_settings: it.set_settings,
        remove_settings: it.remove_settings,
        dry_run: it.dry_run,
    };
    Ok(Json(operator.authorize(&secret, role_for(&request))?.change_nodes(request).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Probe {
    /// A node's name.
    source: String,
    /// A node's name, or an address in the mesh.
    target: String,
    /// 0 means 3. At most 20.
    #[serde(default)]
    count: u32,
}

/// Has one node ping another.
#[utoipa::path(
    post, path = "/api/v1/ping", tag = "operator", request_body = Probe,
    responses((status = OK, body = PingResponse))
)]
pub(super) async fn ping(
    Operator(operator): Operator,
    Body(Probe { source, target, count }): Body<Probe>,
) -> Reply<PingResponse> {
    Ok(Json(operator.ping(PingRequest { source, target, count }).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Named {
    name: String,
}

/// Ends a node's session, voids its certificate, and forgets it. A controller that holds the mesh key
/// also voids its token, and changes the key.
#[utoipa::path(
    delete, path = "/api/v1/nodes", tag = "admin", params(Named), responses((status = NO_CONTENT))
)]
pub(super) async fn remove_node(
    Admin(admin): Admin,
    Asked(Named { name }): Asked<Named>,
) -> Result<StatusCode, Problem> {
    admin.remove_node(RemoveNodeRequest { node: name, force: false }).await?;
    Ok(StatusCode::NO_CONTENT)
}
