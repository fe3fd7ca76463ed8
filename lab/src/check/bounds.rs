//! How far a check goes.

use std::time::Duration;

use super::world::World;

/// Which sweeps to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// A first look.
    Quick,
    /// This depth catches each broken rule in `lab/mutants`.
    Standard,
    /// The widest search, which takes minutes.
    Deep,
}

/// One exhaustive search: every placement of so many faults, in every world of one size.
#[derive(Clone, Debug)]
pub struct Sweep {
    /// How many nodes each world has.
    pub nodes: usize,
    /// The most faults in one run.
    pub faults: u8,
    /// Faults come within this time of the traffic's start.
    pub window: Duration,
    /// A run ends this long after the traffic's start.
    pub horizon: Duration,
    pub(super) worlds: Vec<World>,
}

/// In milliseconds, a window for the first discovery or announcement, and the first retry.
const OPENING: u64 = 500;
/// A window that also has two refreshes of a route in use, and the second announcement.
const ROUND: u64 = 5500;
/// A time after the window that is enough for a quarantine to end.
const SHORT: u64 = 5500;
/// A time after the window that is enough for a label to be forgotten.
const LONG: u64 = 39_500;

impl Depth {
    /// The sweeps, with the fewest faults first, so that the first loop has a short story.
    pub fn sweeps(self) -> Vec<Sweep> {
        let bounds: &[_] = match self {
            Self::Quick => &[(3, 1, OPENING, SHORT)],
            Self::Standard => &[(3, 1, ROUND, LONG), (4, 1, ROUND, SHORT), (3, 2, OPENING, SHORT)],
            Self::Deep => &[
                (3, 1, 4 * ROUND, LONG),
                (4, 1, 2 * ROUND, LONG),
                (3, 2, ROUND, SHORT),
                (4, 2, OPENING, SHORT),
            ],
        };
        let calm = [(3, 0, 0, ROUND + LONG), (4, 0, 0, ROUND + LONG)];
        calm.iter().chain(bounds).map(|&bounds| Sweep::new(bounds)).collect()
    }
}

impl Sweep {
    pub(super) fn new((nodes, faults, window, after): (usize, u8, u64, u64)) -> Self {
        let [window, horizon] = [window, window + after].map(Duration::from_millis);
        Self { nodes, faults, window, horizon, worlds: World::all(nodes) }
    }

    /// How many worlds the sweep starts from.
    pub fn worlds(&self) -> usize {
        self.worlds.len()
    }
}
