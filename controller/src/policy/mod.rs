//! Chooses each destination's mode by what its demand costs. It does no I/O and reads no clock, so
//! the simulator runs the same code.
//!
//! Each destination gathers evidence against its present mode: what the other one would have saved,
//! never counted below zero. It switches when that is worth several discoveries. So a steady small
//! gain and a sudden large one both act in their own time, and noise does not.

mod demand;
mod prices;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, time::Duration};

use demand::Demand;
pub use demand::Use;
use odvr_proto::v1::{Decision, Destination, Mode, Outcome};
use prices::Prices;
pub use prices::Spending;

/// The other mode must be cheaper by this factor before it counts as evidence.
const MARGIN: f64 = 1.25;
/// How many discoveries the evidence for proactive mode must be worth.
const PROOF: f64 = 5.0;
/// And that against it, if that is less than this long's announcements. Flows come in bursts.
const PATIENCE: Duration = Duration::from_secs(60);
/// No destination switches again sooner.
const DWELL: Duration = Duration::from_secs(120);
/// With the budget spent, a newcomer must gain this many times more than whom it displaces.
const DISPLACEMENT: f64 = 2.0;

/// A node that draws this many times the flows of another is taken to be answering it.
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
    /// We do.
    Automatic,

    /// Someone else does, and we advise.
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
    /// Whether every node talks to it for that reason.
    pub hosts_controller: bool,
}

#[derive(Debug)]
struct Case {
    demand: Demand,
    control: Control,
    hosts_controller: bool,
    /// As reported.
    is_proactive: bool,
    /// What we have ordered, or would advise.
    advice: bool,
    /// Against the advice, in bytes.
    evidence: f64,
    advised_at: Option<Duration>,
    /// It has earned proactive mode, and the budget has no room.
    over_budget: bool,
    /// The last one, while it stands.
    decision: Option<Decision>,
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
        let draw = |name| self.cases.get(name).map_or(0.0, |case| case.demand.draw());
        // A proactive server is told the way back, so its own mode decides whether it must search.
        let is_answer = draw(source) > SERVER_RATIO * draw(destination);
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
        nodes.iter().for_each(|&node| self.admit(node));
        let proactive = || nodes.iter().filter(|node| node.proactive);
        let introduced = proactive().map(|node| self.cases[node.name].demand.fresh_starts()).sum();
        let counts = (nodes.len(), proactive().count());
        self.prices.update(elapsed, spent, counts, introduced);

        let keep_alives = self.keep_alives_to_earn(nodes) * elapsed.as_secs_f64();
        let gain = |node: &Subject<'_>| self.cases[node.name].demand.gain().max(0.0);
        let (gains, wait_price) = (nodes.iter().map(gain).sum::<f64>(), self.wait_price());
        for node in nodes {
            let case = self.cases.get_mut(node.name).expect("it was admitted");
            // Those that gain share the keep-alives, by how much.
            let share = if gains > 0.0 { case.demand.gain().max(0.0) / gains } else { 1.0 };
            let costs = case.demand.step((now, elapsed), node.proactive, &self.prices, wait_price);
            let on_demand = costs.on_demand.priced(wait_price);
            let proactive = costs.proactive.priced(wait_price) + share * keep_alives;
            let against = match case.advice {
                true => proactive / MARGIN - on_demand,
                false => on_demand - proactive * MARGIN,
            };
            case.evidence = (case.evidence + against).max(0.0);
            if let Some(outcome) = case.decision.as_mut().and_then(|it| it.outcome.as_mut()) {
                outcome.seconds += elapsed.as_secs_f64();
                costs.add_to(outcome, case.advice, share * keep_alives);
            }
        }
        self.decide(now, nodes)
    }

    /// A node that is new to us keeps its mode until there is evidence, so a restart moves nothing.
    fn admit(&mut self, Subject { name, proactive, control, hosts_controller }: Subject<'_>) {
        if !self.cases.contains_key(name) {
            let case = Case {
                demand: Demand::default(),
                control,
                hosts_controller,
                is_proactive: proactive,
                advice: proactive,
                evidence: 0.0,
                advised_at: None,
                over_budget: false,
                decision: None,
            };
            self.cases.insert(name.into(), case);
        }
        let case = self.cases.get_mut(name).expect("it is there");
        if control == Control::Manual {
            self.closed.extend(case.decision.take());
        } else if case.control == Control::Manual && case.advice != proactive {
            // The advice was ripe before we had the say.
            (case.advice, case.evidence, case.advised_at) = (proactive, f64::INFINITY, None);
        }
        (case.control, case.hosts_controller, case.is_proactive) =
            (control, hosts_controller, proactive);
    }

    /// They are paid anyway if some node is proactive whatever we do.
    fn keep_alives_to_earn(&self, nodes: &[Subject<'_>]) -> f64 {
        let is_fixed = |node: &Subject<'_>| node.proactive && !self.cases[node.name].is_movable();
        if nodes.iter().any(is_fixed) { 0.0 } else { self.prices.keep_alives() }
    }

    fn decide(&mut self, now: Duration, nodes: &[Subject<'_>]) -> Vec<Decision> {
        let mut ripe: Vec<_> = nodes.iter().filter(|node| self.is_ripe(now, node.name)).collect();
        // Those that give room up come first, and then those that gain most.
        let rank = |node: &Subject<'_>| match &self.cases[node.name] {
            case if case.advice || case.hosts_controller => f64::INFINITY,
            case => case.demand.gain(),
        };
        ripe.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        let mut decisions = Vec::new();
        for &Subject { name, .. } in ripe {
            if !self.cases[name].advice && self.cases[name].is_movable() && self.room(nodes) < 1.0 {
                let gain = self.cases[name].demand.gain();
                let Some(weakest) = self.weakest(now, nodes, gain / DISPLACEMENT) else {
                    self.hold_back(name);
                    continue;
                };
                decisions.extend(self.switch(now, weakest, Some(name)));
            }
            decisions.extend(self.switch(now, name, None));
        }
        if self.room(nodes) < -1.0
            && let Some(weakest) = self.weakest(now, nodes, f64::INFINITY)
        {
            decisions.extend(self.switch(now, weakest, Some("the others")));
        }
        decisions
    }

    fn proof(&self, case: &Case) -> f64 {
        let discovery = self.prices.discovery() + case.demand.wait() * self.wait_price();
        let patience = self.prices.announcements() * PATIENCE.as_secs_f64();
        if case.advice { patience.max(PROOF * discovery) } else { PROOF * discovery }
    }

    fn is_ripe(&self, now: Duration, name: &str) -> bool {
        match &self.cases[name] {
            case if case.hosts_controller => !case.advice,
            case => case.evidence >= self.proof(case) && case.has_dwelt(now),
        }
    }

    /// How many more destinations the budget allows.
    fn room(&self, nodes: &[Subject<'_>]) -> f64 {
        let counts = |node: &&Subject<'_>| match node.control {
            Control::Manual => node.proactive,
            _ => self.cases[node.name].advice,
        };
        let budget = self.tuning.overhead_budget * self.prices.nodes() - self.prices.keep_alives();
        budget / self.prices.announcements() - nodes.iter().filter(counts).count() as f64
    }

    fn weakest<'a>(&self, now: Duration, nodes: &[Subject<'a>], below: f64) -> Option<&'a str> {
        let cases = nodes.iter().map(|node| (node.name, &self.cases[node.name]));
        let ours = cases.filter(|(_, it)| it.is_movable() && it.advice);
        let gains = ours.filter(|it| it.1.has_dwelt(now)).map(|it| (it.0, it.1.demand.gain()));
        gains.filter(|it| it.1 < below).min_by(|a, b| a.1.total_cmp(&b.1)).map(|it| it.0)
    }

    /// Its evidence stops growing, so that old demand earns nothing when there is room at last.
    fn hold_back(&mut self, name: &str) {
        let proof = self.proof(&self.cases[name]);
        let case = self.cases.get_mut(name).expect("it was admitted");
        (case.evidence, case.over_budget) = (case.evidence.min(2.0 * proof), true);
    }

    /// A decision, unless it is only advice.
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
            outcome: Some(Outcome::default()),
            ..Decision::default()
        };
        self.closed.extend(case.decision.replace(decision.clone()));
        Some(decision)
    }

    /// For a second.
    fn wait_price(&self) -> f64 {
        self.tuning.wait_price * 1e3
    }

    /// The mode for a node that is ours to decide, and why.
    pub fn verdict(&self, name: &str) -> Option<(Mode, String)> {
        let case = self.cases.get(name).filter(|case| case.control != Control::Manual)?;
        let reason =
            case.decision.as_ref().map_or_else(|| case.explain_advice(), |it| it.reason.clone());
        Some((mode(case.advice), reason))
    }

    /// Those in use or proactive, the dearest to find on demand first.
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

    /// Those whose outcome still grows.
    pub(crate) fn open_decisions(&self) -> impl Iterator<Item = &Decision> {
        self.cases.values().filter_map(|case| case.decision.as_ref())
    }

    /// Those whose outcome has become final since the last call.
    pub fn take_closed(&mut self) -> Vec<Decision> {
        std::mem::take(&mut self.closed)
    }

    pub(crate) fn forget(&mut self, name: &str) {
        self.closed.extend(self.cases.remove(name).and_then(|case| case.decision));
    }
}

impl Case {
    fn is_movable(&self) -> bool {
        self.control == Control::Automatic && !self.hosts_controller
    }

    fn has_dwelt(&self, now: Duration) -> bool {
        self.advised_at.is_none_or(|at| now.saturating_sub(at) >= DWELL)
    }

    /// With why the dearer mode is advised, if it is.
    fn explain_advice(&self) -> String {
        let it = self.demand.figures();
        let saving = (it.on_demand_cost - it.proactive_cost) * if self.advice { 1.0 } else { -1.0 };
        let hindrance = if self.over_budget && self.evidence > 0.0 {
            "; the overhead budget is spent"
        } else if saving < 0.0 && !self.hosts_controller {
            "; too little gain so far to be worth a switch"
        } else {
            ""
        };
        self.reason() + hindrance
    }

    fn reason(&self) -> String {
        if self.hosts_controller {
            return "every node reports to the controller through it".into();
        }
        let it = self.demand.figures();
        format!(
            "{} {} {} flows a minute, which cost {} bytes a second on demand and {} if proactive",
            it.sources,
            if it.sources == 1 { "source starts" } else { "sources start" },
            it.flow_starts_per_minute,
            it.on_demand_cost,
            it.proactive_cost,
        )
    }
}

fn mode(proactive: bool) -> Mode {
    if proactive { Mode::Proactive } else { Mode::OnDemand }
}
