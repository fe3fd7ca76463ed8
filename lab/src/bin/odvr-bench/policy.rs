//! The controller's policy in the simulator, against fixed modes.

use std::{thread, time::Duration};

use odvr_common::print::print_line;
use odvr_controller::policy::Tuning;
use odvr_lab::sim::{Plan, RunCost, Shifting, World};

use crate::table::together;

const SECONDS: u64 = 3600;
/// A scenario, its phases, and the flows that start each second.
type Case = (&'static str, u64, f64);
const CASES: [Case; 7] = [
    ("grid:7x7", 4, 0.2),
    ("grid:7x7", 4, 1.0),
    ("grid:7x7", 4, 4.0),
    ("grid:7x7", 1, 1.0),
    ("random:60", 4, 1.0),
    ("random:60", 2, 3.0),
    ("ladder:10", 4, 2.0),
];
const SEEDS: u64 = 3;
const FLAP: Duration = Duration::from_secs(180);

/// What one seed's traffic cost under each way of choosing modes.
struct Runs {
    policy: RunCost,
    on_demand: RunCost,
    proactive: RunCost,
    /// The cheapest of those two, and of making the busiest quarter or half of the nodes proactive.
    best_fixed: f64,
}

pub(crate) fn against_fixed_modes(seed: u64) -> anyhow::Result<()> {
    print_line(
        "| mesh, phases, flows a second | policy | all on demand | all proactive | bytes, worst seed | waiting, worst seed | policy / best fixed | switches | undone in 3 min |",
    )?;
    print_line("|---|--:|--:|--:|--:|--:|--:|--:|--:|")?;
    for cases in CASES.chunks(thread::available_parallelism()?.get()) {
        together(cases, |&case| row(case, seed))?.into_iter().try_for_each(print_line)?;
    }
    print_line("")
}

fn run((scenario, phases, rate): Case, seed: u64) -> anyhow::Result<Runs> {
    let world = scenario.parse().and_then(|it| World::of_scenario(&it, &Plan::default(), seed));
    let topology = world.map_err(anyhow::Error::msg)?.topology.largest_island();
    let (traffic, tuning) =
        (Shifting::new(topology, SECONDS, phases, rate, seed), Tuning::default());
    let fixed = [0, 1, 2, 4].map(|quarters| {
        traffic.with_fixed_modes(&traffic.ranking[..traffic.ranking.len() * quarters / 4])
    });
    let best_fixed = fixed.iter().map(|run| run.cost(tuning)).fold(f64::MAX, f64::min);
    let [on_demand, .., proactive] = fixed;
    Ok(Runs { policy: traffic.with_policy(tuning), on_demand, proactive, best_fixed })
}

fn row(case @ (scenario, phases, rate): Case, seed: u64) -> anyhow::Result<String> {
    let all = (seed..seed + SEEDS).map(|seed| run(case, seed)).collect::<Result<Vec<_>, _>>()?;
    let mean = |of: &dyn Fn(&Runs) -> f64| all.iter().map(of).sum::<f64>() / SEEDS as f64;
    let worst = |of: fn(&Runs) -> f64| all.iter().map(of).fold(0.0, f64::max);
    let show = |run: fn(&Runs) -> &RunCost| {
        let megabytes = mean(&|it| run(it).bytes as f64 / 1e6);
        format!("{megabytes:.1} MB + {:.1} s", mean(&|it| run(it).wait.as_secs_f64()))
    };
    Ok(format!(
        "| {scenario}, {phases}, {rate} | {} | {} | {} | {:.2} | {:.2} | {:.2} | {:.0} | {} |",
        show(|it| &it.policy),
        show(|it| &it.on_demand),
        show(|it| &it.proactive),
        worst(|it| it.policy.bytes as f64 / it.on_demand.bytes as f64),
        worst(|it| it.policy.wait.div_duration_f64(it.on_demand.wait)),
        mean(&|it| it.policy.cost(Tuning::default()) / it.best_fixed),
        mean(&|it| it.policy.switches.values().map(Vec::len).sum::<usize>() as f64),
        all.iter().map(|it| it.policy.reversals_within(FLAP)).sum::<usize>(),
    ))
}
