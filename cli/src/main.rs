//! `odvr`: every command in one binary. Only arguments and printing live in this crate.

mod check;
mod controller;
mod demo;
mod fleet;
mod manual;
#[cfg(test)]
mod released;
mod sim;

use std::process::ExitCode;

use odvr_agent::cli::{self, NodeCommand};
use odvr_common::process::{block_on, start_logging};

#[global_allocator]
static ALLOCATOR: odvr_common::allocator::Sparing = odvr_common::allocator::Sparing;

/// Routing and fleet control for wireless mesh networks.
#[derive(clap::Parser)]
#[command(name = "odvr", version, after_help = "New here? Try `odvr demo`.")]
enum Command {
    #[command(flatten)]
    Node(NodeCommand),
    /// Run the controller and its dashboard
    Controller(controller::Args),
    #[command(flatten)]
    Fleet(fleet::Command),
    /// Run a small mesh on this machine, with its controller and dashboard
    Demo(demo::Args),
    /// Simulate a mesh with the real routing code
    Sim(sim::Args),
    /// Search small meshes for routing loops, and exit 1 if there is one
    Check(check::Args),
    #[command(flatten)]
    Manual(manual::Command),
}

fn main() -> ExitCode {
    cli::main(|command| match command {
        Command::Node(command) => command.run(),
        Command::Controller(args) => {
            let _log = start_logging()?;
            odvr_common::allocator::return_large_blocks();
            tokio::runtime::Runtime::new()?.block_on(controller::run(args))
        }
        Command::Fleet(command) => block_on(fleet::run(command)),
        Command::Demo(args) => demo::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Check(args) => check::run(args),
        Command::Manual(command) => manual::run(command),
    })
}
