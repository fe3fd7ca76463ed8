//! Everything that is settled before a run. It depends on the seed, and not on the protocol.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    str::FromStr,
    time::Duration,
};

use fastrand::Rng;

use super::{
    Fault, FaultKind, Scenario, Time, faults,
    mobility::MobileNodes,
    oracle::paths_from,
    radio::Radio,
    scenario::{Load, MAX_NODES},
};
use crate::topology::Topology;

/// Ends farther apart than this leave no room for a detour within IP's 64 hops.
pub(super) const MAX_HOPS: u32 = 48;
/// With every node proactive, the work grows with the square of their number.
const MAX_ALL_PROACTIVE: usize = 500;

/// Which destinations are proactive from the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Modes {
    #[default]
    OnDemand,
    /// The destinations that more than one flow goes to.
    Popular,
    Proactive,
}

/// What the user asked for. Whatever is `None` is left to the scenario.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub seconds: Option<u64>,
    pub flows: Option<usize>,
    pub faults: Option<Vec<FaultKind>>,
    pub modes: Modes,
    /// Whether the protocol runs without its paper's main mechanism.
    pub ablated: bool,
    /// How many nodes listen to a multicast group, to which each flow sends its packets too.
    pub listeners: usize,
}

/// Packets of 512 bytes, one way.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub source: usize,
    pub destination: usize,
    pub start: Time,
    pub stop: Time,
    pub packets_per_second: u32,
    /// Whether the flow sends for a second, and then pauses for one.
    pub on_off: bool,
}

#[derive(Clone, Debug)]
pub struct World {
    pub seed: u64,
    pub topology: Topology,
    pub(super) crowd: Option<MobileNodes>,
    pub duration: Duration,
    pub flows: Vec<Flow>,
    pub faults: Vec<(Time, Fault)>,
    pub(super) listeners: BTreeSet<usize>,
    pub(super) modes: Modes,
    pub(super) ablated: bool,
    /// Whether each node's clock runs up to 1% fast or slow.
    pub(super) drift: bool,
}

impl World {
    /// A world with no traffic and no faults.
    pub fn still(topology: Topology, seed: u64, duration: Duration) -> Self {
        let (flows, faults) = (Vec::new(), Vec::new());
        Self {
            seed,
            topology,
            crowd: None,
            duration,
            flows,
            faults,
            listeners: BTreeSet::new(),
            modes: Modes::OnDemand,
            ablated: false,
            drift: false,
        }
    }

    pub fn of_scenario(scenario: &Scenario, plan: &Plan, seed: u64) -> Result<Self, String> {
        let mut rng = Rng::with_seed(seed);
        let (topology, crowd, load) = scenario.lay_out(&mut rng);
        let mut plan = plan.clone();
        if scenario.is_chaos() {
            // Some outlast a label's lifetime.
            plan.seconds.get_or_insert([20, 20, 30, 60][rng.usize(..4)]);
            plan.faults.get_or_insert(FaultKind::ALL.into());
        } else if crowd.is_some() {
            plan.seconds.get_or_insert(100);
        }
        Ok(Self { crowd, ..Self::fill(topology, load, &plan, seed, rng)? })
    }

    pub fn of_map(topology: &Topology, plan: &Plan, seed: u64) -> Result<Self, String> {
        Self::fill(topology.clone(), Load::PLAIN, plan, seed, Rng::with_seed(seed))
    }

    fn fill(
        topology: Topology,
        load: Load,
        plan: &Plan,
        seed: u64,
        mut rng: Rng,
    ) -> Result<Self, String> {
        let limit = if plan.modes == Modes::Proactive { MAX_ALL_PROACTIVE } else { MAX_NODES };
        if topology.size() > limit {
            return Err(format!(
                "{} nodes are too many in {} mode; the limit is {limit}",
                topology.size(),
                plan.modes
            ));
        }
        let duration = Duration::from_secs(plan.seconds.unwrap_or(60));
        let kinds = plan.faults.as_deref().unwrap_or_default();
        let flows = draw_flows(
            &topology,
            Load { flows: plan.flows.unwrap_or(load.flows), ..load },
            duration,
            &mut rng.fork(),
        )?;
        let faults = faults::schedule(&topology, &flows, kinds, duration, &mut rng);
        let drift = kinds.contains(&FaultKind::Drift);
        Ok(Self {
            flows,
            faults,
            drift,
            listeners: Rng::with_seed(seed)
                .choose_multiple(0..topology.size(), plan.listeners)
                .into_iter()
                .collect(),
            modes: plan.modes,
            ablated: plan.ablated,
            ..Self::still(topology, seed, duration)
        })
    }

    pub(super) fn proactive_at_first(&self) -> Vec<usize> {
        let mut flows_to = BTreeMap::<usize, usize>::new();
        self.flows.iter().for_each(|flow| *flows_to.entry(flow.destination).or_default() += 1);
        match self.modes {
            Modes::OnDemand => Vec::new(),
            Modes::Popular => {
                flows_to.into_iter().filter(|&(_, flows)| flows > 1).map(|(node, _)| node).collect()
            }
            Modes::Proactive => (0..self.topology.size()).collect(),
        }
    }
}

/// Draws flows, only between nodes that can reach each other at the start.
fn draw_flows(
    topology: &Topology,
    load: Load,
    duration: Duration,
    rng: &mut Rng,
) -> Result<Vec<Flow>, String> {
    let neighbors = topology.neighbors();
    let linked: Vec<_> = (0..topology.size()).filter(|&node| !neighbors[node].is_empty()).collect();
    if linked.is_empty() && load.flows > 0 {
        return Err("no two nodes have a link that works both ways, so no flow can be drawn".into());
    }
    let radio = Radio::new(topology);
    // As in the papers: flows start in the second ten seconds, and stop five before the end.
    let lead = Duration::from_secs(10).min(duration / 4);
    let stop = duration - Duration::from_secs(5).min(duration / 10);
    let draw = |_| {
        let (popular, share) = load.popular;
        let among = if rng.f64() < share { popular.min(linked.len()) } else { linked.len() };
        let destination = linked[rng.usize(..among)];
        let paths = paths_from(&radio, destination, f64::MAX, |_| true);
        let near =
            |&node: &usize| paths[node].is_some_and(|path| (1..=MAX_HOPS).contains(&path.hops));
        let sources: Vec<_> = linked.iter().copied().filter(near).collect();
        let (source, start) = (sources[rng.usize(..sources.len())], lead.mul_f64(1.0 + rng.f64()));
        Flow {
            source,
            destination,
            start,
            stop,
            packets_per_second: load.packets_per_second,
            on_off: load.on_off,
        }
    };
    Ok((0..load.flows).map(draw).collect())
}

impl Flow {
    /// When the packet with this index leaves, if it does.
    pub(super) fn departure(&self, index: u32) -> Option<Time> {
        let pauses = if self.on_off { index / self.packets_per_second } else { 0 };
        let at = self.start
            + Duration::from_secs(1) * index / self.packets_per_second
            + Duration::from_secs(pauses.into());
        (at < self.stop).then_some(at)
    }
}

impl fmt::Display for Modes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::OnDemand => "on-demand",
            Self::Popular => "popular",
            Self::Proactive => "proactive",
        })
    }
}

impl FromStr for Modes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut all = [Self::OnDemand, Self::Popular, Self::Proactive].into_iter();
        all.find(|modes| modes.to_string().eq_ignore_ascii_case(text.trim()))
            .ok_or("use on-demand, popular or proactive")
    }
}
