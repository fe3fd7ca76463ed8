//! `odvr-agent`: only the commands that a node needs, for small routers.

#[cfg(odvr_router)]
mod lazy_zeroes;

use std::process::ExitCode;

use odvr_agent::cli::{self, NodeCommand};

/// One node of an odvr mesh.
#[derive(clap::Parser)]
#[command(name = "odvr-agent", version)]
struct Cli {
    #[command(subcommand)]
    command: NodeCommand,
}

fn main() -> ExitCode {
    cli::main(|Cli { command }| command.run())
}
