//! The odvr controller's HTTP side: the dashboard, its JSON API and `/metrics`.

mod api;
mod auth;
mod certificate;
mod demo;
mod guard;
mod live;
mod pacing;
mod pages;
mod problem;
mod site;
mod street_map;
mod transport;

use std::{io, net::TcpListener, sync::Arc};

use odvr_controller::Handle;
use tokio_util::sync::CancellationToken;
#[doc(hidden)]
pub use {
    certificate::{Certificate, Pem},
    demo::{Act, Answer, Demo, Stage},
    site::Site,
    street_map::StreetMap,
};

#[derive(Clone)]
struct App {
    controller: Handle,
    https_only: bool,
    demo: Option<Arc<dyn Demo>>,
    street_map: Option<Arc<StreetMap>>,
    topics: Arc<live::Topics>,
    stopping: CancellationToken,
}

/// Serves a controller's dashboard over plain HTTP until `shutdown` completes, and then ends its
/// live streams.
pub async fn serve(
    handle: Handle,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) -> io::Result<()> {
    Site::new(listener)?.serve(handle, shutdown).await
}
