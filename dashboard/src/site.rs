//! Where and how the dashboard is served.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    path::Path,
    sync::Arc,
    time::Duration,
};

use axum::{
    Router,
    extract::DefaultBodyLimit,
    http::Uri,
    middleware::{from_fn_with_state, map_response, map_response_with_state},
};
use futures_util::future::BoxFuture;
use odvr_controller::Handle;
use tokio_util::sync::CancellationToken;
use tower_http::compression::{CompressionLayer, CompressionLevel, predicate::SizeAbove};

use crate::{
    App, Certificate, Demo, StreetMap, api, demo, guard, pacing, pages, problem,
    transport::{Caller, Connections},
};

/// How long a stop waits for requests under way.
const STOP_TIMEOUT: Duration = Duration::from_millis(500);
/// Room for the names of a large fleet.
const MAX_BODY_BYTES: usize = 1 << 20;

/// A dashboard that is about to be served.
pub struct Site {
    listener: TcpListener,
    address: SocketAddr,
    /// With one, the port speaks TLS as well as plain HTTP.
    pub certificate: Option<Certificate>,
    /// Refuses plain HTTP.
    pub https_only: bool,
    /// Where people reach it, if not at its own address. See [`Self::parse_url`].
    pub public_url: Option<String>,
    /// Lets visitors meddle with the mesh.
    pub demo: Option<Arc<dyn Demo>>,
    /// Is drawn under the nodes that have coordinates.
    pub street_map: Option<StreetMap>,
}

impl Site {
    /// With plain HTTP alone.
    pub fn new(listener: TcpListener) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let (certificate, public_url, demo, street_map) = (None, None, None, None);
        Ok(Self { listener, address, certificate, https_only: false, public_url, demo, street_map })
    }

    /// Checks a public URL.
    pub fn parse_url(text: &str) -> Result<String, &'static str> {
        let uri = text.trim().parse::<Uri>().ok();
        let origin = uri.as_ref().filter(|uri| uri.path() == "/" && uri.query().is_none());
        let parts = origin.and_then(|uri| uri.scheme_str().zip(uri.authority()));
        match parts {
            Some((scheme @ ("http" | "https"), host)) if !host.as_str().contains('@') => {
                Ok(format!("{scheme}://{host}").to_lowercase())
            }
            _ => Err("give a scheme and a host, with no path, such as https://mesh.example:7701"),
        }
    }

    /// Where login links should lead.
    pub fn url(&self) -> String {
        let address = self.openable_address();
        let has_tls = self.https_only || self.certificate.is_some() || !address.ip().is_loopback();
        let own = || format!("{}://{address}", if has_tls { "https" } else { "http" });
        self.public_url.clone().unwrap_or_else(own)
    }

    /// A browser cannot open a wildcard address.
    fn openable_address(&self) -> SocketAddr {
        match self.address {
            any if !any.ip().is_unspecified() => any,
            SocketAddr::V4(any) => (Ipv4Addr::LOCALHOST, any.port()).into(),
            SocketAddr::V6(any) => (Ipv6Addr::LOCALHOST, any.port()).into(),
        }
    }

    /// If it needs a certificate and was given none, signs its own and keeps it in `folder`.
    pub fn certify_itself(&mut self, folder: &Path) -> Result<(), String> {
        if self.certificate.is_none() && (self.https_only || !self.address.ip().is_loopback()) {
            let mut names = vec![self.openable_address().ip().to_string(), "localhost".into()];
            names.extend(self.public_url.as_deref().and_then(guard::host_of));
            self.certificate = Some(Certificate::own(folder, names)?);
        }
        Ok(())
    }

    /// Serves until `shutdown` completes, and then ends its live streams.
    pub async fn serve(self, handle: Handle, shutdown: impl Future<Output = ()>) -> io::Result<()> {
        let stopping = CancellationToken::new();
        let server = self.server(handle, stopping.clone())?;
        let deadline = async {
            // A guard, so that the streams also end if this future is dropped.
            let stop = stopping.drop_guard();
            shutdown.await;
            drop(stop);
            tokio::time::sleep(STOP_TIMEOUT).await;
        };
        tokio::select! {
            served = server => served,
            () = deadline => Ok(()),
        }
    }

    /// The server is boxed here, or each crate that serves would compile it again.
    fn server(
        self,
        handle: Handle,
        stopping: CancellationToken,
    ) -> io::Result<BoxFuture<'static, io::Result<()>>> {
        let Self { listener, address, certificate, https_only, demo, street_map, .. } = self;
        if !address.ip().is_loopback() && !https_only {
            tracing::warn!(
                "the dashboard at {address} answers plain HTTP, over which keys cross the network in the clear{}",
                if certificate.is_some() { "; use https://, and add --https-only" } else { "" }
            );
        }
        let (controller, topics, street_map) = (handle, Arc::default(), street_map.map(Arc::new));
        let app = router(App {
            controller,
            https_only,
            demo,
            street_map,
            topics,
            stopping: stopping.clone(),
        });
        let service = app.into_make_service_with_connect_info::<Caller>();
        let server = axum::serve(Connections::accept(listener, certificate)?, service)
            .with_graceful_shutdown(stopping.cancelled_owned());
        Ok(Box::pin(server.into_future()))
    }
}

fn router(app: App) -> Router {
    // The live stream too, whose first event holds the whole mesh.
    let compression = CompressionLayer::new()
        .quality(CompressionLevel::Precise(2))
        .compress_when(SizeAbove::new(512));
    (pages::router().merge(api::router()))
        .merge(app.demo.clone().map(demo::router).unwrap_or_default())
        .fallback(problem::not_found)
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(from_fn_with_state(app.clone(), guard::screen))
        .layer(map_response_with_state(
            guard::content_security_policy(app.street_map.as_deref()),
            guard::harden,
        ))
        .layer(map_response(pacing::pace))
        .layer(compression)
        .with_state(app)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_use_tls_unless_they_stay_on_this_machine() {
        let url = |address: &str| {
            let site = Site::new(TcpListener::bind("127.0.0.1:0").unwrap()).unwrap();
            Site { address: address.parse().unwrap(), ..site }.url()
        };
        assert_eq!(url("127.0.0.1:80"), "http://127.0.0.1:80");
        assert_eq!(url("[::]:80"), "http://[::1]:80");
        assert_eq!(url("192.0.2.1:80"), "https://192.0.2.1:80");
    }

    #[test]
    fn a_public_url_is_an_origin() {
        assert_eq!(Site::parse_url(" HTTPS://Mesh.example/").unwrap(), "https://mesh.example");
        for bad in ["mesh.example", "https://mesh.example/odvr", "ftp://a", "https://me@a", ""] {
            assert!(Site::parse_url(bad).is_err(), "{bad}");
        }
    }
}
