//! Single addresses and LANs: their modes, and what they cost.

use axum::{Json, extract::State};
use odvr_controller::{Handle, Refusal};
use odvr_proto::{
    destination::parse_word,
    v1::{Mode, SetDestinationModeRequest, SetDestinationModeResponse, Spending, UsageStep},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::{
    App,
    auth::{Operator, Viewer},
    problem::{Asked, Body},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct DestinationModeRequest {
    /// A prefix such as `10.78.4.0/24`, or a node's address.
    destination: String,
    /// `proactive`, `on-demand`, `auto`, or `inherit` for its node's mode.
    mode: String,
    /// Its node. Needed only if two nodes have the destination.
    #[serde(default)]
    node: String,
    /// Says what would change, and changes nothing.
    #[serde(default)]
    dry_run: bool,
}

/// Sets the mode of one address or LAN.
#[utoipa::path(
    put, path = "/api/v1/destinations/mode", tag = "operator", request_body = DestinationModeRequest,
    responses((status = OK, body = SetDestinationModeResponse))
)]
pub(super) async fn set_destination_mode(
    Operator(operator): Operator,
    Body(DestinationModeRequest { destination, mode, node, dry_run }): Body<DestinationModeRequest>,
) -> Reply<SetDestinationModeResponse> {
    let mode = parse_word(&mode).map_err(Refusal::Invalid)?;
    let (mode, inherit) = (mode.into(), mode == Mode::Unspecified);
    let request = SetDestinationModeRequest { destination, mode, inherit, node, dry_run };
    Ok(Json(operator.set_destination_mode(request).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Subject {
    /// A prefix, or a node's address.
    destination: String,
    /// Its node. Needed only if two nodes have the destination.
    #[serde(default)]
    node: String,
}

/// One destination's last hour, oldest first.
#[utoipa::path(
    get, path = "/api/v1/destinations/history", tag = "viewer", params(Subject),
    responses((status = OK, body = [UsageStep]))
)]
pub(super) async fn destination_history(
    _: Viewer,
    State(app): State<App>,
    Asked(Subject { destination, node }): Asked<Subject>,
) -> Reply<Vec<UsageStep>> {
    Ok(Json(app.controller.read(move |it| it.destination_history(&destination, &node)).await??))
}

/// What the mesh's signalling is spent on.
#[utoipa::path(get, path = "/api/v1/spending", tag = "viewer", responses((status = OK, body = Spending)))]
pub(super) async fn spending(_: Viewer, State(app): State<App>) -> Reply<Spending> {
    Ok(Json(app.controller.read(Handle::spending).await?))
}
