//! Who is asking. A handler that takes one of these runs for no one else.

use std::time::Duration;

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, HeaderName, StatusCode, header, request::Parts},
};
use cookie::Cookie;
use odvr_controller::{Handle, Refusal};
use odvr_proto::v1::Role;

use crate::{App, problem::Problem, transport::Caller};

/// A caller who may read. It holds the API key or the browser's secret.
pub(crate) struct Viewer(pub String);

/// A caller who may change modes, with a handle that acts in their name.
pub(crate) struct Operator(pub Handle);

/// A caller who may do anything, with a handle that acts in their name.
pub(crate) struct Admin(pub Handle);

impl FromRequestParts<App> for Viewer {
    type Rejection = Problem;

    async fn from_request_parts(request: &mut Parts, app: &App) -> Result<Self, Problem> {
        admit(request, &app.controller, Role::Viewer).map(|(secret, _)| Self(secret))
    }
}

impl FromRequestParts<App> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(request: &mut Parts, app: &App) -> Result<Self, Problem> {
        admit(request, &app.controller, Role::Operator).map(|(_, handle)| Self(handle))
    }
}

impl FromRequestParts<App> for Admin {
    type Rejection = Problem;

    async fn from_request_parts(request: &mut Parts, app: &App) -> Result<Self, Problem> {
        admit(request, &app.controller, Role::Admin).map(|(_, handle)| Self(handle))
    }
}

fn admit(request: &Parts, controller: &Handle, needed: Role) -> Result<(String, Handle), Problem> {
    let headers = &request.headers;
    let key = key(headers);
    let secret = key.map(String::from).or_else(|| browser_secret(headers, controller));
    let secret = secret.ok_or(Refusal::UnknownKey)?;
    let handle = controller.authorize(&secret, needed)?;
    if key.is_none() && !request.method.is_safe() {
        check_origin(headers)?;
    }
    Ok((secret, handle))
}

pub(crate) fn key(headers: &HeaderMap) -> Option<&str> {
    text(headers, header::AUTHORIZATION).and_then(Handle::bearer)
}

/// SameSite is not enough: another port of this host is the same site.
fn check_origin(headers: &HeaderMap) -> Result<(), Problem> {
    let origin = text(headers, header::ORIGIN).and_then(|origin| origin.split_once("://"));
    if origin.is_some_and(|(_, host)| Some(host) == text(headers, header::HOST)) {
        return Ok(());
    }
    let message = "the request came from another site; use the dashboard, or an API key";
    Err(Problem(StatusCode::FORBIDDEN, message.into()))
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Browsers share cookies between the ports of a host, so each controller has its own name.
fn cookie_name(controller: &Handle) -> String {
    format!("odvr_{}", controller.id())
}

fn browser_secret(headers: &HeaderMap, controller: &Handle) -> Option<String> {
    // Another program's cookie on this host need not be UTF-8.
    let lines = headers
        .get_all(header::COOKIE)
        .into_iter()
        .map(|it| String::from_utf8_lossy(it.as_bytes()));
    let name = cookie_name(controller);
    let ours =
        lines.flat_map(Cookie::split_parse).flatten().find(|cookie| cookie.name() == name)?;
    Some(ours.value().into())
}

/// The header that stores a browser's secret, or with no lifetime removes it.
pub(crate) fn set_cookie(
    controller: &Handle,
    caller: Caller,
    secret: &str,
    lifetime: Duration,
) -> [(HeaderName, String); 1] {
    let (name, seconds) = (cookie_name(controller), lifetime.as_secs());
    let secure = if caller.has_tls { "; Secure" } else { "" };
    let value =
        format!("{name}={secret}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Strict{secure}");
    [(header::SET_COOKIE, value)]
}
