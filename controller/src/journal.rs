//! The audit log, which says who changed what, and the event log, which says what befell the mesh.

use std::{collections::BTreeMap, mem};

use odvr_proto::v1::{Alert, Event};

use crate::{
    Handle,
    error::Refusal,
    handle::unix_time,
    store::{AUDIT, Change, EVENTS, Store},
};

const MAX_NODES: usize = 64;
const NAMED_IN_TEXT: usize = 4;

/// What has yet to be stored, and may be lost in a crash.
pub(crate) struct Journal {
    change: Option<Change>,
    /// Names by kind and phrase. Whatever befalls many nodes at once is one event.
    notes: BTreeMap<(&'static str, String), Vec<String>>,
    last_event: u64,
}

impl Journal {
    pub(crate) fn load(store: &Store) -> sled::Result<Self> {
        Ok(Self { change: None, notes: BTreeMap::new(), last_event: EVENTS.last_id(store)? })
    }

    pub(crate) fn note(&mut self, kind: &'static str, node: &str, phrase: &str) {
        let nodes = self.notes.entry((kind, phrase.into())).or_default();
        if nodes.last().is_none_or(|last| last != node) {
            nodes.push(node.into());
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
        tracing::info!("{} {text}", self.actor());
        let id = AUDIT.last_id(store)? + 1;
        let line = Event { actor: self.actor().into(), ..event(id, kind, nodes, text) };
        Ok((AUDIT.write(Change::default(), id, &line), id))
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
