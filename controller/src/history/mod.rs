//! What the mesh has done lately: ten minutes in detail, an hour for each node, and a week by the
//! minute.

mod activity;
mod chart;
mod minutes;
mod series;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use activity::Activity;
pub use activity::{Rates, Reading, Spender, Summary};
use chart::Chart;
pub use chart::{ModeChange, Overhead};
use minutes::Minutes;
use odvr_proto::HEARTBEAT;
use parking_lot::{Mutex, MutexGuard};

use crate::{
    clock::unix_time,
    journal::Journal,
    registry::{Observation, Observations, REMOTE_WATCH_INTERVAL, Registry},
    store::{Change, Database, SOLE, StoreError},
};

/// Only its own readers wait for its lock. Reports reach it through a queue.
pub(crate) struct History {
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    state: Mutex<State>,
}

struct State {
    observations: Observations,
    chart: Chart,
    activity: Activity,
    minutes: Minutes,
}

impl History {
    pub(crate) fn load(
        db: &Database,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
    ) -> Result<Self, StoreError> {
        let state = State {
            observations: registry.observe(),
            chart: Chart::resume(db.get(SOLE)?, unix_time().saturating_sub(registry.now())),
            activity: Activity::default(),
            minutes: Minutes::load(db)?,
        };
        Ok(Self { registry, journal, state: state.into() })
    }

    /// The state, with everything that has been reported so far taken in.
    fn current(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        let State { observations, chart, activity, minutes } = &mut *state;
        for (name, observation) in observations.try_iter().collect::<Vec<_>>() {
            match observation {
                Observation::Counters { earlier, latest } => {
                    chart.add_traffic(earlier.as_deref(), &latest);
                    if let Some(growth) = latest.since(earlier.as_deref()) {
                        activity.add(name, latest.at.as_secs_f64(), &growth);
                        minutes.add(&growth);
                    }
                }
                Observation::Switched { at, old, new, .. } => {
                    let switched: Vec<_> = new.switches_since(&old).collect();
                    if switched.len() == new.destinations.len()
                        && switched.iter().all(|it| it.mode == new.mode())
                    {
                        chart.add_mode_change(at, &name, None, new.mode());
                    } else {
                        switched.iter().for_each(|it| {
                            chart.add_mode_change(at, &name, Some(it.prefix), it.mode)
                        });
                    }
                }
                Observation::Demand(demand) => activity.add_waits(self.registry.now(), &demand),
                Observation::Renamed { from } => {
                    activity.rename(&from, &name);
                    chart.rename(&from, &name);
                }
                Observation::Removed => activity.forget(&name),
                _ => {}
            }
        }
        state
    }

    /// Empties the queue, which would grow while nobody reads.
    pub(crate) fn catch_up(&self) {
        drop(self.current());
    }

    pub(crate) fn end_minute(&self) {
        let fleet = self.registry.snapshot();
        let minute = self.current().minutes.end(&fleet);
        self.journal.write(minute);
    }

    /// Stores the chart, so that it goes on after a restart.
    pub(crate) fn save_chart(&self) {
        let chart = self.current().chart.save(self.registry.now());
        self.journal.write(Change::default().put(SOLE, &chart));
    }

    /// The signalling bytes a second for each node in the last hour's minutes, newest first.
    pub(crate) fn rates_by_minute(&self) -> VecDeque<f64> {
        self.state.lock().minutes.rates.clone()
    }

    pub(crate) fn overhead(&self) -> Overhead {
        let (fleet, state) = (self.registry.snapshot(), self.current());
        let mut interval = Duration::from_secs(self.registry.watch_interval().into());
        if fleet.online().any(|node| node.may_rest() && node.reporting.is_busy) {
            interval = interval.max(REMOTE_WATCH_INTERVAL);
        }
        let lag = interval.saturating_sub(Duration::from_secs(1)).min(HEARTBEAT);
        let mut overhead = state.chart.overhead(fleet.now, lag);
        let unreported = state.activity.unreported(&fleet);
        overhead
            .estimate(unreported.map(|(at, rate)| (state.chart.wall_time(at.as_secs_f64()), rate)));
        overhead
    }

    pub(crate) fn summary(&self) -> Summary {
        let fleet = self.registry.snapshot();
        self.current().activity.summary(&fleet)
    }

    pub(crate) fn spenders(&self) -> Vec<Spender> {
        let (fleet, state) = (self.registry.snapshot(), self.current());
        fleet.online().map(|node| state.activity.spender(node)).collect()
    }

    pub(crate) fn readings(&self, node: &str) -> Vec<Reading> {
        let state = self.current();
        state.activity.readings(node, state.chart.wall_time(0.0))
    }
}
