//! What every request must pass, and what every answer carries.

use std::net::IpAddr;

use axum::{
    extract::{ConnectInfo, Request, State},
    http::{HeaderValue, StatusCode, Uri, header},
    middleware::Next,
    response::Response,
};

use crate::{App, StreetMap, auth, problem::Problem, transport::Caller};

/// Only the server of tiles that the operator has named is let in, and only for its tiles.
pub(crate) fn content_security_policy(map: Option<&StreetMap>) -> HeaderValue {
    let origins = map.map(StreetMap::origins).unwrap_or_default();
    let [images, data] =
        origins.map(|it| it.map(|origin| format!(" {origin}")).unwrap_or_default());
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{images}; \
         connect-src 'self'{data}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'; trusted-types layout-worker"
    );
    policy.try_into().expect("an origin is plain text")
}

pub(crate) async fn screen(
    State(app): State<App>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if app.https_only && !caller.has_tls {
        let message = "this dashboard answers only over TLS; use https:// in place of http://";
        return Err(Problem(StatusCode::FORBIDDEN, message.into()));
    }
    let host = request.headers().get(header::HOST).map(|it| it.to_str().unwrap_or_default());
    let is_ours = host.is_none_or(|host| is_our_name(host, app.controller.dashboard_url()));
    // A page that has pointed its own name at us has no key, and a script may use any name.
    if !is_ours && auth::key(request.headers()).is_none_or(|it| app.controller.role(it).is_err()) {
        let message = "the dashboard does not know this host name; use its IP address, or start the controller with --dashboard-url";
        return Err(Problem(StatusCode::MISDIRECTED_REQUEST, message.into()));
    }
    Ok(next.run(request).await)
}

/// DNS can be made to lead any other name here.
fn is_our_name(host: &str, url: Option<&str>) -> bool {
    host_of(host).is_some_and(|name| {
        name.parse::<IpAddr>().is_ok() || name == "localhost" || Some(name) == url.and_then(host_of)
    })
}

/// Of a URL, or of `HOST:PORT`.
pub(crate) fn host_of(text: &str) -> Option<String> {
    let uri = text.parse::<Uri>().ok()?;
    Some(uri.host()?.trim_matches(['[', ']', '.']).to_ascii_lowercase())
}

pub(crate) async fn harden(State(policy): State<HeaderValue>, mut response: Response) -> Response {
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
    for (name, value) in [
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // With "no-referrer", some browsers also blank the Origin of our own requests.
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_localhost_and_the_public_name_are_ours() {
        let is_ours = |host| is_our_name(host, Some("https://mesh.example"));
        for good in ["127.0.0.1:7701", "[fd00::1]:80", "LocalHost", "Mesh.example.:8443"] {
            assert!(is_ours(good), "{good}");
        }
        for bad in ["", "other.example", "127.0.0.1.other.example", "mesh.example.other.example"] {
            assert!(!is_ours(bad), "{bad}");
        }
    }
}
