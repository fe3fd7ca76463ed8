//! Looks for a cycle through all successors after every change of a route.

use super::{Observer, Simulation};

pub(super) struct Loops {
    /// Route changes that left a cycle.
    pub(super) count: u64,
    pub(super) first: Option<String>,
    /// For each node, the last search that reached it and from where.
    reached: Vec<(u64, usize)>,
    searches: u64,
}

impl Loops {
    pub(super) fn new(nodes: usize) -> Self {
        Self { count: 0, first: None, reached: vec![(0, 0); nodes], searches: 0 }
    }

    /// Counts what a node has done wrong with a multicast packet, if anything.
    pub(super) fn add(&mut self, now: super::Time, node: &str, fault: Option<&str>) {
        if let Some(fault) = fault {
            self.count += 1;
            self.first
                .get_or_insert_with(|| format!("at {:.3} s, {node} {fault}", now.as_secs_f64()));
        }
    }

    /// A way from `start` back to itself, with `start` at both ends.
    fn cycle<I: Iterator<Item = usize>>(
        &mut self,
        start: usize,
        next: impl Fn(usize) -> I,
    ) -> Option<Vec<usize>> {
        self.searches += 1;
        self.reached[start].0 = self.searches;
        let mut frontier = vec![start];
        while let Some(node) = frontier.pop() {
            for hop in next(node) {
                if hop == start {
                    let back = std::iter::successors(Some(node), |&at| {
                        (at != start).then(|| self.reached[at].1)
                    });
                    let mut way: Vec<_> = [start].into_iter().chain(back).collect();
                    way.reverse();
                    return Some(way);
                }
                if self.reached[hop].0 != self.searches {
                    self.reached[hop] = (self.searches, node);
                    frontier.push(hop);
                }
            }
        }
        None
    }
}

impl Simulation {
    /// Looks for a new cycle, which must pass through the node that changed.
    pub(super) fn look_for_loop(
        &mut self,
        node: usize,
        destination: usize,
        observer: &mut dyn Observer,
    ) {
        let (nodes, now) = (&self.nodes, self.now);
        let next = |at: usize| {
            let hops = nodes[at].next_hops(now, destination, None).iter().copied();
            hops.filter(move |&hop| nodes[hop].relaying.is_for(at))
        };
        let Some(cycle) = self.loops.cycle(node, next) else { return };
        let cycle: Vec<_> = cycle.iter().map(|&node| self.names[node].as_str()).collect();
        let line = format!("a loop toward {}: {}", self.names[destination], cycle.join(" → "));
        observer.note(self.now, &|| line.clone());
        self.loops.count += 1;
        self.loops.first.get_or_insert(format!("at {:.3} s, {line}", self.now.as_secs_f64()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cycle_through_a_second_successor_is_found_and_a_diamond_is_none() {
        let cycle = |graph: &[&[usize]]| {
            Loops::new(graph.len()).cycle(0, |node| graph[node].iter().copied())
        };
        assert_eq!(cycle(&[&[1, 2], &[3], &[3], &[]]), None);
        assert_eq!(cycle(&[&[1], &[3, 2], &[3, 0], &[]]), Some(vec![0, 1, 2, 0]));
    }
}
