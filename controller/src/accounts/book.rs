//! Every destination's account, and the whole mesh's. It does no I/O and reads no clock.
//!
//! Nodes report at their own pace, and an idle one only every three minutes. A time counts as
//! *reported* once every online node has told of it. Only then are its figures whole.

use std::{collections::BTreeMap, ops::Range};

use odvr_proto::v1::{Mode, Spending, Totals, UsageStep};

use super::{
    account::{Account, HOUR},
    steps::{STEP, Steps, floor, split},
    window::{Window, tenths, totals, whole},
};
use crate::{
    model::{Charges, Cost, Destination, Name, Node},
    registry::Snapshot,
};

/// The time that present figures are for.
const RECENT: f64 = 300.0;
/// How much more than an hour is kept, so that a switch's hour is whole when it has been reported.
const SLACK: f64 = 900.0;

/// What one destination has cost since the controller started.
pub(crate) struct Total {
    pub node: Name,
    pub destination: String,
    pub totals: Totals,
}

/// The bytes that are in no destination's account.
#[derive(Default)]
struct Uncharged {
    /// Only their `repair_bytes` are used.
    steps: Steps,
    total: f64,
}

impl Uncharged {
    fn add(&mut self, span: &Range<f64>, bytes: f64) {
        self.steps.add(span, Cost { repair_bytes: bytes, ..Cost::default() });
        self.total += bytes;
    }
}

#[derive(Default)]
pub(super) struct Book {
    /// By the destinations' names.
    pub accounts: BTreeMap<Name, Account>,
    /// The sums of all accounts, in either mode.
    on_demand: Steps,
    proactive: Steps,
    upkeep: Uncharged,
    other: Uncharged,
    /// The end of the last step that is reported.
    pub reported: f64,
    pub nodes_not_charging: u32,
}

impl Book {
    /// A destination's account. One that is new has cost nothing since the controller started.
    pub(super) fn account(&mut self, node: &Name, destination: &Destination) -> &mut Account {
        let Destination { prefix, mode, .. } = *destination;
        let open = || Account::new(node.clone(), prefix, mode, 0.0);
        self.accounts.entry(destination.name.clone()).or_insert_with(open)
    }

    pub(super) fn rename(&mut self, old: &Name, new: &Name) {
        for (_, mut account) in
            Vec::from_iter(self.accounts.extract_if(.., |_, it| it.node == *old))
        {
            account.node = new.clone();
            self.accounts.insert(Destination::name_of(account.prefix, new), account);
        }
    }

    /// Enters one report of a node's, in which it sent so many bytes in all.
    pub(super) fn enter(
        &mut self,
        fleet: &Snapshot,
        node: &Node,
        span: Range<f64>,
        (bytes, charges): (f64, &Charges),
    ) {
        if !node.charges() {
            return self.other.add(&span, bytes);
        }
        let own = node.status.destinations.iter().map(|it| (it.prefix, it.mode));
        let known = node.routes.iter().map(|it| (it.destination, it.mode)).chain(own);
        let proactive: Vec<_> = known.filter(|it| it.1 == Mode::Proactive).collect();
        let share =
            Cost { update_bytes: charges.update_bytes / proactive.len() as f64, ..Cost::default() };
        let shares = proactive.into_iter().filter(|_| charges.update_bytes > 0.0);
        let all = charges.by_destination.iter().map(|it| (it.destination, it.mode, it.cost));
        let mut upkeep = bytes;
        for (prefix, mode, cost) in all.chain(shares.map(|(prefix, mode)| (prefix, mode, share))) {
            upkeep -= cost.all_bytes();
            let owner = fleet.owner(prefix);
            match owner.and_then(|it| Some((&it.name, it.status.destination(prefix)?))) {
                Some((owner, destination)) => {
                    let cost = self.account(owner, destination).add(&span, mode, cost);
                    let all = if mode == Mode::Proactive {
                        &mut self.proactive
                    } else {
                        &mut self.on_demand
                    };
                    all.add(&span, cost);
                }
                None => self.other.add(&span, cost.all_bytes()),
            }
        }
        self.upkeep.add(&span, upkeep.max(0.0));
    }

    /// Notes how far the nodes have reported. Returns whether that is further than before.
    pub(super) fn advance(&mut self, fleet: &Snapshot) -> bool {
        self.nodes_not_charging = fleet.online().filter(|node| !node.charges()).count() as u32;
        let earliest = fleet.online().filter_map(|node| node.last_seen).min().unwrap_or(fleet.now);
        let reported = floor(earliest.as_secs_f64());
        if reported <= self.reported {
            return false;
        }
        self.reported = reported;
        let oldest = reported - HOUR - SLACK;
        let (upkeep, other) = (&mut self.upkeep.steps, &mut self.other.steps);
        for steps in [&mut self.on_demand, &mut self.proactive, upkeep, other] {
            steps.forget_before(oldest);
        }
        self.accounts.retain(|_, account| {
            account.forget_before(oldest);
            fleet
                .node(&account.node)
                .is_some_and(|it| it.status.prefixes().any(|own| own == account.prefix))
        });
        true
    }

    pub(super) fn is_partial(&self) -> bool {
        self.nodes_not_charging > 0
    }

    fn recent(&self) -> Range<f64> {
        (self.reported - RECENT).max(0.0)..self.reported
    }

    /// What a destination has cost lately in its present mode. If its use is too new to have been
    /// reported by all, this is what is in so far.
    pub(super) fn usage(&self, name: &str, now: f64) -> Option<Window> {
        let stretch = self.accounts.get(name)?.current();
        let reported = Window { is_partial: self.is_partial(), ..stretch.window(self.recent()) };
        let so_far = Window { is_partial: true, ..stretch.window(floor(now - RECENT)..now) };
        let is_new = so_far.has_first_packets() && !reported.has_first_packets();
        Some(if is_new || reported.seconds < STEP { so_far } else { reported })
    }

    /// What all destinations in one mode have cost, over the last hour that is reported.
    pub(super) fn last_hour(&self, mode: Mode) -> Window {
        let steps = if mode == Mode::Proactive { &self.proactive } else { &self.on_demand };
        let (cost, seconds) =
            (steps.sum(&(self.reported - HOUR..self.reported)), self.reported.min(HOUR));
        Window { cost, seconds, is_partial: self.is_partial() }
    }

    /// `started` is when the controller started, in seconds since 1970.
    pub(super) fn history(&self, name: &str, started: f64) -> Vec<UsageStep> {
        let Some(account) = self.accounts.get(name) else { return Vec::new() };
        let mut steps = Vec::new();
        for stretch in &account.stretches {
            let start = stretch.span.start.max(self.reported - HOUR);
            for span in split(start..stretch.span.end.min(self.reported)) {
                let (time, mode) = (tenths(started + span.end), stretch.mode.into());
                let window = Window { is_partial: self.is_partial(), ..stretch.window(span) };
                steps.push(UsageStep { time, mode, usage: Some(window.usage()) });
            }
        }
        steps
    }

    pub(super) fn spending(&self, started: f64) -> Spending {
        let span = self.recent();
        let cost = self.on_demand.sum(&span) + self.proactive.sum(&span);
        let all = Window { cost, seconds: span.end - span.start, is_partial: self.is_partial() };
        let rate = |bytes| tenths(all.rate(bytes));
        Spending {
            time: (started + span.end) as u64,
            seconds: all.seconds,
            destination_bytes_per_second: rate(cost.usual_bytes()),
            repair_bytes_per_second: rate(cost.repair_bytes + cost.switch_bytes),
            upkeep_bytes_per_second: rate(self.upkeep.steps.sum(&span).all_bytes()),
            other_bytes_per_second: rate(self.other.steps.sum(&span).all_bytes()),
            wait_milliseconds: all.usage().wait_milliseconds,
            first_packets: whole(cost.first_packets),
            nodes_not_charging: self.nodes_not_charging,
            total_upkeep_bytes: whole(self.upkeep.total),
            total_other_bytes: whole(self.other.total),
        }
    }

    pub(super) fn totals(&self) -> Vec<Total> {
        let total = |it: &Account| Total {
            node: it.node.clone(),
            destination: it.prefix.to_string(),
            totals: totals(&it.total),
        };
        self.accounts.values().map(total).collect()
    }
}
