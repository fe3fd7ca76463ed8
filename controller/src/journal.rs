//! The audit log, which says who changed what, and the event log, which says what befell the mesh.

use std::{collections::BTreeSet, mem};

use odvr_proto::v1::{Alert, Event};

use crate::{
    Handle,
    handle::unix_time,
    refusal::Refusal,
    store::{AUDIT, Change, EVENTS, Store},
};

const MAX_NODES: usize = 64;
const NAMED_IN_TEXT: usize = 4;

/// What has yet to be stored, and may be lost in a crash.
pub(crate) struct Journal {
    change: Option<Change>,
    /// Names by kind and phrase. Whatever befalls many nodes at once is one event.
    notes: Vec<((&'static str, String), BTreeSet<String>)>,
    last_event: u64,
}

impl Journal {
    pub(crate) fn load(store: &Store) -> sled::Result<Self> {
        Ok(Self { change: None, notes: Vec::new(), last_event: EVENTS.last_id(store)? })
    }

    pub(crate) fn note(&mut self, kind: &'static str, node: &str, phrase: &str) {
        let what = (kind, phrase.to_owned());
        // It joins no note from before the node's last, so each node's events stay in order.
        match self.notes.iter_mut().rfind(|(other, nodes)| *other == what || nodes.contains(node)) {
            Some((other, nodes)) if *other == what => drop(nodes.insert(node.into())),
            _ => self.notes.push((what, [node.into()].into())),
        }
    }

    pub(crate) fn next_id(&self) -> u64 {
        self.last_event + 1
    }

    pub(crate) fn tell(
        &mut self,
        kind: &str,
        nodes: &[String],
        text: String,
        alert: Option<Alert>,
    ) {
        self.last_event += 1;
        let event = Event { alert, ..event(self.last_event, kind, nodes, text) };
        self.write(|change| EVENTS.write(change, event.id, &event));
    }

    pub(crate) fn write(&mut self, add: impl FnOnce(Change) -> Change) {
        self.change = Some(add(self.change.take().unwrap_or_default()));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.change.is_none() && self.notes.is_empty()
    }

    pub(crate) fn take(&mut self) -> Change {
        for ((kind, phrase), nodes) in mem::take(&mut self.notes) {
            let nodes = Vec::from_iter(nodes);
            self.tell(kind, &nodes, format!("{}: {phrase}", list(&nodes)), None);
        }
        self.change.take().unwrap_or_default()
    }
}

impl Handle {
    /// Starts a change with the line that tells of it, so that neither is stored without the other.
    /// Also returns the line's id.
    pub(crate) fn audit(
        &self,
        store: &Store,
        kind: &str,
        nodes: &[String],
        text: String,
    ) -> Result<(Change, u64), Refusal> {
        let mut change = Change::default();
        change.news = Some(format!("{} {text}", self.actor()));
        let id = AUDIT.last_id(store)? + 1;
        let line = Event { actor: self.actor().into(), ..event(id, kind, nodes, text) };
        Ok((AUDIT.write(change, id, &line), id))
    }
}

fn event(id: u64, kind: &str, nodes: &[String], text: String) -> Event {
    let nodes = nodes.iter().take(MAX_NODES).cloned().collect();
    Event { id, time: unix_time().as_secs(), kind: kind.into(), nodes, text, ..Event::default() }
}

/// Such as "n1, n2, n3, n4 and 17 more".
pub(crate) fn list(names: &[String]) -> String {
    match names.split_at_checked(NAMED_IN_TEXT) {
        Some((first, rest)) if !rest.is_empty() => {
            format!("{} and {} more", first.join(", "), rest.len())
        }
        _ => names.join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_befalls_many_is_one_event_and_each_nodes_events_keep_their_order() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let mut journal = Journal::load(&store).unwrap();
        for (node, phrase) in [("a", "up"), ("a", "down"), ("b", "up"), ("a", "up")] {
            journal.note("kind", node, phrase);
        }
        store.commit(journal.take()).unwrap();
        let events = EVENTS.after(&store, 0, 9).unwrap().into_iter();
        assert_eq!(Vec::from_iter(events.map(|it| it.1.text)), ["a, b: up", "a: down", "a: up"]);
    }
}
