//! Runs protocols side by side in ns-3, and reports on them. `lab/ns3/compare` starts it.

mod case;
mod plot;
mod runs;
mod summary;
mod table;

use std::{fs, num::NonZeroUsize, path::PathBuf, thread};

use anyhow::{Context, Result};
use case::{Case, Contender, Seeds, Sweep};
use clap::Parser;
use runs::Runner;

/// Runs every protocol in every scenario with every seed, and writes JSON, a table and SVG plots.
#[derive(Parser)]
#[command(name = "lab/ns3/compare")]
struct Options {
    /// Ours may end in `:linux`, `:no-feedback` or `:hybrid` (the first six nodes are proactive).
    /// `aodv` and `olsr` get the better of stock and static ARP, unless they end in `:stock` or `:static`
    #[arg(long, value_delimiter = ',', default_value = "oracle,odvr,odvr:linux,aodv,olsr")]
    protocols: Vec<Contender>,
    /// Where to run them
    #[arg(long, value_delimiter = ',', default_value = "odvr,adara,ldr10,ldr30,prm",
          value_parser = ["odvr", "adara", "ldr10", "ldr30", "prm", "short", "line", "break"])]
    scenarios: Vec<String>,
    /// Such as 4-8 or 1,3
    #[arg(long, default_value = "4-8")]
    seeds: Seeds,
    /// Simulated time of each run
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(26..=86_400))]
    seconds: u32,
    /// Vary `speed`, `pause` or `flows`, as in speed=1,10,20. May be given again
    #[arg(long, value_name = "AXIS=VALUES")]
    sweep: Vec<Sweep>,
    /// The folder to write to
    #[arg(long, default_value = "target/ns3/report")]
    out: PathBuf,
    /// Keep the runs of our engines that the folder has already
    #[arg(long)]
    resume: bool,
    /// How many cases to run at once [default: one for each core]
    #[arg(long)]
    jobs: Option<NonZeroUsize>,
    /// The runs of aodv, olsr and the oracle so far. New ones are added to it
    #[arg(long, env = "ODVR_NS3_PEERS", hide_env_values = true)]
    peers: PathBuf,
    #[arg(long, env = "ODVR_NS3_CASE", hide = true)]
    program: PathBuf,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let out = &options.out;
    fs::create_dir_all(out).with_context(|| format!("cannot make {}", out.display()))?;
    let groups = case::groups(&options.scenarios, &options.sweep, &options.protocols);
    let cases: Vec<Case> =
        groups.iter().flat_map(|group| group.cases(&options.seeds, options.seconds)).collect();

    let runner =
        Runner::open(options.program, options.peers, out.join("runs.jsonl"), options.resume)?;
    let jobs = options.jobs.or(thread::available_parallelism().ok()).map_or(1, usize::from);
    let rows = summary::summarize(&runner.run(&cases, jobs)?)?;

    let table = table::markdown(&rows);
    print!("{table}");
    let mut files = plot::all(&rows)?;
    files.push(("table.md".into(), table));
    files.push(("summary.json".into(), serde_json::to_string_pretty(&rows)? + "\n"));
    for (name, text) in files {
        let path = out.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    eprintln!("The runs, their summary and the plots are in {}", out.display());
    Ok(())
}
