//! The agent's settings.
//!
//! [`AgentArgs`] holds the options as they were written, each checked alone, and [`OwnSettings`]
//! has them with their files read. A controller fills their gaps with what it has [`Assigned`], and
//! overrides them with what it pushes. [`Settings`] is what all that comes to. It never changes: a
//! reload, or a word from the controller, makes a new one.

mod args;
mod assigned;
mod groups;
mod keys;
mod own;
mod plan;
pub(crate) mod values;

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, anyhow, ensure};
pub(crate) use args::AgentArgs;
pub(crate) use assigned::Assigned;
pub(crate) use groups::Groups;
pub(crate) use keys::{Keys, MAX_KEYS};
use odvr_proto::{names, token::JoinToken};
use odvr_routing::{Cost, Destination, Protocol};
pub(crate) use own::{NODE_KEY_FILE, OwnSettings, read_token};
pub(crate) use plan::AddressPlan;

pub(crate) const DEFAULT_STATE_DIR: &str = "/var/lib/odvr";
const MAX_ADDRESSES: usize = 16;
const MAX_GROUP_PREFIXES: usize = 32;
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
    /// A simulated node has none.
    pub(crate) own: Option<Arc<OwnSettings>>,
    pub(crate) assigned: Assigned,
    /// The options from the controller, which outrank the node's own.
    pub(crate) pushed: BTreeMap<String, String>,
    pub(crate) network: Arc<NetworkSettings>,
    pub(crate) profile: Profile,
    pub(crate) dns_listen: Vec<SocketAddr>,
    pub(crate) state_dir: PathBuf,
    pub(crate) token: Option<JoinToken>,
    pub(crate) labels: BTreeMap<String, String>,
    pub(crate) popularity: PopularityThreshold,
}

/// The settings that routing can change as it runs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Profile {
    pub(crate) name: String,
    pub(crate) keys: Keys,
    pub(crate) is_drained: bool,
}

/// The settings that routing must start afresh to change.
#[derive(Debug, PartialEq)]
pub(crate) struct NetworkSettings {
    pub(crate) plan: AddressPlan,
    /// The interface of `--lan`, and the prefixes that it has been given.
    pub(crate) lan: Option<(String, Vec<Destination>)>,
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
    pub(crate) groups: Groups,
}

impl Settings {
    pub(crate) fn new(
        own: Arc<OwnSettings>,
        assigned: Assigned,
        pushed: BTreeMap<String, String>,
        keys: Keys,
    ) -> anyhow::Result<Self> {
        let mut args = own.args.clone();
        for (name, value) in &pushed {
            args.set(name, value).map_err(|why| anyhow!("{name}={value}: {why}"))?;
        }
        let lans = assigned.fill(&mut args).map_err(anyhow::Error::msg)?;
        ensure!(
            !args.address.is_empty(),
            "the node would have no address; restart it to have it given one"
        );
        let name = args.name_or_host();
        names::check_name(&name).map_err(anyhow::Error::msg)?;
        Ok(Self {
            network: NetworkSettings::new(&args, lans).map_err(anyhow::Error::msg)?.into(),
            profile: Profile { name, keys, is_drained: args.drain },
            popularity: args.threshold(),
            dns_listen: if args.no_dns { Vec::new() } else { args.dns_listen },
            state_dir: args.state_dir,
            token: own.token.clone(),
            labels: own.labels.clone(),
            own: Some(own),
            assigned,
            pushed,
        })
    }

    pub(crate) fn is_simulated(&self) -> bool {
        self.own.is_none()
    }

    /// These settings, with `pushed` in place of whatever the controller pushed before.
    pub(crate) fn with_pushed(&self, pushed: &BTreeMap<String, String>) -> anyhow::Result<Self> {
        let own = self.own.clone().context("a simulated node takes no settings")?;
        Self::new(own, self.assigned.clone(), pushed.clone(), self.profile.keys.clone())
    }

    pub(crate) fn with_keys(&self, keys: Keys) -> Self {
        Self { profile: Profile { keys, ..self.profile.clone() }, ..self.clone() }
    }
}

impl NetworkSettings {
    /// Finds what is wrong whatever addresses the node will be given.
    fn check_without_addresses(args: &AgentArgs) -> Result<(), String> {
        let interfaces = distinct("--interface", &args.interface, MAX_INTERFACES)?;
        by_interface("--interface-cost", &args.interface_cost, &interfaces)?;
        by_interface("--interface-rate", &args.interface_rate, &interfaces)?;
        by_interface("--mcast-rate", &args.mcast_rate, &interfaces)?;
        role(args).map(drop)
    }

    /// `lans` are those of the announced prefixes that are for the interface of `--lan`.
    fn new(args: &AgentArgs, lans: Vec<Destination>) -> Result<Self, String> {
        let interfaces = distinct("--interface", &args.interface, MAX_INTERFACES)?;
        let addresses = distinct("--address", &args.address, MAX_ADDRESSES)?;
        let lan_ranges = distinct("--lan-range", &args.lan_range, MAX_LAN_RANGES)?;
        let plan = AddressPlan::new(addresses, &lan_ranges, &args.announce)?;
        Ok(Self {
            lan: args.lan.clone().map(|interface| (interface, lans)),
            probes: probes(args, &plan)?,
            groups: groups(args, &plan)?,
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
    if args.drain && args.protocol != Protocol::Odvr {
        return Err(format!("{} cannot drain a node; use --protocol odvr", args.protocol));
    }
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

fn groups(args: &AgentArgs, plan: &AddressPlan) -> Result<Groups, String> {
    let prefixes = distinct("--multicast", &args.multicast, MAX_GROUP_PREFIXES)?;
    match prefixes.iter().find(|it| plan.address_for(it.address()).is_none()) {
        Some(prefix) => Err(format!("--multicast {prefix} needs an --address of its IP version")),
        None => Ok(Groups { prefixes, limit: args.multicast_limit }),
    }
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
