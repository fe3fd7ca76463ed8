//! A whole mesh on one machine, with its controller and dashboard. The nodes are real agents in a
//! testbed, or else simulated.

mod agents;
mod control;
mod error;
mod growth;
mod hints;
mod interrupt;
mod requests;
mod roles;
mod simulated;
mod story;
mod traffic;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{Ipv4Addr, SocketAddr},
    ops::RangeInclusive,
    path::PathBuf,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use odvr_proto::{names::printable, v1::Mode};
use tokio::runtime::Runtime;

pub use self::{agents::Agents, error::Error, hints::Hint, simulated::Simulated};
use self::{
    control::Control, error::Result, interrupt::Interrupt, requests::RequestHandler,
    traffic::Traffic,
};
use crate::{
    map::Locations,
    testbed::{self, Folder},
    topology::{Link, Topology},
};

/// The sizes of [`grid`] that have room for the story, and that a laptop can carry.
pub const NODES: RangeInclusive<usize> = 8..=100;

/// The most simulated nodes. Each holds a connection to the controller.
pub const MAX_SIMULATED: usize = 5000;

/// The node that hosts the controller.
const CONTROLLER: usize = 0;
const START_TIMEOUT: Duration = Duration::from_secs(120);
/// Spare uses of the token, since a simulated node joins anew each time that a user starts it.
const SPARE_JOINS: usize = 1000;
const GRPC_PORT: u16 = 7700;
const MESH_RANGE: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(10, 77, 0, 0), 16);
const NEWS_INTERVAL: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);

/// The demo's own topology: as square as it can be, but at least four nodes wide.
pub fn grid(nodes: usize) -> Topology {
    let side = (nodes as f64).sqrt().ceil() as usize;
    Topology::rows(nodes, side.max(4))
}

#[derive(Clone)]
pub struct Options {
    /// The mesh. It must be connected, with two nodes or more, and names that nodes may have.
    pub topology: Topology,
    pub locations: Locations,
    /// Where the dashboard listens. By default, a port on loopback.
    pub listen: Option<SocketAddr>,
    /// The `odvr` program.
    pub binary: PathBuf,
    pub street_map: Option<odvr_dashboard::StreetMap>,
}

impl Options {
    fn labels(&self, node: usize) -> BTreeMap<String, String> {
        let degrees = self.locations.get(&self.topology.names[node]).into_iter().flatten();
        let degrees = degrees.map(|it| format!("{it:.6}"));
        ["latitude", "longitude"].map(String::from).into_iter().zip(degrees).collect()
    }
}

/// What the demo asks of its nodes, real or simulated.
pub trait Nodes {
    /// A flow of pings, which lasts until it is dropped.
    type Visit;

    fn topology(&self) -> &Topology;
    /// Fails, once for each, if something has ended unasked.
    fn check_alive(&mut self) -> Result<()>;
    /// Starts pings from one node to another.
    fn visit(&self, source: usize, target: usize, interval: Duration) -> Result<Self::Visit>;
    fn set_link(&self, link: Link) -> Result<()>;
    /// Starts a node, or stops it cleanly, unless it is so already.
    fn set_running(&mut self, node: usize, running: bool) -> Result<()>;
    /// Starts a new node within range of another.
    fn add_node(&mut self, beside: usize, token: &str) -> Result<()>;
    /// Things to try on the nodes themselves.
    fn hints(&self) -> Vec<Hint> {
        Vec::new()
    }
}

/// A running demo. Dropping it ends everything that it started.
///
/// Once it has started, Ctrl-C and SIGTERM end its calls rather than the process.
pub struct Demo<N: Nodes = Agents> {
    // In the order in which they must go.
    requests: RequestHandler<N::Visit>,
    control: Control,
    mesh: N,
    interrupt: Interrupt,
    _runtime: Runtime,
    binary: PathBuf,
}

fn start_runtime() -> Result<(Runtime, Interrupt)> {
    let runtime = Runtime::new().map_err(Error::system("start a runtime"))?;
    let interrupt = Interrupt::watch(&runtime).map_err(Error::system("catch signals"))?;
    Ok((runtime, interrupt))
}

impl Demo {
    /// Starts real agents, and returns once they route and are in touch with the controller. Call
    /// it before any thread starts.
    pub fn start(options: Options, mut progress: impl FnMut(&str)) -> Result<Self> {
        let Options { topology, listen, binary, street_map, .. } = options.clone();
        let http = control::listen(listen)?;
        testbed::gain_privileges()?;
        let (runtime, interrupt) = start_runtime()?;

        progress(&format!("Starting {} agents, each in a network namespace", topology.size()));
        let mut mesh = Agents::new(&topology, &binary)?;
        // Inside a node, so that the others reach it across the mesh or not at all.
        let grpc = mesh
            .host(CONTROLLER)
            .enter(|| control::bind_grpc(Ipv4Addr::UNSPECIFIED, GRPC_PORT))??;
        let settings = control::options(mesh.folder(), grpc).mesh_range(MESH_RANGE.into());
        let requests = RequestHandler::new();
        let control = Control::start(
            mesh.folder(),
            settings,
            (http, street_map),
            requests.sender(),
            runtime.handle(),
        )?;
        let token = control.join_token(topology.size())?;
        for node in 0..topology.size() {
            let labels = options.labels(node).into_iter();
            mesh.join(
                node,
                &token,
                labels.map(|(key, value)| format!("--label={key}={value}")).collect(),
            )?;
        }

        progress(
            "They have one token and no address. Each joins through a neighbour that is in already",
        );
        let mut demo = Self { requests, control, mesh, interrupt, _runtime: runtime, binary };
        demo.make_controller_proactive()?;
        // Nodes behind lossy links join when they can.
        let mut sure = topology.clone();
        sure.links.retain(|link| link.is_perfect());
        for (node, _) in sure.hops_from(CONTROLLER).iter().enumerate().filter(|it| it.1.is_some()) {
            demo.await_online(node)?;
            let what = format!("{} to find its neighbours", demo.name(node));
            demo.wait_until(&what, START_TIMEOUT, |demo| Ok(demo.mesh.is_ready(node)))?;
        }
        Ok(demo)
    }
}

impl Demo<Simulated> {
    /// Starts simulated nodes, with no privilege. Returns once they are in touch with the controller.
    pub fn simulate(options: Options, mut progress: impl FnMut(&str)) -> Result<Self> {
        const NOTICE: &str =
            "These nodes are simulated. They run the real routing code, but carry no real packets.";
        let (size, listen, binary) =
            (options.topology.size(), options.listen, options.binary.clone());
        let street_map = options.street_map.clone();
        testbed::allow_open_files(size)?;
        let http = control::listen(listen)?;
        let (runtime, interrupt) = start_runtime()?;

        progress(&format!(
            "Starting {size} simulated nodes, with the real controller and dashboard"
        ));
        let folder = Folder::new()?;
        let grpc = control::bind_grpc(Ipv4Addr::LOCALHOST, 0)?;
        let (settings, requests) =
            (control::options(folder.path(), grpc).notice(NOTICE), RequestHandler::new());
        let control = Control::start(
            folder.path(),
            settings,
            (http, street_map),
            requests.sender(),
            runtime.handle(),
        )?;
        let token =
            control.join_token(size + SPARE_JOINS)?.parse().expect("the controller made it");
        let mesh = Simulated::start(options, folder, token, runtime.handle().clone())?;
        let mut demo = Self { requests, control, mesh, interrupt, _runtime: runtime, binary };
        demo.make_controller_proactive()?;
        (0..size).try_for_each(|node| demo.await_online(node))?;
        Ok(demo)
    }
}

impl<N: Nodes> Demo<N> {
    /// Signs one browser in to the dashboard as an admin, once.
    pub fn login_link(&self) -> Result<String> {
        self.control.login_link()
    }

    /// Whether making the popular node proactive will clearly save both bytes and waiting.
    pub fn switch_pays(&self) -> bool {
        traffic::switch_pays(self.mesh.topology())
    }

    /// The name of the node that most of the traffic goes to.
    pub fn popular(&self) -> &str {
        self.name(roles::popular(self.mesh.topology()))
    }

    /// Sends traffic and serves requests until `duration` is over or a signal comes. An agent that
    /// ends meanwhile is told to `tell`, and the mesh goes on without it. So is each switch of
    /// the popular node, and its verdict.
    pub fn run(&mut self, duration: Option<Duration>, mut tell: impl FnMut(&str)) -> Result<()> {
        let (start, mut told, popular) =
            (Instant::now(), BTreeSet::new(), self.popular().to_owned());
        let (mut traffic, mut next_look) = (Traffic::new(self.mesh.topology()), start);
        while !self.interrupt.has_come() && duration.is_none_or(|limit| start.elapsed() < limit) {
            traffic.keep_up(&self.mesh)?;
            if let Err(ended) = self.mesh.check_alive() {
                tell(&ended.to_string());
            }
            if next_look <= Instant::now() {
                next_look = Instant::now() + NEWS_INTERVAL;
                let switches = self.control.decisions()?.into_iter().rev();
                for it in switches.filter(|it| it.node == popular) {
                    let (node, mode) = (&it.node, it.mode());
                    if it.by == "policy" && told.insert((it.id, false)) {
                        tell(&printable(&format!(
                            "The controller made {node} {mode}: {}.",
                            it.reason
                        )));
                    }
                    if it.verdict != "too-early" && told.insert((it.id, true)) {
                        tell(&printable(&format!("Making {node} {mode}: {}.", it.verdict_text)));
                    }
                }
            }
            self.requests.serve(&mut self.mesh, &self.control, TICK);
        }
        Ok(())
    }

    fn name(&self, node: usize) -> &str {
        &self.mesh.topology().names[node]
    }

    /// Makes the controller's node proactive, since every node talks to it.
    fn make_controller_proactive(&mut self) -> Result<()> {
        self.await_online(CONTROLLER)?;
        self.control.set_mode(self.name(CONTROLLER), Mode::Proactive).map(drop)
    }

    fn await_online(&mut self, node: usize) -> Result<()> {
        let what = format!("{} to reach the controller", self.name(node));
        self.wait_until(&what, START_TIMEOUT, |demo| Ok(demo.control.is_online(demo.name(node))))
    }

    /// Waits for a condition. It gives up early on a signal, or if an agent ends.
    fn wait_until(
        &mut self,
        what: &str,
        limit: Duration,
        mut holds: impl FnMut(&Self) -> Result<bool>,
    ) -> Result<()> {
        let mut attempt = || {
            if self.interrupt.has_come() {
                return Err(Error::Interrupted);
            }
            self.mesh.check_alive()?;
            Ok(holds(self)?.then_some(()))
        };
        let timeout = || testbed::Error::Timeout(format!("{what}, after {limit:?}"));
        testbed::poll(limit, || attempt().transpose()).ok_or_else(timeout)?
    }
}
