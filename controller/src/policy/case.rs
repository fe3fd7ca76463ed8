//! What the policy knows of one destination, and how it explains its advice.

use std::time::Duration;

use odvr_proto::v1::{Decision, Mode};

use super::{Control, Subject, demand::Demand};

/// No destination switches again sooner than this.
const HOLD_DOWN: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub(super) struct Case {
    pub demand: Demand,
    pub control: Control,
    pub hosts_controller: bool,
    /// Whether the node reports that it is proactive.
    pub is_proactive: bool,
    /// Whether the policy has ordered proactive mode, or would advise it.
    pub advice: bool,
    /// What following the advice has lost, in bytes.
    pub evidence: f64,
    pub advised_at: Option<Duration>,
    /// Whether it has earned proactive mode while the budget has no room.
    pub over_budget: bool,
    /// The last decision, while it stands.
    pub decision: Option<Decision>,
}

impl Case {
    /// A node that is new keeps its mode until there is evidence, so a restart moves nothing.
    pub(super) fn new(node: Subject<'_>) -> Self {
        Self {
            demand: Demand::default(),
            control: node.control,
            hosts_controller: node.hosts_controller,
            is_proactive: node.proactive,
            advice: node.proactive,
            evidence: 0.0,
            advised_at: None,
            over_budget: false,
            decision: None,
        }
    }

    /// Takes in what the node is now. Returns its decision, if someone else has overruled that.
    pub(super) fn update(&mut self, node: Subject<'_>) -> Option<Decision> {
        let Subject { proactive, control, hosts_controller, .. } = node;
        if control == Control::Automatic && self.control != control && self.advice != proactive {
            // The advice was due before the policy had the say.
            (self.advice, self.evidence, self.advised_at) = (proactive, f64::INFINITY, None);
        }
        (self.control, self.hosts_controller, self.is_proactive) =
            (control, hosts_controller, proactive);
        self.decision.take_if(|_| control == Control::Manual)
    }

    /// Whether it counts against the overhead budget.
    pub(super) fn takes_budget(&self) -> bool {
        if self.control == Control::Manual { self.is_proactive } else { self.advice }
    }

    pub(super) fn is_movable(&self) -> bool {
        self.control == Control::Automatic && !self.hosts_controller
    }

    pub(super) fn may_switch(&self, now: Duration) -> bool {
        self.advised_at.is_none_or(|at| now.saturating_sub(at) >= HOLD_DOWN)
    }

    /// The reason, and also why the dearer mode is advised, if it is.
    pub(super) fn explain_advice(&self) -> String {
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

    pub(super) fn reason(&self) -> String {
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

pub(super) fn mode(proactive: bool) -> Mode {
    if proactive { Mode::Proactive } else { Mode::OnDemand }
}
