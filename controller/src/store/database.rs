//! The sled database, and the state folder that it is in.

use std::{
    cell::Cell,
    io,
    ops::RangeBounds,
    panic,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use odvr_common::{disk, local::StateDir};
use prost::Message;

use super::{Change, Record, files::check_format, records::key_of};
use crate::{error::StartError, refusal::Refusal};

pub(super) const DATABASE: &str = "controller.db";
const CACHE_BYTES: u64 = 8 << 20;
/// Every write is flushed by hand; sled's timer is left only to reclaim space.
const CLEANING_MS: u64 = 60_000;
/// sled's own threads can hold its lock for a moment after it is closed.
const LOCK_TIMEOUT: Duration = Duration::from_secs(3);

/// Why the database could not be read or written.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", disk::explain(.0))]
pub(crate) struct StoreError(sled::Error);

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        Self(error.into())
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self::Storage(error.to_string())
    }
}

/// A key and its value.
pub(super) type Entry = Result<(sled::IVec, sled::IVec), StoreError>;

pub(crate) struct Database {
    /// An error while sled cannot be opened again.
    db: Result<sled::Db, StoreError>,
    /// sled takes no write after one that failed, until it is opened again.
    has_failed: Cell<bool>,
    // After `db`, so that the folder is free only once the database is closed.
    folder: StateDir,
}

impl Database {
    pub(crate) fn open(path: &Path) -> Result<Self, StartError> {
        let folder = StateDir::claim(path)?;
        check_format(path)?;
        let path = path.join(DATABASE);
        let db =
            open_sled(&path).map_err(|error| StartError::Unreadable(path, error.to_string()))?;
        Ok(Self { db: Ok(db), has_failed: Cell::new(false), folder })
    }

    /// Tries the disk again, if it has failed.
    pub(super) fn recover(&mut self) {
        if self.has_failed.get() {
            // The old one holds the lock.
            self.db = Err(io::Error::other("it is closed").into());
            self.db = open_sled(&self.folder.path().join(DATABASE));
            self.has_failed.set(self.db.is_err());
        }
    }

    fn db(&self) -> Result<&sled::Db, StoreError> {
        self.db.as_ref().map_err(Clone::clone)
    }

    pub(crate) fn folder(&self) -> &StateDir {
        &self.folder
    }

    pub(crate) fn get<R: Record>(&self, key: impl AsRef<[u8]>) -> Result<Option<R>, StoreError> {
        let bytes = self.db()?.get(key_of::<R>(key)).map_err(StoreError)?;
        bytes.map(|bytes| decode(&bytes)).transpose()
    }

    /// Every record of one kind, in order of key.
    pub(crate) fn all<R: Record>(&self) -> Result<Vec<(Vec<u8>, R)>, StoreError> {
        let entries = self.range(vec![R::PREFIX]..vec![R::PREFIX + 1])?;
        entries
            .map(|it| it.and_then(|(key, bytes)| Ok((key[1..].to_vec(), decode(&bytes)?))))
            .collect()
    }

    pub(super) fn range(
        &self,
        keys: impl RangeBounds<Vec<u8>>,
    ) -> Result<impl DoubleEndedIterator<Item = Entry>, StoreError> {
        Ok(self.db()?.range(keys).map(|entry| entry.map_err(StoreError)))
    }

    /// Returns once the change is on disk.
    pub(crate) fn commit(&self, change: Change) -> Result<(), StoreError> {
        let mut batch = sled::Batch::default();
        for (key, value) in change.writes {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        self.has_failed.set(true);
        let db = self.db()?;
        db.apply_batch(batch).and_then(|()| db.flush()).map_err(StoreError)?;
        disk::sync_database(&self.folder.path().join(DATABASE))?;
        self.has_failed.set(false);
        change.log_line.iter().for_each(|line| tracing::info!("{line}"));
        Ok(())
    }
}

pub(super) fn decode<R: Message + Default>(bytes: &[u8]) -> Result<R, StoreError> {
    R::decode(bytes).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error).into())
}

fn open_sled(path: &Path) -> Result<sled::Db, StoreError> {
    disk::discard_unfinished_snapshots(path)?;
    let config = sled::Config::new()
        .path(path)
        .cache_capacity(CACHE_BYTES)
        .flush_every_ms(Some(CLEANING_MS));
    let deadline = Instant::now() + LOCK_TIMEOUT;
    loop {
        let damaged = |_| Err(io::Error::other("it is damaged").into());
        match panic::catch_unwind(panic::AssertUnwindSafe(|| config.open())).unwrap_or_else(damaged)
        {
            Err(error)
                if error.to_string().contains("acquire lock") && Instant::now() < deadline =>
            {
                thread::sleep(Duration::from_millis(20));
            }
            result => return result.map_err(StoreError),
        }
    }
}
