//! The audit log, which says who changed what, and the event log, which says what befell the mesh.
//!
//! An audit line is stored with the change that it tells of. Events, and whatever else nobody
//! waits for, gather in the [`Journal`] and are stored together about once a second. So a report
//! never waits for the disk, and a crash may lose the last second.

use std::{collections::BTreeSet, mem, sync::Arc};

use odvr_proto::v1::{Alert, Event};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::{
    clock::unix_time,
    model::{AuditKind, EventKind, Name, list},
    store::{AUDIT, Change, Database, EVENTS, OpenAlert, Store, StoreError},
};

/// The most nodes that one line lists.
const MAX_NODES: usize = 64;

/// What has yet to be stored.
pub(crate) struct Journal {
    unsaved: Mutex<Unsaved>,
    urgent: Notify,
    saved: watch::Sender<()>,
}

#[derive(Default)]
struct Unsaved {
    change: Change,
    /// The nodes that each kind and phrase is true of.
    notes: Vec<((EventKind, String), BTreeSet<Name>)>,
    last_event: u64,
}

impl Journal {
    pub(crate) fn load(db: &Database) -> Result<Self, StoreError> {
        let unsaved = Unsaved { last_event: EVENTS.last_id(db)?, ..Unsaved::default() };
        Ok(Self { unsaved: unsaved.into(), urgent: Notify::new(), saved: watch::Sender::new(()) })
    }

    /// Logs what befell one node. The same thing befalling many at once is one event.
    pub(crate) fn note(&self, kind: EventKind, node: &Name, phrase: &str) {
        let (what, notes) = ((kind, phrase.to_owned()), &mut self.unsaved.lock().notes);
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
        let id = unsaved.last_event + 1;
        open.alert.id = id;
        unsaved.change.merge(Change::default().put(id.to_be_bytes(), &open));
        unsaved.add_event(alert_line(EventKind::AlertOpened, open.alert.text.clone(), open.alert));
        self.urgent.notify_one();
        id
    }

    pub(crate) fn resolve_alert(&self, alert: Alert) {
        let mut unsaved = self.unsaved.lock();
        unsaved.change.merge(Change::default().remove::<OpenAlert>(alert.id.to_be_bytes()));
        let text = format!("resolved: {}", alert.text);
        unsaved.add_event(alert_line(EventKind::AlertResolved, text, alert));
        self.urgent.notify_one();
    }

    /// Has a change stored with the next events.
    pub(crate) fn write(&self, change: Change) {
        self.unsaved.lock().change.merge(change);
    }

    /// Waits for an alert, which the webhook can post only once it is stored.
    pub(crate) async fn has_urgent_news(&self) {
        self.urgent.notified().await;
    }

    /// Changes each time that the journal has been stored.
    pub(crate) fn saves(&self) -> watch::Receiver<()> {
        self.saved.subscribe()
    }

    pub(crate) async fn save(self: &Arc<Self>, store: &Store) {
        if self.unsaved.lock().is_empty() {
            return;
        }
        // Taken on the store's thread, so that no removal of a node comes between this and the write.
        let journal = self.clone();
        match store.run(move |db| Ok(db.commit(journal.take())?)).await {
            Ok(()) => self.saved.send_replace(()),
            Err(error) => tracing::error!("{error}"),
        }
    }

    pub(crate) fn take(&self) -> Change {
        let mut unsaved = self.unsaved.lock();
        for ((kind, phrase), nodes) in mem::take(&mut unsaved.notes) {
            let nodes = Vec::from_iter(nodes);
            unsaved.add_event(line(kind.name(), &nodes, format!("{}: {phrase}", list(&nodes))));
        }
        mem::take(&mut unsaved.change)
    }
}

impl Unsaved {
    fn add_event(&mut self, event: Event) {
        self.last_event += 1;
        let event = Event { id: self.last_event, ..event };
        self.change = EVENTS.write(mem::take(&mut self.change), event.id, &event);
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
        self.db.commit(AUDIT.write(change, id, &line))
    }
}

fn line(kind: &str, nodes: &[impl AsRef<str>], text: String) -> Event {
    let nodes = nodes.iter().take(MAX_NODES).map(|name| name.as_ref().into()).collect();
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
}
