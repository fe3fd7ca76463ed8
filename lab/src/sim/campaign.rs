//! Many seeds of one kind of world, on every core.

use std::{
    ops::Range,
    sync::{Mutex, PoisonError},
};

use odvr_routing::Protocol;
use serde::Serialize;

use super::{Effort, Report, World};

/// Only the lowest seeds that fail are listed.
const MAX_LISTED: usize = 10;

/// Totals over all runs. The field names are those of `odvr sim --runs N --json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Summary {
    pub protocol: &'static str,
    pub without: Option<&'static str>,
    pub mode: String,
    pub runs: u64,
    /// The number of nodes in the largest world.
    pub nodes: usize,
    pub sent: u64,
    pub delivered: u64,
    /// Packets, each counted as its chance on the path of least ETX, and rounded for each run.
    pub oracle_delivered: u64,
    pub loops: u64,
    pub signalling_bytes: u64,
    pub signalling_frames: u64,
    #[serde(flatten)]
    pub effort: Effort,
    pub runs_with_loops: u64,
    pub runs_not_live: u64,
    pub failures: Vec<Failure>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Failure {
    pub seed: u64,
    pub what: String,
}

impl Summary {
    fn add(&mut self, report: &Report) {
        (self.protocol, self.mode) = (report.protocol, report.mode.clone());
        self.without = report.without;
        self.effort += report.effort;
        self.runs += 1;
        self.nodes = self.nodes.max(report.nodes);
        self.sent += report.sent;
        self.delivered += report.delivered;
        self.oracle_delivered +=
            (report.oracle_delivery.unwrap_or_default() * report.sent as f64).round() as u64;
        self.loops += report.loops;
        self.signalling_bytes += report.signalling_bytes;
        self.signalling_frames += report.signalling_frames;
        self.runs_with_loops += u64::from(report.loops > 0);
        self.runs_not_live += u64::from(!report.liveness.ok);
        self.failures
            .extend(report.failure().map(|what| Failure { seed: report.seed, what: what.into() }));
        self.failures.sort();
        self.failures.truncate(MAX_LISTED);
    }
}

/// Runs many seeds. The result does not depend on how they fall among the threads.
pub fn campaign(
    seeds: Range<u64>,
    protocol: Protocol,
    world: impl Fn(u64) -> Result<World, String> + Sync,
    run_ended: impl Fn() + Sync,
) -> Result<Summary, String> {
    let shared = Mutex::new((seeds, Summary::default()));
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    let work = || -> Result<(), String> {
        while let Some(seed) = { lock().0.next() } {
            let report = super::run(&world(seed)?, protocol, &mut ());
            lock().1.add(&report);
            run_ended();
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers.into_iter().try_for_each(|worker| {
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })?;
    Ok(lock().1.clone())
}
