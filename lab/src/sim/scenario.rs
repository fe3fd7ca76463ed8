//! The worlds that `--scenario` names.

use std::{f64::consts::PI, fmt, str::FromStr};

use fastrand::Rng;

use super::mobility::{Field, MobileNodes};
use crate::topology::Topology;

/// The most nodes that a world may have.
pub(super) const MAX_NODES: usize = 50_000;
/// How many neighbours a node of `random:N` has, on average.
const DENSITY: f64 = 10.0;

/// A generated world.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    name: String,
    shape: Shape,
}

#[derive(Clone, Debug, PartialEq)]
enum Shape {
    Fixed(Topology),
    Random(usize),
    Moving(Field, Load),
    /// A small graph of any shape, to go with every kind of fault.
    Chaos,
}

/// The traffic that a world has unless told otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Load {
    pub(super) flows: usize,
    pub(super) packets_per_second: u32,
    /// Whether flows send for a second, and then pause for one.
    pub(super) on_off: bool,
    /// So many destinations draw this share of the flows.
    pub(super) popular: (usize, f64),
}

impl Load {
    pub(super) const PLAIN: Self =
        Self { flows: 10, packets_per_second: 4, on_off: false, popular: (0, 0.0) };
}

const PAPERS: [(&str, Field, Load); 5] = {
    const fn field(width: f64, height: f64, range: f64, top_speed: f64) -> Field {
        Field { width, height, range, top_speed }
    }
    const HEAVY: Load =
        Load { flows: 25, packets_per_second: 15, on_off: true, popular: (6, 0.75) };
    [
        ("odvr", field(1500.0, 500.0, 250.0, 20.0), HEAVY),
        ("adara", field(1500.0, 300.0, 250.0, 20.0), Load { popular: (1, 0.5), ..HEAVY }),
        ("prm", field(670.0, 670.0, 250.0, 10.0), Load::PLAIN),
        ("ldr10", field(1500.0, 300.0, 275.0, 20.0), Load::PLAIN),
        ("ldr30", field(1500.0, 300.0, 275.0, 20.0), Load { flows: 30, ..Load::PLAIN }),
    ]
};

impl Scenario {
    pub(super) fn is_chaos(&self) -> bool {
        self.shape == Shape::Chaos
    }

    pub(super) fn lay_out(&self, rng: &mut Rng) -> (Topology, Option<MobileNodes>, Load) {
        let scatter = |nodes, field, rng: &mut Rng| {
            let crowd = MobileNodes::scatter(nodes, field, rng.fork());
            (Topology { links: crowd.links(), ..Topology::new(nodes, []) }, crowd)
        };
        match self.shape {
            Shape::Fixed(ref topology) => (topology.clone(), None, Load::PLAIN),
            Shape::Random(nodes) => {
                let side = (nodes as f64 * PI / DENSITY).sqrt();
                let field = Field { width: side, height: side, range: 1.0, top_speed: 1.0 };
                (scatter(nodes, field, rng).0, None, Load::PLAIN)
            }
            Shape::Moving(field, load) => {
                let (topology, crowd) = scatter(50, field, rng);
                (topology, Some(crowd), load)
            }
            Shape::Chaos => {
                // Flows to one destination share its labels, which is where loops come from.
                let packets_per_second = [1, 1, 2, 8][rng.usize(..4)];
                let load = Load {
                    flows: rng.usize(1..=4),
                    packets_per_second,
                    on_off: rng.bool(),
                    popular: (1, 0.8),
                };
                (any_graph(rng.usize(3..=8), rng), None, load)
            }
        }
    }
}

/// A random tree, and a few links more.
fn any_graph(nodes: usize, rng: &mut Rng) -> Topology {
    let mut order: Vec<_> = (0..nodes).collect();
    rng.shuffle(&mut order);
    let mut pairs: Vec<_> =
        (1..nodes).map(|next| (order[rng.usize(..next)], order[next])).collect();
    pairs.extend((0..rng.usize(..=nodes)).map(|_| (rng.usize(..nodes), rng.usize(..nodes))));
    let distinct = pairs.into_iter().filter(|(a, b)| a != b).map(|(a, b)| (a.min(b), a.max(b)));
    Topology::new(nodes, distinct.collect::<std::collections::BTreeSet<_>>())
}

impl FromStr for Scenario {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase();
        let paper = PAPERS.iter().find(|paper| paper.0 == name);
        let (kind, size) = name.split_once(':').unwrap_or((&name, ""));
        let sides: Vec<usize> = size.split('x').map(|side| side.parse().unwrap_or(0)).collect();
        let fitting = |nodes: usize| match nodes {
            2..=MAX_NODES => Ok(nodes),
            _ => Err(format!("give it from 2 to {MAX_NODES} nodes, as in line:8 or grid:5x5")),
        };
        let shape = match (paper, kind, &sides[..]) {
            (Some(&(_, field, load)), ..) => Shape::Moving(field, load),
            (_, "chaos", _) if size.is_empty() => Shape::Chaos,
            (_, "line", &[nodes]) => Shape::Fixed(Topology::line(fitting(nodes)?)),
            (_, "ring", &[nodes]) => Shape::Fixed(Topology::ring(fitting(nodes)?)),
            (_, "ladder", &[length]) => Shape::Fixed(Topology::ladder(fitting(length.saturating_mul(2))? / 2)),
            (_, "grid", &[width, height]) => Shape::Fixed(Topology::rows(fitting(width.saturating_mul(height))?, width)),
            (_, "random", &[nodes]) => Shape::Random(fitting(nodes)?),
            _ => return Err("use odvr, adara, prm, ldr10, ldr30, chaos, line:N, ring:N, ladder:N, grid:WxH or random:N".into()),
        };
        Ok(Self { name, shape })
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gives_its_size_or_says_what_would() {
        let size = |name: &str| {
            name.parse().map(|it: Scenario| it.lay_out(&mut Rng::with_seed(1)).0.size())
        };
        assert_eq!(
            ["LDR10", "grid:3x4", "ladder:5", "random:70"].map(size),
            [50, 12, 10, 70].map(Ok)
        );
        assert!(size("grid:99999x99999").unwrap_err().contains("50000 nodes"));
        assert!(size("line").unwrap_err().contains("line:8"));
        assert!(size("torus:4").unwrap_err().contains("grid:WxH"));
    }
}
