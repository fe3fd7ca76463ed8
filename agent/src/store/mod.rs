//! What the agent keeps on disk. This is the only module that knows sled.
//!
//! Every [`Record`] is also held in memory, and read from there. A write goes to the disk on a
//! blocking thread. If the disk fails, the agent goes on from memory and warns.

mod open;
pub(crate) mod snapshot;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use anyhow::Context;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::sync::watch;

use crate::{config::Assigned, linux::OriginalSysctls};

/// A value with a key of its own, stored as JSON.
pub(crate) trait Record: Serialize + DeserializeOwned {
    const KEY: &str;
}

/// A bound on the epochs that the node has issued. They are reserved in blocks, to spare the flash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ReservedEpochs(pub(crate) u64);

impl Record for ReservedEpochs {
    const KEY: &str = "reserved-epochs";
}

/// The destinations that the node has stood down from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Yielded(pub(crate) Vec<String>);

impl Record for Yielded {
    const KEY: &str = "yielded";
}

impl Record for Assigned {
    const KEY: &str = "assigned";
}

impl Record for OriginalSysctls {
    const KEY: &str = "sysctls";
}

/// Logs a write that failed. Routing needs nothing that is on the disk, so it carries on.
pub(crate) fn warn_if_unsaved(saved: anyhow::Result<()>) {
    if let Err(error) = saved {
        tracing::warn!("{error:#}");
    }
}

type Records = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

#[derive(Clone, Default)]
pub(crate) struct Store {
    /// Every record as it should be on the disk, those removed too.
    records: Arc<Mutex<Records>>,
    disk: Option<Arc<Mutex<Disk>>>,
    /// What was wrong at the start, and with the last write.
    problems: watch::Sender<[Option<String>; 2]>,
}

enum Disk {
    Open(sled::Db, PathBuf),
    /// sled takes no write after one that failed, until it is opened again.
    Failed(PathBuf),
    /// The database's records were never read, so they must not be overwritten.
    Unusable,
}

impl Disk {
    fn write(&mut self, records: &Mutex<Records>) -> anyhow::Result<()> {
        let (database, folder) = match std::mem::replace(self, Self::Unusable) {
            Self::Open(database, folder) => (Ok(database), folder),
            Self::Failed(folder) => (open::reopen(&folder), folder),
            Self::Unusable => anyhow::bail!("the state folder was unusable at the start"),
        };
        *self = Self::Failed(folder.clone());
        let (database, records) = (database?, records.lock().unwrap().clone());
        for (key, value) in records {
            match value {
                _ if database.get(&key)?.as_deref() == value.as_deref() => None,
                Some(value) => database.insert(key, value)?,
                None => database.remove(key)?,
            };
        }
        open::flush(&database, &folder)?;
        *self = Self::Open(database, folder);
        Ok(())
    }
}

impl Store {
    /// A store that forgets everything when the agent ends.
    pub(crate) fn in_memory() -> Self {
        Self::default()
    }

    pub(crate) fn is_on_disk(&self) -> bool {
        self.disk.is_some()
    }

    /// Opens the store in `folder`, which the caller has locked.
    pub(crate) fn open(folder: &Path) -> anyhow::Result<Self> {
        let (database, problem) = open::open(folder)?;
        problem.iter().for_each(|problem| tracing::warn!("{problem}"));
        let stored = database.iter().flat_map(|database| database.iter().flatten());
        let records = stored.map(|(key, value)| (key.to_vec(), Some(value.to_vec()))).collect();
        let disk = database.map_or(Disk::Unusable, |it| Disk::Open(it, folder.into()));
        Ok(Self {
            records: Arc::new(Mutex::new(records)),
            disk: Some(Arc::new(Mutex::new(disk))),
            problems: watch::Sender::new([problem, None]),
        })
    }

    pub(crate) fn problems(&self) -> Vec<String> {
        self.problems.borrow().iter().flatten().cloned().collect()
    }

    /// Reads a record. One that cannot be parsed counts as absent.
    pub(crate) fn get<R: Record>(&self) -> Option<R> {
        let bytes = self.records.lock().unwrap().get(R::KEY.as_bytes())?.clone()?;
        let record = serde_json::from_slice(&bytes);
        record
            .inspect_err(|error| tracing::warn!("cannot read the stored {}: {error}", R::KEY))
            .ok()
    }

    /// Writes a record, and waits until it is on disk. After a failure, the next write saves it too.
    pub(crate) async fn put<R: Record>(&self, record: &R) -> anyhow::Result<()> {
        self.write(R::KEY, Some(serde_json::to_vec(record)?)).await
    }

    /// Removes a record, and waits until it is gone from the disk.
    pub(crate) async fn remove<R: Record>(&self) -> anyhow::Result<()> {
        self.write(R::KEY, None).await
    }

    async fn write(&self, key: &'static str, value: Option<Vec<u8>>) -> anyhow::Result<()> {
        self.records.lock().unwrap().insert(key.into(), value);
        let (Some(disk), records) = (self.disk.clone(), self.records.clone()) else {
            return Ok(());
        };
        let written = tokio::task::spawn_blocking(move || disk.lock().unwrap().write(&records));
        let outcome = written.await?.with_context(|| format!("cannot save the {key}"));
        let problem = outcome.as_ref().err().map(|error| format!("{error:#}; routing goes on"));
        self.problems.send_modify(|[_, last]| *last = problem);
        outcome
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::{
        open::{DATABASE, FORMAT_FILE},
        *,
    };

    #[tokio::test]
    async fn damage_of_any_kind_is_set_aside_byte_for_byte() {
        let noise: Vec<u8> = std::iter::repeat_with({
            let mut rng = fastrand::Rng::with_seed(1);
            move || rng.u8(..)
        })
        .take(70_000)
        .collect();
        let cases: [(&str, &[u8]); 5] = [
            ("agent.sled/db", &noise),
            ("agent.sled/db", &[0; 4096]),
            ("agent.sled/db", b"x"),
            ("agent.sled/conf", &noise),
            (FORMAT_FILE, &noise),
        ];
        for (file, bytes) in cases {
            let folder = tempfile::tempdir().unwrap();
            Store::open(folder.path()).unwrap().put(&ReservedEpochs(7)).await.unwrap();
            fs::write(folder.path().join(file), bytes).unwrap();
            let store = Store::open(folder.path()).unwrap();
            assert!(
                store.problems().concat().contains("damaged-1"),
                "{file}: {:?}",
                store.problems()
            );
            assert!(
                fs::read(folder.path().join("damaged-1").join(file)).unwrap() == bytes,
                "{file}"
            );
            store.put(&ReservedEpochs(8)).await.unwrap();
            drop(store);
            let store = Store::open(folder.path()).unwrap();
            assert_eq!((store.get(), store.problems()), (Some(ReservedEpochs(8)), vec![]));
        }
    }

    #[tokio::test]
    async fn a_record_survives_reopening_and_a_half_written_snapshot() {
        let folder = tempfile::tempdir().unwrap();
        Store::open(folder.path()).unwrap().put(&ReservedEpochs(7)).await.unwrap();
        std::fs::write(folder.path().join(DATABASE).join("snap.0000000000000001.generating"), "x")
            .unwrap();
        assert_eq!(Store::open(folder.path()).unwrap().get(), Some(ReservedEpochs(7)));
    }

    #[tokio::test]
    async fn state_is_set_aside_only_after_two_starts_of_one_boot_have_died_opening_it() {
        let folder = tempfile::tempdir().unwrap();
        Store::open(folder.path()).unwrap().put(&ReservedEpochs(7)).await.unwrap();
        let this_boot = crate::linux::boot_id().unwrap() + "\n";
        let is_kept = |tries: String| {
            fs::write(folder.path().join(open::TRIES_FILE), tries).unwrap();
            Store::open(folder.path()).unwrap().get() == Some(ReservedEpochs(7))
        };
        assert!(is_kept("an earlier boot\n".repeat(2)) && is_kept(this_boot.clone()));
        assert!(!is_kept(this_boot.repeat(2)) && folder.path().join("damaged-1").exists());
    }

    #[test]
    fn a_newer_format_is_refused_untouched() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FORMAT_FILE), "2\n").unwrap();
        let error = Store::open(folder.path()).err().unwrap();
        assert!(error.to_string().contains("upgrade odvr"), "{error}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
