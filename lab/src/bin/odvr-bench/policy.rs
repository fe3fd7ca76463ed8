//! The controller's policy in the simulator, against fixed modes chosen with hindsight.

use std::{thread, time::Duration};

use odvr_common::print::print_line;
use odvr_controller::policy::Tuning;
use odvr_lab::sim::{Plan, RunCost, Shifting, World};

use crate::table::together;

const SECONDS: u64 = 3600;
/// A scenario, its phases, and the flows that start each second.
const CASES: [(&str, u64, f64); 7] = [
    ("grid:7x7", 4, 0.2),
    ("grid:7x7", 4, 1.0),
    ("grid:7x7", 4, 4.0),
    ("grid:7x7", 1, 1.0),
    ("random:60", 4, 1.0),
    ("random:60", 2, 3.0),
    ("ladder:10", 4, 2.0),
];
const FLAP: Duration = Duration::from_secs(180);
/// The search for the best fixed modes stops after this many sizes in a row are no better.
const MAX_NO_BETTER: usize = 4;

pub(crate) fn against_hindsight(seed: u64) -> anyhow::Result<()> {
    print_line(
        "| mesh, phases, flows a second | policy | best fixed | all on demand | all proactive | policy / best | switches | undone in 3 min |",
    )?;
    print_line("|---|--:|--:|--:|--:|--:|--:|--:|")?;
    for cases in CASES.chunks(thread::available_parallelism()?.get()) {
        together(cases, |&case| row(case, seed))?.into_iter().try_for_each(print_line)?;
    }
    print_line("")
}

fn row((scenario, phases, rate): (&str, u64, f64), seed: u64) -> anyhow::Result<String> {
    let world = scenario.parse().and_then(|it| World::of_scenario(&it, &Plan::default(), seed));
    let topology = world.map_err(anyhow::Error::msg)?.topology.largest_island();
    let (traffic, tuning) =
        (Shifting::new(topology, SECONDS, phases, rate, seed), Tuning::default());
    let top = |count| traffic.with_fixed_modes(&traffic.ranking[..count]);
    let (on_demand, proactive, policy) =
        (top(0), top(traffic.ranking.len()), traffic.with_policy(tuning));
    let mut best = (0, on_demand.clone());
    for count in 1..=traffic.ranking.len() {
        let run = top(count);
        if run.cost(tuning) < best.1.cost(tuning) {
            best = (count, run);
        } else if count >= best.0 + MAX_NO_BETTER {
            break;
        }
    }
    let show = |run: &RunCost| {
        format!("{:.1} MB + {:.0} s", run.bytes as f64 / 1e6, run.wait.as_secs_f64())
    };
    Ok(format!(
        "| {scenario}, {phases}, {rate} | {} | top {}: {} | {} | {} | {:.3} | {} | {} |",
        show(&policy),
        best.0,
        show(&best.1),
        show(&on_demand),
        show(&proactive),
        policy.cost(tuning) / best.1.cost(tuning),
        policy.switches.values().map(Vec::len).sum::<usize>(),
        policy.reversals_within(FLAP),
    ))
}
