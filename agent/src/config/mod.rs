//! The agent's settings.
//!
//! [`AgentArgs`] holds the options as they were written, each checked alone. [`Settings`] is what
//! they come to once they are checked against each other and their files are read. It never
//! changes: a reload, or a push from the controller, makes a new one.

mod args;
mod keys;
mod plan;
pub(crate) mod values;

use std::{
    collections::BTreeMap,
    net::IpAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, anyhow};
pub(crate) use args::AgentArgs;
pub(crate) use keys::{Keys, MAX_KEYS};
use odvr_common::{cli::Usage, text_file::read_secret};
use odvr_proto::{names, token::JoinToken};
use odvr_routing::{Cost, Destination, Protocol};
pub(crate) use plan::AddressPlan;

pub(crate) const DEFAULT_STATE_DIR: &str = "/var/lib/odvr";
const MAX_ADDRESSES: usize = 16;
const MAX_INTERFACES: usize = 64;
const MAX_LAN_RANGES: usize = 16;
const MAX_PROBES: usize = 8;

/// How data is forwarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Forwarding {
    /// Routes in use go into the kernel.
    Offload,
    /// Every packet goes through the agent's raw socket.
    Raw,
}

/// When a node uses the mesh's gateways.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum DefaultRoute {
    /// Leave the default route alone.
    Never,
    /// While the host has no default route of its own.
    Fallback,
    /// Ahead of the host's own default route.
    Prefer,
}

/// A node's part in reaching the Internet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Client(DefaultRoute),
    Gateway,
}

/// How many sources within a window make a node popular; 0 for never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PopularityThreshold {
    pub(crate) sources: usize,
    pub(crate) window: Duration,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// The node's own options. A simulated node has none.
    pub(crate) args: Option<Arc<AgentArgs>>,
    /// The options from the controller, which outrank the node's own.
    pub(crate) pushed: BTreeMap<String, String>,
    pub(crate) network: Arc<NetworkSettings>,
    pub(crate) keys: Keys,
    pub(crate) state_dir: PathBuf,
    pub(crate) token: Option<JoinToken>,
    pub(crate) labels: BTreeMap<String, String>,
    pub(crate) popularity: PopularityThreshold,
}

/// The settings that routing must start afresh to change.
#[derive(Debug, PartialEq)]
pub(crate) struct NetworkSettings {
    pub(crate) name: String,
    pub(crate) plan: AddressPlan,
    pub(crate) interfaces: Vec<String>,
    pub(crate) costs: BTreeMap<String, Cost>,
    /// These two are in bits a second.
    pub(crate) rates: BTreeMap<String, u64>,
    pub(crate) mcast_rates: BTreeMap<String, u64>,
    pub(crate) protocol: Protocol,
    pub(crate) forwarding: Forwarding,
    pub(crate) table: u32,
    pub(crate) role: Role,
    pub(crate) probes: Vec<IpAddr>,
}

impl TryFrom<AgentArgs> for Settings {
    type Error = anyhow::Error;

    fn try_from(args: AgentArgs) -> anyhow::Result<Self> {
        let network = NetworkSettings::new(&args).map_err(Usage)?;
        let labels = args.label.iter().cloned().collect();
        names::check_labels(&labels).map_err(Usage)?;

        Ok(Self {
            network: network.into(),
            keys: Keys::read(args.key_file.as_deref(), args.open)?,
            state_dir: args.state_dir.clone(),
            token: read_token(args.join.clone(), args.join_file.as_deref())?,
            labels,
            popularity: args.threshold(),
            pushed: BTreeMap::new(),
            args: Some(args.into()),
        })
    }
}

impl Settings {
    pub(crate) fn is_simulated(&self) -> bool {
        self.args.is_none()
    }

    /// These settings, with `pushed` in place of whatever the controller pushed before.
    pub(crate) fn with_pushed(&self, pushed: &BTreeMap<String, String>) -> anyhow::Result<Self> {
        let mut args = self.args.as_deref().context("a simulated node takes no settings")?.clone();
        for (name, value) in pushed {
            args.set(name, value).map_err(|why| anyhow!("{name}={value}: {why}"))?;
        }
        let network = NetworkSettings::new(&args).map_err(anyhow::Error::msg)?.into();
        Ok(Self { network, popularity: args.threshold(), pushed: pushed.clone(), ..self.clone() })
    }
}

impl NetworkSettings {
    fn new(args: &AgentArgs) -> Result<Self, String> {
        let host_name =
            || nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        let name = args.name.as_ref().map_or_else(host_name, |name| name.trim().into());
        names::check_name(&name)?;
        let interfaces = distinct("--interface", &args.interface, MAX_INTERFACES)?;
        let addresses = distinct("--address", &args.address, MAX_ADDRESSES)?;
        let lan_ranges = distinct("--lan-range", &args.lan_range, MAX_LAN_RANGES)?;
        let plan = AddressPlan::new(addresses, &lan_ranges, &args.announce)?;
        Ok(Self {
            name,
            probes: probes(args, &plan)?,
            plan,
            costs: by_interface("--interface-cost", &args.interface_cost, &interfaces)?,
            rates: by_interface("--interface-rate", &args.interface_rate, &interfaces)?,
            mcast_rates: by_interface("--mcast-rate", &args.mcast_rate, &interfaces)?,
            interfaces,
            protocol: args.protocol,
            forwarding: args.forwarding,
            table: args.table,
            role: role(args)?,
        })
    }

    /// Which of our destinations a packet from `source` starts at, or `None` if we only relay it.
    pub(crate) fn own_source(&self, source: IpAddr) -> Option<Destination> {
        match self.plan.destination_of(source) {
            Some(destination) => self.plan.own.contains(&destination).then_some(destination),
            // What comes from the Internet starts here, as far as the mesh can tell.
            None => (self.role == Role::Gateway).then_some(self.plan.own[0]),
        }
    }

    /// Whether routing labels from a run with `old` are safe here. Neighbours may still take us for the
    /// end of the way to a destination that we gave up.
    pub(crate) fn can_reuse_labels_of(&self, old: &Self) -> bool {
        self.protocol == old.protocol && old.plan.own.iter().all(|it| self.plan.own.contains(it))
    }
}

fn role(args: &AgentArgs) -> Result<Role, String> {
    match (args.gateway, args.default_route, args.protocol) {
        (true, DefaultRoute::Prefer, _) => {
            Err("a --gateway uses its own default route; drop --default-route prefer".into())
        }
        (true, _, Protocol::Odvr) => Ok(Role::Gateway),
        (true, _, other) => Err(format!("{other} has no gateways; use --protocol odvr")),
        (false, when, _) => Ok(Role::Client(when)),
    }
}

fn probes(args: &AgentArgs, plan: &AddressPlan) -> Result<Vec<IpAddr>, String> {
    let probes = distinct("--uplink-probe", &args.uplink_probe, MAX_PROBES)?;
    for &probe in &probes {
        let problem = match () {
            () if !args.gateway => "needs --gateway",
            () if plan.destination_of(probe).is_some() => "is in the mesh; name a host beyond it",
            () if plan.address_for(probe).is_none() => "needs an --address of its IP version",
            () => continue,
        };
        return Err(format!("--uplink-probe {probe} {problem}"));
    }
    Ok(probes)
}

fn by_interface<T: Clone>(
    option: &str,
    values: &[(String, T)],
    interfaces: &[String],
) -> Result<BTreeMap<String, T>, String> {
    match values.iter().find(|(name, _)| !interfaces.contains(name)) {
        Some((name, _)) => Err(format!("{option} names {name}, which is no --interface")),
        None => Ok(values.iter().cloned().collect()),
    }
}

fn distinct<T: Clone + PartialEq>(
    option: &str,
    values: &[T],
    limit: usize,
) -> Result<Vec<T>, String> {
    let mut kept = Vec::new();
    for value in values {
        if !kept.contains(value) {
            kept.push(value.clone());
        }
        if kept.len() > limit {
            return Err(format!("{option} is given too often; the limit is {limit}"));
        }
    }
    Ok(kept)
}

pub(crate) fn read_token(
    given: Option<String>,
    file: Option<&Path>,
) -> anyhow::Result<Option<JoinToken>> {
    match (given, file) {
        (Some(text), _) => {
            Ok(Some(text.parse().map_err(|error| Usage(format!("--join: {error}")))?))
        }
        (None, Some(path)) => {
            let token = read_secret("token file", path)?.parse();
            Ok(Some(token.map_err(|error| anyhow!("{path:?}: {error}"))?))
        }
        (None, None) => Ok(None),
    }
}
