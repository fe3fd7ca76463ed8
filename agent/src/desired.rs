//! The mode that the node was told to have, and who told it.

use odvr_proto::v1::{DesiredState, Mode};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use crate::store::{Record, Store};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Choice {
    #[default]
    Auto,
    OnDemand,
    Proactive,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Desired {
    mode: Choice,
    /// Whether `odvr mode` on the node had the last word.
    pub(crate) local: bool,
    /// The controller's revision that was applied last.
    pub(crate) revision: u64,
}

impl Record for Desired {
    const KEY: &str = "mode";
}

impl Desired {
    pub(crate) fn mode(self) -> Mode {
        match self.mode {
            Choice::Auto => Mode::Auto,
            Choice::OnDemand => Mode::OnDemand,
            Choice::Proactive => Mode::Proactive,
        }
    }
}

fn choice(mode: Mode) -> Choice {
    match mode {
        Mode::Proactive => Choice::Proactive,
        Mode::OnDemand => Choice::OnDemand,
        Mode::Auto | Mode::Unspecified => Choice::Auto,
    }
}

/// Changes the desired mode: on disk, then for whoever watches.
pub(crate) struct Modes {
    store: Store,
    current: watch::Sender<Desired>,
    one_at_a_time: Mutex<()>,
}

impl Modes {
    pub(crate) fn new(store: Store, desired: Desired) -> Self {
        Self { store, current: watch::Sender::new(desired), one_at_a_time: Mutex::new(()) }
    }

    pub(crate) fn watch(&self) -> watch::Receiver<Desired> {
        self.current.subscribe()
    }

    pub(crate) async fn set_locally(&self, mode: Mode) -> anyhow::Result<()> {
        self.change(|old| Desired { mode: choice(mode), local: true, ..old }).await
    }

    /// A revision that was applied before changes nothing, so a local choice outlives reconnects.
    pub(crate) async fn follow(&self, state: DesiredState) -> anyhow::Result<()> {
        let new = Desired { mode: choice(state.mode()), local: false, revision: state.revision };
        self.change(|old| match state.revision {
            0 => Desired { revision: 0, ..old },
            same if same == old.revision => old,
            _ => new,
        })
        .await
    }

    /// Another controller counts its revisions afresh.
    pub(crate) async fn forget_revision(&self) -> anyhow::Result<()> {
        self.change(|old| Desired { revision: 0, ..old }).await
    }

    /// A full disk does not stop the change; the error says that it will not survive a restart.
    async fn change(&self, change: impl FnOnce(Desired) -> Desired) -> anyhow::Result<()> {
        let _turn = self.one_at_a_time.lock().await;
        let old = *self.current.borrow();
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
