//! Runs the policy on the real fleet: observations go in, and verdicts come out.

use std::{collections::BTreeSet, net::IpAddr, sync::Arc, time::Duration};

use odvr_proto::v1::{self, Mode};
use odvr_routing::Kind;

use super::{Control, Policy, Spending, Subject, Tuning, Use, listing};
use crate::{
    accounts::{Accounts, Order},
    model::{Demand, Destination, Node, SignallingKind},
    registry::{Observation, Observations, Registry, Snapshot},
    telemetry::{Goal, Spans},
};

/// The policy forgets a destination whose node is away for longer.
const ABSENCE: Duration = Duration::from_secs(120);
const MAX_OWN_ADDRESSES: usize = 16;

pub(crate) struct Steering {
    policy: Policy,
    observations: Observations,
    /// Where agents have reached the controller. It runs on the node that has one of these.
    own_addresses: BTreeSet<IpAddr>,
    registry: Arc<Registry>,
    accounts: Arc<Accounts>,
    spans: Arc<Spans>,
}

impl Steering {
    pub(crate) fn new(
        tuning: Tuning,
        registry: Arc<Registry>,
        accounts: Arc<Accounts>,
        spans: Arc<Spans>,
    ) -> Self {
        let (policy, observations) = (Policy::new(tuning), registry.observe());
        Self { policy, observations, own_addresses: BTreeSet::new(), registry, accounts, spans }
    }

    /// Weighs what has happened since the last step, and tells each node its verdicts.
    pub(crate) fn step(&mut self) {
        let measured = self.accounts.read(|it| it.last_hour(Mode::OnDemand));
        let observations: Vec<_> = self.observations.try_iter().collect();
        let fleet = self.registry.snapshot();
        let mut spent = Spending { nodes: fleet.online().count(), ..Spending::default() };
        if !measured.is_partial {
            let cost = measured.cost;
            (spent.discovery_bytes, spent.discoveries) = (cost.discovery_bytes, cost.discoveries);
        }
        let mut demands = Vec::new();
        for (name, observation) in observations {
            match observation {
                Observation::Connected { dialled }
                    if self.own_addresses.len() < MAX_OWN_ADDRESSES =>
                {
                    self.own_addresses.insert(dialled);
                }
                Observation::Counters { earlier, latest } => {
                    let (growth, kind) = (latest.since(earlier.as_deref()), Kind::Proactive);
                    let bytes =
                        growth.map(|it| it.signalling_bytes.get(&SignallingKind::Known(kind)));
                    spent.proactive_bytes += bytes.unwrap_or(0) as f64;
                }
                Observation::Demand(demand) => demands.push((name, demand)),
                Observation::Removed => self.spans.forget(&name),
                _ => {}
            }
        }

        let all = || {
            fleet
                .online()
                .flat_map(|node| node.status.destinations.iter().map(move |it| (node, it)))
        };
        let subjects: Vec<_> = all().map(|(node, it)| self.subject(node, it)).collect();
        self.policy.admit(fleet.now, &subjects);
        self.policy.forget_absent(fleet.now.saturating_sub(ABSENCE));
        for (source, all) in &demands {
            all.iter().for_each(|demand| self.note(&fleet, source, demand));
        }
        let switched: BTreeSet<_> =
            self.policy.step(fleet.now, &subjects, spent).into_iter().collect();
        for (node, destination) in all().filter(|(_, it)| switched.contains(&*it.name)) {
            self.announce(node, destination);
        }
        for member in self.registry.members().iter() {
            member.push_verdicts(|it| self.policy.verdict(&it.name, it.mode));
        }
    }

    fn note(&mut self, fleet: &Snapshot, source: &str, demand: &Demand) {
        let owner = fleet.owner(demand.destination);
        let Some(destination) = owner.and_then(|it| it.status.destination(demand.destination))
        else {
            return;
        };
        // The controller calls a node when it misses it, or when someone looks at it. Neither is demand.
        let is_own = |it: &IpAddr| self.own_addresses.contains(it);
        if fleet.node(source).is_some_and(|node| node.status.addresses.iter().any(is_own)) {
            return;
        }
        let used = Use {
            flow_starts: demand.flow_starts as f64,
            cold_flows: demand.cold_flows as f64,
            discoveries: demand.discoveries as f64,
            wait_seconds: demand.wait.as_secs_f64(),
        };
        self.policy.note(source, &destination.name, used);
    }

    fn subject<'a>(&self, node: &Node, destination: &'a Destination) -> Subject<'a> {
        let status = &node.status;
        let is_ours = destination.desired_mode == Mode::Auto
            && !status.message.on_demand_only
            && !destination.is_gateway;
        let is_here = |address: &IpAddr| {
            let prefix = status.prefixes().find(|it| it.contains(address));
            prefix
                .and_then(|it| status.destination(it))
                .is_some_and(|it| it.prefix == destination.prefix)
        };
        Subject {
            name: &destination.name,
            proactive: destination.mode == Mode::Proactive,
            control: if is_ours { Control::Automatic } else { Control::Manual },
            hosts_controller: self.own_addresses.iter().any(is_here),
        }
    }

    /// Logs the order that the policy has just given, and has its effect recorded.
    fn announce(&self, node: &Node, destination: &Destination) {
        let Some(outlook) = self.policy.outlook(&destination.name) else { return };
        let Some((mode, reason)) = self.policy.verdict(&destination.name, destination.mode) else {
            return;
        };
        tracing::info!("{} is to be {mode}: {reason}", destination.name);
        let span = self.spans.decided(mode, &reason);
        self.spans.begin_delivery(&node.name, span.as_ref(), Goal::Mode(destination.prefix, mode));
        self.accounts.expect(
            &node.name,
            destination,
            Order { mode, reason, figures: outlook.figures },
        );
    }

    pub(crate) fn destinations(&self) -> Vec<v1::Destination> {
        let fleet = self.registry.snapshot();
        self.accounts.read(|accounts| listing::list(&fleet, &self.policy, accounts))
    }
}
