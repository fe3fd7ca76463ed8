//! The settings in effect. A reload, pushed settings and a new key all change them through here.

use std::{collections::BTreeMap, sync::Arc};

use tokio::sync::{Mutex, watch};

use super::{ByteCounter, application::Grant};
use crate::{
    config::Settings,
    mode::ModeSelector,
    routing::RoutingHandle,
    store::{Store, warn_if_unsaved},
    warning::{Warning, WarningKind},
};

pub(crate) struct LiveSettings {
    current: watch::Sender<Arc<Settings>>,
    /// Held during a change, so that each starts from the result of the last.
    changing: Mutex<()>,
    /// Why the node is not as its settings would have it.
    warnings: watch::Sender<BTreeMap<WarningKind, Warning>>,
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
        let (changing, warnings) = Default::default();
        Self { current, changing, warnings, routing, mode, management_bytes }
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
        let outcome = self.routing.configure(new.network.clone(), new.profile.clone()).await;
        if new.network != old.network {
            // Routing has started afresh, and all the counters must start again together.
            self.management_bytes.reset();
        }
        outcome?;
        self.current.send_replace(Arc::new(new));
        self.mode.apply().await;
        Ok(())
    }

    /// Moves to what the controller has given. Returns whether any of it is new.
    pub(super) async fn take(&self, grant: Grant, store: &Store) -> anyhow::Result<bool> {
        if grant.is_enrolment {
            warn_if_unsaved(self.mode.forget_revisions().await);
        }
        let old = self.current();
        let (Some(own), keys) = (old.own.clone(), &old.profile.keys) else { return Ok(false) };
        if grant.assigned == old.assigned && grant.keys.as_ref().is_none_or(|it| it == keys) {
            return Ok(false);
        }
        // What does not fit the node's own options must not be what it next starts with.
        self.change(|now| {
            let keys = grant.keys.clone().unwrap_or(now.profile.keys.clone());
            Settings::new(
                now.own.clone().unwrap_or(own),
                grant.assigned.clone(),
                now.pushed.clone(),
                keys,
            )
        })
        .await
        .inspect_err(|error| tracing::warn!("cannot take what the controller gave: {error:#}"))?;
        grant.save(store, &old.state_dir, Some(keys.clone())).await;
        let what = if grant.assigned == old.assigned { "the mesh key" } else { "addresses" };
        tracing::info!("the controller has given this node {what}");
        Ok(true)
    }

    /// Sets or clears the warning of one kind, and logs it if it is new.
    pub(crate) fn set_warning(&self, kind: WarningKind, warning: Option<Warning>) {
        self.warnings.send_modify(|all| match warning {
            Some(warning) if all.get(&kind) != Some(&warning) => {
                warning.log();
                all.insert(kind, warning);
            }
            Some(_) => {}
            None => drop(all.remove(&kind)),
        });
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        self.warnings.borrow().values().cloned().collect()
    }
}
