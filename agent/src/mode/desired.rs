//! The mode that the node was told to have, and who told it.

use odvr_proto::v1::{DesiredState, Mode};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use crate::store::{Record, Store};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum StoredMode {
    #[default]
    Auto,
    OnDemand,
    Proactive,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DesiredMode {
    mode: StoredMode,
    /// Whether the mode was last set by `odvr mode` on the node, rather than by the controller.
    pub(crate) local: bool,
    /// The controller's revision that was applied last.
    pub(crate) revision: u64,
}

impl Record for DesiredMode {
    const KEY: &str = "mode";
}

impl DesiredMode {
    pub(crate) fn mode(self) -> Mode {
        match self.mode {
            StoredMode::Auto => Mode::Auto,
            StoredMode::OnDemand => Mode::OnDemand,
            StoredMode::Proactive => Mode::Proactive,
        }
    }
}

fn to_stored(mode: Mode) -> StoredMode {
    match mode {
        Mode::Proactive => StoredMode::Proactive,
        Mode::OnDemand => StoredMode::OnDemand,
        Mode::Auto | Mode::Unspecified => StoredMode::Auto,
    }
}

/// Holds the desired mode. A change goes to the disk first, and then to whoever watches.
pub(super) struct DesiredModeStore {
    store: Store,
    current: watch::Sender<DesiredMode>,
    changing: Mutex<()>,
}

impl DesiredModeStore {
    pub(super) fn new(store: Store) -> Self {
        let desired = store.get().unwrap_or_default();
        Self { store, current: watch::Sender::new(desired), changing: Mutex::new(()) }
    }

    pub(super) fn current(&self) -> DesiredMode {
        *self.current.borrow()
    }

    pub(super) fn subscribe(&self) -> watch::Receiver<DesiredMode> {
        self.current.subscribe()
    }

    pub(super) async fn set_locally(&self, mode: Mode) -> anyhow::Result<()> {
        self.change(|old| DesiredMode { mode: to_stored(mode), local: true, ..old }).await
    }

    /// Takes the controller's mode. A revision that was applied before changes nothing, so a local
    /// choice outlives a reconnection.
    pub(super) async fn follow(&self, state: DesiredState) -> anyhow::Result<()> {
        let new =
            DesiredMode { mode: to_stored(state.mode()), local: false, revision: state.revision };
        self.change(|old| match state.revision {
            0 => DesiredMode { revision: 0, ..old },
            same if same == old.revision => old,
            _ => new,
        })
        .await
    }

    /// Forgets the revision, since another controller counts its own afresh.
    pub(super) async fn forget_revision(&self) -> anyhow::Result<()> {
        self.change(|old| DesiredMode { revision: 0, ..old }).await
    }

    /// Makes a change even if the disk fails. The error then says that it will not survive a restart.
    async fn change(&self, change: impl FnOnce(DesiredMode) -> DesiredMode) -> anyhow::Result<()> {
        let _guard = self.changing.lock().await;
        let old = self.current();
        let new = change(old);
        if new == old {
            return Ok(());
        }
        let saved = self.store.put(&new).await;
        self.current.send_replace(new);
        if new.mode != old.mode {
            let by = if new.local { "on this node" } else { "by the controller" };
            tracing::info!("mode set to {} {by}", new.mode());
        }
        saved
            .map_err(|error| error.context("the mode is in effect, but will not survive a restart"))
    }
}
