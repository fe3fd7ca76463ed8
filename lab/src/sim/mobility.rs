//! Nodes on a plane that hear each other within a range, still or in random waypoint motion.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;

use crate::topology::Link;

/// How often links follow the nodes' movement.
pub(super) const STEP: Duration = Duration::from_millis(100);

type Point = (f64, f64);

/// The plane and the motion on it, in metres and seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Field {
    pub(super) width: f64,
    pub(super) height: f64,
    pub(super) range: f64,
    pub(super) top_speed: f64,
}

#[derive(Clone, Debug)]
struct Walker {
    at: Point,
    goal: Point,
    speed: f64,
}

#[derive(Clone, Debug)]
pub(super) struct MobileNodes {
    field: Field,
    walkers: Vec<Walker>,
    rng: Rng,
}

impl Field {
    fn walker(&self, at: Option<Point>, rng: &mut Rng) -> Walker {
        let mut anywhere = || (rng.f64() * self.width, rng.f64() * self.height);
        let (at, goal) = (at.unwrap_or_else(&mut anywhere), anywhere());
        // From 1 m/s, or the crowd would slow to a halt over time.
        Walker { at, goal, speed: 1.0 + rng.f64() * (self.top_speed - 1.0) }
    }
}

fn distance(a: Point, b: Point) -> f64 {
    ((a.0 - b.0).powi(2) + (a.1 - b.1).powi(2)).sqrt()
}

impl MobileNodes {
    pub(super) fn scatter(nodes: usize, field: Field, mut rng: Rng) -> Self {
        Self { field, walkers: (0..nodes).map(|_| field.walker(None, &mut rng)).collect(), rng }
    }

    pub(super) fn step(&mut self) {
        for walker in &mut self.walkers {
            let Walker { at, goal, speed } = *walker;
            let share = speed * STEP.as_secs_f64() / distance(at, goal);
            if share < 1.0 {
                walker.at = (at.0 + (goal.0 - at.0) * share, at.1 + (goal.1 - at.1) * share);
            } else {
                *walker = self.field.walker(Some(goal), &mut self.rng);
            }
        }
    }

    pub(super) fn links(&self) -> Vec<Link> {
        // Squares a range wide, so that each node is compared only with those nearby.
        let square =
            |at: Point| ((at.0 / self.field.range) as i64, (at.1 / self.field.range) as i64);
        let mut squares = BTreeMap::<_, Vec<usize>>::new();
        let mut links = Vec::new();
        for (b, walker) in self.walkers.iter().enumerate() {
            let (x, y) = square(walker.at);
            let nearby = (x - 1..=x + 1)
                .flat_map(|x| squares.range((x, y - 1)..=(x, y + 1)))
                .flat_map(|(_, nodes)| nodes);
            let in_range =
                nearby.filter(|&&a| distance(self.walkers[a].at, walker.at) <= self.field.range);
            links.extend(in_range.map(|&a| Link::new(a, b)));
            squares.entry((x, y)).or_default().push(b);
        }
        links
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_join_exactly_those_in_range_and_nobody_breaks_the_speed_limit() {
        let field = Field { width: 1500.0, height: 500.0, range: 250.0, top_speed: 20.0 };
        let mut crowd = MobileNodes::scatter(50, field, Rng::with_seed(1));
        for _ in 0..500 {
            let before = crowd.walkers.clone();
            crowd.step();
            assert!(
                before.iter().zip(&crowd.walkers).all(|(old, new)| distance(old.at, new.at) <= 2.0)
            );
        }
        let at = |node: usize| crowd.walkers[node].at;
        let pairs = (0..50).flat_map(|a| (a + 1..50).map(move |b| (a, b)));
        let expected: Vec<_> = pairs.filter(|&(a, b)| distance(at(a), at(b)) <= 250.0).collect();
        let mut found: Vec<_> = crowd.links().iter().map(|link| (link.a, link.b)).collect();
        found.sort_unstable();
        assert_eq!(found, expected);
    }
}
