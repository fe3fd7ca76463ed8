//! The pages and their assets, all inside the binary.

use axum::{
    Router,
    extract::{ConnectInfo, Path, Query, State},
    http::{HeaderMap, Method, StatusCode, header},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use odvr_controller::{BROWSER_LIFETIME, Refusal};
use serde::Deserialize;

use crate::{
    App,
    auth::{Viewer, set_cookie},
    problem::{Problem, not_found},
    street_map,
    transport::Caller,
};

/// One page serves them all, and draws what its path names.
const VIEWS: [&str; 10] = [
    "/",
    "/topology",
    "/paths",
    "/destinations",
    "/overhead",
    "/nodes",
    "/node",
    "/link",
    "/events",
    "/access",
];
const DEMO_SCRIPT: &str = "js/demo.js";

#[derive(rust_embed::Embed)]
#[folder = "assets"]
struct Assets;

pub(crate) fn router() -> Router<App> {
    let others = Router::new()
        .route("/login", get(login))
        .route("/assets/{*path}", get(asset))
        .route(street_map::PATH, get(street_map::file));
    VIEWS.into_iter().fold(others, |router, path| router.route(path, get(dashboard)))
}

async fn dashboard(viewer: Result<Viewer, Problem>) -> Response {
    match viewer {
        Ok(_) => Html(include_str!("../pages/dashboard.html")).into_response(),
        Err(_) => ask_to_sign_in("You are signed out"),
    }
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Login {
    code: String,
}

async fn login(
    method: Method,
    State(App { controller, .. }): State<App>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    Query(Login { code }): Query<Login>,
) -> Response {
    // Link checkers ask with HEAD, and must not spend the link.
    if method == Method::HEAD {
        return Html("").into_response();
    }
    match controller.sign_in(&code).await {
        // A page that moves on, not a redirect: after a click on another site, a browser would
        // keep a SameSite=Strict cookie from the redirected request.
        Ok(secret) => {
            let cookie = set_cookie(&controller, caller, &secret, BROWSER_LIFETIME);
            (cookie, Html(include_str!("../pages/signed-in.html"))).into_response()
        }
        Err(Refusal::SpentLink) => ask_to_sign_in("This link was already used, or has expired"),
        Err(refusal) => Problem::from(refusal).into_response(),
    }
}

fn ask_to_sign_in(heading: &'static str) -> Response {
    let page = include_str!("../pages/signed-out.html").replace("{heading}", heading);
    (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], Html(page)).into_response()
}

async fn asset(State(app): State<App>, Path(path): Path<String>, asked: HeaderMap) -> Response {
    let Some(file) = Assets::get(&path).filter(|_| path != DEMO_SCRIPT || app.demo.is_some())
    else {
        return not_found().await.into_response();
    };
    let hash = file.metadata.sha256_hash().first_chunk().copied().map_or(0, u64::from_be_bytes);
    let tag = format!("W/\"{hash:x}\"");
    let is_cached = asked.get(header::IF_NONE_MATCH).is_some_and(|theirs| *theirs == tag);
    let caching = [(header::ETAG, tag), (header::CACHE_CONTROL, "no-cache".into())];
    if is_cached {
        return (StatusCode::NOT_MODIFIED, caching).into_response();
    }
    (caching, [(header::CONTENT_TYPE, file.metadata.mimetype())], file.data).into_response()
}
