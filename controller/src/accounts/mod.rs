//! What each destination has cost, as the nodes measured it, and what each switch of mode did.
//!
//! Nodes charge their signalling and their waits to destinations. The [`Book`] sums those charges
//! over the last hour. Each change of a mode in effect, whoever made it, gets a [`Switch`]: a stored
//! record that compares the times before and after.

mod account;
mod book;
mod effect;
mod steps;
mod switch;
#[cfg(test)]
mod tests;
mod window;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use book::Book;
pub(crate) use book::Total;
use odvr_proto::v1::{Decision, Figures, Mode, Spending, Totals, UsageStep};
use parking_lot::{Mutex, MutexGuard};
use switch::Switch;
pub(crate) use window::{Window, tenths};

use crate::{
    clock::unix_time,
    journal::Journal,
    model::{Destination, Name, Status},
    registry::{Observation, Observations, Registry, Snapshot},
    store::{DECISIONS, Database, OpenSwitch, StoreError},
};

/// The most records that grow at once. The log keeps no more.
const MAX_OPEN: usize = 10_000;

/// What the policy last told a destination to be.
pub(crate) struct Order {
    pub mode: Mode,
    pub reason: String,
    pub figures: Figures,
}

/// Only its own readers wait for its lock. Reports reach it through a queue.
pub(crate) struct Accounts {
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    /// When the controller started, in seconds since 1970.
    started: f64,
    state: Mutex<State>,
}

struct State {
    observations: Observations,
    book: Book,
    /// By the destinations' names.
    orders: BTreeMap<Name, Order>,
    /// By their ids.
    open: BTreeMap<u64, Switch>,
    last_id: u64,
}

impl Accounts {
    pub(crate) fn load(
        db: &Database,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
    ) -> Result<Self, StoreError> {
        let (mut book, mut open, fleet) = (Book::default(), BTreeMap::new(), registry.snapshot());
        for (key, sums) in db.all::<OpenSwitch>()? {
            let id = key.try_into().map_or(0, u64::from_be_bytes);
            let Some((_, record)) = DECISIONS.after(db, id.saturating_sub(1), 1)?.pop() else {
                continue;
            };
            if let Ok((node, prefix)) = fleet.find(&record.destination, &record.node) {
                node.status.destination(prefix).map(|it| book.account(&node.name, it));
            }
            open.extend((record.id == id).then(|| (id, Switch::resume(record, sums))));
        }
        let (observations, last_id) = (registry.observe(), DECISIONS.last_id(db)?);
        let state = State { observations, book, orders: BTreeMap::new(), open, last_id }.into();
        let started = unix_time().saturating_sub(registry.now()).as_secs_f64();
        Ok(Self { registry, journal, started, state })
    }

    /// The state, with everything that has been reported so far taken in.
    fn current(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        // It comes first, so that the queue holds every report that it shows.
        let fleet = self.registry.snapshot();
        for (name, observation) in state.observations.try_iter().collect::<Vec<_>>() {
            match observation {
                Observation::Charges { span, bytes, charges } => {
                    let span = span.start.as_secs_f64()..span.end.as_secs_f64();
                    if let Some(node) = fleet.node(&name) {
                        state.book.enter(&fleet, node, span, (bytes as f64, &charges));
                    }
                }
                Observation::Switched { at, old, new, was_offline } => {
                    for destination in new.switches_since(&old) {
                        self.record(
                            &mut state,
                            (&name, &old, &new),
                            destination,
                            (at, was_offline),
                        );
                    }
                }
                Observation::Renamed { from } => {
                    state.book.rename(&from, &name);
                    state.open.values_mut().for_each(|switch| switch.rename(&from, &name));
                }
                _ => {}
            }
        }
        self.advance(&mut state, &fleet);
        state
    }

    fn record(
        &self,
        state: &mut State,
        (node, old, status): (&Name, &Status, &Status),
        destination: &Destination,
        (at, was_offline): (Duration, bool),
    ) {
        let (Destination { name, mode, .. }, at) = (destination, at.as_secs_f64());
        let order = state.orders.get(name).filter(|it| it.mode == *mode && !was_offline);
        let had_own_mode = old.destination(destination.prefix).is_some_and(|it| !it.inherits);
        let is_local =
            if had_own_mode { destination.was_told_locally } else { destination.overridden };
        let (by, reason, figures) = match (destination.desired_mode, order) {
            _ if destination.is_gateway => {
                ("node", "it follows its node, which is a gateway", None)
            }
            (Mode::Auto, Some(order)) => ("policy", order.reason.as_str(), Some(order.figures)),
            (Mode::Auto, None) => ("node", "its node's own rule of popularity chose so", None),
            (desired, _) if desired != *mode => ("node", status.reason(destination), None),
            _ if is_local => ("local-operator", "it was set on the node", None),
            _ => ("operator", "it was set through the controller", None),
        };
        state.last_id += 1;
        let record = Decision {
            id: state.last_id,
            time: (self.started + at) as u64,
            node: node.to_string(),
            destination: destination.prefix.to_string(),
            mode: (*mode).into(),
            by: by.into(),
            reason: reason.into(),
            figures: Some(figures.unwrap_or_default()),
            ..Decision::default()
        };
        state.book.account(node, destination).switch(at, *mode);
        let switch = Switch::new(record, name.clone(), at, !was_offline);
        self.journal.write(switch.save());
        state.open.insert(state.last_id, switch);
        if state.open.len() > MAX_OPEN
            && let Some((_, mut oldest)) = state.open.pop_first()
        {
            oldest.update(None, state.book.reported, false);
            self.journal.write(oldest.save());
        }
    }

    /// Brings the open records up to date, if more time has been reported.
    fn advance(&self, State { book, orders, open, .. }: &mut State, fleet: &Snapshot) {
        if !book.advance(fleet) {
            return;
        }
        orders.retain(|name, _| book.accounts.contains_key(name));
        open.retain(|_, switch| {
            let was = (switch.record.before, switch.record.verdict.clone());
            switch.update(book.accounts.get(&switch.account), book.reported, book.is_partial());
            let Decision { before, verdict, settled, .. } = &switch.record;
            if *settled || (before, verdict) != (&was.0, &was.1) {
                self.journal.write(switch.save());
            }
            !settled
        });
    }

    /// Stores the open records as they are, so that a crash loses little of them.
    pub(crate) fn save(&self) {
        self.current().open.values().for_each(|switch| self.journal.write(switch.save()));
    }

    /// Notes an order of the policy's, so that the switch that follows is put down to it.
    pub(crate) fn expect(&self, node: &Name, destination: &Destination, order: Order) {
        let mut state = self.state.lock();
        state.book.account(node, destination);
        state.orders.insert(destination.name.clone(), order);
    }

    /// Empties the queue, so that the journal has every switch so far.
    pub(crate) fn catch_up(&self) {
        drop(self.current());
    }

    /// Brings stored records up to date.
    pub(crate) fn refresh(&self, records: &mut [Decision]) {
        let state = self.current();
        for record in records {
            if let Some(open) = state.open.get(&record.id) {
                record.clone_from(&open.record);
            } else if record.verdict.is_empty() {
                (record.by, record.verdict, record.settled) =
                    ("policy".into(), "unknown".into(), true);
                record.verdict_text =
                    "cannot tell: it was made before switches were measured".into();
            }
        }
    }

    /// Reads the figures of many destinations, all from one moment.
    pub(crate) fn read<T>(&self, read: impl FnOnce(Statement<'_>) -> T) -> T {
        read(Statement { book: &self.current().book, now: self.registry.now().as_secs_f64() })
    }

    pub(crate) fn history(&self, destination: &Destination) -> Vec<UsageStep> {
        self.current().book.history(&destination.name, self.started)
    }

    pub(crate) fn spending(&self) -> Spending {
        self.current().book.spending(self.started)
    }

    pub(crate) fn totals(&self) -> (Vec<Total>, Spending) {
        let book = &self.current().book;
        (book.totals(), book.spending(self.started))
    }
}

/// The accounts at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Statement<'a> {
    book: &'a Book,
    now: f64,
}

impl Statement<'_> {
    /// What a destination has cost lately in its present mode, if it has ever cost anything.
    pub(crate) fn usage(self, destination: &Destination) -> Option<Window> {
        self.book.usage(&destination.name, self.now)
    }

    pub(crate) fn totals(self, destination: &Destination) -> Totals {
        let account = self.book.accounts.get(&destination.name);
        account.map(|it| window::totals(&it.total)).unwrap_or_default()
    }

    /// What all destinations in one mode have cost, over the last hour that is reported.
    pub(crate) fn last_hour(self, mode: Mode) -> Window {
        self.book.last_hour(mode)
    }
}
