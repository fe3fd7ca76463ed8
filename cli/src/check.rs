//! `odvr check`.

use anyhow::bail;
use odvr_agent::cli::parse_protocol;
use odvr_common::print::{print_json, print_line, print_table};
use odvr_lab::check::{Covered, Depth, Report, Sweep, check};
use odvr_routing::Protocol;
use serde_json::json;

use crate::sim::progress_bar;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The protocol to search for loops
    #[arg(long, default_value = "odvr", value_parser = parse_protocol)]
    protocol: Protocol,
    /// How far to search: quick, standard, or deep, which takes minutes
    #[arg(long, default_value = "standard", value_parser = depth)]
    depth: Depth,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn depth(text: &str) -> Result<Depth, &'static str> {
    match text.trim().to_lowercase().as_str() {
        "quick" => Ok(Depth::Quick),
        "standard" => Ok(Depth::Standard),
        "deep" => Ok(Depth::Deep),
        _ => Err("use quick, standard or deep"),
    }
}

pub(crate) fn run(Args { protocol, depth, json }: Args) -> anyhow::Result<()> {
    let sweeps = depth.sweeps();
    let bar = progress_bar(sweeps.iter().map(Sweep::worlds).sum::<usize>() as u64);
    bar.set_message("worlds");
    let report = check(protocol, sweeps, &|| bar.inc(1))?;
    bar.finish_and_clear();
    if json { print_as_json(protocol, &report) } else { print_as_text(protocol, &report) }?;
    if report.story.is_some() {
        bail!("{protocol} can loop");
    }
    Ok(())
}

fn print_as_json(protocol: Protocol, report: &Report) -> anyhow::Result<()> {
    let bounds = |Covered { sweep, runs, states }: &Covered| {
        json!({
            "nodes": sweep.nodes,
            "worlds": sweep.worlds(),
            "faults": sweep.faults,
            "fault_window_seconds": sweep.window.as_secs_f64(),
            "seconds": sweep.horizon.as_secs_f64(),
            "runs": runs,
            "states": states,
        })
    };
    print_json(&json!({
        "protocol": protocol.name(),
        "states": report.states,
        "loop_found": report.story.is_some(),
        "trace": report.story.as_deref().unwrap_or_default(),
        "covered": report.covered.iter().map(bounds).collect::<Vec<_>>(),
    }))
}

fn print_as_text(protocol: Protocol, report: &Report) -> anyhow::Result<()> {
    let row = |Covered { sweep, runs, states }: &Covered| {
        vec![
            sweep.nodes.to_string(),
            sweep.worlds().to_string(),
            sweep.faults.to_string(),
            format!("{} s", sweep.window.as_secs_f64()),
            format!("{} s", sweep.horizon.as_secs_f64()),
            runs.to_string(),
            states.to_string(),
        ]
    };
    if !report.covered.is_empty() {
        print_line("Searched whole, with no loop:\n")?;
        let heads = ["NODES", "WORLDS", "FAULTS", "IN THE FIRST", "OF", "RUNS", "STATES"];
        print_table(&heads, report.covered.iter().map(row).collect::<Vec<_>>())?;
        print_line("")?;
    }
    match &report.story {
        None => print_line(format_args!("{protocol}: no loop in {} states.", report.states)),
        Some(story) => print_line(format_args!(
            "{protocol}: a loop, after {} states.\n\n{}",
            report.states,
            story.join("\n")
        )),
    }
}
