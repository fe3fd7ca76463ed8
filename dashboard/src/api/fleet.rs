//! The mesh key, and the controller's own addresses.

use axum::Json;
use odvr_controller::Handle;
use odvr_proto::v1::{ChangeAddressesRequest, ControllerAddress, GetRotationResponse};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Reply;
use crate::{auth::Admin, problem::Body};

/// What a change of the mesh key is waiting for.
#[utoipa::path(get, path = "/api/v1/mesh-key", tag = "admin", responses((status = OK, body = GetRotationResponse)))]
pub(super) async fn rotation(Admin(admin): Admin) -> Reply<GetRotationResponse> {
    Ok(Json(admin.read(Handle::rotation).await?))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RotationRequest {
    /// As from `odvr keygen`. A controller that holds the mesh key needs none.
    key: String,
    /// Go on even though that cuts off nodes that could not fetch the new key.
    force: bool,
}

/// Begins a change of the mesh key.
#[utoipa::path(
    post, path = "/api/v1/mesh-key", tag = "admin", request_body = RotationRequest,
    responses((status = OK, body = GetRotationResponse))
)]
pub(super) async fn rotate(
    Admin(admin): Admin,
    Body(RotationRequest { key, force }): Body<RotationRequest>,
) -> Reply<GetRotationResponse> {
    admin.rotate_mesh_key(key, force).await?;
    Ok(Json(admin.read(Handle::rotation).await?))
}

/// Where agents dial the controller.
#[utoipa::path(get, path = "/api/v1/controller-addresses", tag = "admin", responses((status = OK, body = [ControllerAddress])))]
pub(super) async fn addresses(Admin(admin): Admin) -> Reply<Vec<ControllerAddress>> {
    Ok(Json(admin.read(Handle::addresses).await?))
}

/// Each address is a `HOST:PORT`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct AddressChange {
    add: Vec<String>,
    remove: Vec<String>,
}

/// Changes the controller's further addresses, and waits a few seconds for nodes to learn them.
#[utoipa::path(
    post, path = "/api/v1/controller-addresses", tag = "admin", request_body = AddressChange,
    responses((status = OK, body = [ControllerAddress]))
)]
pub(super) async fn change_addresses(
    Admin(admin): Admin,
    Body(AddressChange { add, remove }): Body<AddressChange>,
) -> Reply<Vec<ControllerAddress>> {
    Ok(Json(admin.change_addresses(ChangeAddressesRequest { add, remove }).await?))
}
