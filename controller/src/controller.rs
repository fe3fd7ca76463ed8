//! Starting and stopping: the one place that knows every part, and hands each what it needs.

use std::{io, path::Path, pin::pin, sync::Arc, time::Duration};

use futures_util::StreamExt;
use tokio::{
    net::{TcpListener, UnixListener},
    task::{JoinHandle, spawn_blocking},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{
    access::{Authority, Certificates, Enrolment, Keys, LoginLinks, Tokens},
    accounts::Accounts,
    addressing::{Directory, Leases},
    alerts::Alerts,
    api::{Handle, Parts, grpc},
    chores::Chores,
    clock::Clock,
    error::{Error, StartError},
    history::History,
    ingest::{self, Sessions},
    intent::{Changes, KeyRotation},
    journal::Journal,
    options::Options,
    outages::Outages,
    outbound,
    policy::Steering,
    registry::Registry,
    store::{Database, Store, StoreError},
    telemetry::{Collector, Source},
    timeline::Timeline,
    webhooks::{Receivers, Sender, Webhooks},
    worker::Worker,
};

/// A whole fleet dials at once after a restart. The kernel may allow fewer.
const BACKLOG: i32 = 4096;
/// How long a stop waits for peers to hang up. One across a broken mesh never will.
const HANG_UP_TIMEOUT: Duration = Duration::from_millis(500);

/// A running controller. Dropping it stops it in the background.
#[derive(Debug)]
pub struct Controller {
    handle: Handle,
    task: JoinHandle<()>,
    stop: DropGuard,
}

/// A controller that is ready to run.
struct Opened {
    parts: Arc<Parts>,
    listeners: Listeners,
    chores: Chores,
    collector: Option<Collector>,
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
        Ok(Self::spawn(opened.map_err(StartError::setup("the controller"))??))
    }

    /// This is no `async fn`, since what one calls is compiled again in each crate that awaits it.
    fn spawn(opened: Opened) -> Self {
        let handle = Handle::new(opened.parts.clone());
        tracing::info!("the controller is ready; agents dial {}", handle.advertise());
        if let Some(url) = handle.dashboard_url() {
            tracing::info!(
                "the dashboard is at {url}; `odvr login` prints a link that signs you in"
            );
        }
        let stop = opened.parts.stopping.clone().drop_guard();
        Self { task: tokio::spawn(run(opened)), handle, stop }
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

fn open(options: Options) -> Result<Opened, StartError> {
    let advertise = options.advertised()?;
    let otlp =
        options.otlp_endpoint.map(|url| outbound::parse("--otlp-endpoint", &url)).transpose()?;
    let receivers = Receivers::parse(&options.webhooks)?;
    let db = Database::open(&options.state_dir)?;
    let authority = Authority::open(&options.state_dir)?;
    let listeners = listen(options.listener, &db, &authority)?;
    let (ca_fingerprint, unreadable) = (authority.fingerprint(), unreadable(&options.state_dir));
    let sender = Sender {
        id: hex::encode(&ca_fingerprint[..4]),
        dashboard_url: options.dashboard_url.clone(),
    };
    let webhooks =
        Webhooks::open(&db, receivers, sender).map_err(StartError::setup("the webhooks"))?;

    let journal = Arc::new(Journal::load(&db).map_err(unreadable)?);
    let registry =
        Arc::new(Registry::load(&db, Clock::start(), journal.clone()).map_err(unreadable)?);
    let alerts = Alerts::load(&db, options.alert_delay, journal.clone()).map_err(unreadable)?;
    let accounts =
        Arc::new(Accounts::load(&db, registry.clone(), journal.clone()).map_err(unreadable)?);
    let source = Source {
        registry: registry.clone(),
        accounts: accounts.clone(),
        alerts: alerts.subscribe(),
        webhooks: webhooks.clone(),
    };
    let collector = otlp.map(|url| Collector::start(&url, &source)).transpose();
    let collector = collector.map_err(StartError::setup("OTLP"))?;
    let spans = Arc::new(collector.as_ref().map(Collector::spans).unwrap_or_default());

    let keys = Keys::load(&db, ca_fingerprint).map_err(unreadable)?;
    let hands_out = !options.ranges.nodes.is_empty();
    let leases = Arc::new(Leases::load(&db, options.ranges).map_err(unreadable)?);
    let rotation = KeyRotation::load(&db, registry.clone(), journal.clone(), leases.clone());
    let rotation = Arc::new(rotation.map_err(unreadable)?);
    if hands_out || options.mesh_key.is_some() {
        rotation.hold(&db, options.mesh_key).map_err(StartError::setup("the mesh key"))?;
    }
    let directory = Directory::load(&db, advertise.clone(), rotation.holds_key(), registry.clone());
    let directory = Arc::new(directory.map_err(unreadable)?);
    let addressing = (leases.clone(), directory.clone());
    let changes =
        Changes::load(&db, registry.clone(), addressing, spans.clone()).map_err(unreadable)?;
    let history = History::load(&db, registry.clone(), journal.clone()).map_err(unreadable)?;
    let timeline = Timeline::open(
        &options.state_dir,
        options.history_bytes,
        registry.clone(),
        journal.clone(),
    );
    let timeline = timeline.map_err(StartError::setup("the history"))?;
    let outages = Outages::new(&registry, journal.clone());
    let steering = Steering::new(options.tuning, registry.clone(), accounts.clone(), spans.clone());
    let lifetime = options.certificate_lifetime;
    let certificates =
        Arc::new(Certificates::new(authority, lifetime, registry.clone(), journal.clone()));
    let enrolment = Enrolment {
        certificates: certificates.clone(),
        registry: registry.clone(),
        leases: leases.clone(),
        directory: directory.clone(),
        rotation: rotation.clone(),
    };

    let no_thread = StartError::setup("a thread");
    let (store, stopping) = (Store::start(db).map_err(&no_thread)?, CancellationToken::new());
    let sessions = Sessions {
        registry: registry.clone(),
        certificates: certificates.clone(),
        store: store.clone(),
        spans,
        stopping: stopping.clone(),
        report_timeout: Sessions::REPORT_TIMEOUT,
        directory: directory.clone(),
    };
    let parts = Arc::new(Parts {
        store,
        journal,
        registry,
        sessions: sessions.into(),
        certificates,
        enrolment,
        leases,
        directory,
        tokens: Tokens { advertise, ca_fingerprint },
        keys,
        login_links: LoginLinks::new(options.dashboard_url),
        changes,
        rotation,
        steering: steering.into(),
        accounts,
        history,
        timeline: Worker::spawn_in_background("history", timeline).map_err(&no_thread)?,
        open_alerts: alerts.subscribe(),
        alerts: Worker::spawn("alerts", alerts).map_err(&no_thread)?,
        webhooks,
        metrics: source,
        views: Worker::spawn_in_background("views", ()).map_err(&no_thread)?,
        notice: options.notice,
        stopping,
    });
    let chores = Chores::new(parts.clone(), outages).map_err(no_thread)?;
    Ok(Opened { parts, listeners, chores, collector })
}

fn unreadable(folder: &Path) -> impl Fn(StoreError) -> StartError + Copy {
    move |error| StartError::Unreadable(folder.into(), error.to_string())
}

fn listen(
    tcp: std::net::TcpListener,
    db: &Database,
    authority: &Authority,
) -> Result<Listeners, StartError> {
    let tls = Arc::new(authority.server_config().map_err(StartError::setup("TLS"))?).into();
    let unix = db.folder().listen()?;
    let adopt = || -> io::Result<_> {
        tcp.set_nonblocking(true)?;
        socket2::SockRef::from(&tcp).listen(BACKLOG)?;
        Ok(Listeners { tcp: TcpListener::from_std(tcp)?, tls, unix: UnixListener::from_std(unix)? })
    };
    adopt().map_err(StartError::setup("the gRPC listeners"))
}

async fn run(Opened { parts, listeners, chores, collector }: Opened) {
    let posting = parts.webhooks.clone().run(
        parts.store.clone(),
        parts.journal.clone(),
        parts.open_alerts.clone(),
    );
    tokio::spawn(parts.stopping.clone().run_until_cancelled_owned(posting));
    let chores = tokio::spawn(chores.run());
    serve(&parts, listeners).await;
    parts.stopping.cancel();
    let _ = chores.await;
    parts.journal.save(&parts.store).await;
    parts.store.close().await;
    if let Some(collector) = collector {
        collector.close().await;
    }
}

/// Returns once the controller has been told to stop, and its peers have gone or been cut off.
async fn serve(parts: &Arc<Parts>, Listeners { tcp, tls, unix }: Listeners) {
    let (handle, cut) = (Handle::new(parts.clone()), CancellationToken::new());
    // One type for both, so that the server is compiled once.
    let remote = ingest::remote(tcp, tls, cut.clone()).boxed();
    let local = ingest::local(unix, cut.clone()).boxed();
    let mut servers =
        pin!(async { tokio::join!(grpc::serve(&handle, remote), grpc::serve(&handle, local)) });
    tokio::select! {
        _ = &mut servers => {}
        () = parts.stopping.cancelled() => {
            if timeout(HANG_UP_TIMEOUT, &mut servers).await.is_err() {
                cut.cancel();
                let _ = timeout(HANG_UP_TIMEOUT, servers).await;
            }
        }
    }
}
