//! What survives a restart, and the only module that knows that it is in sled.

mod backup;
mod log;
mod records;

use std::{
    cell::Cell,
    fs, io, panic,
    path::Path,
    thread,
    time::{Duration, Instant},
};

pub use backup::{check_backup, restore};
pub(crate) use log::{AUDIT, DECISIONS, EVENTS, Log, MINUTES};
use odvr_common::{disk, local::StateDir};
use prost::Message;
pub(crate) use records::*;

use crate::{error::StartError, refusal::Refusal};

pub(crate) const CA_KEY: &str = "ca.key";
pub(crate) const CA_CERTIFICATE: &str = "ca.crt";
const DATABASE: &str = "controller.db";
const FORMAT: u32 = 1;
const CACHE_BYTES: u64 = 8 << 20;
/// Every write is flushed by hand; sled's timer is left only to reclaim space.
const CLEANING_MS: u64 = 60_000;
/// sled's own threads can hold its lock for a moment after it is closed.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);

fn key_of<R: Record>(key: impl AsRef<[u8]>) -> Vec<u8> {
    [&[R::PREFIX], key.as_ref()].concat()
}

/// Writes that reach the disk together or not at all.
#[derive(Default)]
pub(crate) struct Change {
    batch: sled::Batch,
    /// For the log, once it is true.
    pub news: Option<String>,
}

impl Change {
    pub(crate) fn put<R: Record>(mut self, key: impl AsRef<[u8]>, record: &R) -> Self {
        self.batch.insert(key_of::<R>(key), record.encode_to_vec());
        self
    }

    pub(crate) fn remove<R: Record>(mut self, key: impl AsRef<[u8]>) -> Self {
        self.batch.remove(key_of::<R>(key));
        self
    }
}

pub(crate) struct Store {
    /// An error while it cannot be opened again.
    db: sled::Result<sled::Db>,
    /// sled takes no write after one that failed, until it is opened again.
    has_failed: Cell<bool>,
    // After `db`, so that the folder is free only once the database is closed.
    folder: StateDir,
}

impl Store {
    pub(crate) fn open(path: &Path) -> Result<Self, StartError> {
        let folder = StateDir::claim(path)?;
        check_format(path)?;
        let path = path.join(DATABASE);
        let db =
            open_sled(&path).map_err(|error| StartError::Unreadable(path, error.to_string()))?;
        Ok(Self { db: Ok(db), has_failed: Cell::new(false), folder })
    }

    /// Tries the disk again, if it has failed.
    pub(crate) fn recover(&mut self) {
        if self.has_failed.get() {
            // The old one holds the lock.
            self.db = Err(io::Error::other("it is closed").into());
            self.db = open_sled(&self.folder.path().join(DATABASE));
            self.has_failed.set(self.db.is_err());
        }
    }

    fn db(&self) -> sled::Result<&sled::Db> {
        self.db.as_ref().map_err(Clone::clone)
    }

    pub(crate) fn folder(&self) -> &StateDir {
        &self.folder
    }

    pub(crate) fn get<R: Record>(&self, key: impl AsRef<[u8]>) -> sled::Result<Option<R>> {
        self.db()?.get(key_of::<R>(key))?.map(|bytes| decode(&bytes)).transpose()
    }

    pub(crate) fn all<R: Record>(&self) -> sled::Result<Vec<(Vec<u8>, R)>> {
        let entries = self.db()?.scan_prefix([R::PREFIX]);
        entries
            .map(|e| e.and_then(|(key, bytes)| Ok((key[1..].to_vec(), decode(&bytes)?))))
            .collect()
    }

    /// Returns once the change is on disk.
    pub(crate) fn commit(&self, change: Change) -> Result<(), Refusal> {
        self.has_failed.set(true);
        self.db()?.apply_batch(change.batch)?;
        self.db()?.flush()?;
        disk::sync_database(&self.folder.path().join(DATABASE)).map_err(sled::Error::Io)?;
        self.has_failed.set(false);
        change.news.iter().for_each(|news| tracing::info!("{news}"));
        Ok(())
    }
}

fn decode<R: Message + Default>(bytes: &[u8]) -> sled::Result<R> {
    R::decode(bytes).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error).into())
}

/// The format is in a file of its own, because merely opening sled writes to it.
fn check_format(folder: &Path) -> Result<(), StartError> {
    let path = folder.join("controller.format");
    let Some(text) = read_file(&path)? else {
        return write_file(&path, &format!("{FORMAT}\n"));
    };
    match text.trim().parse() {
        Ok(FORMAT) => Ok(()),
        Ok(newer) if newer > FORMAT => Err(StartError::NewerFormat(folder.into(), newer)),
        _ => Err(StartError::Unreadable(path, "it holds no format number".into())),
    }
}

fn open_sled(path: &Path) -> sled::Result<sled::Db> {
    disk::discard_unfinished_snapshots(path)?;
    let config = sled::Config::new()
        .path(path)
        .cache_capacity(CACHE_BYTES)
        .flush_every_ms(Some(CLEANING_MS));
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        let damaged = |_| Err(io::Error::other("it is damaged").into());
        match panic::catch_unwind(panic::AssertUnwindSafe(|| config.open())).unwrap_or_else(damaged)
        {
            Err(error)
                if error.to_string().contains("acquire lock") && Instant::now() < deadline =>
            {
                thread::sleep(Duration::from_millis(20));
            }
            result => return result,
        }
    }
}

/// `None` if there is no such file.
pub(crate) fn read_file(path: &Path) -> Result<Option<String>, StartError> {
    match fs::read_to_string(path) {
        Ok(text) => Ok(Some(text)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(StartError::Unreadable(path.into(), error.to_string())),
    }
}

/// Makes a file that only its owner can read, whole or not at all.
pub(crate) fn write_file(path: &Path, text: &str) -> Result<(), StartError> {
    disk::write_private(path, text.as_bytes())
        .map_err(|error| StartError::Unwritable(path.into(), error))
}
