//! The loop checker: a search of the real engines on three and four nodes, exhaustive within its
//! bounds. docs/checker.md says what those are.

mod bounds;
mod cycle;
mod fallback;
mod faults;
mod mesh;
mod names;
mod node;
mod search;
mod story;
#[cfg(test)]
mod tests;
mod world;

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
};

pub use bounds::{Depth, Sweep};
use odvr_routing::{Protocol, engine};
use search::{Outcome, explore};
use world::World;

/// What a check covered, and what it found.
#[derive(Debug, Default)]
pub struct Report {
    /// The sweeps that were finished with no loop.
    pub covered: Vec<Covered>,
    /// The states examined, those of an unfinished sweep included.
    pub states: u64,
    /// The first loop: its world, then its steps in time order.
    pub story: Option<Vec<String>>,
}

/// A sweep with no loop in it.
#[derive(Debug)]
pub struct Covered {
    /// The sweep's bounds.
    pub sweep: Sweep,
    /// The ways in which its faults were placed.
    pub runs: u64,
    /// The states examined.
    pub states: u64,
}

/// A protocol that the checker has no engine for.
#[derive(Debug, thiserror::Error)]
#[error("the checker cannot run {0}: it needs the cargo feature `study`")]
pub struct Unsupported(Protocol);

type Explorer = fn(&Sweep, &World) -> Outcome;

fn explorer(protocol: Protocol) -> Result<Explorer, Unsupported> {
    match protocol {
        Protocol::Odvr => Ok(explore::<engine::Odvr>),
        #[cfg(feature = "study")]
        Protocol::OdvrPaper => Ok(explore::<engine::OdvrPaper>),
        #[cfg(feature = "study")]
        Protocol::Adara => Ok(explore::<engine::Adara>),
        #[cfg(feature = "study")]
        Protocol::Prm => Ok(explore::<engine::Prm>),
        #[cfg(feature = "study")]
        Protocol::Ldr => Ok(explore::<engine::Ldr>),
        #[cfg(feature = "study")]
        Protocol::Pvr => Ok(explore::<engine::Pvr>),
        _ => Err(Unsupported(protocol)),
    }
}

/// Runs the sweeps in order, up to the first loop. It calls `world_done` after each world.
pub fn check(
    protocol: Protocol,
    sweeps: Vec<Sweep>,
    world_done: &(dyn Fn() + Sync),
) -> Result<Report, Unsupported> {
    let explorer = explorer(protocol)?;
    let mut report = Report::default();
    for sweep in sweeps {
        let Outcome { states, runs, story } = run_sweep(explorer, &sweep, world_done);
        report.states += states;
        if story.is_some() {
            return Ok(Report { story, ..report });
        }
        report.covered.push(Covered { sweep, runs, states });
    }
    Ok(report)
}

/// Runs one sweep. Threads share out the worlds, but the result is that of taking them in order.
fn run_sweep(explorer: Explorer, sweep: &Sweep, world_done: &(dyn Fn() + Sync)) -> Outcome {
    let (next, end) = (AtomicUsize::new(0), AtomicUsize::new(sweep.worlds.len()));
    let work = || {
        let claim = || Some(next.fetch_add(1, Relaxed)).filter(|&index| index < end.load(Relaxed));
        let search = |index: usize| {
            let outcome = explorer(sweep, &sweep.worlds[index]);
            if outcome.story.is_some() {
                end.fetch_min(index + 1, Relaxed);
            }
            world_done();
            (index, outcome)
        };
        std::iter::from_fn(claim).map(search).collect::<Vec<_>>()
    };
    let mut outcomes: Vec<_> = thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().expect("an engine panicked")).collect()
    });
    outcomes.sort_by_key(|&(index, _)| index);
    outcomes.truncate(end.into_inner());
    outcomes.into_iter().fold(Outcome::default(), |sum, (_, outcome)| Outcome {
        states: sum.states + outcome.states,
        runs: sum.runs + outcome.runs,
        story: outcome.story,
    })
}
