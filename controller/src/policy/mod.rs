//! Chooses each destination's mode by what its demand costs. It does no I/O and reads no clock, so
//! the simulator runs the same code.
//!
//! Each destination gathers evidence against its present mode: what the other one would have saved,
//! never counted below zero. It switches when that would have paid for a switch and for the switch
//! back. So a steady small gain and a sudden large one both act in their own time.

mod case;
mod demand;
mod prices;
mod steering;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, time::Duration};

use case::{Case, mode};
pub use demand::Use;
use odvr_proto::v1::{Decision, Destination, Mode, Outcome};
use prices::Prices;
pub use prices::Spending;
pub(crate) use steering::Steering;

/// The other mode must be cheaper by this factor before it counts as evidence.
const MARGIN: f64 = 1.25;
/// Flows come in bursts, so the evidence against proactive mode must be worth this long's upkeep.
const LULL: Duration = Duration::from_secs(60);
/// With the budget spent, a newcomer must gain this many times more than whom it displaces.
const DISPLACEMENT: f64 = 2.0;

/// A server must find a route back to each client. Those searches are charged to the server, since
/// making it proactive would save them. A node is taken for the server when it receives more than
/// this many times as many flows as its peer, or when it hosts the controller.
const SERVER_RATIO: f64 = 2.0;

/// What the operator has chosen.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The bytes of signalling that one millisecond of waiting is worth.
    pub wait_price: f64,
    /// The bytes a second, for each node, that proactive routes may cost.
    pub overhead_budget: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { wait_price: 1000.0, overhead_budget: 150.0 }
    }
}

/// Who decides a node's mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Control {
    /// The policy does.
    Automatic,
    /// Someone else does, and the policy advises.
    Manual,
}

/// A node that is online.
#[derive(Clone, Copy, Debug)]
pub struct Subject<'a> {
    /// Its name.
    pub name: &'a str,
    /// Its mode in effect.
    pub proactive: bool,
    /// Who decides that.
    pub control: Control,
    /// Whether the controller runs on it, so that every node talks to it.
    pub hosts_controller: bool,
}

/// The policy's whole state.
#[derive(Debug, Default)]
pub struct Policy {
    tuning: Tuning,
    prices: Prices,
    cases: BTreeMap<String, Case>,
    stepped: Duration,
    closed: Vec<Decision>,
}

impl Policy {
    /// Time counts from now.
    pub fn new(tuning: Tuning) -> Self {
        Self { tuning, ..Self::default() }
    }

    /// Takes in a source's report. A destination counts once it has been in a step.
    pub fn note(&mut self, source: &str, destination: &str, used: Use) {
        let flows = |name| self.cases.get(name).map_or(0.0, |case| case.demand.flow_rate());
        let hosts_controller = self.cases.get(source).is_some_and(|case| case.hosts_controller);
        let is_answer = hosts_controller || flows(source) > SERVER_RATIO * flows(destination);
        let payer = if is_answer { source } else { destination };
        if let Some(case) = self.cases.get_mut(payer) {
            case.demand.note_discoveries(used);
        }
        if let Some(case) = self.cases.get_mut(destination) {
            case.demand.note_flows(self.stepped, source, used);
        }
    }

    /// Weighs what has been noted. Returns the switches to make, with no id or time.
    pub fn step(&mut self, now: Duration, nodes: &[Subject<'_>], spent: Spending) -> Vec<Decision> {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.stepped, now));
        let is_switched = |node: &&Subject<'_>| {
            self.cases.get(node.name).is_some_and(|case| case.is_proactive != node.proactive)
        };
        let switches = nodes.iter().filter(is_switched).count();
        nodes.iter().for_each(|&node| self.admit(node));
        let proactive = || nodes.iter().filter(|node| node.proactive);
        let woken = proactive().map(|node| self.cases[node.name].demand.fresh_wakes()).sum();
        self.prices.update(elapsed, spent, (nodes.len(), proactive().count()), (woken, switches));

        let wait_price = self.wait_price();
        for node in nodes {
            let case = self.cases.get_mut(node.name).expect("it was admitted");
            let costs = case.demand.step((now, elapsed), node.proactive, &self.prices, wait_price);
            let on_demand = costs.on_demand.priced(wait_price);
            let proactive = costs.proactive.priced(wait_price);
            let against = match case.advice {
                true => proactive / MARGIN - on_demand,
                false => on_demand - proactive * MARGIN,
            };
            case.evidence = (case.evidence + against).max(0.0);
            if let Some(outcome) = case.decision.as_mut().and_then(|it| it.outcome.as_mut()) {
                outcome.seconds += elapsed.as_secs_f64();
                costs.add_to(outcome, case.advice);
            }
        }
        self.decide(now, nodes)
    }

    fn admit(&mut self, node: Subject<'_>) {
        match self.cases.get_mut(node.name) {
            Some(case) => self.closed.extend(case.update(node)),
            None => drop(self.cases.insert(node.name.into(), Case::new(node))),
        }
    }

    fn decide(&mut self, now: Duration, nodes: &[Subject<'_>]) -> Vec<Decision> {
        let mut due: Vec<_> = nodes.iter().filter(|node| self.is_due(now, node.name)).collect();
        // Those that give room up come first, and then those that gain most.
        let rank = |node: &Subject<'_>| match &self.cases[node.name] {
            case if case.advice || case.hosts_controller => f64::INFINITY,
            case => case.demand.gain(),
        };
        due.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        let (mut decisions, capacity) = (Vec::new(), self.capacity());
        let mut taken = nodes.iter().filter(|node| self.cases[node.name].takes_budget()).count();
        let mut displaceable = self.displaceable(now, nodes);
        for &Subject { name, .. } in due {
            let case = &self.cases[name];
            let took_budget = case.takes_budget();
            if !case.advice && case.is_movable() && capacity - (taken as f64) < 1.0 {
                let below = case.demand.gain() / DISPLACEMENT;
                let Some(weakest) = self.take_weakest(&mut displaceable, below) else {
                    self.hold_back(name);
                    continue;
                };
                decisions.extend(self.switch(now, weakest, Some(name)));
                taken -= 1;
            }
            decisions.extend(self.switch(now, name, None));
            taken = taken + usize::from(self.cases[name].takes_budget()) - usize::from(took_budget);
        }
        if capacity - (taken as f64) < -1.0
            && let Some(weakest) = self.take_weakest(&mut displaceable, f64::INFINITY)
        {
            decisions.extend(self.switch(now, weakest, Some("the others")));
        }
        decisions
    }

    /// The evidence that a switch needs, in bytes.
    fn threshold(&self, case: &Case) -> f64 {
        let there_and_back = 2.0 * self.prices.switch();
        let lull = self.prices.upkeep() * LULL.as_secs_f64();
        if case.advice { there_and_back.max(lull) } else { there_and_back }
    }

    fn is_due(&self, now: Duration, name: &str) -> bool {
        match &self.cases[name] {
            case if case.hosts_controller => !case.advice,
            // The figures that explain a switch must agree with it.
            case if (case.demand.gain() > 0.0) == case.advice => false,
            case => case.evidence >= self.threshold(case) && case.may_switch(now),
        }
    }

    /// How many proactive destinations the budget allows.
    fn capacity(&self) -> f64 {
        self.tuning.overhead_budget * self.prices.nodes() / self.prices.upkeep()
    }

    /// The proactive destinations that could give their room up, with their gains, weakest last.
    fn displaceable<'a>(&self, now: Duration, nodes: &[Subject<'a>]) -> Vec<(&'a str, f64)> {
        let cases = nodes.iter().map(|node| (node.name, &self.cases[node.name]));
        let ours = cases.filter(|(_, it)| it.is_movable() && it.advice && it.may_switch(now));
        let mut gains: Vec<_> = ours.map(|(name, case)| (name, case.demand.gain())).rev().collect();
        gains.sort_by(|a, b| b.1.total_cmp(&a.1));
        gains
    }

    fn take_weakest<'a>(&self, list: &mut Vec<(&'a str, f64)>, below: f64) -> Option<&'a str> {
        // Some have left proactive mode since the list was made.
        while list.pop_if(|(name, _)| !self.cases[*name].advice).is_some() {}
        list.pop_if(|(_, gain)| *gain < below).map(|(name, _)| name)
    }

    /// Caps a destination's evidence, so that old demand earns nothing when there is room at last.
    fn hold_back(&mut self, name: &str) {
        let threshold = self.threshold(&self.cases[name]);
        let case = self.cases.get_mut(name).expect("it was admitted");
        (case.evidence, case.over_budget) = (case.evidence.min(2.0 * threshold), true);
    }

    /// Turns the advice round. Returns the decision, unless the node is not the policy's to switch.
    fn switch(&mut self, now: Duration, name: &str, yields_to: Option<&str>) -> Option<Decision> {
        let case = self.cases.get_mut(name)?;
        (case.advice, case.evidence, case.advised_at) = (!case.advice, 0.0, Some(now));
        case.over_budget = false;
        if case.control == Control::Manual {
            return None;
        }
        let reason = match yields_to {
            Some(other) => {
                format!("the overhead budget goes further on {other}; {}", case.reason())
            }
            None => case.reason(),
        };
        let decision = Decision {
            node: name.into(),
            mode: mode(case.advice).into(),
            reason,
            figures: Some(case.demand.figures()),
            outcome: Some(Outcome { saved_bytes: -self.prices.switch(), ..Outcome::default() }),
            ..Decision::default()
        };
        self.closed.extend(case.decision.replace(decision.clone()));
        Some(decision)
    }

    /// The price of a second of waiting, in bytes.
    fn wait_price(&self) -> f64 {
        self.tuning.wait_price * 1e3
    }

    /// The mode for a node that is the policy's to decide.
    pub(crate) fn chosen_mode(&self, name: &str) -> Option<Mode> {
        let case = self.cases.get(name).filter(|case| case.control != Control::Manual)?;
        Some(mode(case.advice))
    }

    /// That mode, and why.
    pub fn verdict(&self, name: &str) -> Option<(Mode, String)> {
        let (mode, case) = (self.chosen_mode(name)?, &self.cases[name]);
        let reason =
            case.decision.as_ref().map_or_else(|| case.explain_advice(), |it| it.reason.clone());
        Some((mode, reason))
    }

    /// The destinations that are in use or proactive, the dearest to find on demand first.
    pub fn destinations(&self) -> Vec<Destination> {
        let listed = self.cases.iter().filter(|(_, it)| it.demand.is_used() || it.is_proactive);
        let describe = |(name, case): (&String, &Case)| Destination {
            node: name.clone(),
            mode: mode(case.is_proactive).into(),
            automatic: case.control != Control::Manual,
            advice: mode(case.advice).into(),
            reason: case.explain_advice(),
            figures: Some(case.demand.figures()),
        };
        let mut all: Vec<_> = listed.map(describe).collect();
        let cost = |it: &Destination| it.figures.unwrap_or_default().on_demand_cost;
        all.sort_by(|a, b| cost(b).total_cmp(&cost(a)));
        all
    }

    pub(crate) fn open_decision(&mut self, name: &str) -> Option<&mut Decision> {
        self.cases.get_mut(name)?.decision.as_mut()
    }

    /// The decisions whose outcome still grows.
    pub(crate) fn open_decisions(&self) -> impl Iterator<Item = &Decision> {
        self.cases.values().filter_map(|case| case.decision.as_ref())
    }

    /// The decisions whose outcome has become final since the last call.
    pub fn take_closed(&mut self) -> Vec<Decision> {
        std::mem::take(&mut self.closed)
    }

    pub(crate) fn forget(&mut self, name: &str) {
        self.closed.extend(self.cases.remove(name).and_then(|case| case.decision));
    }
}
