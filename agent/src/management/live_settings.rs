//! The settings in effect. A reload, pushed settings and a new key all change them through here.

use std::sync::Arc;

use tokio::sync::{Mutex, watch};

use super::ByteCounter;
use crate::{config::Settings, mode::ModeSelector, routing::RoutingHandle, warning::Warning};

pub(crate) struct LiveSettings {
    current: watch::Sender<Arc<Settings>>,
    /// Held during a change, so that each starts from the result of the last.
    changing: Mutex<()>,
    /// Why the last reload failed, if it did.
    reload_warning: watch::Sender<Option<Warning>>,
    routing: RoutingHandle,
    mode: Arc<ModeSelector>,
    management_bytes: ByteCounter,
}

impl LiveSettings {
    pub(super) fn new(
        current: watch::Sender<Arc<Settings>>,
        routing: RoutingHandle,
        mode: Arc<ModeSelector>,
        management_bytes: ByteCounter,
    ) -> Self {
        let (changing, reload_warning) = Default::default();
        Self { current, changing, reload_warning, routing, mode, management_bytes }
    }

    pub(crate) fn current(&self) -> Arc<Settings> {
        self.current.borrow().clone()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Arc<Settings>> {
        self.current.subscribe()
    }

    /// Moves to other settings, or keeps the old ones and says why.
    pub(crate) async fn change(
        &self,
        change: impl FnOnce(&Settings) -> anyhow::Result<Settings>,
    ) -> anyhow::Result<()> {
        let _guard = self.changing.lock().await;
        let old = self.current();
        let new = change(&old)?;
        let outcome = self.routing.configure(new.network.clone(), new.keys.clone()).await;
        if new.network != old.network {
            // Routing has started afresh, and all the counters must start again together.
            self.management_bytes.reset();
        }
        outcome?;
        self.current.send_replace(Arc::new(new));
        self.mode.apply().await;
        Ok(())
    }

    pub(crate) fn set_reload_warning(&self, warning: Option<Warning>) {
        self.reload_warning.send_replace(warning);
    }

    pub(super) fn reload_warning(&self) -> Option<Warning> {
        self.reload_warning.borrow().clone()
    }
}
