//! A node's commands, which `odvr` and `odvr-agent` both have.

mod change;
mod doctor;
mod mode;
mod query;
mod resolve;
mod target;

use std::path::Path;

pub use change::{ChangeOptions, NodeSelection};
pub use odvr_common::cli::main;
use odvr_common::{
    cli::{self, key_value},
    print::print_line,
    process::{block_on, start_logging},
};
use odvr_routing::{Key, Range};
pub use target::{Connection, Target, answer, explain};

pub use crate::config::values::{
    lan_range as parse_lan_range, mesh_range as parse_mesh_range, protocol as parse_protocol,
};
use crate::config::{AddressPlan, AgentArgs, Keys, OwnSettings};

/// The commands that make sense on a node.
#[derive(Debug, clap::Subcommand)]
pub enum NodeCommand {
    /// Print a new mesh key
    Keygen,
    /// Run a node
    ///
    /// It needs CAP_NET_ADMIN, CAP_NET_RAW and /dev/net/tun. SIGHUP reloads its settings and keys,
    /// and SIGTERM puts the host back as it was. The program odvr-agent is a smaller odvr for
    /// routers, with only keygen, agent, status, neighbors, routes, resolve, mode and doctor.
    Agent(Box<AgentArgs>),
    /// Show a node's mode, counters and warnings
    Status(query::Args),
    /// List a node's neighbours
    Neighbors(query::Args),
    /// List a node's routes
    Routes(query::Args),
    /// Print the addresses of a node's name, or the name of an address
    Resolve(resolve::Args),
    /// Choose how routes to a node are kept
    Mode(mode::Args),
    /// Check that this host can be a node, and name the cure for each fault
    Doctor(doctor::Args),
}

impl NodeCommand {
    /// Runs the command.
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Keygen => {
                let mut secret = [0; 32];
                getrandom::fill(&mut secret)?;
                print_line(Key::from_bytes(secret).to_hex())
            }
            Self::Agent(args) => {
                let settings = (*args).try_into()?;
                let _log = start_logging()?;
                block_on(crate::daemon::run(settings, read_settings_again))
            }
            Self::Status(args) => block_on(query::status(args)),
            Self::Neighbors(args) => block_on(query::neighbors(args)),
            Self::Routes(args) => block_on(query::routes(args)),
            Self::Resolve(args) => block_on(resolve::run(args)),
            Self::Mode(args) => block_on(mode::run(args)),
            Self::Doctor(args) => block_on(doctor::run(args)),
        }
    }
}

#[derive(clap::Parser)]
enum AgentOnly {
    Agent(AgentArgs),
}

/// The running agent's settings, by what its files say now.
fn read_settings_again() -> anyhow::Result<OwnSettings> {
    cli::parse().and_then(|AgentOnly::Agent(args)| args.try_into())
}

/// Says why an agent would refuse this settings file, if it were given nothing else.
pub fn check_settings_file(path: &Path) -> anyhow::Result<()> {
    let words = ["odvr", "agent", "--config"].map(Into::into).into_iter().chain([path.into()]);
    let AgentOnly::Agent(args) = cli::parse_from(words.collect(), &|_| None)?;
    OwnSettings::try_from(args).map(drop)
}

/// Reads `NAME=VALUE` for a setting that can be pushed, and checks the value as an agent would.
pub fn pushed_setting(text: &str) -> Result<(String, String), String> {
    let (name, value) = key_value(text)?;
    let name = setting_name(&name)?;
    AgentArgs::check(&name, &value).map(|()| (name, value))
}

/// Reads the name of a setting that can be pushed.
pub fn setting_name(text: &str) -> Result<String, String> {
    let name = text.trim().trim_start_matches('-').to_lowercase().replace('_', "-");
    odvr_proto::names::check_setting(&name, "").map(|()| name)
}

/// The signing key of a key file.
pub fn read_mesh_key(path: &Path) -> anyhow::Result<Key> {
    Ok(Keys::read(Some(path), false)?.signing)
}

/// Says why nodes could not have these ranges together.
pub fn check_ranges(nodes: &[ipnet::IpNet], lans: &[Range]) -> Result<(), String> {
    let count = |is_v4| nodes.iter().filter(|it| it.addr().is_ipv4() == is_v4).count();
    if count(true) > 1 || count(false) > 1 {
        return Err("give --mesh-range at most once for each IP version".into());
    }
    match lans.iter().map(|it| it.prefix()).find(|it| count(it.address().is_ipv4()) == 0) {
        Some(range) => Err(format!("--lan-range {range} needs a --mesh-range of its IP version")),
        None => AddressPlan::new(nodes.into(), lans, &[]).map(drop),
    }
}
