//! The demo's traffic: short flows of pings, called visits, most of them to one node.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use fastrand::Rng;

use super::{Nodes, Result};

const BETWEEN_VISITS: Duration = Duration::from_secs(2);
const VISITS_AT_ONCE: usize = 3;
/// The gaps between pings: of these visits, and of one that should stand out among them.
const QUIET: Duration = Duration::from_millis(100);
pub(super) const BUSY: Duration = Duration::from_millis(10);
const POPULAR_SHARE: f64 = 0.8;

pub(super) struct Traffic<V> {
    popular: usize,
    random: Rng,
    visits: VecDeque<V>,
    next_visit: Instant,
}

impl<V> Traffic<V> {
    pub(super) fn to(popular: usize) -> Self {
        let random = Rng::with_seed(77);
        Self { popular, random, visits: VecDeque::new(), next_visit: Instant::now() }
    }

    /// Starts a visit if one is due, in place of the oldest.
    pub(super) fn keep_up(&mut self, mesh: &impl Nodes<Visit = V>) -> Result<()> {
        if Instant::now() < self.next_visit {
            return Ok(());
        }
        self.next_visit = Instant::now() + BETWEEN_VISITS;
        if self.visits.len() == VISITS_AT_ONCE {
            self.visits.pop_front();
        }
        let (source, target) = self.draw(mesh.topology().size());
        self.visits.push_back(mesh.visit(source, target, QUIET)?);
        Ok(())
    }

    fn draw(&mut self, nodes: usize) -> (usize, usize) {
        let is_popular = self.random.f64() < POPULAR_SHARE;
        let target = if is_popular { self.popular } else { self.random.usize(..nodes) };
        ((target + self.random.usize(1..nodes)) % nodes, target)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_visits_are_to_the_popular_node_and_none_is_to_oneself() {
        let mut traffic = Traffic::<()>::to(7);
        let visits: Vec<_> = (0..1000).map(|_| traffic.draw(12)).collect();
        let popular = visits.iter().filter(|&&(_, target)| target == 7).count();
        assert!((750..900).contains(&popular), "{popular}");
        assert!(visits.iter().all(|(source, target)| source != target));
    }
}
