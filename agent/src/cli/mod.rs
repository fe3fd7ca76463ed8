//! A node's commands, and the conventions that `odvr` and `odvr-agent` share: results on standard
//! output, one line on standard error for a failure, exit 2 for wrong usage and 1 otherwise.

mod change;
mod layers;
mod mode;
mod print;
mod query;
mod target;

use std::{future::Future, io::IsTerminal, process::ExitCode};

pub use change::Chosen;
use odvr_proto::names::printable;
use odvr_routing::{Key, Protocol};
pub use print::{print_json, print_line, print_table};
pub use target::{Connection, Target, answer, explain};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::settings::{AgentArgs, Keys, Settings};
pub use crate::{store::write_private, text_file::read_text};

/// The command was wrong, rather than the world.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// The commands that make sense on a node.
#[derive(Debug, clap::Subcommand)]
pub enum NodeCommand {
    /// Print a new mesh key
    Keygen,
    /// Run a node
    Agent(Box<AgentArgs>),
    /// Show a node's mode, counters and warnings
    Status(query::Args),
    /// List a node's neighbours
    Neighbors(query::Args),
    /// List a node's routes
    Routes(query::Args),
    /// Choose how routes to a node are kept
    Mode(mode::Args),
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
                block_on(crate::daemon::run(settings))
            }
            Self::Status(args) => block_on(query::status(args)),
            Self::Neighbors(args) => block_on(query::neighbors(args)),
            Self::Routes(args) => block_on(query::routes(args)),
            Self::Mode(args) => block_on(mode::run(args)),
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

/// The running agent's settings, by what its files say now.
pub(crate) fn read_settings_again() -> anyhow::Result<Settings> {
    #[derive(clap::Parser)]
    enum Running {
        Agent(AgentArgs),
    }
    parse().and_then(|Running::Agent(args)| args.try_into())
}

/// Runs a command's future on this thread.
pub fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(command);
    // A name lookup that hangs must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

/// Logs to standard error until the guard is dropped. A reader that stalls loses lines, and
/// holds up nothing else.
pub fn start_logging() -> anyhow::Result<WorkerGuard> {
    let level = match std::env::var("ODVR_LOG") {
        Ok(text) => text
            .trim()
            .parse()
            .map_err(|_| Usage("ODVR_LOG must be off, error, warn, info or debug".into()))?,
        Err(_) => LevelFilter::INFO,
    };
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(1024).finish(std::io::stderr());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_target(false)
        .with_ansi(std::io::stderr().is_terminal());
    let filter =
        Targets::new().with_target("odvr", level).with_default(level.min(LevelFilter::ERROR));
    tracing_subscriber::registry().with(lines).with(filter).init();
    Ok(guard)
}

/// Completes on SIGTERM or SIGINT. They are caught from this call on.
pub fn shutdown_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Reads the value of `--protocol`.
pub fn parse_protocol(text: &str) -> Result<Protocol, String> {
    let names =
        || Protocol::ALL.iter().map(|protocol| protocol.name()).collect::<Vec<_>>().join(", ");
    Protocol::from_name(text).ok_or_else(|| format!("use one of {}", names()))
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
pub fn read_mesh_key(path: &std::path::Path) -> anyhow::Result<String> {
    Ok(Keys::read(Some(path), false)?.signing.to_hex())
}

pub(crate) fn truth(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "yes" | "1" => Some(true),
        "false" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// Reads `KEY=VALUE`.
pub fn key_value(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write it as key=value")?;
    Ok((key.trim().into(), value.trim().into()))
}
