//! What the policy knows of one destination, and how it explains its advice.

use std::time::Duration;

use odvr_proto::v1::Mode;

use super::{Control, Subject, demand::Demand};

/// No destination switches again sooner than this.
const HOLD_DOWN: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub(super) struct Case {
    pub demand: Demand,
    pub control: Control,
    pub hosts_controller: bool,
    /// Whether its node reports that it is proactive.
    pub is_proactive: bool,
    /// Whether the policy has ordered proactive mode, or would advise it.
    pub advice: bool,
    /// What following the advice has lost, in bytes.
    pub evidence: f64,
    pub advised_at: Option<Duration>,
    /// Whether it has earned proactive mode while the budget has no room.
    pub over_budget: bool,
    /// The reason for the last order, while it stands.
    pub ordered_for: Option<String>,
    pub admitted_at: Duration,
}

impl Case {
    /// One that is new keeps its mode until there is evidence, so a restart moves nothing.
    pub(super) fn new(now: Duration, subject: Subject<'_>) -> Self {
        Self {
            demand: Demand::default(),
            control: subject.control,
            hosts_controller: subject.hosts_controller,
            is_proactive: subject.proactive,
            advice: subject.proactive,
            evidence: 0.0,
            advised_at: None,
            over_budget: false,
            ordered_for: None,
            admitted_at: now,
        }
    }

    /// Takes in what the destination is now.
    pub(super) fn update(&mut self, now: Duration, subject: Subject<'_>) {
        let Subject { proactive, control, hosts_controller, .. } = subject;
        if proactive != self.is_proactive && proactive != self.advice {
            // Someone else has switched it, and only new evidence may undo that.
            (self.advice, self.evidence, self.advised_at) = (proactive, 0.0, Some(now));
            self.ordered_for = None;
        }
        if control == Control::Automatic && self.control != control && self.advice != proactive {
            // The advice was due before the policy had the say.
            (self.advice, self.evidence, self.advised_at) = (proactive, f64::INFINITY, None);
        }
        (self.control, self.hosts_controller, self.is_proactive) =
            (control, hosts_controller, proactive);
        self.admitted_at = now;
        self.ordered_for.take_if(|_| control == Control::Manual);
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

    /// The reason for the advice, and why that is the dearer mode, if it is.
    pub(super) fn explain_advice(&self) -> String {
        let is_dearer = (self.demand.gain() > 0.0) != self.advice && self.demand.gain() != 0.0;
        let hindrance = if self.over_budget && self.evidence > 0.0 {
            "; the overhead budget is spent"
        } else if is_dearer && !self.hosts_controller {
            "; too little gain so far to be worth a switch"
        } else {
            ""
        };
        self.reason() + hindrance
    }

    pub(super) fn reason(&self) -> String {
        match (self.demand.gain() > 0.0, self.demand.figures().sources) {
            _ if self.hosts_controller => "every node reports to the controller through it".into(),
            (true, 0) => "its last flows would each need a discovery on demand".into(),
            (true, 1) => "flows from 1 source need discoveries on demand".into(),
            (true, sources) => format!("flows from {sources} sources need discoveries on demand"),
            (false, 0) => "nobody has sent to it lately, other than the controller's node".into(),
            (false, _) => "its flows need too few discoveries to pay for updates".into(),
        }
    }
}

pub(super) fn mode(proactive: bool) -> Mode {
    if proactive { Mode::Proactive } else { Mode::OnDemand }
}
