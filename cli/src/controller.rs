//! `odvr controller`: the controller and its dashboard, until a signal stops them.

use std::{
    io::ErrorKind,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, anyhow};
use ipnet::IpNet;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use odvr_agent::cli;
use odvr_common::{
    cli::Usage, process::shutdown_signal, systemd::notify_systemd, text_file::read_text,
};
use odvr_controller::{Controller, Options};
use odvr_dashboard::{Certificate, Pem, Site, StreetMap};
use odvr_routing::Range;

pub(crate) const STATE_DIR: &str = "/var/lib/odvr-controller";
const GRPC_PORT: u16 = 7700;
const MAX_PEM_BYTES: u64 = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the controller keeps its CA, its nodes and their modes
    #[arg(long, value_name = "DIR", default_value = STATE_DIR)]
    state_dir: PathBuf,

    /// Hand out addresses from this range, such as 10.77.0.0/16, and the mesh key. Once for each IP version
    #[arg(long, value_name = "CIDR", value_parser = cli::parse_mesh_range)]
    mesh_range: Vec<IpNet>,

    /// Hand out LANs from this range, as in `odvr agent`. May repeat
    #[arg(long, value_name = "CIDR", value_parser = cli::parse_lan_range)]
    lan_range: Vec<Range>,

    /// The key of a mesh that is running already, for the controller to hold [default: with
    /// --mesh-range, one that it makes]
    #[arg(long, value_name = "FILE")]
    mesh_key_file: Option<PathBuf>,

    /// Where agents and remote clients connect, over TLS [default: 127.0.0.1:7700, or with
    /// --mesh-range port 7700 on every address]
    #[arg(long, value_name = "IP:PORT")]
    grpc_listen: Option<SocketAddr>,

    /// Where the dashboard, its API and /metrics are served. Off loopback it speaks TLS too
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:7701")]
    http_listen: SocketAddr,

    /// The dashboard's certificate and its chain, in PEM [default: one that it signs itself]
    #[arg(long, value_name = "FILE", requires = "http_key_file")]
    http_cert_file: Option<PathBuf>,

    /// That certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "http_cert_file")]
    http_key_file: Option<PathBuf>,

    /// Refuse plain HTTP
    #[arg(long)]
    https_only: bool,

    /// Where people open the dashboard, if by a name or through a proxy, such as https://mesh.example
    #[arg(long, value_name = "URL", value_parser = Site::parse_url)]
    dashboard_url: Option<String>,

    /// The address that join tokens tell agents to dial [default: that of --grpc-listen, or the
    /// first of --mesh-range]
    #[arg(long, value_name = "HOST:PORT")]
    advertise: Option<String>,

    /// How many bytes of signalling a millisecond of waiting for a route is worth
    #[arg(long, value_name = "BYTES", default_value_t = 1000)]
    wait_price: u32,

    /// The bytes a second, for each node, that automatic modes may spend on proactive routes
    #[arg(long, value_name = "BYTES", default_value_t = 150)]
    overhead_budget: u32,

    /// How long a fault must last to open an alert
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    alert_delay: Duration,

    /// Post each alert here as JSON, or in another form with slack=, discord=, ntfy= or alertmanager=
    /// before the URL. May repeat
    #[arg(long, value_name = "URL")]
    webhook: Vec<String>,

    /// The most that a week of links and nodes may take on disk, in megabytes
    #[arg(long, value_name = "MB", default_value_t = 256, value_parser = clap::value_parser!(u32).range(4..))]
    history_megabytes: u32,

    #[command(flatten)]
    map: MapArgs,

    /// Send metrics and traces to this collector, by OTLP over HTTP, such as http://127.0.0.1:4318
    #[arg(long, value_name = "URL")]
    otlp_endpoint: Option<String>,

    /// How long a node's certificate lasts. It is renewed half way
    #[arg(long, value_name = "TIME", default_value = "365d", value_parser = certificate_lifetime)]
    certificate_lifetime: Duration,
}

#[derive(clap::Args)]
pub(crate) struct MapArgs {
    /// Draw a street map under the nodes, from a PMTiles file or a URL with {z}, {x} and {y} in it
    #[arg(long, value_name = "FILE")]
    street_map: Option<PathBuf>,

    /// Whom that map credits [default: what the file says, or the URL's host]
    #[arg(long, value_name = "TEXT")]
    street_map_credit: Option<String>,
}

impl MapArgs {
    pub(crate) fn read(self) -> anyhow::Result<Option<StreetMap>> {
        let Some(given) = self.street_map.map(|it| it.display().to_string()) else {
            return Ok(None);
        };
        // A URL may hold a key.
        let shown = if given.contains("://") { "that URL".into() } else { format!("{given:?}") };
        let mut map = StreetMap::parse(&given)
            .map_err(|why| anyhow!("cannot use {shown} for --street-map: {why}"))?;
        map.attribution = self.street_map_credit;
        Ok(Some(map))
    }
}

fn certificate_lifetime(text: &str) -> Result<Duration, &'static str> {
    let lifetime = humantime::parse_duration(text).ok();
    lifetime.filter(|it| it.as_secs() >= 10).ok_or("give a time of 10s or more, such as 90d")
}

pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let shutdown = shutdown_signal()?;
    cli::check_ranges(&args.mesh_range, &args.lan_range).map_err(Usage)?;
    let mesh_key = args.mesh_key_file.as_deref().map(cli::read_mesh_key).transpose()?;
    let listen = args.grpc_listen.unwrap_or_else(|| usual_listener(&args.mesh_range));
    let grpc = bind(listen, "--grpc-listen")?;
    let mut site = Site::new(bind(args.http_listen, "--http-listen")?)?;
    (site.https_only, site.public_url) = (args.https_only, args.dashboard_url);
    site.street_map = args.map.read()?;
    site.certificate = args.http_cert_file.zip(args.http_key_file).map(certificate).transpose()?;
    // Each agent takes a file, and the usual soft limit is 1,024.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    let mut options = Options::new(&args.state_dir, grpc)
        .dashboard_url(site.url())
        .wait_price(args.wait_price)
        .overhead_budget(args.overhead_budget)
        .alert_delay(args.alert_delay)
        .history_bytes(u64::from(args.history_megabytes) * 1_000_000)
        .certificate_lifetime(args.certificate_lifetime);
    options = args.mesh_range.into_iter().fold(options, Options::mesh_range);
    for range in args.lan_range {
        let prefix = IpNet::new(range.prefix().address(), range.prefix().length())?;
        options = options.lan_range(prefix, range.length());
    }
    options = mesh_key.into_iter().fold(options, Options::mesh_key);
    options = args.webhook.into_iter().fold(options, Options::webhook);
    if let Some(url) = args.otlp_endpoint {
        options = options.otlp_endpoint(url);
    }
    if let Some(address) = args.advertise {
        options = options.advertise(address);
    }
    let controller = Controller::start(options).await?;
    let served = match site.certify_itself(&args.state_dir) {
        Ok(()) => {
            let handle = controller.handle();
            tokio::select! {
                served = site.serve(handle.clone(), shutdown) => served.map_err(Into::into),
                never = notify_systemd(async || handle.round_trip()) => never,
            }
        }
        Err(fault) => Err(anyhow!(fault)),
    };
    controller.stop().await;
    served.context("cannot serve the dashboard")
}

/// A controller that hands out addresses starts before its host has the one that agents will dial.
fn usual_listener(mesh_ranges: &[IpNet]) -> SocketAddr {
    let address = match mesh_ranges {
        [] => IpAddr::from(Ipv4Addr::LOCALHOST),
        [IpNet::V6(_)] => Ipv6Addr::UNSPECIFIED.into(),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    };
    SocketAddr::new(address, GRPC_PORT)
}

fn certificate((chain, key): (PathBuf, PathBuf)) -> anyhow::Result<Certificate> {
    let read =
        |what, path: &Path| read_text(what, path, MAX_PEM_BYTES).map_err(|why| format!("{why:#}"));
    let both =
        move || Ok(Pem { chain: read("certificate file", &chain)?, key: read("key file", &key)? });
    Certificate::new(both).map_err(|fault| anyhow!("cannot serve the dashboard over TLS: {fault}"))
}

fn bind(address: SocketAddr, option: &str) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => anyhow!(
            "{address} is already in use; stop the program that listens there, or choose another {option}"
        ),
        ErrorKind::AddrNotAvailable => anyhow!(
            "this host does not have the address {}; start the agent that sets it first, or choose another {option}",
            address.ip()
        ),
        ErrorKind::PermissionDenied => {
            anyhow!("no permission to listen on {address}; give {option} a port above 1023")
        }
        _ => anyhow!("cannot listen on {address}: {error}; choose another {option}"),
    })
}
