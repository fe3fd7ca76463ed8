//! `odvr demo`.

use std::{
    env,
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, ensure};
use odvr_lab::{
    demo::{self, Demo, Error, MAX_SIMULATED, NODES, Nodes, Options},
    testbed,
    topology::Topology,
};
use odvr_proto::names::check_name;

use crate::{controller::MapArgs, sim::read_map};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many nodes to run, in a grid
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = nodes)]
    nodes: usize,
    /// Run your own map's largest island instead: NetJSON NetworkGraph, meshviewer.json or meshnet-lab
    #[arg(long, value_name = "FILE", conflicts_with = "nodes")]
    topology: Option<PathBuf>,
    /// Simulate the nodes, as happens anyway where namespaces are not allowed
    #[arg(long, conflicts_with = "check")]
    simulate: bool,
    /// Where the dashboard listens [default: 127.0.0.1:7701, or a free port if that is taken]
    #[arg(long, visible_alias = "http-listen", value_name = "ADDR", value_parser = address)]
    listen: Option<SocketAddr>,
    /// Stop after this long, such as 30s or 5m [default: run until Ctrl-C]
    #[arg(long, value_parser = duration)]
    duration: Option<Duration>,
    /// Test discovery, a change of mode and a repair, and exit 0 only if each step holds
    #[arg(long, conflicts_with = "duration")]
    check: bool,
    #[command(flatten)]
    map: MapArgs,
}

fn nodes(text: &str) -> Result<usize, String> {
    let nodes = text.parse().ok().filter(|nodes| NODES.contains(nodes));
    nodes.ok_or_else(|| format!("use a number from {} to {}", NODES.start(), NODES.end()))
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().map_err(|_| "use an IP address and a port, such as 127.0.0.1:8080")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text).map_err(|_| "use a number and a unit, such as 30s or 5m")
}

/// Runs the demo. No thread may have started yet: without root, the demo enters a user namespace.
pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let binary = env::current_exe().context("cannot find this program's own file")?;
    let (topology, locations) = match args.topology.as_deref().map(read_map).transpose()? {
        Some(map) => (largest_island(&map.topology)?, map.locations),
        None => (demo::grid(args.nodes), Default::default()),
    };
    let (size, most) = (topology.size(), *NODES.end());
    let options =
        Options { topology, locations, listen: args.listen, binary, street_map: args.map.read()? };
    if args.check {
        ensure!(
            size <= most,
            "the check runs at most {most} real agents, not {size}; use a smaller map"
        );
        return check(&mut Demo::start(options, tell)?);
    }
    if size > most {
        tell(&format!("The demo runs at most {most} real agents."));
    } else if !args.simulate {
        match Demo::start(options.clone(), tell) {
            Err(Error::Testbed(testbed::Error::Unavailable(why))) => {
                tell(&format!("Real agents cannot run here: {why}."));
            }
            started => return show(started, args.duration),
        }
    }
    show(Demo::simulate(options, tell), args.duration)
}

fn largest_island(map: &Topology) -> anyhow::Result<Topology> {
    let largest_island = map.largest_island();
    let size = largest_island.size();
    ensure!(
        size <= MAX_SIMULATED,
        "the demo runs at most {MAX_SIMULATED} nodes, not {size}; try `odvr sim`"
    );
    if size < map.size() {
        tell(&format!("The demo runs its largest island, of {size} nodes."));
    }
    if let Some(fault) = map.names.iter().find_map(|name| check_name(name).err()) {
        tell(&format!("Some nodes are named by their place in the map: {fault}."));
    }
    Ok(largest_island)
}

fn check(demo: &mut Demo) -> anyhow::Result<()> {
    // The exit status is the verdict, whether or not anyone reads the steps.
    demo.check(|step| drop(writeln!(io::stdout(), "ok: {step}")))?;
    tell("Every step held.");
    Ok(())
}

fn show(
    started: Result<Demo<impl Nodes>, Error>,
    duration: Option<Duration>,
) -> anyhow::Result<()> {
    let mut demo = match started {
        Err(Error::Interrupted) => return Ok(()),
        started => started?,
    };
    let link = demo.login_link()?;
    tell("\nThe mesh is up. This link opens its dashboard, once:\n");
    writeln!(io::stdout(), "{link}")?;
    tell(&format!("\nPings come and go, many of them to {}.", demo.popular()));
    tell(if demo.switch_pays() {
        "The controller will make it proactive, which saves both bytes and waiting in this mesh.\n\
         `odvr decisions` has the measured figures in about five minutes."
    } else {
        "`odvr top` shows what they cost. Whether proactive mode would save much here is not known."
    });
    tell(
        "Meanwhile cut links and switch modes on the dashboard, or try these in another terminal:\n",
    );
    for hint in demo.hints() {
        tell(&format!("  # {}\n  {}", hint.purpose, hint.command));
    }
    tell("\nCtrl-C stops the demo and removes everything that it made.");
    Ok(demo.run(duration, tell)?)
}

/// Prints to standard error. Unlike `eprintln!`, it does not panic once the terminal has gone.
fn tell(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}
