//! The labels saved at a clean stop, which let the next start skip its quarantine.
//!
//! Using stale ones could make a loop, so a snapshot works once, for the same node, in the same
//! boot of the same machine, and never from a copy of the folder.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use odvr_routing::Snapshot;
use serde::{Deserialize, Serialize};

use crate::{
    kernel,
    store::{Record, Store},
};

/// An empty file. No copy of it can have its inode and change time.
const SEAL: &str = "agent.stopped";

#[derive(Serialize, Deserialize)]
struct Saved {
    binding: String,
    labels: Vec<u8>,
}

impl Record for Saved {
    const KEY: &str = "snapshot";
}

fn binding(folder: &Path, node: &str) -> std::io::Result<String> {
    let seal = fs::metadata(folder.join(SEAL))?;
    let (device, inode, seconds, nanos) = (seal.dev(), seal.ino(), seal.ctime(), seal.ctime_nsec());
    Ok(format!("{} {device}:{inode}:{seconds}.{nanos} {node}", kernel::instance()?))
}

/// `node` is whatever must not have changed by the next start.
pub(crate) async fn save(
    store: &Store,
    folder: &Path,
    node: &str,
    snapshot: Snapshot,
) -> anyhow::Result<()> {
    fs::write(folder.join(SEAL), "")?;
    store.put(&Saved { binding: binding(folder, node)?, labels: snapshot.0 }).await
}

/// Any doubt gives `None`, which costs only a quarantine.
pub(crate) async fn take(store: &Store, folder: &Path, node: &str) -> Option<Snapshot> {
    let binding = binding(folder, node);
    let unsealed = fs::remove_file(folder.join(SEAL));
    let saved = store.get::<Saved>()?;
    store.remove::<Saved>().await.ok()?;
    (unsealed.is_ok() && binding.ok()? == saved.binding).then_some(Snapshot(saved.labels))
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
        assert_eq!(take(&store, folder.path(), "n1").await, Some(Snapshot(vec![7])));
        assert_eq!(take(&store, folder.path(), "n1").await, None);
    }

    #[tokio::test]
    async fn another_node_cannot_use_it() {
        let (folder, store) = stopped().await;
        assert_eq!(take(&store, folder.path(), "n2").await, None);
    }

    #[tokio::test]
    async fn a_restored_backup_cannot_pass_for_it() {
        let (folder, store) = stopped().await;
        let (seal, backup) = (folder.path().join(SEAL), folder.path().join("backup"));
        fs::copy(&seal, &backup).unwrap();
        fs::rename(&backup, &seal).unwrap();
        assert_eq!(take(&store, folder.path(), "n1").await, None);
    }
}
