//! A node's commands, and the conventions that `odvr` and `odvr-agent` share: results on standard
//! output, one line on standard error for a failure, exit 2 for wrong usage and 1 otherwise.

mod change;
mod doctor;
mod layers;
mod mode;
mod print;
mod query;
mod settings_file;
mod target;

use std::{path::Path, process::ExitCode};

pub use change::Chosen;
pub use layers::command;
use odvr_proto::names::printable;
use odvr_routing::Key;
pub use print::{print_json, print_line, print_table, span};
pub use target::{Connection, Target, answer, explain};

use crate::settings::{AgentArgs, Keys, Settings};
pub use crate::{
    process::{block_on, shutdown_signal, start_logging},
    settings::values::{key_value, protocol as parse_protocol},
    store::write_private,
    supervisor::report_to_supervisor,
    text_file::read_text,
    usage::Usage,
};

/// The commands that make sense on a node.
#[derive(Debug, clap::Subcommand)]
pub enum NodeCommand {
    /// Print a new mesh key
    Keygen,
    /// Run a node
    ///
    /// It needs CAP_NET_ADMIN, CAP_NET_RAW and /dev/net/tun. SIGHUP reloads its settings and keys,
    /// and SIGTERM puts the host back as it was. The program odvr-agent is a smaller odvr for
    /// routers, with only keygen, agent, status, neighbors, routes, mode and doctor.
    Agent(Box<AgentArgs>),
    /// Show a node's mode, counters and warnings
    Status(query::Args),
    /// List a node's neighbours
    Neighbors(query::Args),
    /// List a node's routes
    Routes(query::Args),
    /// Choose how routes to a node are kept
    Mode(mode::Args),
    /// Check that this host can be a node, and name the cure for each fault
    Doctor(doctor::Args),
}

impl NodeCommand {
    /// Does it.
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
            Self::Mode(args) => block_on(mode::run(args)),
            Self::Doctor(args) => block_on(doctor::run(args)),
        }
    }
}

/// Parses flags, `ODVR_*` variables and the settings file, runs the command, and reports failure.
pub fn main<C: clap::Parser>(run: impl FnOnce(C) -> anyhow::Result<()>) -> ExitCode {
    let command = || parse().and_then(run);
    match crate::watchdog::run_if_called().unwrap_or_else(command) {
        Ok(()) => ExitCode::SUCCESS,
        // As `head` would have it.
        Err(error) if error.is::<print::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", printable(&format!("{error:#}")));
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
    }
}

fn parse<C: clap::Parser>() -> anyhow::Result<C> {
    layers::parse(std::env::args_os().collect(), &|name| std::env::var(name).ok())
}

#[derive(clap::Parser)]
enum AgentAlone {
    Agent(AgentArgs),
}

/// The running agent's settings, by what its files say now.
fn read_settings_again() -> anyhow::Result<Settings> {
    parse().and_then(|AgentAlone::Agent(args)| args.try_into())
}

/// Says why an agent would refuse this settings file, if it were given nothing else.
pub fn check_settings_file(path: &Path) -> anyhow::Result<()> {
    let words = ["odvr", "agent", "--config"].map(Into::into).into_iter().chain([path.into()]);
    let AgentAlone::Agent(args) = layers::parse(words.collect(), &|_| None)?;
    Settings::try_from(args).map(drop)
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

/// The key in a key file that signs, in hexadecimal.
pub fn read_mesh_key(path: &Path) -> anyhow::Result<String> {
    Ok(Keys::read(Some(path), false)?.signing.to_hex())
}
