//! Writes that reach the disk together or not at all.

use std::collections::BTreeMap;

use super::{Record, records::key_of};

#[derive(Clone, Default)]
pub(crate) struct Change {
    /// The new value for each key, or `None` to remove it.
    pub(super) writes: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// A line for the controller's log, once the change is on disk.
    pub(super) log_line: Option<String>,
}

impl Change {
    pub(crate) fn put<R: Record>(mut self, key: impl AsRef<[u8]>, record: &R) -> Self {
        self.writes.insert(key_of::<R>(key), Some(record.encode_to_vec()));
        self
    }

    pub(crate) fn remove<R: Record>(mut self, key: impl AsRef<[u8]>) -> Self {
        self.writes.insert(key_of::<R>(key), None);
        self
    }

    pub(crate) fn logged_as(self, line: String) -> Self {
        Self { log_line: Some(line), ..self }
    }

    /// Adds the writes of a later change, which win.
    pub(crate) fn merge(&mut self, later: Self) {
        self.writes.extend(later.writes);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }
}
