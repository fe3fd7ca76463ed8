//! A browser's sign-in.

use std::time::Duration;

use axum::{
    extract::{ConnectInfo, State},
    http::{HeaderMap, StatusCode},
    response::IntoResponse,
};
use odvr_controller::{BROWSER_LIFETIME, Refusal};

use crate::{
    App,
    auth::{self, Viewer, set_cookie},
    problem::Problem,
    transport::Caller,
};

/// Checks a credential.
#[utoipa::path(get, path = "/api/v1/session", tag = "viewer", responses((status = NO_CONTENT)))]
pub(super) async fn check(_: Viewer) -> StatusCode {
    StatusCode::NO_CONTENT
}

/// Trades the API key for a cookie, which has its role for a week or until the key goes.
#[utoipa::path(post, path = "/api/v1/session", tag = "viewer", responses((status = NO_CONTENT)))]
pub(super) async fn sign_in(
    State(App { controller, .. }): State<App>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    // Another site cannot make a browser send this header.
    let key = auth::key(&headers).ok_or(Refusal::UnknownKey)?;
    let secret = controller.sign_in_with_key(key).await?;
    Ok((StatusCode::NO_CONTENT, set_cookie(&controller, caller, &secret, BROWSER_LIFETIME)))
}

/// Signs a browser out. An API key is left alone.
#[utoipa::path(delete, path = "/api/v1/session", tag = "viewer", responses((status = NO_CONTENT)))]
pub(super) async fn sign_out(
    Viewer(secret): Viewer,
    State(App { controller, .. }): State<App>,
    ConnectInfo(caller): ConnectInfo<Caller>,
) -> Result<impl IntoResponse, Problem> {
    controller.sign_out(&secret).await?;
    Ok((StatusCode::NO_CONTENT, set_cookie(&controller, caller, "", Duration::ZERO)))
}
