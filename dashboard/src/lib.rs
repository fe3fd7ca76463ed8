//! The odvr controller's HTTP side: the dashboard, its JSON API and `/metrics`.

mod api;
mod auth;
mod live;
mod pages;
mod problem;

use std::{io, net::TcpListener, time::Duration};

use axum::{
    Router,
    extract::DefaultBodyLimit,
    http::{HeaderValue, header},
    middleware::map_response,
    response::Response,
    routing::{get, put},
};
use odvr_controller::Handle;
use tokio_util::sync::CancellationToken;

/// How long a stop waits for requests under way.
const GRACE: Duration = Duration::from_millis(500);
const MAX_BODY_BYTES: usize = 4096;
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

#[derive(Clone)]
struct App {
    controller: Handle,
    stopping: CancellationToken,
}

/// Serves a controller's dashboard until `shutdown` completes, and then ends its live streams.
pub async fn serve(
    handle: Handle,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) -> io::Result<()> {
    let address = listener.local_addr()?;
    if !address.ip().is_loopback() {
        tracing::warn!(
            "the dashboard at {address} has no TLS, so keys and sign-ins cross the network in the clear"
        );
    }
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let stopping = CancellationToken::new();
    let app = router(App { controller: handle, stopping: stopping.clone() });
    let server =
        axum::serve(listener, app).with_graceful_shutdown(stopping.clone().cancelled_owned());
    let deadline = async {
        // A guard, so that the streams also end if this future is dropped.
        let stop = stopping.drop_guard();
        shutdown.await;
        drop(stop);
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        served = server => served,
        () = deadline => Ok(()),
    }
}

fn router(app: App) -> Router {
    Router::new()
        .route("/", get(pages::dashboard))
        .route("/login", get(pages::login))
        .route("/assets/{*path}", get(pages::asset))
        .route("/metrics", get(api::metrics))
        .route("/api/v1/session", get(api::session).delete(api::sign_out))
        .route("/api/v1/nodes", get(api::nodes))
        .route("/api/v1/nodes/{name}", get(api::node))
        .route("/api/v1/mode", put(api::set_mode))
        .route("/api/v1/links", get(api::links))
        .route("/api/v1/overhead", get(api::overhead))
        .route("/api/v1/netjson", get(api::netjson))
        .route("/api/v1/alerts", get(api::alerts))
        .route("/api/v1/destinations", get(api::destinations))
        .route("/api/v1/decisions", get(api::decisions))
        .route("/api/v1/history", get(api::history))
        .route("/api/v1/log", get(api::log))
        .route("/api/v1/audit", get(api::audit))
        .route("/api/v1/events", get(live::events))
        .fallback(problem::not_found)
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(map_response(harden))
        .with_state(app)
}

async fn harden(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // With "no-referrer", some browsers also blank the Origin of our own requests.
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
