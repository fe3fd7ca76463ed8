//! The routing setups that are measured, and a testbed that runs one of them.

use std::{
    env, fmt,
    ops::Deref,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use odvr_lab::{
    testbed::{INTERFACE, Mesh, Process, Wifi, address, ask, in_radio_guest},
    topology::Topology,
};
use odvr_proto::v1::{Mode, SetModeRequest, node_service_client::NodeServiceClient};

/// Where babeld may be. Debian keeps it off an ordinary user's path.
const BABELD: [&str; 2] = ["babeld", "/usr/sbin/babeld"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Contender {
    Odvr,
    OdvrRaw,
    #[value(name = "babeld-4s")]
    Babeld4,
    #[value(name = "babeld-1s")]
    Babeld1,
    #[value(name = "babeld-100ms")]
    BabeldTenth,
    Static,
    BatmanIv,
    BatmanV,
}

fn babeld() -> Option<&'static str> {
    BABELD.into_iter().find(|path| Command::new(path).arg("-V").output().is_ok())
}

pub(crate) fn has_babeld() -> bool {
    babeld().is_some()
}

impl Contender {
    /// babeld's hello interval, in seconds.
    fn hello_interval(self) -> Option<f64> {
        match self {
            Self::Babeld4 => Some(4.0),
            Self::Babeld1 => Some(1.0),
            Self::BabeldTenth => Some(0.1),
            _ => None,
        }
    }

    /// batman-adv's name for the algorithm.
    fn batman(self) -> Option<&'static str> {
        match self {
            Self::BatmanIv => Some("BATMAN_IV"),
            Self::BatmanV => Some("BATMAN_V"),
            _ => None,
        }
    }

    /// Only the Wi-Fi lab's kernel is sure to have batman-adv, and only default settings run there.
    pub(crate) fn runs_here(self) -> bool {
        matches!(self, Self::Odvr | Self::Babeld4) || self.batman().is_some() == in_radio_guest()
    }

    pub(crate) fn is_batman(self) -> bool {
        self.batman().is_some()
    }

    pub(crate) fn is_babeld(self) -> bool {
        self.hello_interval().is_some()
    }

    pub(crate) fn is_odvr(self) -> bool {
        matches!(self, Self::Odvr | Self::OdvrRaw)
    }

    /// Whether it belongs in tests of signalling, which the way of forwarding does not change.
    pub(crate) fn is_daemon(self) -> bool {
        self == Self::Odvr || self.is_babeld()
    }

    /// The time from its start to its steady state. babeld's link quality looks 16 hellos back.
    fn settling(self) -> Duration {
        // BATMAN IV's looks back 64 s.
        let other = if self.batman().is_some() { 70.0 } else { 0.0 };
        let ours = if self.is_odvr() { 15.0 } else { other };
        Duration::from_secs_f64(self.hello_interval().map_or(ours, |hello| 16.0 * hello + 6.0))
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hello_interval() {
            Some(hello) => write!(f, "babeld {hello} s"),
            None if *self == Self::Odvr => f.write_str("odvr"),
            None if *self == Self::OdvrRaw => f.write_str("odvr raw"),
            None => f.write_str(&self.batman().unwrap_or("static").replace('_', " ")),
        }
    }
}

/// Hosts for the agent that was built beside this program. In the Wi-Fi lab they use 802.11s.
pub(crate) fn agents(topology: &Topology) -> anyhow::Result<Mesh> {
    let wifi = in_radio_guest().then_some(Wifi::Mesh);
    Ok(Mesh::on(topology, wifi, &env::current_exe()?.with_file_name("odvr-agent"))?)
}

pub(crate) fn make_proactive(mesh: &Mesh, node: usize) -> anyhow::Result<()> {
    let request = SetModeRequest { node: String::new(), mode: Mode::Proactive.into() };
    ask(&mesh.state_dir(node), async |it| NodeServiceClient::new(it).set_mode(request).await)?;
    Ok(())
}

pub(crate) struct Net {
    pub(crate) contender: Contender,
    peers: Vec<Process>,
    /// The hosts. Their agents run only when odvr is measured.
    mesh: Mesh,
    pub(crate) started: Instant,
}

impl Deref for Net {
    type Target = Mesh;

    fn deref(&self) -> &Mesh {
        &self.mesh
    }
}

impl Net {
    pub(crate) fn start(contender: Contender, topology: &Topology) -> anyhow::Result<Self> {
        Self::start_on(contender, agents(topology)?)
    }

    fn start_on(contender: Contender, mut mesh: Mesh) -> anyhow::Result<Self> {
        let mut peers = Vec::new();
        let program = contender.hello_interval().and_then(|hello| Some((babeld()?, hello)));
        if contender.is_babeld() {
            mesh.nodes().try_for_each(|node| mesh.host(node).act_as_router())?;
        }
        let started = Instant::now();
        for node in mesh.nodes() {
            if contender == Contender::OdvrRaw {
                mesh.add_args(node, ["--forwarding", "raw"]);
            }
            if contender.is_odvr() {
                mesh.start(node)?;
            } else if let Some(algorithm) = contender.batman() {
                mesh.host(node).sh(&format!(
                    "ip link set {INTERFACE} mtu 1560
                     batctl meshif bat0 interface create routing_algo {algorithm}
                     batctl meshif bat0 interface add {INTERFACE}
                     ip address add {}/16 dev bat0
                     ip link set bat0 up",
                    address(node)
                ))?;
            } else if let Some((program, hello)) = program {
                let mut command = Command::new(program);
                command.args(["-c", "/dev/null", "-I", "", "-S"]).arg(mesh.state_dir(node));
                for line in [
                    format!("interface {INTERFACE} type wireless hello-interval {hello}"),
                    format!("redistribute local ip {}/32 allow", address(node)),
                    "redistribute local deny".into(),
                    "redistribute deny".into(),
                ] {
                    command.args(["-C", &line]);
                }

                peers.push(mesh.host(node).spawn(command)?);
            }
        }
        if contender == Contender::Static {
            mesh.route_statically()?;
        }
        Ok(Self { contender, peers, mesh, started })
    }

    pub(crate) fn settled(contender: Contender, topology: &Topology) -> anyhow::Result<Self> {
        Self::settled_with(contender, topology, |_| Ok(()))
    }

    /// As [`Self::settled`], on hosts that `prepare` has set up.
    pub(crate) fn settled_with(
        contender: Contender,
        topology: &Topology,
        prepare: impl FnOnce(&mut Mesh) -> anyhow::Result<()>,
    ) -> anyhow::Result<Self> {
        let mut mesh = agents(topology)?;
        prepare(&mut mesh)?;
        let mut net = Self::start_on(contender, mesh)?;
        thread::sleep(contender.settling());
        net.peers.iter_mut().try_for_each(Process::check_alive)?;
        net.mesh.check_alive()?;
        Ok(net)
    }

    /// The routing daemon of each node.
    pub(crate) fn daemons(&self) -> impl Iterator<Item = &Process> {
        self.peers.iter().chain(self.mesh.nodes().filter_map(|node| self.mesh.agent(node)))
    }
}
