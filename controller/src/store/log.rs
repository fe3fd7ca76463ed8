//! Numbered lines, of which only the newest are kept.

use std::marker::PhantomData;

use odvr_proto::v1::{Decision, Event, Minute};
use prost::Message;

use super::{
    Change, Database, StoreError,
    database::{Entry, decode},
};

/// Its writer trims it, by the kinds of its lines.
pub(crate) const AUDIT: Log<Event> = Log::new(b'A', u64::MAX);
pub(crate) const DECISIONS: Log<Decision> = Log::new(b'D', 10_000);
pub(crate) const EVENTS: Log<Event> = Log::new(b'E', 10_000);
pub(crate) const MINUTES: Log<Minute> = Log::new(b'M', 7 * 24 * 60);

/// Lines with their ids.
type Lines<R> = Result<Vec<(u64, R)>, StoreError>;

pub(crate) struct Log<R> {
    prefix: u8,
    keeps: u64,
    lines: PhantomData<fn() -> R>,
}

impl<R: Message + Default> Log<R> {
    const fn new(prefix: u8, keeps: u64) -> Self {
        Self { prefix, keeps, lines: PhantomData }
    }

    fn key(&self, id: u64) -> Vec<u8> {
        [&[self.prefix][..], &id.to_be_bytes()].concat()
    }

    /// Adds a line to a change. Lines are numbered from 1.
    pub(crate) fn write(&self, mut change: Change, id: u64, line: &R) -> Change {
        change.writes.insert(self.key(id), Some(line.encode_to_vec()));
        self.remove(change, id.saturating_sub(self.keeps))
    }

    pub(crate) fn remove(&self, mut change: Change, id: u64) -> Change {
        change.writes.insert(self.key(id), None);
        change
    }

    /// The newest line's id, or 0 if there is none.
    pub(crate) fn last_id(&self, db: &Database) -> Result<u64, StoreError> {
        Ok(self.before(db, u64::MAX, 1)?.first().map_or(0, |line| line.0))
    }

    /// The lines before this one, newest first.
    pub(crate) fn before(&self, db: &Database, id: u64, most: usize) -> Lines<R> {
        self.search(db, id, most, |_| true)
    }

    /// The same, of only the lines that are wanted.
    pub(crate) fn search(
        &self,
        db: &Database,
        id: u64,
        most: usize,
        is_wanted: impl Fn(&R) -> bool,
    ) -> Lines<R> {
        let lines = db.range(self.key(0)..self.key(id))?.rev().map(read);
        lines.filter(|line| line.as_ref().map_or(true, |it| is_wanted(&it.1))).take(most).collect()
    }

    /// The lines after this one, oldest first.
    pub(crate) fn after(&self, db: &Database, id: u64, most: usize) -> Lines<R> {
        db.range(self.key(id + 1)..self.key(u64::MAX))?.take(most).map(read).collect()
    }
}

/// How many of these lines fit in one gRPC message. A line can name a whole fleet.
pub(crate) fn lines_that_fit<R: Message>(lines: &[(u64, R)]) -> usize {
    const MAX_BYTES: usize = 2 << 20;
    let totals = lines.iter().scan(0, |sum, (_, line)| {
        *sum += line.encoded_len();
        Some(*sum)
    });
    totals.take_while(|&sum| sum <= MAX_BYTES).count().max(1)
}

fn read<R: Message + Default>(entry: Entry) -> Result<(u64, R), StoreError> {
    let (key, bytes) = entry?;
    Ok((key.last_chunk().copied().map_or(0, u64::from_be_bytes), decode(&bytes)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_keeps_its_newest_lines_and_none_of_another_logs() {
        let folder = tempfile::tempdir().unwrap();
        let (store, log) = (Database::open(folder.path()).unwrap(), Log::<Event>::new(b'B', 3));
        let other = AUDIT.write(Change::default(), 9, &Event::default());
        store.commit((1..=5).fold(other, |all, id| log.write(all, id, &Event::default()))).unwrap();
        let ids = |lines: Lines<_>| Vec::from_iter(lines.unwrap().iter().map(|it| it.0));
        assert_eq!(ids(log.before(&store, u64::MAX, 9)), [5, 4, 3]);
        assert_eq!(ids(log.after(&store, 3, 1)), [4]);
        assert_eq!((log.last_id(&store).unwrap(), EVENTS.last_id(&store).unwrap()), (5, 0));
    }
}
