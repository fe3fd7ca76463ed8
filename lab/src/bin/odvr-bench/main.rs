//! The benchmark: odvr, babeld and static routes, side by side on the testbed. `lab/bench` runs it.

mod actor;
mod contender;
mod controller;
mod cost;
mod evidence;
mod faults;
mod fleet;
mod history;
mod in_use;
mod limits;
mod load;
mod managed;
mod mixed;
mod multicast;
mod policy;
mod repair;
mod soak;
mod speed;
mod table;
mod wifi;

use std::{path::PathBuf, process::ExitCode};

use anyhow::{Context, ensure};
use clap::{Parser, ValueEnum};
use contender::Contender;
use odvr_common::cli;
use odvr_lab::testbed;
use table::Table;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Test {
    Coldstart,
    FirstPacket,
    Failover,
    BusyFailover,
    Churn,
    Lossy,
    Idle,
    Throughput,
    Saturation,
    RelayFaults,
    GatewayFaults,
    Scan,
    Soak,
    Policy,
    Fleet,
    History,
    ManagedIdle,
    InUse,
    SlowFailover,
    Mixed,
    Evidence,
    Limits,
    Multicast,
    Router,
    Wifi,
}

const ON_RADIOS: [Test; 4] = [Test::Wifi, Test::InUse, Test::ManagedIdle, Test::Multicast];

/// Measures odvr beside babeld and static routes.
///
/// With --wifi as its first argument, it runs on simulated radios, and beside batman-adv too.
#[derive(Parser)]
#[command(name = "lab/bench")]
struct Args {
    /// Which tests to run [default: all]
    tests: Vec<Test>,
    /// Which columns to fill [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Contender>,
    /// Chooses the flows, and when and where links are cut
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How long the soak lasts
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=600))]
    soak_minutes: u32,
    /// The sizes of fleet to try
    #[arg(long, value_delimiter = ',', default_value = "500,5000,20000,50000",
        value_parser = clap::value_parser!(u16).range(200..=55_000))]
    agents: Vec<u16>,
    /// The `odvr-agent` of an earlier release, for the test `mixed`
    #[arg(long, value_name = "FILE")]
    old_agent: Option<PathBuf>,
    /// The program that `deploy/openwrt/build` makes for this machine, for the test `router`
    #[arg(long, value_name = "FILE")]
    router_agent: Option<PathBuf>,
    /// A map of a mesh, as for `odvr sim --topology`, for the test `history`
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
}

fn or_all<T: ValueEnum>(chosen: Vec<T>) -> Vec<T> {
    if chosen.is_empty() { T::value_variants().into() } else { chosen }
}

fn run(
    Args { tests, only, seed, soak_minutes, agents, old_agent, router_agent, map }: Args,
) -> anyhow::Result<()> {
    testbed::gain_privileges()?;
    if let Some(other) = only.iter().find(|it| !it.runs_here()) {
        anyhow::bail!(
            "{other} does not run here; docs/benchmark.md says what `lab/bench --wifi` runs"
        );
    }
    let contenders = Vec::from_iter(or_all(only).into_iter().filter(|it| it.runs_here()));
    let on_radios = testbed::in_radio_guest();
    let tests = if on_radios && tests.is_empty() { ON_RADIOS.into() } else { or_all(tests) };
    ensure!(
        !on_radios || tests.iter().all(|it| ON_RADIOS.contains(it)),
        "only wifi, in-use, managed-idle and multicast run on radios"
    );
    ensure!(
        !contenders.iter().any(|it| it.is_babeld()) || contender::has_babeld(),
        "babeld is not installed; run `apt install babeld`, or leave it out with --only"
    );
    let (mut table, ours) = (Table::new(contenders), |it| it == Contender::Odvr);
    let outcome = tests.into_iter().try_for_each(|test| {
        eprintln!("Running {test:?}");
        let (table, before) = (&mut table, cost::processor_time()?);
        let outcome = match test {
            Test::Coldstart => cost::coldstart(table),
            Test::FirstPacket => speed::first_packet(table),
            Test::Failover => repair::failover(table, seed, false),
            Test::BusyFailover => repair::failover(table, seed, true),
            Test::Churn => repair::churn(table, seed),
            Test::Lossy => repair::lossy(table),
            Test::Idle => [5, 10].into_iter().try_for_each(|side| cost::idle(table, side)),
            Test::Throughput => speed::throughput(table),
            Test::Saturation => speed::saturation(table),
            Test::RelayFaults => table.measure(ours, |_| faults::relay()),
            Test::GatewayFaults => table.measure(ours, |_| faults::gateway()),
            Test::Scan => table.measure(ours, |_| faults::scan()),
            Test::Soak => table.measure(ours, |_| soak::soak(soak_minutes, seed)),
            Test::Policy => policy::against_fixed_modes(seed),
            Test::Fleet => agents
                .iter()
                .try_for_each(|&nodes| table.measure(ours, |_| fleet::scale(nodes.into()))),
            Test::ManagedIdle => managed::idle(table),
            Test::InUse => in_use::all(table),
            Test::SlowFailover => table.measure(ours, |_| repair::slow_failover(seed)),
            Test::Evidence => table.measure(ours, |_| evidence::compare()),
            Test::Limits => table.measure(ours, |_| limits::all()),
            Test::Multicast => multicast::all(table, seed),
            Test::Wifi if on_radios => wifi::all(table, seed),
            Test::Wifi => {
                eprintln!("  Skipped, since it needs `lab/bench --wifi`.");
                Ok(())
            }
            Test::History => match &map {
                Some(map) => table.measure(ours, |_| history::week(map, seed)),
                None => {
                    eprintln!("  Skipped, since there is no --map.");
                    Ok(())
                }
            },
            Test::Router => match &router_agent {
                Some(program) => managed::footprint(table, program),
                None => {
                    eprintln!("  Skipped, since there is no --router-agent.");
                    Ok(())
                }
            },
            Test::Mixed => match &old_agent {
                Some(old) => table.measure(ours, |_| mixed::beside(old)),
                None => {
                    eprintln!("  Skipped, since there is no --old-agent.");
                    Ok(())
                }
            },
        };
        let after = cost::processor_time()?;
        let stolen = 100 * (after.stolen - before.stolen) / (after.all - before.all).max(1);
        eprintln!("  The hypervisor took {stolen}% of the processors' time.");
        outcome.with_context(|| format!("{test:?} failed"))
    });
    // What was measured before a failure is still worth having.
    table.print().and(outcome)
}

fn main() -> ExitCode {
    cli::main(run)
}
