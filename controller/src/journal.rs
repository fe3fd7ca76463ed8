//! The audit log, which says who changed what, and the event log, which says what befell the mesh.
//!
//! An audit line is stored with the change that it tells of. Events, and whatever else nobody
//! waits for, gather in the [`Journal`] and are stored together about once a second. So a report
//! never waits for the disk, and a crash may lose the last second. What the disk refuses is kept for
//! the next try.

use std::{collections::BTreeSet, mem, sync::Arc};

use odvr_proto::v1::{Alert, Event};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::{
    clock::unix_time,
    model::{AuditKind, Cause, EventKind, Name, list},
    store::{AUDIT, Change, Database, EVENTS, OpenAlert, Store, StoreError},
};

/// How many lines the audit log keeps: of changes, and apart from those, of sign-ins and sign-outs.
/// A viewer can add only the second kind, and so can push out nothing else.
const KEPT_CHANGES: usize = 10_000;
const KEPT_SIGN_INS: usize = 2_000;
/// The audit log is trimmed once in so many lines, since that reads all of it.
const TRIM_INTERVAL: u64 = 256;
const MAX_STRANDED_ALERTS: usize = 1_000;

/// What has yet to be stored.
pub(crate) struct Journal {
    unsaved: Mutex<Unsaved>,
    urgent: Notify,
    saved: watch::Sender<()>,
}

#[derive(PartialEq)]
struct Note {
    kind: EventKind,
    cause: Option<Cause>,
    phrase: String,
}

#[derive(Default)]
struct Unsaved {
    change: Change,
    /// The nodes that each note is true of.
    notes: Vec<(Note, BTreeSet<Name>)>,
    last_event: u64,
    /// The events in `change` that tell of alerts.
    alerts: Vec<Event>,
    /// Whether the last try to store it failed.
    has_failed: bool,
}

impl Journal {
    pub(crate) fn load(db: &Database) -> Result<Self, StoreError> {
        let unsaved = Unsaved { last_event: EVENTS.last_id(db)?, ..Unsaved::default() };
        Ok(Self { unsaved: unsaved.into(), urgent: Notify::new(), saved: watch::Sender::new(()) })
    }

    /// Logs what befell one node. The same thing befalling many at once is one event.
    pub(crate) fn note(&self, kind: EventKind, node: &Name, phrase: &str) {
        self.note_with_cause(kind, None, node, phrase);
    }

    pub(crate) fn note_with_cause(
        &self,
        kind: EventKind,
        cause: Option<Cause>,
        node: &Name,
        phrase: &str,
    ) {
        let (what, notes) =
            (Note { kind, cause, phrase: phrase.into() }, &mut self.unsaved.lock().notes);
        // It joins no note from before the node's last, so each node's events stay in order.
        match notes.iter_mut().rfind(|(other, nodes)| *other == what || nodes.contains(node)) {
            Some((other, nodes)) if *other == what => drop(nodes.insert(node.clone())),
            _ => notes.push((what, [node.clone()].into())),
        }
    }

    /// Logs what befell the whole mesh.
    pub(crate) fn tell(&self, kind: EventKind, text: &str) {
        self.unsaved.lock().add_event(line(kind.name(), &[""; 0], text.into()));
    }

    /// Logs an alert and stores it as open. Its id becomes that of the event.
    pub(crate) fn open_alert(&self, mut open: OpenAlert) -> u64 {
        let mut unsaved = self.unsaved.lock();
        // What has caused the alert comes before it.
        unsaved.add_notes();
        let id = unsaved.last_event + 1;
        open.alert.id = id;
        open.announced = Some(open.alert.clone());
        unsaved.change.merge(Change::default().put(id.to_be_bytes(), &open));
        unsaved.add_event(alert_line(EventKind::AlertOpened, open.alert.text.clone(), open.alert));
        self.urgent.notify_one();
        id
    }

    pub(crate) fn worsen_alert(&self, alert: Alert) {
        let text = format!("worse: {}", alert.text);
        self.unsaved.lock().add_event(alert_line(EventKind::AlertWorsened, text, alert));
        self.urgent.notify_one();
    }

    pub(crate) fn resolve_alert(&self, alert: Alert) {
        let mut unsaved = self.unsaved.lock();
        unsaved.add_notes();
        unsaved.change.merge(Change::default().remove::<OpenAlert>(alert.id.to_be_bytes()));
        let text = format!("resolved: {}", alert.text);
        unsaved.add_event(alert_line(EventKind::AlertResolved, text, alert));
        self.urgent.notify_one();
    }

    /// Has a change stored with the next events.
    pub(crate) fn write(&self, change: Change) {
        self.unsaved.lock().change.merge(change);
    }

    /// Waits for an alert, which a webhook can post only once it is stored.
    pub(crate) async fn has_urgent_news(&self) {
        self.urgent.notified().await;
    }

    /// Changes after each try to store the journal.
    pub(crate) fn saves(&self) -> watch::Receiver<()> {
        self.saved.subscribe()
    }

    pub(crate) async fn save(self: &Arc<Self>, store: &Store) {
        if self.unsaved.lock().is_empty() {
            return;
        }
        // Taken on the store's thread, so that no removal of a node comes between this and the write.
        let journal = self.clone();
        if store
            .run(move |db| {
                journal.commit(db);
                Ok(())
            })
            .await
            .is_ok()
        {
            self.saved.send_replace(());
        }
    }

    fn commit(&self, db: &Database) {
        let mut change = self.take();
        let last = self.unsaved.lock().last_event;
        let outcome = db.commit(change.clone());
        let unsaved = &mut *self.unsaved.lock();
        match &outcome {
            Ok(()) => unsaved.alerts.retain(|it| it.id > last),
            Err(error) => {
                if !unsaved.has_failed {
                    tracing::error!("cannot store events: {error}; they are kept until it works");
                }
                change.merge(mem::take(&mut unsaved.change));
                unsaved.change = change;
            }
        }
        unsaved.has_failed = outcome.is_err();
    }

    /// The alerts' events that the disk has refused so far, oldest first.
    pub(crate) fn stranded_alerts(&self) -> Vec<Event> {
        let unsaved = self.unsaved.lock();
        if unsaved.has_failed { unsaved.alerts.clone() } else { Vec::new() }
    }

    pub(crate) fn take(&self) -> Change {
        let mut unsaved = self.unsaved.lock();
        unsaved.add_notes();
        mem::take(&mut unsaved.change)
    }
}

impl Unsaved {
    fn add_notes(&mut self) {
        for (Note { kind, cause, phrase }, nodes) in mem::take(&mut self.notes) {
            let (nodes, cause) = (Vec::from_iter(nodes), cause.map_or("", Cause::name).into());
            let text = format!("{}: {phrase}", list(&nodes));
            self.add_event(Event { cause, ..line(kind.name(), &nodes, text) });
        }
    }

    fn add_event(&mut self, event: Event) {
        self.last_event += 1;
        let event = Event { id: self.last_event, ..event };
        self.change = EVENTS.write(mem::take(&mut self.change), event.id, &event);
        if event.alert.is_some() && self.alerts.len() < MAX_STRANDED_ALERTS {
            self.alerts.push(event);
        }
    }

    fn is_empty(&self) -> bool {
        self.change.is_empty() && self.notes.is_empty()
    }
}

/// The audit log, as one caller writes to it.
#[derive(Clone, Copy)]
pub(crate) struct Audit<'a> {
    pub db: &'a Database,
    /// The caller, as the log names them.
    pub actor: &'a str,
}

impl Audit<'_> {
    /// The id that the next line will have.
    pub(crate) fn next_id(self) -> Result<u64, StoreError> {
        Ok(AUDIT.last_id(self.db)? + 1)
    }

    /// Stores a change and the line that tells of it, so that neither is stored without the other.
    pub(crate) fn commit(
        self,
        change: Change,
        kind: AuditKind,
        nodes: &[Name],
        text: String,
    ) -> Result<(), StoreError> {
        let (id, change) = (self.next_id()?, change.logged_as(format!("{} {text}", self.actor)));
        let line = Event { id, actor: self.actor.into(), ..line(kind.name(), nodes, text) };
        let change = if id.is_multiple_of(TRIM_INTERVAL) { self.trim(change)? } else { change };
        self.db.commit(AUDIT.write(change, id, &line))
    }

    fn trim(self, change: Change) -> Result<Change, StoreError> {
        let is_visit = |kind: &str| {
            [AuditKind::SignedIn, AuditKind::SignedOut].iter().any(|it| it.name() == kind)
        };
        let lines = AUDIT.before(self.db, u64::MAX, usize::MAX)?.into_iter();
        let (visits, changes): (Vec<_>, Vec<_>) = lines.partition(|(_, it)| is_visit(&it.kind));
        let old = visits.iter().skip(KEPT_SIGN_INS).chain(changes.iter().skip(KEPT_CHANGES));
        Ok(old.fold(change, |change, (id, _)| AUDIT.remove(change, *id)))
    }
}

fn line(kind: &str, nodes: &[impl AsRef<str>], text: String) -> Event {
    let nodes = nodes.iter().map(|name| name.as_ref().into()).collect();
    Event { time: unix_time().as_secs(), kind: kind.into(), nodes, text, ..Event::default() }
}

fn alert_line(kind: EventKind, text: String, alert: Alert) -> Event {
    let event = line(kind.name(), &alert.nodes, text);
    Event { alert: Some(alert), ..event }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_befalls_many_is_one_event_and_each_nodes_events_keep_their_order() {
        let folder = tempfile::tempdir().unwrap();
        let store = Database::open(folder.path()).unwrap();
        let journal = Journal::load(&store).unwrap();
        for (node, phrase) in [("a", "up"), ("a", "down"), ("b", "up"), ("a", "up")] {
            journal.note(EventKind::ModeChanged, &node.into(), phrase);
        }
        store.commit(journal.take()).unwrap();
        let events = EVENTS.after(&store, 0, 9).unwrap().into_iter();
        assert_eq!(Vec::from_iter(events.map(|it| it.1.text)), ["a, b: up", "a: down", "a: up"]);
    }

    #[test]
    fn sign_ins_push_only_older_sign_ins_out_of_the_audit_log() {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::open(folder.path()).unwrap();
        let audit = Audit { db: &db, actor: "ann" };
        let nodes = Vec::from_iter((0..100).map(|it| Name::from(format!("n{it}"))));
        audit.commit(Change::default(), AuditKind::NodesChanged, &nodes, "first".into()).unwrap();
        let visit = line(AuditKind::SignedIn.name(), &[""; 0], String::new());
        let flood =
            (2..50 * TRIM_INTERVAL).fold(Change::default(), |all, id| AUDIT.write(all, id, &visit));
        db.commit(flood).unwrap();
        audit.commit(Change::default(), AuditKind::SignedOut, &[], String::new()).unwrap();
        let kept = AUDIT.after(&db, 0, usize::MAX).unwrap();
        assert_eq!((kept[0].1.nodes.len(), kept.len()), (100, KEPT_SIGN_INS + 2));
    }
}
