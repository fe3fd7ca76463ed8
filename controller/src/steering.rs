//! Runs the policy on the real fleet: reports go in, and verdicts and a log of decisions come out.

use std::{collections::BTreeSet, mem, net::IpAddr, time::Duration};

use ipnet::IpNet;
use odvr_proto::v1::{Decision, Demand, Mode};

use crate::{
    fleet::Fleet,
    handle::unix_time,
    journal::Journal,
    node::Node,
    policy::{Control, Policy, Spending, Subject, Tuning, Use},
    store::{DECISIONS, Store},
    telemetry::{Goal, Totals},
};

/// The policy forgets a node that is away for longer.
const ABSENCE: Duration = Duration::from_secs(120);
const MAX_ADDRESSES: usize = 16;

pub(crate) struct Steering {
    pub policy: Policy,
    spent: Spending,
    /// By source, since the last step.
    demand: Vec<(String, Vec<Demand>)>,
    /// Where agents have reached us. A node that has one of these is our own.
    addresses: BTreeSet<IpAddr>,
    last_decision: u64,
}

impl Steering {
    pub(crate) fn load(store: &Store, tuning: Tuning) -> sled::Result<Self> {
        Ok(Self {
            policy: Policy::new(tuning),
            spent: Spending::default(),
            demand: Vec::new(),
            addresses: BTreeSet::new(),
            last_decision: DECISIONS.last_id(store)?,
        })
    }

    pub(crate) fn add(&mut self, growth: &Totals) {
        self.spent.hello_bytes += growth.bytes_of("hello") as f64;
        self.spent.request_bytes += growth.bytes_of("request") as f64;
        self.spent.proactive_bytes += growth.bytes_of("proactive") as f64;
        self.spent.searches += growth.discoveries as f64 + growth.repairs as f64;
    }

    pub(crate) fn add_demand(&mut self, source: &str, demand: Vec<Demand>) {
        if !demand.is_empty() {
            self.demand.push((source.into(), demand));
        }
    }

    pub(crate) fn reached_at(&mut self, address: IpAddr) {
        if self.addresses.len() < MAX_ADDRESSES {
            self.addresses.insert(address);
        }
    }

    pub(crate) fn forget(&mut self, name: &str) {
        self.policy.forget(name);
    }

    fn subject<'a>(&self, node: &'a Node) -> Subject<'a> {
        let status = &node.status;
        let is_ours =
            status.desired_mode() == Mode::Auto && !status.on_demand_only && !status.gateway;
        Subject {
            name: &status.name,
            proactive: node.mode() == Mode::Proactive,
            control: if is_ours { Control::Automatic } else { Control::Manual },
            hosts_controller: node.addresses().any(|address| self.addresses.contains(&address)),
        }
    }

    /// So that a crash loses little of what they have saved.
    pub(crate) fn write_outcomes(&self, journal: &mut Journal) {
        self.policy.open_decisions().for_each(|decision| write(journal, decision));
    }

    /// Brings a stored decision's outcome up to date.
    pub(crate) fn freshen(&mut self, decision: &mut Decision) {
        if let Some(open) =
            self.policy.open_decision(&decision.node).filter(|it| it.id == decision.id)
        {
            decision.outcome = open.outcome;
        }
    }
}

fn write(journal: &mut Journal, decision: &Decision) {
    journal.write(|change| DECISIONS.write(change, decision.id, decision));
}

impl Fleet {
    pub(crate) fn steer(&mut self) {
        self.note_demand();
        let Self { nodes, steering, journal, spans, started, .. } = self;
        let mut subjects = Vec::new();
        for (name, node) in nodes.iter() {
            if node.online {
                subjects.push(steering.subject(node));
            } else if node.last_seen.is_some_and(|at| at.elapsed() > ABSENCE) {
                steering.forget(name);
            }
        }
        let made =
            steering.policy.step(started.elapsed(), &subjects, mem::take(&mut steering.spent));
        steering
            .policy
            .take_closed()
            .iter()
            .filter(|it| it.id != 0)
            .for_each(|it| write(journal, it));
        for Decision { node: name, .. } in made {
            let Some(decision) = steering.policy.open_decision(&name) else { continue };
            steering.last_decision += 1;
            (decision.id, decision.time) = (steering.last_decision, unix_time().as_secs());
            tracing::info!("{name} is to be {}: {}", decision.mode(), decision.reason);
            write(journal, decision);
            if let Some(node) = nodes.get_mut(&name) {
                let cause = spans.decided(decision);
                spans.begin_delivery(node, cause.as_ref(), Goal::Mode(decision.mode()));
            }
        }
        for (name, node) in nodes.iter_mut().filter(|(_, node)| node.online) {
            node.push_verdict(steering.policy.verdict(name));
        }
    }

    fn note_demand(&mut self) {
        for (source, list) in mem::take(&mut self.steering.demand) {
            for demand in list {
                let destination = demand.destination.parse::<IpNet>().ok();
                let Some(owner) = destination.and_then(|it| self.owner(it)).map(String::from)
                else {
                    continue;
                };
                let used = Use {
                    flow_starts: demand.flow_starts as f64,
                    discoveries: demand.discoveries as f64,
                    wait_seconds: demand.wait_microseconds as f64 / 1e6,
                };
                self.steering.policy.note(&source, &owner, used);
            }
        }
    }
}
