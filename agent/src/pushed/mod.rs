//! What a controller may change on a node besides its mode: some settings, and the mesh key.

mod keys;
mod trial;

pub(crate) use keys::in_effect as keys_in_effect;
use odvr_proto::v1::{Configuration, KeyChange};
use tokio::sync::watch;
pub(crate) use trial::Confirmed;

use crate::{agent::Agent, settings::Settings, store::Store};

/// Orders from the controller, and how they went. They are carried out apart from the session,
/// which they may well break.
#[derive(Default)]
pub(crate) struct Pushed {
    pub(crate) configuration: watch::Sender<Configuration>,
    /// The revision that the controller confirmed last.
    pub(crate) confirmation: watch::Sender<u64>,
    pub(crate) key_change: watch::Sender<KeyChange>,
    pub(crate) progress: watch::Sender<Progress>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Progress {
    pub(crate) confirmed: Confirmed,
    /// A revision that awaits its confirmation, or 0.
    pub(crate) on_trial: u64,
    pub(crate) key_change_id: u64,
    pub(crate) key_problem: Option<String>,
}

/// The node's own settings, with what was pushed before it last stopped.
pub(crate) fn resume(own: Settings, store: &Store) -> (Settings, Confirmed) {
    let (own, mut confirmed) = (keys::resume(own), store.get::<Confirmed>().unwrap_or_default());
    match own.with_pushed(&confirmed.settings) {
        Ok(settings) => (settings, confirmed),
        Err(error) => {
            confirmed.give_up(&error);
            (own, confirmed)
        }
    }
}

/// The node's own settings, just read again, with what is pushed now.
pub(crate) fn carry_over(own: Settings, old: &Settings) -> anyhow::Result<Settings> {
    keys::resume(own).with_pushed(&old.pushed)
}

/// It never returns.
pub(crate) async fn run<T>(agent: &Agent) -> T {
    tokio::join!(trial::run(agent), keys::run(agent));
    std::future::pending().await
}
