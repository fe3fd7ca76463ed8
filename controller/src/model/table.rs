//! A table that is pieced together from reports, each of which names only what changed.

use std::{ops::Deref, sync::Arc};

/// A row of a [`Table`].
pub(crate) trait Row: Clone {
    type Key: Ord;
    /// The most rows that are kept for one node.
    const LIMIT: usize;

    fn key(&self) -> &Self::Key;
}

/// What one report says of a table.
pub(crate) struct TableChange<R: Row> {
    pub removed: Vec<R::Key>,
    /// Rows that are new or changed.
    pub rows: Vec<R>,
}

/// Rows in order of key. A vector takes far less memory than a tree, and snapshots share it.
#[derive(Clone, Debug)]
pub(crate) struct Table<R> {
    rows: Arc<Vec<R>>,
    /// Whether the node reported more rows than are kept.
    pub overflowed: bool,
}

impl<R> Default for Table<R> {
    fn default() -> Self {
        Self { rows: Arc::default(), overflowed: false }
    }
}

impl<R> Deref for Table<R> {
    type Target = [R];

    fn deref(&self) -> &[R] {
        &self.rows
    }
}

impl<R: Row> Table<R> {
    pub(crate) fn find(&self, key: &R::Key) -> Option<&R> {
        position(self, key).map(|at| &self[at])
    }

    pub(super) fn apply(&mut self, TableChange { mut removed, rows: changed }: TableChange<R>) {
        if removed.is_empty() && changed.is_empty() {
            return;
        }
        let rows = Arc::make_mut(&mut self.rows);
        if !removed.is_empty() {
            removed.sort_unstable();
            rows.retain(|row| removed.binary_search(row.key()).is_err());
        }
        let mut added = Vec::new();
        for row in changed {
            match position(rows, row.key()) {
                Some(at) => rows[at] = row,
                None => added.push(row),
            }
        }
        // Of two rows with one key, the later stands.
        added.reverse();
        added.sort_by(|a, b| a.key().cmp(b.key()));
        added.dedup_by(|a, b| a.key() == b.key());
        let room = R::LIMIT - rows.len();
        self.overflowed |= added.len() > room;
        if !added.is_empty() {
            rows.extend(added.into_iter().take(room));
            rows.sort_by(|a, b| a.key().cmp(b.key()));
        }
        rows.shrink_to_fit();
    }
}

fn position<R: Row>(rows: &[R], key: &R::Key) -> Option<usize> {
    rows.binary_search_by(|row| row.key().cmp(key)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Row for (u8, char) {
        type Key = u8;
        const LIMIT: usize = 3;

        fn key(&self) -> &u8 {
            &self.0
        }
    }

    fn apply(table: &mut Table<(u8, char)>, removed: &[u8], rows: &[(u8, char)]) {
        table.apply(TableChange { removed: removed.into(), rows: rows.into() });
    }

    #[test]
    fn a_change_removes_first_and_the_last_row_for_a_key_stands() {
        let mut table = Table::default();
        apply(&mut table, &[], &[(5, 'a'), (1, 'a'), (5, 'b')]);
        assert_eq!(*table, [(1, 'a'), (5, 'b')]);
        apply(&mut table, &[9, 5, 1], &[(5, 'c'), (3, 'c')]);
        assert_eq!(*table, [(3, 'c'), (5, 'c')]);
    }

    #[test]
    fn a_full_table_still_updates_its_rows_and_says_that_it_left_some_out() {
        let mut table = Table::default();
        apply(&mut table, &[], &[(2, 'a'), (3, 'a'), (4, 'a')]);
        assert!(!table.overflowed);
        apply(&mut table, &[], &[(1, 'b'), (4, 'b')]);
        assert_eq!((&*table, table.overflowed), (&[(2, 'a'), (3, 'a'), (4, 'b')][..], true));
    }

    #[test]
    fn a_copy_is_not_changed_by_later_reports() {
        let mut table = Table::default();
        apply(&mut table, &[], &[(1, 'a')]);
        let copy = table.clone();
        apply(&mut table, &[], &[(1, 'b')]);
        assert_eq!((copy[0], table[0]), ((1, 'a'), (1, 'b')));
    }
}
