//! Mesh keys from the controller.
//!
//! The controller changes the key in stages, and the node writes each stage to `mesh.key` before it
//! takes effect. These keys stand in for the node's own key file, until that file has a key that
//! the node has never had.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, bail, ensure};
use odvr_common::{
    disk::save_private,
    text_file::{MAX_SETTINGS_BYTES, read_text},
};
use odvr_proto::v1::{KeyChange, KeyStage};
use odvr_routing::Key;
use tokio::sync::watch;

use super::LiveSettings;
use crate::{
    config::{Keys, MAX_KEYS},
    warning::{Warning, WarningKind},
};

const FILE: &str = "mesh.key";

/// The file's first line. The fingerprints of all the keys that the node has ever had follow it.
const HEADING: &str = "# From the controller, in place of:";
const RETRY_INTERVAL: Duration = Duration::from_secs(30);

/// The file's text, and the fingerprints in its heading.
fn read(folder: &Path) -> Option<(String, BTreeSet<String>)> {
    let text = read_text("key file", &folder.join(FILE), MAX_SETTINGS_BYTES).ok()?;
    let known =
        text.lines().next()?.strip_prefix(HEADING)?.split_whitespace().map(String::from).collect();
    Some((text, known))
}

/// The keys that a node uses, given the `own` keys of its key file, if it has one.
pub(crate) fn keys_in_effect(state_dir: &Path, own: Option<Keys>) -> Option<Keys> {
    let Some((text, known)) = read(state_dir) else { return own };
    let Some(own) = own else { return Keys::parse(&text).ok() };
    let has_new_key =
        own == Keys::open() || own.fingerprints().iter().any(|it| !known.contains(it));
    match Keys::parse(&text) {
        _ if has_new_key => {
            tracing::warn!("the key file has a new key, so the controller's keys are left out")
        }
        Ok(keys) => return Some(keys),
        Err(why) => {
            tracing::warn!("{FILE} in the state folder is damaged, so the key file is used: {why}")
        }
    }
    Some(own)
}

/// How the last order went.
#[derive(Clone, Default)]
pub(super) struct KeyProgress {
    /// The order's id if it was carried out, or else 0.
    pub(super) change_id: u64,
    pub(super) warning: Option<Warning>,
}

/// Carries out the controller's key changes, apart from the session that brought them.
pub(super) struct KeyRotation {
    settings: Arc<LiveSettings>,
    order: watch::Sender<KeyChange>,
    progress: watch::Sender<KeyProgress>,
}

impl KeyRotation {
    pub(super) fn new(settings: Arc<LiveSettings>) -> Self {
        Self { settings, order: watch::Sender::default(), progress: watch::Sender::default() }
    }

    pub(super) fn order(&self, change: KeyChange) {
        self.order.send_replace(change);
    }

    pub(super) fn progress(&self) -> watch::Receiver<KeyProgress> {
        self.progress.subscribe()
    }

    /// Carries out each order, and tries again after a failure. It never returns.
    pub(super) async fn run(&self) {
        let mut orders = self.order.subscribe();
        loop {
            let has_failed = self.progress.borrow().warning.is_some();
            tokio::select! {
                _ = orders.changed() => {}
                () = tokio::time::sleep(RETRY_INTERVAL), if has_failed => {}
            }
            let order = orders.borrow_and_update().clone();
            let outcome = self.apply(&order).await.context("cannot take the new mesh key");
            let warning =
                outcome.err().map(|it| Warning::from_error(WarningKind::KeyChangeFailed, &it));
            warning.iter().for_each(Warning::log);
            let change_id = if warning.is_none() { order.id } else { 0 };
            self.progress.send_replace(KeyProgress { change_id, warning });
        }
    }

    /// Moves to a stage, on disk first: a node that forgot the key at its next start would be lost.
    async fn apply(&self, order: &KeyChange) -> anyhow::Result<()> {
        let (settings, stage) = (self.settings.current(), order.stage());
        let key = Key::from_bytes(order.key[..].try_into().context("it has the wrong length")?);
        ensure!(settings.profile.keys != Keys::open(), "the node runs with --open");
        let keys = at_stage(settings.profile.keys.clone(), stage, key)?;
        save(settings.state_dir.clone(), settings.profile.keys.clone(), keys.clone()).await?;
        self.settings.change(|now| Ok(now.with_keys(keys))).await?;
        tracing::info!("the change of the mesh key is at stage {stage}");
        Ok(())
    }
}

/// Stores the keys that take the place of `old`.
pub(super) async fn save(folder: PathBuf, old: Keys, new: Keys) -> anyhow::Result<()> {
    tokio::task::spawn_blocking(move || write(&folder, &old, &new)).await?
}

fn write(folder: &Path, old: &Keys, new: &Keys) -> anyhow::Result<()> {
    let mut known = read(folder).map(|(_, known)| known).unwrap_or_default();
    known.extend([old, new].into_iter().flat_map(Keys::fingerprints));
    let heading = Vec::from_iter([HEADING.into()].into_iter().chain(known)).join(" ");
    let keys = [&new.signing].into_iter().chain(&new.accepted).map(Key::to_hex);
    save_private(
        &folder.join(FILE),
        Vec::from_iter([heading].into_iter().chain(keys)).join("\n") + "\n",
    )
}

fn at_stage(old: Keys, stage: KeyStage, new: Key) -> anyhow::Result<Keys> {
    let signing = match stage {
        KeyStage::Accept => old.signing.clone(),
        KeyStage::Sign => new.clone(),
        KeyStage::Retire => return Ok(Keys { signing: new, accepted: Vec::new() }),
        KeyStage::Unspecified => bail!("its stage is unknown here; upgrade odvr"),
    };
    let older = old.accepted.into_iter().filter(|key| *key != new);
    let accepted =
        [new.clone(), old.signing].into_iter().chain(older).filter(|key| *key != signing);
    let accepted = accepted.take(MAX_KEYS - 1).collect();
    Ok(Keys { signing, accepted })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_a_stage_apart_understand_each_other_and_a_stage_done_twice_changes_nothing() {
        let [old, new] = [1, 2].map(|byte| Key::from_bytes([byte; 32]));
        let hears = |it: &Keys, other: &Keys| {
            it.signing == other.signing || it.accepted.contains(&other.signing)
        };
        let mut keys = Keys { signing: old, accepted: Vec::new() };
        for stage in [KeyStage::Accept, KeyStage::Sign, KeyStage::Retire] {
            let next = at_stage(keys.clone(), stage, new.clone()).unwrap();
            assert!(hears(&keys, &next) && hears(&next, &keys), "{stage}");
            assert_eq!(at_stage(next.clone(), stage, new.clone()).unwrap(), next);
            keys = next;
        }
        assert_eq!(keys, Keys { signing: new, accepted: Vec::new() });
    }
}
