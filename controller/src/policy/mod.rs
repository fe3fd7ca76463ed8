//! Chooses each destination's mode by what its demand costs. It does no I/O and reads no clock, so
//! the simulator runs the same code.
//!
//! Each destination gathers evidence against its present mode: what the other one would have saved,
//! never counted below zero. It switches when that would have paid for a switch and for the switch
//! back. So a steady small gain and a sudden large one both act in their own time.

mod case;
mod demand;
mod listing;
mod prices;
mod steering;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, time::Duration};

use case::{Case, mode};
use demand::Costs;
pub use demand::Use;
use odvr_proto::v1::{Figures, Mode};
pub use prices::Spending;
use prices::{Prices, Ratio};
pub(crate) use steering::Steering;

/// The other mode must be cheaper by this factor before it counts as evidence.
const MARGIN: f64 = 1.25;
/// Flows come in bursts, so the evidence against proactive mode must be worth this long's upkeep.
const LULL: Duration = Duration::from_secs(60);
/// What is kept of the mesh's mean wait with each new discovery.
const WAIT_MEMORY: f64 = 0.99;
/// With the budget spent, a newcomer must gain this many times more than whom it displaces.
const DISPLACEMENT: f64 = 2.0;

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

/// Who decides a destination's mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Control {
    /// The policy does.
    Automatic,
    /// Someone else does, and the policy advises.
    Manual,
}

/// A destination whose node is online.
#[derive(Clone, Copy, Debug)]
pub struct Subject<'a> {
    /// Its name.
    pub name: &'a str,
    /// Its mode in effect.
    pub proactive: bool,
    /// Who decides that.
    pub control: Control,
    /// Whether agents reach the controller at it, so that every node talks to it.
    pub hosts_controller: bool,
}

/// What the policy makes of one destination.
#[derive(Clone, Debug)]
pub(crate) struct Outlook {
    pub is_automatic: bool,
    pub is_used: bool,
    pub advice: Mode,
    pub reason: String,
    pub figures: Figures,
    /// What one discovery and one wake cost the mesh.
    pub discovery_bytes: f64,
    pub wake_bytes: f64,
    pub update_bytes_per_second: f64,
    /// The discoveries that proactive mode spares, for each cold flow.
    pub spared_per_cold_flow: f64,
    /// In seconds: its own, or else the mesh's. It is `None` until one has been measured.
    pub discovery_wait: Option<f64>,
}

/// The policy's whole state.
#[derive(Debug, Default)]
pub struct Policy {
    tuning: Tuning,
    prices: Prices,
    cases: BTreeMap<String, Case>,
    stepped: Duration,
    /// The changes of mode since the last step.
    switches: usize,
    /// How long a discovery takes, whatever it seeks.
    discovery_wait: Ratio,
}

impl Policy {
    /// Time counts from now.
    pub fn new(tuning: Tuning) -> Self {
        Self { tuning, ..Self::default() }
    }

    /// Takes in what the destinations are now. Call it before each step.
    pub fn admit(&mut self, now: Duration, subjects: &[Subject<'_>]) {
        for &subject in subjects {
            match self.cases.get_mut(subject.name) {
                Some(case) => {
                    self.switches += usize::from(case.is_proactive != subject.proactive);
                    case.update(now, subject);
                }
                None => drop(self.cases.insert(subject.name.into(), Case::new(now, subject))),
            }
        }
    }

    /// Takes in a source's report. A destination counts once it has been admitted.
    pub fn note(&mut self, source: &str, destination: &str, used: Use) {
        if let Some(case) = self.cases.get_mut(destination) {
            case.demand.note(self.stepped, source, used);
            self.discovery_wait.add(
                used.wait_seconds,
                used.discoveries,
                WAIT_MEMORY.powf(used.discoveries),
            );
        }
    }

    /// Weighs what has been noted. Returns the names of the destinations that are to switch.
    pub fn step(
        &mut self,
        now: Duration,
        subjects: &[Subject<'_>],
        spent: Spending,
    ) -> Vec<String> {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.stepped, now));
        let proactive = subjects.iter().filter(|it| it.proactive).count();
        self.prices.update(elapsed, spent, proactive, std::mem::take(&mut self.switches));

        let wait_price = self.wait_price();
        for subject in subjects {
            let case = self.cases.get_mut(subject.name).expect("it was admitted");
            let Costs { on_demand, proactive } =
                case.demand.step((now, elapsed), subject.proactive, &self.prices, wait_price);
            let against = match case.advice {
                true => proactive / MARGIN - on_demand,
                false => on_demand - proactive * MARGIN,
            };
            case.evidence = (case.evidence + against).max(0.0);
        }
        self.decide(now, subjects)
    }

    fn decide(&mut self, now: Duration, subjects: &[Subject<'_>]) -> Vec<String> {
        let mut due: Vec<_> = subjects.iter().filter(|it| self.is_due(now, it.name)).collect();
        // Those that give room up come first, and then those that gain most.
        let rank = |it: &Subject<'_>| match &self.cases[it.name] {
            case if case.advice || case.hosts_controller => f64::INFINITY,
            case => case.demand.gain(),
        };
        due.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        let (mut switched, capacity) = (Vec::new(), self.capacity());
        let mut taken = subjects.iter().filter(|it| self.cases[it.name].takes_budget()).count();
        let mut displaceable = self.displaceable(now, subjects);
        for &Subject { name, .. } in due {
            let case = &self.cases[name];
            let took_budget = case.takes_budget();
            if !case.advice && case.is_movable() && capacity - (taken as f64) < 1.0 {
                let below = case.demand.gain() / DISPLACEMENT;
                let Some(weakest) = self.take_weakest(&mut displaceable, below) else {
                    self.hold_back(name);
                    continue;
                };
                switched.extend(self.switch(now, weakest, Some(name)));
                taken -= 1;
            }
            switched.extend(self.switch(now, name, None));
            taken = taken + usize::from(self.cases[name].takes_budget()) - usize::from(took_budget);
        }
        if capacity - (taken as f64) < -1.0
            && let Some(weakest) = self.take_weakest(&mut displaceable, f64::INFINITY)
        {
            switched.extend(self.switch(now, weakest, Some("the others")));
        }
        switched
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
    fn displaceable<'a>(&self, now: Duration, subjects: &[Subject<'a>]) -> Vec<(&'a str, f64)> {
        let cases = subjects.iter().map(|it| (it.name, &self.cases[it.name]));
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

    /// Turns the advice round. Returns the name, unless the destination is not the policy's to switch.
    fn switch(&mut self, now: Duration, name: &str, yields_to: Option<&str>) -> Option<String> {
        let case = self.cases.get_mut(name)?;
        (case.advice, case.evidence, case.advised_at) = (!case.advice, 0.0, Some(now));
        case.over_budget = false;
        if case.control == Control::Manual {
            return None;
        }
        case.ordered_for = Some(match yields_to {
            Some(other) => format!("the overhead budget goes further on {other}"),
            None => case.reason(),
        });
        Some(name.into())
    }

    /// The price of a second of waiting, in bytes.
    fn wait_price(&self) -> f64 {
        self.tuning.wait_price * 1e3
    }

    /// The mode that a destination is to take, and why, if that is the policy's to decide and is not
    /// the mode that it has.
    pub fn verdict(&self, name: &str, current: Mode) -> Option<(Mode, String)> {
        let case = self.cases.get(name).filter(|case| case.control == Control::Automatic)?;
        let reason = || case.ordered_for.clone().unwrap_or_else(|| case.explain_advice());
        (mode(case.advice) != current).then(|| (mode(case.advice), reason()))
    }

    pub(crate) fn outlook(&self, name: &str) -> Option<Outlook> {
        let case = self.cases.get(name)?;
        Some(Outlook {
            is_automatic: case.control == Control::Automatic,
            is_used: case.demand.is_used(),
            advice: mode(case.advice),
            reason: case.explain_advice(),
            figures: case.demand.figures(),
            discovery_bytes: self.prices.discovery(),
            wake_bytes: self.prices.wake(),
            update_bytes_per_second: self.prices.upkeep(),
            spared_per_cold_flow: case.demand.spared_per_cold_flow(),
            discovery_wait: case.demand.measured_wait().or(self.discovery_wait.measured()),
        })
    }

    /// Forgets the destinations that were last admitted before this time.
    pub(crate) fn forget_absent(&mut self, since: Duration) {
        self.cases.retain(|_, case| case.admitted_at >= since);
    }
}
