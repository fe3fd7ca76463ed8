//! The labels saved at a clean stop, which let the next start skip its quarantine.
//!
//! Using stale ones could make a loop, so a snapshot works once, for the same node, in the same
//! boot of the same machine, soon after the stop, only if no other agent has run since, and never
//! from a copy of the folder.

use std::{fs, os::unix::fs::MetadataExt, path::Path, time::Duration};

use nix::net::if_::if_nameindex;
use odvr_routing::{Instant, Snapshot};
use serde::{Deserialize, Serialize};

use super::{Record, Store};
use crate::linux;

/// An empty file that marks a clean stop. No copy of it can have its inode and change time.
const SEAL: &str = "agent.stopped";
/// How long a snapshot lasts. An agent of the first release checks nothing else for a run in between.
const MAX_AGE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Labels {
    pub(crate) snapshot: Snapshot,
    /// The index that the host's next device will get, at the least. Linux counts them up, so an agent
    /// that runs in between uses it up, wherever it keeps its state.
    pub(crate) next_device: Option<u32>,
}

impl Labels {
    /// `tun` is the index of the agent's TUN device.
    pub(crate) fn new(snapshot: Snapshot, tun: u32) -> Self {
        let devices = if_nameindex();
        let is_taken = |index| devices.iter().flatten().any(|it| it.index() == index);
        let next_device = (tun + 1..).find(|&index| !is_taken(index));
        Self { snapshot, next_device }
    }

    /// The snapshot, for an agent whose new TUN device has this index.
    pub(crate) fn unless_stale(self, tun: u32) -> Option<Snapshot> {
        self.next_device.is_none_or(|it| it == tun).then_some(self.snapshot)
    }
}

#[derive(Serialize, Deserialize)]
struct SavedLabels {
    binding: String,
    labels: Vec<u8>,
    /// When the agent stopped, in microseconds since the boot.
    stopped: Option<u64>,
    next_device: Option<u32>,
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
    Labels { snapshot: Snapshot(labels), next_device }: Labels,
) -> anyhow::Result<()> {
    fs::write(folder.join(SEAL), "")?;
    let stopped = Some(linux::now().as_micros());
    store.put(&SavedLabels { binding: binding(folder, node)?, labels, stopped, next_device }).await
}

/// Takes the snapshot out of the store. Any doubt gives `None`, which costs only a quarantine.
pub(crate) async fn take(store: &Store, folder: &Path, node: &str, now: Instant) -> Option<Labels> {
    let binding = binding(folder, node);
    let unsealed = fs::remove_file(folder.join(SEAL));
    let saved = store.get::<SavedLabels>()?;
    store.remove::<SavedLabels>().await.ok()?;
    let fresh = saved.stopped.is_none_or(|at| now - Instant::from_micros(at) < MAX_AGE);
    let labels = Labels { snapshot: Snapshot(saved.labels), next_device: saved.next_device };
    (fresh && unsealed.is_ok() && binding.ok()? == saved.binding).then_some(labels)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels() -> Labels {
        Labels { snapshot: Snapshot(vec![7]), next_device: Some(9) }
    }

    async fn stopped() -> (tempfile::TempDir, Store) {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        save(&store, folder.path(), "n1", labels()).await.unwrap();
        (folder, store)
    }

    #[tokio::test]
    async fn a_snapshot_works_once() {
        let (folder, store) = stopped().await;
        assert_eq!(take(&store, folder.path(), "n1", Instant::ZERO).await, Some(labels()));
        assert_eq!(take(&store, folder.path(), "n1", Instant::ZERO).await, None);
    }

    #[tokio::test]
    async fn it_lapses_after_five_seconds() {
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
