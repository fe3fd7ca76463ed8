//! What survives a restart, and the only module that knows that it is in sled.

mod backup;
mod log;
mod records;

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    panic,
    path::Path,
    thread,
    time::{Duration, Instant},
};

pub use backup::restore;
pub(crate) use log::{AUDIT, DECISIONS, EVENTS, Log, MINUTES};
use odvr_proto::local::StateDir;
use prost::Message;
pub(crate) use records::*;

use crate::error::{Refusal, StartError};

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
pub(crate) struct Change(sled::Batch);

impl Change {
    pub(crate) fn put<R: Record>(mut self, key: impl AsRef<[u8]>, record: &R) -> Self {
        self.0.insert(key_of::<R>(key), record.encode_to_vec());
        self
    }

    pub(crate) fn remove<R: Record>(mut self, key: impl AsRef<[u8]>) -> Self {
        self.0.remove(key_of::<R>(key));
        self
    }
}

pub(crate) struct Store {
    db: sled::Db,
    // After `db`, so that the folder is free only once the database is closed.
    folder: StateDir,
}

impl Store {
    pub(crate) fn open(path: &Path) -> Result<Self, StartError> {
        let folder = StateDir::claim(path)?;
        check_format(path)?;
        let path = path.join(DATABASE);
        let db = panic::catch_unwind(|| open_sled(&path).map_err(|error| error.to_string()))
            .unwrap_or_else(|_| Err("it is damaged".into()))
            .map_err(|cause| StartError::Unreadable(path, cause))?;
        Ok(Self { db, folder })
    }

    pub(crate) fn folder(&self) -> &StateDir {
        &self.folder
    }

    pub(crate) fn get<R: Record>(&self, key: impl AsRef<[u8]>) -> sled::Result<Option<R>> {
        self.db.get(key_of::<R>(key))?.map(|bytes| decode(&bytes)).transpose()
    }

    pub(crate) fn all<R: Record>(&self) -> sled::Result<Vec<(Vec<u8>, R)>> {
        let entries = self.db.scan_prefix([R::PREFIX]);
        entries
            .map(|e| e.and_then(|(key, bytes)| Ok((key[1..].to_vec(), decode(&bytes)?))))
            .collect()
    }

    /// Returns once the change is on disk.
    pub(crate) fn commit(&self, change: Change) -> Result<(), Refusal> {
        self.db.apply_batch(change.0)?;
        self.db.flush()?;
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
    // A crash can leave half a snapshot, which sled refuses; it rebuilds one from its log.
    for entry in fs::read_dir(path).into_iter().flatten().flatten() {
        if entry.path().extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(entry.path())?;
        }
    }
    let config = sled::Config::new()
        .path(path)
        .cache_capacity(CACHE_BYTES)
        .flush_every_ms(Some(CLEANING_MS));
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        match config.open() {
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
    let draft = path.with_added_extension("new");
    let write = || {
        let mut file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    };
    write().map_err(|error| StartError::Unwritable(path.into(), error))
}
