//! Starting and stopping.

use std::{
    io,
    pin::pin,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{
    net::{TcpListener, UnixListener},
    sync::watch,
    task::{JoinHandle, spawn_blocking},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{
    Error, Handle, Options,
    access::{Access, Authority},
    alerts::Webhook,
    chores,
    error::StartError,
    fleet::Fleet,
    grpc,
    handle::{Caller, Shared, lock},
    store::Store,
    telemetry::{Collector, Metrics, Spans},
    transport,
};

/// A whole fleet dials at once after a restart. The kernel may allow fewer.
const BACKLOG: i32 = 4096;
/// How long a stop waits for peers to hang up. One across a broken mesh never will.
const GRACE: Duration = Duration::from_millis(500);

/// A running controller. Dropping it stops it in the background.
#[derive(Debug)]
pub struct Controller {
    handle: Handle,
    task: JoinHandle<()>,
    stop: DropGuard,
}

struct Listeners {
    tcp: TcpListener,
    tls: TlsAcceptor,
    unix: UnixListener,
}

impl Controller {
    /// Claims the state folder and serves, on the current tokio runtime, until stopped.
    pub async fn start(options: Options) -> Result<Self, Error> {
        let opened = spawn_blocking(|| open(options)).await;
        let (handle, listeners, webhook) =
            opened.map_err(StartError::setup("the controller"))??;
        tracing::info!("the controller is ready; agents dial {}", handle.0.advertise);
        if let Some(url) = &handle.0.dashboard_url {
            tracing::info!(
                "the dashboard is at {url}; `odvr login` prints a link that signs you in"
            );
        }
        let stop = handle.0.stopping.clone().drop_guard();
        Ok(Self { task: tokio::spawn(run(handle.clone(), listeners, webhook)), handle, stop })
    }

    /// What the dashboard is served from.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Ends every session and frees the state folder, even while handles remain.
    pub async fn stop(self) {
        drop(self.stop);
        if let Err(error) = self.task.await {
            tracing::error!("the controller did not stop cleanly: {error}");
        }
    }
}

fn open(options: Options) -> Result<(Handle, Listeners, Option<Webhook>), StartError> {
    let advertise = options.advertised()?;
    let collector = options.otlp_endpoint.as_deref().map(Collector::at).transpose()?;
    let webhook = options.webhook.as_deref().map(Webhook::at).transpose()?;
    let store = Store::open(&options.state_dir)?;
    let authority = Authority::open(&options.state_dir)?;
    let listeners = listen(options.listener, &store, &authority)?;
    let unreadable =
        |error: sled::Error| StartError::Unreadable(options.state_dir.clone(), error.to_string());
    let spans = Spans::new(collector.as_ref()).map_err(StartError::setup("tracing"))?;
    let fleet =
        Fleet::load(&store, options.tuning, options.alert_delay, spans).map_err(unreadable)?;
    let fleet = Arc::new(Mutex::new(fleet));
    Webhook::prepare(&store, webhook.is_some()).map_err(StartError::setup("the webhook"))?;
    let shared = Shared {
        access: Mutex::new(Access::load(&store).map_err(unreadable)?),
        metrics: Metrics::new(&fleet, collector.as_ref()).map_err(StartError::setup("metrics"))?,
        store: Mutex::new(Some(store)),
        fleet,
        authority,
        advertise,
        dashboard_url: options.dashboard_url,
        notice: options.notice,
        certificate_lifetime: options.certificate_lifetime,
        saved: watch::Sender::new(()),
        stopping: CancellationToken::new(),
    };
    let caller = Caller { actor: "the controller's own program".into(), span: None };
    Ok((Handle(Arc::new(shared), Arc::new(caller)), listeners, webhook))
}

fn listen(
    tcp: std::net::TcpListener,
    store: &Store,
    authority: &Authority,
) -> Result<Listeners, StartError> {
    let tls = Arc::new(authority.server_config().map_err(StartError::setup("TLS"))?).into();
    let unix = store.folder().listen()?;
    let adopt = || -> io::Result<_> {
        tcp.set_nonblocking(true)?;
        socket2::SockRef::from(&tcp).listen(BACKLOG)?;
        Ok(Listeners { tcp: TcpListener::from_std(tcp)?, tls, unix: UnixListener::from_std(unix)? })
    };
    adopt().map_err(StartError::setup("the gRPC listeners"))
}

async fn run(handle: Handle, Listeners { tcp, tls, unix }: Listeners, webhook: Option<Webhook>) {
    if let Some(webhook) = webhook {
        tokio::spawn(
            handle.0.stopping.clone().run_until_cancelled_owned(webhook.run(handle.clone())),
        );
    }
    // A task of its own, so that it never holds up the accepting of connections.
    let chores = tokio::spawn({
        let handle = handle.clone();
        async move { chores::run(&handle).await }
    });
    let cut = CancellationToken::new();
    let mut servers = pin!(async {
        tokio::join!(
            grpc::serve(&handle, transport::remote(tcp, tls, cut.clone())),
            grpc::serve(&handle, transport::local(unix, cut.clone())),
        )
    });
    tokio::select! {
        _ = &mut servers => {}
        () = handle.0.stopping.cancelled() => {
            if timeout(GRACE, &mut servers).await.is_err() {
                cut.cancel();
                let _ = timeout(GRACE, servers).await;
            }
        }
    }
    handle.0.stopping.cancel();
    let _ = chores.await;
    handle.save().await;
    let closing = handle.clone();
    let _ = spawn_blocking(move || drop(lock(&closing.0.store).take())).await;
    handle.close_telemetry().await;
}
