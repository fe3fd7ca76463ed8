//! Where a search starts: a graph, its costs, and the traffic on it.

use std::{fmt, time::Duration};

use odvr_routing::{Cost, Mode, engine::Pace};

use super::names::{D, Id, MAX_NODES, Set, listed, name};

type Edge = (Id, Id);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Traffic {
    /// D is on-demand, and the farthest node sends to it each second.
    Steady,
    /// D is on-demand, and every node sends to it for a few seconds.
    Burst,
    /// D is proactive, and nobody sends.
    Proactive,
    /// D is proactive, and the farthest node sends to it now and then, so each packet wakes the route.
    Waking,
    /// As `Steady`, but the relays' hosts miss the flow, so nothing renews the relays' reports.
    Unseen,
    /// D sends to the farthest node each second, so routes to D are laid by its requests.
    Outward,
}

impl Traffic {
    const ALL: [Self; 6] =
        [Self::Steady, Self::Burst, Self::Proactive, Self::Waking, Self::Unseen, Self::Outward];

    /// The pace that a source or a relay is told of, whatever the gaps between packets really are.
    pub(super) fn pace(self, at_source: bool) -> Pace {
        match self {
            Self::Waking => Pace::Lone,
            Self::Unseen if !at_source => Pace::Lone,
            Self::Outward => Pace::Slow,
            _ => Pace::Fast(Duration::from_millis(125)),
        }
    }

    /// Whether it would only repeat other worlds on this medium.
    fn adds_nothing_on(self, medium: Medium) -> bool {
        match self {
            Self::Waking => matches!(medium, Medium::Crowded | Medium::Mixed),
            Self::Unseen => medium != Medium::Even,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Medium {
    Even,
    /// The last of D's links costs two hops, so that paths of unlike lengths tie.
    Uneven,
    /// Every engine is told that it is in a crowd, which so few nodes would never find.
    Crowded,
    /// Every engine is told that its neighbours run the first release, and keeps to their timers.
    Mixed,
}

#[derive(Clone, Debug)]
pub(super) struct World {
    pub(super) nodes: usize,
    edges: Vec<Edge>,
    pub(super) medium: Medium,
    pub(super) traffic: Traffic,
}

impl World {
    pub(super) fn all(nodes: usize) -> Vec<Self> {
        let mut worlds = Vec::new();
        for edges in graphs(nodes) {
            let plain = Self { nodes, edges, medium: Medium::Even, traffic: Traffic::Steady };
            let has_cycle = plain.edges.len() >= nodes;
            // Costs decide nothing about D's routes unless there are two ways into it.
            let has_choice = has_cycle && plain.neighbors(D).iter().count() > 1;
            let media = [
                Some(Medium::Even),
                has_choice.then_some(Medium::Uneven),
                has_cycle.then_some(Medium::Crowded),
                Some(Medium::Mixed),
            ];
            for medium in media.into_iter().flatten() {
                let traffic = Traffic::ALL.into_iter().filter(|it| !it.adds_nothing_on(medium));
                worlds.extend(traffic.map(|traffic| Self { medium, traffic, ..plain.clone() }));
            }
        }
        worlds
    }

    pub(super) fn neighbors(&self, id: Id) -> Set {
        neighbors(&self.edges, id)
    }

    pub(super) fn cost(&self, a: Id, b: Id) -> Cost {
        let dear = self.neighbors(D).iter().last().filter(|_| self.medium == Medium::Uneven);
        if a.min(b) == D && Some(a.max(b)) == dear { Cost::HOP + Cost::HOP } else { Cost::HOP }
    }

    pub(super) fn mode(&self) -> Mode {
        let is_proactive = matches!(self.traffic, Traffic::Proactive | Traffic::Waking);
        if is_proactive { Mode::Proactive } else { Mode::OnDemand }
    }

    pub(super) fn sources(&self) -> Set {
        match self.traffic {
            Traffic::Steady | Traffic::Waking | Traffic::Unseen => Set::EMPTY.with(self.farthest()),
            Traffic::Burst => (1..self.nodes).collect(),
            Traffic::Proactive => Set::EMPTY,
            Traffic::Outward => Set::EMPTY.with(D),
        }
    }

    /// Where the data goes.
    pub(super) fn sink(&self) -> Id {
        if self.traffic == Traffic::Outward { self.farthest() } else { D }
    }

    fn farthest(&self) -> Id {
        by_distance(&self.edges).pop().unwrap_or(D)
    }
}

fn neighbors(edges: &[Edge], id: Id) -> Set {
    edges.iter().filter(|&&(a, b)| a == id || b == id).map(|&(a, b)| a + b - id).collect()
}

/// The nodes that D reaches, nearest first.
fn by_distance(edges: &[Edge]) -> Vec<Id> {
    let mut found = vec![D];
    for index in 0..MAX_NODES {
        let Some(&id) = found.get(index) else { break };
        let new: Vec<_> = neighbors(edges, id).iter().filter(|it| !found.contains(it)).collect();
        found.extend(new);
    }
    found
}

/// Every connected graph, once however A, B and C are named. Fewest links first.
fn graphs(nodes: usize) -> Vec<Vec<Edge>> {
    let pairs: Vec<Edge> = (0..nodes).flat_map(|a| (a + 1..nodes).map(move |b| (a, b))).collect();
    let subset = |bits: u32| {
        let chosen = pairs.iter().enumerate().filter(|(index, _)| bits >> index & 1 == 1);
        chosen.map(|(_, &edge)| edge).collect::<Vec<_>>()
    };
    let mut graphs: Vec<_> = (0..1 << pairs.len())
        .map(subset)
        .filter(|edges| by_distance(edges).len() == nodes && is_canonical(edges, nodes))
        .collect();
    graphs.sort_by_key(Vec::len);
    graphs
}

/// Whether no renaming gives a list of edges that sorts earlier.
fn is_canonical(edges: &[Edge], nodes: usize) -> bool {
    const RENAMINGS: [[Id; MAX_NODES]; 5] =
        [[0, 2, 1, 3], [0, 1, 3, 2], [0, 2, 3, 1], [0, 3, 1, 2], [0, 3, 2, 1]];
    RENAMINGS.iter().filter(|to| to[..nodes].iter().all(|&id| id < nodes)).all(|to| {
        let mut renamed: Vec<_> =
            edges.iter().map(|&(a, b)| (to[a].min(to[b]), to[a].max(to[b]))).collect();
        renamed.sort();
        *edges <= *renamed
    })
}

impl fmt::Display for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let link = |&(a, b): &Edge| match self.cost(a, b) {
            Cost::HOP => format!("{}-{}", name(a), name(b)),
            cost => format!("{}-{} (cost {})", name(a), name(b), cost.etx()),
        };
        write!(f, "The links are {}. ", listed(self.edges.iter().map(link).collect()))?;
        if self.medium == Medium::Crowded {
            write!(f, "Each node takes itself to be in a crowd. ")?;
        }
        if self.medium == Medium::Mixed {
            write!(f, "Each node takes its neighbours to run the first release. ")?;
        }
        match self.traffic {
            Traffic::Waking => {
                write!(f, "D turns proactive, and {} sends to it every 4 s.", self.sources())
            }
            Traffic::Steady | Traffic::Outward => {
                write!(f, "{} sends to {} each second.", self.sources(), name(self.sink()))
            }
            Traffic::Unseen => write!(
                f,
                "{} sends to D each second, which relays take for lone packets.",
                self.sources()
            ),
            Traffic::Burst => write!(f, "{} send to D for a few seconds.", self.sources()),
            Traffic::Proactive => write!(f, "D turns proactive."),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rooted_connected_graph_comes_once() {
        let three = [vec![(0, 1), (0, 2)], vec![(0, 1), (1, 2)], vec![(0, 1), (0, 2), (1, 2)]];
        assert_eq!(graphs(3), three);
        let sizes: Vec<_> = graphs(4).iter().map(Vec::len).collect();
        assert_eq!(sizes, [3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 6]);
    }
}
