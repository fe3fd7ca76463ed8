//! Join tokens and API keys.

use std::time::Duration;

use axum::{Json, extract::Path, http::StatusCode};
use odvr_controller::Refusal;
use odvr_proto::{
    token::USUAL_LIFETIME,
    v1::{CreateKeyResponse, CreateTokenResponse, Key, Role, Token},
};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Reply;
use crate::{
    auth::Admin,
    problem::{Body, Problem},
};

fn lifetime(seconds: u64) -> Option<Duration> {
    (seconds > 0).then(|| Duration::from_secs(seconds))
}

/// The join tokens, oldest first.
#[utoipa::path(get, path = "/api/v1/tokens", tag = "admin", responses((status = OK, body = [Token])))]
pub(super) async fn tokens(Admin(admin): Admin) -> Reply<Vec<Token>> {
    Ok(Json(admin.tokens().await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TokenRequest {
    /// How many nodes may join with it; 0 means 1.
    #[serde(default)]
    uses: u32,
    /// 0 means for ever. By default, 30 days.
    lifetime_seconds: Option<u64>,
}

/// Makes a join token, which cannot be shown again.
#[utoipa::path(
    post, path = "/api/v1/tokens", tag = "admin", request_body = TokenRequest,
    responses((status = OK, body = CreateTokenResponse))
)]
pub(super) async fn create_token(
    Admin(admin): Admin,
    Body(request): Body<TokenRequest>,
) -> Reply<CreateTokenResponse> {
    let lifetime = request.lifetime_seconds.map_or(Some(USUAL_LIFETIME), lifetime);
    Ok(Json(admin.create_token(request.uses, lifetime).await?))
}

/// Voids a token. Nodes that joined with it stay.
#[utoipa::path(delete, path = "/api/v1/tokens/{id}", tag = "admin", responses((status = NO_CONTENT)))]
pub(super) async fn revoke_token(
    Admin(admin): Admin,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    admin.revoke_token(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The API keys and the browsers that are signed in, oldest first.
#[utoipa::path(get, path = "/api/v1/keys", tag = "admin", responses((status = OK, body = [Key])))]
pub(super) async fn keys(Admin(admin): Admin) -> Json<Vec<Key>> {
    Json(admin.keys())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyRequest {
    /// `viewer`, `operator` or `admin`.
    role: String,
    /// Whose it is, for the audit log.
    #[serde(default)]
    name: String,
    /// 0 means for ever.
    #[serde(default)]
    lifetime_seconds: u64,
}

/// Makes an API key, which cannot be shown again.
#[utoipa::path(
    post, path = "/api/v1/keys", tag = "admin", request_body = KeyRequest,
    responses((status = OK, body = CreateKeyResponse))
)]
pub(super) async fn create_key(
    Admin(admin): Admin,
    Body(KeyRequest { role, name, lifetime_seconds }): Body<KeyRequest>,
) -> Reply<CreateKeyResponse> {
    let mut roles = [Role::Viewer, Role::Operator, Role::Admin].into_iter();
    let role =
        roles.find(|it| it.to_string().eq_ignore_ascii_case(role.trim())).ok_or_else(|| {
            Refusal::Invalid(format!("{role:?} is not a role; use viewer, operator or admin"))
        })?;
    Ok(Json(admin.create_key(role, name, lifetime(lifetime_seconds)).await?))
}

/// Voids a key, or signs a browser out.
#[utoipa::path(delete, path = "/api/v1/keys/{id}", tag = "admin", responses((status = NO_CONTENT)))]
pub(super) async fn revoke_key(
    Admin(admin): Admin,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    admin.revoke_key(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
