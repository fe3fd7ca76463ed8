//! The labels saved at a clean stop, which let the next start skip its quarantine.
//!
//! Using stale ones could make a loop, so a snapshot works once, for the same node, in the same
//! boot of the same machine, soon after the stop, and never from a copy of the folder.

use std::{fs, os::unix::fs::MetadataExt, path::Path, time::Duration};

use odvr_routing::{Instant, Snapshot};
use serde::{Deserialize, Serialize};

use super::{Record, Store};
use crate::linux;

/// An empty file that marks a clean stop. No copy of it can have its inode and change time.
const SEAL: &str = "agent.stopped";
/// How long a snapshot lasts. It is shorter than a quarantine, so no agent that ran meanwhile
/// without this folder can have relayed.
const MAX_AGE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
struct SavedLabels {
    binding: String,
    labels: Vec<u8>,
    /// When the agent stopped, in microseconds since the boot.
    stopped: Option<u64>,
}

impl Record for SavedLabels {
    const KEY: &str = "snapshot";
}

fn binding(folder: &Path, node: &str) -> std::io::Result<String> {
    let seal = fs::metadata(folder.join(SEAL))?;
    let (device, inode, seconds, nanos) = (seal.dev(), seal.ino(), seal.ctime(), seal.ctime_nsec());
    Ok(format!("{} {device}:{inode}:{seconds}.{nanos} {node}", linux::instance_id()?))
}

/// Saves a snapshot. `node` describes whatever must not have changed by the next start.
pub(crate) async fn save(
    store: &Store,
    folder: &Path,
    node: &str,
    snapshot: Snapshot,
) -> anyhow::Result<()> {
    fs::write(folder.join(SEAL), "")?;
    let stopped = Some(linux::now().as_micros());
    store.put(&SavedLabels { binding: binding(folder, node)?, labels: snapshot.0, stopped }).await
}

/// Takes the snapshot out of the store. Any doubt gives `None`, which costs only a quarantine.
pub(crate) async fn take(
    store: &Store,
    folder: &Path,
    node: &str,
    now: Instant,
) -> Option<Snapshot> {
    let binding = binding(folder, node);
    let unsealed = fs::remove_file(folder.join(SEAL));
    let saved = store.get::<SavedLabels>()?;
    store.remove::<SavedLabels>().await.ok()?;
    let fresh = saved.stopped.is_none_or(|at| now - Instant::from_micros(at) < MAX_AGE);
    (fresh && unsealed.is_ok() && binding.ok()? == saved.binding).then_some(Snapshot(saved.labels))
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn stopped() -> (tempfile::TempDir, Store) {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        save(&store, folder.path(), "n1", Snapshot(vec![7])).await.unwrap();
        (folder, store)
    }

    #[tokio::test]
    async fn a_snapshot_works_once() {
        let (folder, store) = stopped().await;
        assert_eq!(take(&store, folder.path(), "n1", Instant::ZERO).await, Some(Snapshot(vec![7])));
        assert_eq!(take(&store, folder.path(), "n1", Instant::ZERO).await, None);
    }

    #[tokio::test]
    async fn it_lapses_before_another_run_could_have_relayed() {
        let (folder, store) = stopped().await;
        assert_eq!(take(&store, folder.path(), "n1", linux::now() + MAX_AGE).await, None);
    }

    #[tokio::test]
    async fn another_node_cannot_use_it() {
        let (folder, store) = stopped().await;
        assert_eq!(take(&store, folder.path(), "n2", Instant::ZERO).await, None);
    }

    #[tokio::test]
    async fn a_restored_backup_cannot_pass_for_it() {
        let (folder, store) = stopped().await;
        let (seal, backup) = (folder.path().join(SEAL), folder.path().join("backup"));
        fs::copy(&seal, &backup).unwrap();
        fs::rename(&backup, &seal).unwrap();
        assert_eq!(take(&store, folder.path(), "n1", Instant::ZERO).await, None);
    }
}
