//! New settings are on trial until the node has shown that it still reaches its controller.

use std::{collections::BTreeMap, time::Duration};

use anyhow::ensure;
use odvr_proto::{names::printable, v1::Configuration};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use crate::{agent::Agent, daemon::warn_if_unsaved, settings::Settings, store::Record};

/// Lets the same order pass through us to the nodes behind, before we change.
const HEAD_START: Duration = Duration::from_secs(1);
/// The old routes are gone by then, so a confirmation proves the new ones.
const SETTLING: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(55);
const RETRY: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Confirmed {
    pub(crate) revision: u64,
    pub(crate) settings: BTreeMap<String, String>,
    pub(crate) refused_revision: u64,
    pub(crate) refusal: String,
}

impl Record for Confirmed {
    const KEY: &str = "pushed-settings";
}

impl Confirmed {
    fn refusing(self, refused_revision: u64, refusal: String) -> Self {
        Self { refused_revision, refusal: printable(&refusal), ..self }
    }

    /// They stay on disk, and are tried again: by the controller, or by us while it is away.
    pub(crate) fn give_up(&mut self, error: &anyhow::Error) {
        tracing::warn!("the controller's settings are left out: {error:#}");
        *self = Self::default();
    }
}

pub(super) async fn run(agent: &Agent) {
    let mut orders = agent.pushed.configuration.subscribe();
    orders.mark_changed();
    loop {
        let stored = agent.store.get::<Confirmed>().unwrap_or_default();
        let is_left_out = stored.revision != agent.pushed.progress.borrow().confirmed.revision;
        tokio::select! {
            _ = orders.changed() => {}
            () = sleep(RETRY), if is_left_out => {
                take_up_again(agent, stored).await;
                continue;
            }
        }
        let Configuration { revision, settings } = orders.borrow_and_update().clone();
        let old = agent.pushed.progress.borrow().confirmed.clone();
        if [0, old.revision, old.refused_revision].contains(&revision) {
            continue;
        }
        // Stored first, so that settings that bring the node down are not tried again.
        let crashed =
            stored.clone().refusing(revision, "the agent stopped while it tried them".into());
        let saved = agent.store.put(&crashed).await;
        sleep(HEAD_START).await;

        let change = |now: &Settings| {
            let new = now.with_pushed(&settings)?;
            ensure!(
                saved.is_ok() && agent.store.is_on_disk(),
                "the node could not keep them; check its disk"
            );
            Ok(new)
        };
        let outcome = match agent.reconfigure(change).await {
            Err(error) => Err(format!("{error:#}")),
            Ok(()) => tokio::select! {
                outcome = prove(agent, revision) => outcome,
                _ = async { orders.wait_for(|it| ![0, old.revision, revision].contains(&it.revision)).await.map(drop) } => {
                    orders.mark_changed();
                    Err("newer ones came".into())
                }
            },
        };
        let (new, to_store) = match outcome {
            Ok(()) => {
                tracing::info!("the controller's settings are confirmed");
                let new = Confirmed { revision, settings, ..Confirmed::default() };
                (new.clone(), new)
            }
            Err(why) => {
                tracing::warn!("the controller's settings are given up: {why}");
                warn_if_unsaved(agent.reconfigure(|now| now.with_pushed(&old.settings)).await);
                (old.refusing(revision, why.clone()), stored.refusing(revision, why))
            }
        };
        warn_if_unsaved(agent.store.put(&to_store).await);
        agent.pushed.progress.send_modify(|it| (it.confirmed, it.on_trial) = (new, 0));
    }
}

/// Settings that did not fit at the start may be the node's only way to its controller.
async fn take_up_again(agent: &Agent, stored: Confirmed) {
    let is_alone = !agent.uplink.borrow().connected;
    if is_alone && agent.reconfigure(|now| now.with_pushed(&stored.settings)).await.is_ok() {
        tracing::info!("the controller's settings are in effect again");
        agent.pushed.progress.send_modify(|it| it.confirmed = stored);
    }
}

async fn prove(agent: &Agent, revision: u64) -> Result<(), String> {
    sleep(SETTLING).await;
    let mut confirmation = agent.pushed.confirmation.subscribe();
    agent.pushed.progress.send_modify(|it| it.on_trial = revision);
    match tokio::time::timeout(PATIENCE, confirmation.wait_for(|&it| it == revision)).await {
        Ok(_) => Ok(()),
        Err(_) => Err("with them, the node could not reach its controller for a minute".into()),
    }
}
