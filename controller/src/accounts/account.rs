//! One destination's last hour, as a row of *stretches*: the times between its switches.

use std::ops::Range;

use ipnet::IpNet;
use odvr_proto::v1::Mode;

use super::{
    effect::MIN_FIRST_PACKETS,
    steps::{Steps, floor, split},
    window::Window,
};
use crate::model::{Cost, Name};

pub(super) const HOUR: f64 = 3600.0;
/// How far the time before a switch reaches back, unless that has too few first packets.
const BEFORE: f64 = 600.0;
const MAX_STRETCHES: usize = 64;

#[derive(Debug)]
pub(super) struct Stretch {
    pub mode: Mode,
    /// It ends at infinity until the next begins.
    pub span: Range<f64>,
    steps: Steps,
}

impl Stretch {
    /// The part of the stretch that lies in a span, whose ends must be those of steps.
    pub(super) fn window(&self, span: Range<f64>) -> Window {
        let span = span.start.max(self.span.start)..span.end.min(self.span.end);
        let seconds = (span.end - span.start).max(0.0);
        let cost = if seconds > 0.0 { self.steps.sum(&span) } else { Cost::default() };
        Window { cost, seconds, is_partial: false }
    }

    /// The end of a stretch that is over, without any idle time at the start of that.
    pub(super) fn ending(&self) -> Window {
        let (mut all, mut used) = (Window::default(), None);
        for step in split(floor(self.span.end - HOUR).max(self.span.start)..self.span.end).rev() {
            let window = self.window(step);
            all = all + window;
            if window.cost.finding_bytes() + window.cost.first_packets > 0.0 {
                used = Some(all);
            }
            if all.seconds >= BEFORE && all.cost.first_packets >= MIN_FIRST_PACKETS {
                break;
            }
        }
        used.unwrap_or(all)
    }
}

#[derive(Debug)]
pub(super) struct Account {
    pub node: Name,
    pub prefix: IpNet,
    /// Oldest first. There is at least one.
    pub stretches: Vec<Stretch>,
    pub total: Cost,
}

impl Account {
    pub(super) fn new(node: Name, prefix: IpNet, mode: Mode, since: f64) -> Self {
        let stretch = Stretch { mode, span: since..f64::INFINITY, steps: Steps::default() };
        Self { node, prefix, stretches: vec![stretch], total: Cost::default() }
    }

    pub(super) fn current(&self) -> &Stretch {
        self.stretches.last().expect("there is at least one")
    }

    pub(super) fn switch(&mut self, at: f64, mode: Mode) {
        let old = if mode == Mode::Proactive { Mode::OnDemand } else { Mode::Proactive };
        // An account that was opened just now has its mode from after the switch.
        self.stretches
            .last_mut()
            .into_iter()
            .for_each(|last| (last.mode, last.span.end) = (old, at));
        self.stretches.push(Stretch { mode, span: at..f64::INFINITY, steps: Steps::default() });
        if self.stretches.len() > MAX_STRETCHES {
            self.stretches.remove(0);
        }
    }

    /// Spreads a cost over the parts of a span in which the destination had this mode. Returns the
    /// cost as it was entered.
    pub(super) fn add(&mut self, span: &Range<f64>, mode: Mode, cost: Cost) -> Cost {
        let part = |it: &Stretch| it.span.start.max(span.start)..it.span.end.min(span.end);
        // A span may only touch a stretch, as when one report tells of a switch and of its cost.
        let weight = |it: &Stretch| match part(it) {
            part if it.mode == mode && part.start <= part.end => part.end - part.start + 1e-6,
            _ => 0.0,
        };
        let whole: f64 = self.stretches.iter().map(weight).sum();
        if whole == 0.0 {
            // The node was wrong about the mode, since it was cut off from the destination.
            let (repair_bytes, failed_searches) = (cost.all_bytes(), cost.failed_searches);
            let repair_wait_seconds = cost.wait_seconds + cost.repair_wait_seconds;
            let cost =
                Cost { repair_bytes, repair_wait_seconds, failed_searches, ..Cost::default() };
            let last = self.stretches.last_mut().expect("there is at least one");
            let start = last.span.start.max(span.start);
            last.steps.add(&(start..span.end.max(start)), cost);
            self.total += cost;
            return cost;
        }
        for stretch in self.stretches.iter_mut().filter(|it| weight(it) > 0.0) {
            let (part, share) = (part(stretch), weight(stretch) / whole);
            stretch.steps.add(&part, cost * share);
        }
        self.total += cost;
        cost
    }

    pub(super) fn forget_before(&mut self, time: f64) {
        self.stretches.retain(|it| it.span.end > time);
        self.stretches.iter_mut().for_each(|it| it.steps.forget_before(time));
    }
}
