//! The modes that the node and its destinations were told to have, and who told them.

use std::collections::BTreeMap;

use odvr_proto::v1::{DesiredState, Mode};
use odvr_routing::Destination;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use crate::store::{Record, Store};

/// Past this many, the modes of destinations that the node no longer has are forgotten.
const MAX_DESTINATIONS: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum StoredMode {
    /// Only a destination inherits. For the node, this is `auto`.
    #[default]
    Inherit,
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
            StoredMode::Auto | StoredMode::Inherit => Mode::Auto,
            StoredMode::OnDemand => Mode::OnDemand,
            StoredMode::Proactive => Mode::Proactive,
        }
    }

    pub(crate) fn inherits(self) -> bool {
        self.mode == StoredMode::Inherit
    }

    pub(super) fn set_locally(&mut self, mode: Mode) {
        (self.mode, self.local) = (to_stored(mode), true);
    }

    /// Takes the controller's mode. A revision that was applied before changes nothing, so a local
    /// choice outlives a reconnection.
    pub(super) fn follow(&mut self, state: DesiredState) {
        if ![0, self.revision].contains(&state.revision) {
            (self.mode, self.local) = (to_stored(state.mode()), false);
        }
        self.revision = state.revision;
    }
}

fn to_stored(mode: Mode) -> StoredMode {
    match mode {
        Mode::Proactive => StoredMode::Proactive,
        Mode::OnDemand => StoredMode::OnDemand,
        Mode::Auto => StoredMode::Auto,
        Mode::Unspecified => StoredMode::Inherit,
    }
}

/// By the destinations' prefixes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct DestinationModes(BTreeMap<String, DesiredMode>);

impl Record for DestinationModes {
    const KEY: &str = "destination-modes";
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Desired {
    pub(crate) node: DesiredMode,
    destinations: DestinationModes,
}

impl Desired {
    /// What a destination itself was told, if anything.
    pub(crate) fn of(&self, destination: Destination) -> Option<DesiredMode> {
        self.destinations.0.get(&destination.to_string()).copied()
    }

    pub(super) fn of_mut(&mut self, destination: Destination) -> &mut DesiredMode {
        self.destinations.0.entry(destination.to_string()).or_default()
    }

    /// Forgets the revisions, since another controller counts its own afresh.
    pub(super) fn forget_revisions(&mut self) {
        self.destinations.0.values_mut().chain([&mut self.node]).for_each(|it| it.revision = 0);
    }
}

/// Holds the desired modes. A change goes to the disk first, and then to whoever watches.
pub(super) struct DesiredStore {
    store: Store,
    current: watch::Sender<Desired>,
    changing: Mutex<()>,
}

impl DesiredStore {
    pub(super) fn new(store: Store) -> Self {
        let node = store.get().unwrap_or(DesiredMode {
            mode: StoredMode::Auto,
            local: false,
            revision: 0,
        });
        let desired = Desired { node, destinations: store.get().unwrap_or_default() };
        Self { store, current: watch::Sender::new(desired), changing: Mutex::new(()) }
    }

    pub(super) fn current(&self) -> Desired {
        self.current.borrow().clone()
    }

    pub(super) fn subscribe(&self) -> watch::Receiver<Desired> {
        self.current.subscribe()
    }

    /// Makes a change even if the disk fails. The error then says that it will not survive a restart.
    pub(super) async fn change(
        &self,
        own: &[Destination],
        change: impl FnOnce(&mut Desired),
    ) -> anyhow::Result<()> {
        let _guard = self.changing.lock().await;
        let (old, mut new, mut saved) = (self.current(), self.current(), Ok(()));
        change(&mut new);
        if new.destinations.0.len() > MAX_DESTINATIONS {
            new.destinations.0.retain(|prefix, _| own.iter().any(|it| it.to_string() == *prefix));
        }
        if new.node != old.node {
            saved = self.store.put(&new.node).await;
        }
        if new.destinations != old.destinations {
            saved = saved.and(self.store.put(&new.destinations).await);
        }
        if new.node.mode() != old.node.mode() {
            let by = if new.node.local { "on this node" } else { "by the controller" };
            tracing::info!("mode set to {} {by}", new.node.mode());
        }
        if new != old {
            self.current.send_replace(new);
        }
        saved
            .map_err(|error| error.context("the mode is in effect, but will not survive a restart"))
    }
}
