//! `odvr sim`.

mod table;
mod watch;

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use odvr_agent::cli::parse_protocol;
use odvr_common::{cli::Usage, print::print_json, text_file::read_text};
use odvr_lab::{
    map::{self, Map},
    sim::{self, FaultKind, Modes, Plan, Report, Scenario, Summary, World},
};
use odvr_routing::Protocol;
use watch::Watch;
pub(crate) use watch::progress_bar;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The protocol. Several, with commas, are compared
    #[arg(long, default_value = "odvr", value_delimiter = ',', value_parser = parse_protocol)]
    protocol: Vec<Protocol>,
    /// Which destinations are proactive: on-demand (none), popular (those of several flows) or
    /// proactive (all). Several, with commas, are compared
    #[arg(long, default_value = "on-demand", value_delimiter = ',')]
    mode: Vec<Modes>,
    /// A paper's moving nodes (odvr, adara, prm, ldr10, ldr30), a shape (line:N, ring:N, ladder:N,
    /// grid:WxH, random:N), or chaos: a small mesh under every fault
    #[arg(long, default_value = "odvr")]
    scenario: Scenario,
    /// Your own map: NetJSON NetworkGraph, meshviewer.json or meshnet-lab
    #[arg(long, value_name = "FILE", conflicts_with = "scenario")]
    topology: Option<PathBuf>,
    /// The same seed gives the same run
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Simulated time [default: 100 for a paper's scenario, else 60]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=86_400))]
    seconds: Option<u64>,
    /// How many flows [default: the scenario's, or 10]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=10_000))]
    flows: Option<u16>,
    /// Have this many nodes listen to a multicast group, to which each flow sends its packets too
    #[arg(long, value_name = "N", default_value_t = 0)]
    listeners: u16,
    /// Random faults: all, none, or some of loss,delay,reorder,duplicate,cut,one-way,partition,drift,reboot,stall,mode
    #[arg(long, value_name = "KINDS", value_parser = fault_kinds)]
    faults: Option<Kinds>,
    /// Run this many seeds, from --seed up, and print totals
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), conflicts_with_all = ["pcap", "trace"])]
    runs: Option<u64>,
    /// Also run adara, prm, ldr or pvr with its paper's main mechanism off
    #[arg(long)]
    ablate: bool,
    /// Exit 1 if a loop forms, or the mesh does not recover
    #[arg(long)]
    check: bool,
    /// Write the signalling to a capture file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Log each fault, and each change of a link or route
    #[arg(long)]
    trace: bool,
    /// Print JSON: an object, or an array of them when comparing
    #[arg(long)]
    json: bool,
}

#[derive(Clone)]
struct Kinds(Vec<FaultKind>);

fn fault_kinds(text: &str) -> Result<Kinds, String> {
    match text.trim().to_lowercase().as_str() {
        "all" => Ok(Kinds(FaultKind::ALL.into())),
        "none" => Ok(Kinds(Vec::new())),
        list => list.split(',').map(str::parse).collect::<Result<_, _>>().map(Kinds),
    }
}

/// Reads a user's map, and says what was left out of it.
pub(crate) fn read_map(path: &Path) -> anyhow::Result<Map> {
    let text = read_text("map", path, map::MAX_BYTES)?;
    let map =
        Map::parse(&text).map_err(|problem| anyhow!("cannot use the map {path:?}: {problem}"))?;
    let Map { topology, remarks, .. } = &map;
    eprintln!("The map has {} nodes and {} links.", topology.size(), topology.links.len());
    remarks.iter().for_each(|remark| eprintln!("  {remark}"));
    Ok(map)
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let cases = args.cases()?;
    if cases.len() > 1 && args.pcap.is_some() {
        bail!(Usage("--pcap records one run; give one --protocol and one --mode".into()));
    }
    let map = args.topology.as_deref().map(read_map).transpose()?.map(|map| map.topology);
    let world = |Case { modes, ablated, .. }, seed| {
        let faults = args.faults.clone().map(|kinds| kinds.0);
        let plan = Plan {
            seconds: args.seconds,
            flows: args.flows.map(Into::into),
            faults,
            modes,
            ablated,
            listeners: args.listeners.into(),
        };
        match &map {
            Some(topology) => World::of_map(topology, &plan, seed),
            None => World::of_scenario(&args.scenario, &plan, seed),
        }
    };
    // A case that cannot run is refused before the others have taken their time.
    let worlds = cases
        .iter()
        .map(|&case| world(case, args.seed))
        .collect::<Result<Vec<_>, _>>()
        .map_err(Usage)?;

    let failed = if let Some(runs) = args.runs {
        let bar = progress_bar(runs.saturating_mul(cases.len() as u64));
        let seeds = args.seed..args.seed.saturating_add(runs);
        let campaign = |&case: &Case| {
            sim::campaign(seeds.clone(), case.protocol, |seed| world(case, seed), || bar.inc(1))
        };
        let summaries: Vec<Summary> =
            cases.iter().map(campaign).collect::<Result<_, _>>().map_err(Usage)?;
        bar.finish_and_clear();
        if args.json {
            print_one_or_all(&summaries)
        } else {
            table::print_summaries(&summaries, &args)
        }?;
        summaries.iter().any(|summary| !summary.failures.is_empty())
    } else {
        let mut watch = Watch::new(
            worlds.iter().map(|world| world.duration.as_secs()).sum(),
            args.pcap.as_deref(),
            args.trace,
        )?;
        let reports: Vec<Report> = cases
            .iter()
            .zip(&worlds)
            .map(|(case, world)| sim::run(world, case.protocol, &mut watch))
            .collect();
        watch.finish()?;
        if args.json { print_one_or_all(&reports) } else { table::print_reports(&reports) }?;
        reports.iter().any(|report| report.failure().is_some())
    };
    if failed && args.check {
        bail!("a loop formed, or the mesh did not recover");
    }
    Ok(())
}

fn print_one_or_all<T: serde::Serialize>(results: &[T]) -> anyhow::Result<()> {
    match results {
        [only] => print_json(only),
        all => print_json(&all),
    }
}

/// One column of the results.
#[derive(Clone, Copy)]
struct Case {
    protocol: Protocol,
    modes: Modes,
    ablated: bool,
}

impl Args {
    /// The cases to run. In a comparison, a protocol takes only the modes that it has.
    fn cases(&self) -> Result<Vec<Case>, Usage> {
        if self.ablate && self.protocol.iter().all(|protocol| protocol.mechanism().is_none()) {
            return Err(Usage("--ablate needs a --protocol of adara, prm, ldr or pvr".into()));
        }
        let mut cases = Vec::new();
        for &protocol in &self.protocol {
            let mut modes = self.mode.clone();
            modes.retain(|&modes| modes == Modes::OnDemand || protocol.has_proactive_mode());
            if modes.is_empty() {
                return Err(Usage(format!(
                    "{protocol} has no proactive mode; use --mode on-demand"
                )));
            }
            for modes in modes {
                cases.push(Case { protocol, modes, ablated: false });
                if self.ablate && protocol.mechanism().is_some() {
                    cases.push(Case { protocol, modes, ablated: true });
                }
            }
        }
        Ok(cases)
    }
    /// The command that plays one of these runs again.
    fn replay(&self, summary: &Summary, seed: u64) -> String {
        let world = match &self.topology {
            Some(path) => format!("--topology {path:?}"),
            None => format!("--scenario {}", self.scenario),
        };
        let kinds = |Kinds(kinds): &Kinds| match &kinds[..] {
            [] => "none".into(),
            some => some.iter().map(ToString::to_string).collect::<Vec<_>>().join(","),
        };
        let given = [
            self.seconds.map(|seconds| format!(" --seconds {seconds}")),
            self.flows.map(|flows| format!(" --flows {flows}")),
            (self.listeners > 0).then(|| format!(" --listeners {}", self.listeners)),
            summary.without.map(|_| " --ablate".into()),
            self.faults.as_ref().map(|faults| format!(" --faults {}", kinds(faults))),
        ];
        let given: String = given.into_iter().flatten().collect();
        format!(
            "odvr sim {world}{given} --protocol {} --mode {} --seed {seed} --trace",
            summary.protocol, summary.mode
        )
    }
}
