//! A whole mesh on one machine, with its controller and dashboard. The nodes are real agents in a
//! testbed, or else simulated.

mod cast;
mod control;
mod error;
mod hints;
mod interrupt;
mod simulated;
mod story;
mod traffic;

use std::{
    net::{Ipv4Addr, SocketAddr},
    ops::RangeInclusive,
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use odvr_proto::{names::printable, v1::Mode};
use tokio::runtime::Runtime;

use self::{control::Control, error::Result, interrupt::Interrupt, traffic::Traffic};
pub use self::{error::Error, hints::Hint, simulated::Simulated};
use crate::{
    testbed::{self, Flow, Folder, Mesh, address},
    topology::Topology,
};

/// The sizes of [`grid`] that have room for the story, and that a laptop can carry.
pub const NODES: RangeInclusive<usize> = 8..=100;

/// Each holds a connection to the controller.
pub const MAX_SIMULATED: usize = 5000;

/// The node that hosts the controller.
const CONTROLLER: usize = 0;
const PATIENCE_TO_START: Duration = Duration::from_secs(120);
const GRPC_PORT: u16 = 7700;
const TICK: Duration = Duration::from_millis(100);

/// The demo's own topology: as square as it can be, but at least four nodes wide.
pub fn grid(nodes: usize) -> Topology {
    let side = (nodes as f64).sqrt().ceil() as usize;
    Topology::rows(nodes, side.max(4))
}

#[derive(Clone)]
pub struct Options {
    /// Connected, with two nodes or more, and names that nodes may have.
    pub topology: Topology,
    /// Where the dashboard listens. By default, a port on loopback.
    pub listen: Option<SocketAddr>,
    /// The `odvr` program.
    pub binary: PathBuf,
}

/// What the demo asks of its nodes, real or simulated.
pub trait Nodes {
    /// Real pings last while this lives.
    type Visit;

    fn topology(&self) -> &Topology;
    /// Fails, once for each, if something has ended unasked.
    fn check_alive(&mut self) -> Result<()>;
    /// Starts pings from one node to another.
    fn visit(&self, source: usize, target: usize) -> Result<Self::Visit>;
    /// Things to try on the nodes themselves.
    fn hints(&self) -> Vec<Hint> {
        Vec::new()
    }
}

impl Nodes for Mesh {
    type Visit = Flow;

    fn topology(&self) -> &Topology {
        testbed::Testbed::topology(self)
    }

    fn check_alive(&mut self) -> Result<()> {
        Ok(Mesh::check_alive(self)?)
    }

    fn visit(&self, source: usize, target: usize) -> Result<Flow> {
        Ok(self.host(source).flow(address(target), traffic::PING_INTERVAL)?)
    }

    fn hints(&self) -> Vec<Hint> {
        hints::for_agents(self)
    }
}

/// Dropping it ends everything that it started.
///
/// Once it has started, Ctrl-C and SIGTERM end its calls rather than the process.
pub struct Demo<N = Mesh> {
    // In the order in which they must go.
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
    /// Returns once the nodes route and are in touch with the controller. Call it before any
    /// thread starts.
    pub fn start(options: Options, mut progress: impl FnMut(&str)) -> Result<Self> {
        let Options { topology, listen, binary } = options;
        let http = control::listen(listen)?;
        testbed::gain_privileges()?;
        let (runtime, interrupt) = start_runtime()?;

        progress(&format!("Starting {} agents, each in a network namespace", topology.size()));
        let mut mesh = Mesh::new(&topology, &binary)?;
        // Inside a node, so that the others reach it across the mesh or not at all.
        let grpc = mesh
            .host(CONTROLLER)
            .enter(|| control::bind_grpc(Ipv4Addr::UNSPECIFIED, GRPC_PORT))??;
        let options = control::options(mesh.folder(), grpc)
            .advertise(format!("{}:{GRPC_PORT}", address(CONTROLLER)));
        let control = Control::start(mesh.folder(), options, http, runtime.handle())?;
        let token = control.join_token(topology.size())?;
        for node in mesh.nodes() {
            mesh.add_args(node, ["--join", &token]);
        }
        mesh.start_all()?;

        progress("Waiting for them to find each other, and the controller across the mesh");
        let mut demo = Self { control, mesh, interrupt, _runtime: runtime, binary };
        demo.make_controller_proactive()?;
        // Nodes behind lossy links join when they can.
        let mut sure = topology.clone();
        sure.links.retain(|link| link.is_perfect());
        for (node, _) in sure.hops_from(CONTROLLER).iter().enumerate().filter(|it| it.1.is_some()) {
            demo.await_online(node)?;
            let what = format!("{} to find its neighbours", demo.name(node));
            demo.wait_until(&what, PATIENCE_TO_START, |demo| Ok(demo.mesh.is_ready(node)))?;
        }
        Ok(demo)
    }
}

impl Demo<Simulated> {
    /// Needs no privilege. Returns once the last node is in touch with the controller.
    pub fn simulate(options: Options, mut progress: impl FnMut(&str)) -> Result<Self> {
        const NOTICE: &str =
            "These nodes are simulated. They run the real routing code, but carry no real packets.";
        let Options { topology, listen, binary } = options;
        let size = topology.size();
        testbed::allow_open_files(size)?;
        let http = control::listen(listen)?;
        let (runtime, interrupt) = start_runtime()?;

        progress(&format!(
            "Starting {size} simulated nodes, with the real controller and dashboard"
        ));
        let folder = Folder::new()?;
        let options = control::options(folder.path(), control::bind_grpc(Ipv4Addr::LOCALHOST, 0)?);
        let control =
            Control::start(folder.path(), options.notice(NOTICE), http, runtime.handle())?;
        let token = control.join_token(size)?.parse().expect("the controller made it");
        let mesh = Simulated::start(topology, folder, token, runtime.handle().clone())?;
        let mut demo = Self { control, mesh, interrupt, _runtime: runtime, binary };
        demo.make_controller_proactive()?;
        demo.await_online(size - 1)?;
        Ok(demo)
    }
}

impl<N: Nodes> Demo<N> {
    /// Signs one browser in to the dashboard, once.
    pub fn login_link(&self) -> Result<String> {
        self.control.login_link()
    }

    /// The name of the node that most of the traffic goes to.
    pub fn popular(&self) -> &str {
        self.name(cast::popular(self.mesh.topology()))
    }

    /// Sends traffic until `duration` is over or a signal comes. An agent that ends meanwhile is
    /// told to `tell`, and the mesh goes on without it. So is each decision of the controller.
    pub fn run(&mut self, duration: Option<Duration>, mut tell: impl FnMut(&str)) -> Result<()> {
        let (start, mut told) = (Instant::now(), 0);
        let mut traffic = Traffic::to(cast::popular(self.mesh.topology()));
        while !self.interrupt.has_come() && duration.is_none_or(|limit| start.elapsed() < limit) {
            traffic.keep_up(&self.mesh)?;
            if let Err(ended) = self.mesh.check_alive() {
                tell(&ended.to_string());
            }
            for it in self.control.decisions()?.iter().rev() {
                if it.id > told {
                    told = it.id;
                    tell(&printable(&format!(
                        "The controller made {} {}: {}.",
                        it.node,
                        it.mode(),
                        it.reason
                    )));
                }
            }
            thread::sleep(TICK);
        }
        Ok(())
    }

    fn name(&self, node: usize) -> &str {
        &self.mesh.topology().names[node]
    }

    /// Every node talks to it, so none should have to search for it.
    fn make_controller_proactive(&mut self) -> Result<()> {
        self.await_online(CONTROLLER)?;
        self.control.set_mode(self.name(CONTROLLER), Mode::Proactive).map(drop)
    }

    fn await_online(&mut self, node: usize) -> Result<()> {
        let what = format!("{} to reach the controller", self.name(node));
        self.wait_until(&what, PATIENCE_TO_START, |demo| demo.control.is_online(demo.name(node)))
    }

    /// Gives up early on a signal, or if an agent ends.
    fn wait_until(
        &mut self,
        what: &str,
        patience: Duration,
        mut holds: impl FnMut(&Self) -> Result<bool>,
    ) -> Result<()> {
        let mut attempt = || {
            if self.interrupt.has_come() {
                return Err(Error::Interrupted);
            }
            self.mesh.check_alive()?;
            Ok(holds(self)?.then_some(()))
        };
        let timeout = || testbed::Error::Timeout(format!("{what}, after {patience:?}"));
        testbed::poll(patience, || attempt().transpose()).ok_or_else(timeout)?
    }
}
