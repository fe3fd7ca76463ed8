//! Runs the policy on the real fleet: observations go in, and verdicts and a log of decisions come
//! out.

use std::{collections::BTreeSet, net::IpAddr, sync::Arc, time::Duration};

use odvr_proto::v1::{Decision, Destination, Mode};
use odvr_routing::Kind;

use super::{Control, Policy, Spending, Subject, Tuning, Use};
use crate::{
    clock::unix_time,
    journal::Journal,
    model::{Demand, Growth, Node, SignallingKind},
    registry::{Observation, Observations, Registry, Snapshot},
    store::{Change, DECISIONS, Database, StoreError},
    telemetry::{Goal, Spans},
};

/// The policy forgets a node that is away for longer.
const ABSENCE: Duration = Duration::from_secs(120);
const MAX_OWN_ADDRESSES: usize = 16;

pub(crate) struct Steering {
    policy: Policy,
    observations: Observations,
    /// Where agents have reached the controller. It runs on the node that has one of these.
    own_addresses: BTreeSet<IpAddr>,
    last_decision: u64,
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    spans: Arc<Spans>,
}

impl Steering {
    pub(crate) fn load(
        db: &Database,
        tuning: Tuning,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
        spans: Arc<Spans>,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            policy: Policy::new(tuning),
            observations: registry.observe(),
            own_addresses: BTreeSet::new(),
            last_decision: DECISIONS.last_id(db)?,
            registry,
            journal,
            spans,
        })
    }

    /// Weighs what has happened since the last step, and tells each node its verdict.
    pub(crate) fn step(&mut self) {
        // These come before the snapshot, so that it cannot bring back a node that they remove.
        let observations: Vec<_> = self.observations.try_iter().collect();
        let (fleet, mut spent) = (self.registry.snapshot(), Spending::default());
        for (name, observation) in observations {
            self.observe(&fleet, &name, observation, &mut spent);
        }
        let is_long_gone = |node: &&Arc<Node>| {
            !node.online && node.last_seen.is_some_and(|at| fleet.now.saturating_sub(at) > ABSENCE)
        };
        fleet.nodes.iter().filter(is_long_gone).for_each(|node| self.policy.forget(&node.name));

        let subjects: Vec<_> = fleet.online().map(|node| self.subject(node)).collect();
        let decisions = self.policy.step(fleet.now, &subjects, spent);
        for closed in self.policy.take_closed().iter().filter(|it| it.id != 0) {
            save(&self.journal, closed);
        }
        decisions.iter().for_each(|decision| self.announce(&decision.node));
        for member in self.registry.members().iter() {
            let reason = || self.policy.verdict(member.name()).unwrap_or_default().1;
            member.push_verdict(self.policy.chosen_mode(member.name()), reason);
        }
    }

    fn observe(&mut self, fleet: &Snapshot, name: &str, what: Observation, spent: &mut Spending) {
        match what {
            Observation::Connected { dialled } if self.own_addresses.len() < MAX_OWN_ADDRESSES => {
                self.own_addresses.insert(dialled);
            }
            Observation::Counters { earlier, latest } => {
                latest.since(earlier.as_deref()).iter().for_each(|growth| add(spent, growth));
            }
            Observation::Demand(demand) => {
                for demand in demand.iter() {
                    if let Some(owner) = fleet.owner(demand.destination) {
                        self.policy.note(name, &owner.name, used(demand));
                    }
                }
            }
            Observation::Removed => {
                self.policy.forget(name);
                self.spans.forget(name);
            }
            Observation::Connected { .. } | Observation::ModeChanged { .. } => {}
        }
    }

    fn subject<'a>(&self, node: &'a Node) -> Subject<'a> {
        let status = &node.status.message;
        let is_ours =
            status.desired_mode() == Mode::Auto && !status.on_demand_only && !status.gateway;
        Subject {
            name: &node.name,
            proactive: node.status.mode() == Mode::Proactive,
            control: if is_ours { Control::Automatic } else { Control::Manual },
            hosts_controller: node
                .status
                .addresses
                .iter()
                .any(|it| self.own_addresses.contains(it)),
        }
    }

    /// Numbers, logs and stores the decision that was just made for a node.
    fn announce(&mut self, name: &str) {
        let Some(decision) = self.policy.open_decision(name) else { return };
        self.last_decision += 1;
        (decision.id, decision.time) = (self.last_decision, unix_time().as_secs());
        tracing::info!("{name} is to be {}: {}", decision.mode(), decision.reason);
        save(&self.journal, decision);
        let span = self.spans.decided(decision);
        self.spans.begin_delivery(&name.into(), span.as_ref(), Goal::Mode(decision.mode()));
    }

    /// Stores the outcomes so far, so that a crash loses little of them.
    pub(crate) fn save_outcomes(&self) {
        self.policy.open_decisions().for_each(|decision| save(&self.journal, decision));
    }

    /// Brings a stored decision's outcome up to date.
    pub(crate) fn update_outcome(&mut self, decision: &mut Decision) {
        if let Some(open) =
            self.policy.open_decision(&decision.node).filter(|it| it.id == decision.id)
        {
            decision.outcome = open.outcome;
        }
    }

    pub(crate) fn destinations(&self) -> Vec<Destination> {
        self.policy.destinations()
    }
}

fn save(journal: &Journal, decision: &Decision) {
    journal.write(DECISIONS.write(Change::default(), decision.id, decision));
}

fn add(spent: &mut Spending, growth: &Growth) {
    let bytes = |kind| growth.signalling_bytes.get(&SignallingKind::Known(kind)) as f64;
    spent.request_bytes += bytes(Kind::Request);
    spent.proactive_bytes += bytes(Kind::Proactive);
    spent.searches += growth.discoveries as f64 + growth.repairs as f64;
}

fn used(demand: &Demand) -> Use {
    Use {
        flow_starts: demand.flow_starts as f64,
        discoveries: demand.discoveries as f64,
        wait_seconds: demand.wait.as_secs_f64(),
    }
}
