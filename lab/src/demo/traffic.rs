//! The demo's traffic: short flows of pings, called visits.
//!
//! A few *regulars* take turns to visit the popular node. Each comes back only once an on-demand
//! route would have been forgotten, since that is the traffic which proactive mode helps. Other
//! nodes visit each other at random.

use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{CONTROLLER, Nodes, Result, roles};
use crate::{sim::Shifting, topology::Topology};

/// The time between two visits of one regular.
const ROUND: Duration = Duration::from_secs(70);
const VISIT: Duration = Duration::from_secs(3);
/// The regulars wait until the routes that the floods of the start laid have been forgotten.
const FIRST_VISIT: Duration = Duration::from_secs(60);
/// Each random visit lasts until the next.
const RANDOM_VISIT: Duration = Duration::from_secs(10);
/// The gaps between pings: of these visits, and of one that should stand out among them.
const QUIET: Duration = Duration::from_millis(100);
pub(super) const BUSY: Duration = Duration::from_millis(10);
/// A larger mesh takes too long to simulate at the start.
const MAX_FORECAST: usize = 200;

pub(super) struct Traffic<V> {
    popular: usize,
    regulars: Vec<usize>,
    random: Rng,
    /// Each with the time at which it ends.
    visits: Vec<(V, Instant)>,
    next_regular: Instant,
    next_random: Instant,
}

impl<V> Traffic<V> {
    pub(super) fn new(topology: &Topology) -> Self {
        let (popular, regulars, now) =
            (roles::popular(topology), roles::regulars(topology), Instant::now());
        let random = Rng::with_seed(77);
        Self {
            popular,
            regulars,
            random,
            visits: Vec::new(),
            next_regular: now + FIRST_VISIT,
            next_random: now,
        }
    }

    /// Starts the visits that are due, and ends those that are over.
    pub(super) fn keep_up(&mut self, mesh: &impl Nodes<Visit = V>) -> Result<()> {
        let now = Instant::now();
        self.visits.retain(|&(_, end)| now < end);
        if self.next_regular <= now {
            self.next_regular = now + ROUND / self.regulars.len() as u32;
            self.visits.push((mesh.visit(self.regulars[0], self.popular, QUIET)?, now + VISIT));
            self.regulars.rotate_left(1);
        }
        if self.next_random <= now {
            self.next_random = now + RANDOM_VISIT;
            let mut others =
                Vec::from_iter((0..mesh.topology().size()).filter(|&it| it != self.popular));
            self.random.shuffle(&mut others);
            if let [source, target, ..] = others[..] {
                self.visits.push((mesh.visit(source, target, QUIET)?, self.next_random));
            }
        }
        Ok(())
    }
}

/// Whether making the popular node proactive clearly saves both bytes and waiting, as the simulator
/// finds for these visits. In a small or a thin mesh a flood costs little more than a wake.
pub(super) fn switch_pays(topology: &Topology) -> bool {
    const ROUNDS: u32 = 5;
    const REPORT_GAP: usize = 20;
    /// Two frames' worth.
    const CLEAR_SAVING: u64 = 128;
    if topology.size() > MAX_FORECAST {
        return false;
    }
    let (popular, regulars) = (roles::popular(topology), roles::regulars(topology));
    let (count, end) = (ROUNDS * regulars.len() as u32, ROUND * (ROUNDS + 1));
    let visits = (0..count).zip(regulars.iter().cycle());
    let visits = visits.map(|(turn, &from)| (ROUND + ROUND * ROUNDS * turn / count, from, popular));
    // The popular node's reports leave hints for it along their way.
    let reports = (REPORT_GAP as u64..end.as_secs()).step_by(REPORT_GAP);
    let reports = reports.map(|second| (Duration::from_secs(second), popular, CONTROLLER));
    let traffic = Shifting::of_exchanges(topology.clone(), end, visits.chain(reports));
    let [on_demand, proactive] =
        [&[CONTROLLER][..], &[CONTROLLER, popular]].map(|it| traffic.with_fixed_modes(it));
    proactive.bytes + CLEAR_SAVING * u64::from(count) < on_demand.bytes
        && proactive.wait < on_demand.wait * 3 / 4
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::demo::grid;

    #[test]
    fn a_saving_is_promised_in_the_usual_demo_and_not_where_a_flood_is_cheap() {
        assert!(switch_pays(&grid(12)) && switch_pays(&grid(50)));
        assert!(
            !switch_pays(&grid(8))
                && !switch_pays(&Topology::line(2))
                && !switch_pays(&Topology::line(8))
        );
    }
}
