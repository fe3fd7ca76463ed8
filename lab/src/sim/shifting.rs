//! Skewed traffic whose favourites shift, under fixed modes or under the controller's own policy.

use std::{collections::BTreeMap, mem, time::Duration};

use fastrand::Rng;
use odvr_controller::policy::{Control, Policy, Spending, Subject, Tuning, Use};
use odvr_proto::HEARTBEAT;
use odvr_routing::{Counters, Destination, Kind, Mode, Protocol};

use super::{Fault, Simulation, Time, World, simulation::Signalling};
use crate::numbering::address_of;
use crate::topology::Topology;

const SECOND: Duration = Duration::from_secs(1);
/// Traffic starts once the mesh is up, and costs count from then.
const WARM_UP: u64 = 10;
/// The destination of rank `r` draws a share in proportion to `1 / r^SKEW`.
const SKEW: f64 = 1.2;
const FLOW_SECONDS: std::ops::RangeInclusive<u64> = 2..=10;

/// Short flows from anywhere, each a packet a second and its answer.
pub struct Shifting {
    world: World,
    /// Sources and destinations, by the time that a packet leaves.
    packets: Vec<(Time, usize, usize)>,
    /// Destinations, those with the most flows first.
    pub ranking: Vec<usize>,
}

/// What a run cost.
#[derive(Clone, Debug, Default)]
pub struct RunCost {
    /// Bytes of signalling, with Ethernet headers.
    pub bytes: u64,
    /// The time that packets were held for a route, at any node and for any cause.
    pub wait: Duration,
    /// When each node's mode was switched.
    pub switches: BTreeMap<usize, Vec<Time>>,
}

impl RunCost {
    /// The whole cost, in bytes.
    pub fn cost(&self, tuning: Tuning) -> f64 {
        self.bytes as f64 + self.wait.as_secs_f64() * 1e3 * tuning.wait_price
    }

    /// Switches that undid another within `span`.
    pub fn reversals_within(&self, span: Duration) -> usize {
        self.switches
            .values()
            .flat_map(|times| times.windows(2))
            .filter(|it| it[1] - it[0] < span)
            .count()
    }
}

impl Shifting {
    /// Draws the traffic. The ranks are drawn afresh for each of `phases` equal parts of the run.
    pub fn new(
        topology: Topology,
        seconds: u64,
        phases: u64,
        flows_a_second: f64,
        seed: u64,
    ) -> Self {
        let (nodes, mut rng) = (topology.size(), Rng::with_seed(seed));
        let weights: Vec<_> = (1..=nodes).map(|rank| (rank as f64).powf(-SKEW)).collect();
        let mut favourites = vec![Vec::from_iter(0..nodes); phases as usize];
        favourites.iter_mut().for_each(|ranks| rng.shuffle(ranks));
        let (mut packets, mut flows, mut now) = (Vec::new(), vec![0; nodes], WARM_UP as f64);
        while now < seconds as f64 {
            let mut draw = rng.f64() * weights.iter().sum::<f64>();
            let rank = weights.iter().position(|weight| {
                draw -= weight;
                draw < 0.0
            });
            let to = favourites[(now as u64 * phases / seconds) as usize][rank.unwrap_or(0)];
            let from = (to + rng.usize(1..nodes)) % nodes;
            for second in 0..rng.u64(FLOW_SECONDS) {
                let at = Duration::from_secs_f64(now + second as f64);
                packets.extend([(at, from, to), (at + SECOND / 2, to, from)]);
            }
            flows[to] += 1;
            now -= (1.0 - rng.f64()).ln() / flows_a_second;
        }
        packets.sort_unstable();
        let mut ranking = Vec::from_iter(0..nodes);
        ranking.sort_by_key(|&node| std::cmp::Reverse(flows[node]));
        Self { world: World::still(topology, seed, Duration::from_secs(seconds)), packets, ranking }
    }

    /// Traffic of single packets, each at its time from one node to another, and their answers.
    pub fn of_exchanges(
        topology: Topology,
        duration: Duration,
        exchanges: impl Iterator<Item = (Time, usize, usize)>,
    ) -> Self {
        let both_ways = |(at, from, to)| [(at, from, to), (at + SECOND / 2, to, from)];
        let mut packets: Vec<_> = exchanges.flat_map(both_ways).collect();
        packets.sort_unstable();
        Self { world: World::still(topology, 1, duration), packets, ranking: Vec::new() }
    }

    pub fn with_fixed_modes(&self, proactive: &[usize]) -> RunCost {
        self.run(proactive, |_, _| {})
    }

    /// Runs under the policy. Every node starts on demand, and reports once in each heartbeat.
    pub fn with_policy(&self, tuning: Tuning) -> RunCost {
        let names = &self.world.topology.names;
        let owners: BTreeMap<Destination, _> =
            names.iter().enumerate().map(|(node, name)| (address_of(node).into(), name)).collect();
        let (mut policy, mut switches) = (Policy::new(tuning), BTreeMap::<_, Vec<_>>::new());
        let (mut reported, mut spent) =
            (vec![0; names.len()], Spending { nodes: names.len(), ..Spending::default() });
        let run_cost = self.run(&[], |simulation, second| {
            let subjects = names.iter().zip(&simulation.nodes).map(|(name, node)| Subject {
                name,
                proactive: node.mode == Mode::Proactive,
                control: Control::Automatic,
                hosts_controller: false,
            });
            let subjects = Vec::from_iter(subjects);
            policy.admit(simulation.now(), &subjects);
            spent.proactive_bytes = 0.0;
            for node in (0..names.len())
                .filter(|&node| (node as u64 + second).is_multiple_of(HEARTBEAT.as_secs()))
            {
                let Some(router) = simulation.router_mut(node) else { continue };
                let old = mem::replace(&mut reported[node], proactive_bytes(router.counters()));
                spent.proactive_bytes += (reported[node] - old) as f64;
                for charge in router.take_charges().by_destination.into_values() {
                    spent.discovery_bytes += charge.discovery_bytes as f64;
                    spent.discoveries += charge.discoveries as f64;
                }
                for (destination, it) in router.take_demand() {
                    let used = Use {
                        flow_starts: it.flow_starts as f64,
                        cold_flows: it.cold_flows as f64,
                        discoveries: it.discoveries as f64,
                        wait_seconds: it.wait.as_secs_f64(),
                    };
                    policy.note(&names[node], owners[&destination], used);
                }
            }
            for switched in policy.step(simulation.now(), &subjects, spent) {
                let node =
                    names.iter().position(|name| *name == switched).expect("it was a subject");
                let mode = if subjects[node].proactive { Mode::OnDemand } else { Mode::Proactive };
                simulation.inflict(Fault::Mode(node, mode), &mut ());
                switches.entry(node).or_default().push(simulation.now());
            }
        });
        RunCost { switches, ..run_cost }
    }

    fn run(
        &self,
        proactive: &[usize],
        mut each_second: impl FnMut(&mut Simulation, u64),
    ) -> RunCost {
        let mut simulation = Simulation::new(&self.world, Protocol::Odvr);
        proactive.iter().for_each(|&node| simulation.nodes[node].mode = Mode::Proactive);
        simulation.run_until(Duration::from_secs(WARM_UP), &mut ());
        let bytes = |simulation: &Simulation| simulation.signalling().bytes.values().sum::<u64>();
        let (before, mut packets) = (bytes(&simulation), self.packets.iter().peekable());
        for second in WARM_UP + 1..=self.world.duration.as_secs() {
            let end = Duration::from_secs(second);
            while let Some(&(at, from, to)) = packets.next_if(|packet| packet.0 < end) {
                simulation.run_until(at, &mut ());
                simulation.send(from, to, &mut ());
            }
            simulation.run_until(end, &mut ());
            each_second(&mut simulation, second);
        }
        let routers = simulation.nodes.iter().flat_map(|node| &node.router);
        let wait = routers.map(|router| router.counters().route_wait).sum();
        RunCost { bytes: bytes(&simulation) - before, wait, ..RunCost::default() }
    }
}

fn proactive_bytes(counters: &Counters) -> u64 {
    let mut signalling = Signalling::default();
    signalling.add(counters);
    signalling.bytes.get(&Kind::Proactive).copied().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_policy_sends_less_than_all_on_demand_and_halves_the_waiting_without_flapping() {
        let traffic = Shifting::new(Topology::grid(7, 7), 1800, 2, 1.0, 11);
        let (policy, on_demand) =
            (traffic.with_policy(Tuning::default()), traffic.with_fixed_modes(&[]));
        assert!(
            policy.bytes < on_demand.bytes && policy.wait < on_demand.wait / 2,
            "{policy:?} {on_demand:?}"
        );
        assert_eq!(policy.reversals_within(Duration::from_secs(180)), 0, "{:?}", policy.switches);
    }
}
