//! Mesh keys from the controller. They stand in for the key file until that has a key that is new to
//! the node.

use std::{collections::BTreeSet, path::Path, time::Duration};

use anyhow::{Context, bail, ensure};
use odvr_common::{
    disk::save_private,
    text_file::{MAX_SETTINGS_BYTES, read_text},
};
use odvr_proto::v1::{KeyChange, KeyStage};
use odvr_routing::Key;

use crate::{
    agent::Agent,
    settings::{Keys, MAX_KEYS, Settings},
};

const FILE: &str = "mesh.key";

/// The file's first line. The fingerprints of all the keys that the node has ever had follow it.
const HEADING: &str = "# From the controller, in place of:";
const RETRY: Duration = Duration::from_secs(30);

/// The file's text, and the fingerprints in its heading.
fn read(folder: &Path) -> Option<(String, BTreeSet<String>)> {
    let text = read_text("key file", &folder.join(FILE), MAX_SETTINGS_BYTES).ok()?;
    let known =
        text.lines().next()?.strip_prefix(HEADING)?.split_whitespace().map(String::from).collect();
    Some((text, known))
}

pub(super) fn resume(own: Settings) -> Settings {
    Settings { keys: in_effect(&own.state_dir, own.keys.clone()), ..own }
}

/// `own` are the keys of the key file.
pub(crate) fn in_effect(state_dir: &Path, own: Keys) -> Keys {
    let Some((text, known)) = read(state_dir) else { return own };
    let is_news = own == Keys::open() || own.fingerprints().iter().any(|it| !known.contains(it));
    match Keys::parse(&text) {
        _ if is_news => {
            tracing::warn!("the key file has a new key, so the controller's keys are left out")
        }
        Ok(keys) => return keys,
        Err(why) => {
            tracing::warn!("{FILE} in the state folder is damaged, so the key file is used: {why}")
        }
    }
    own
}

pub(super) async fn run(agent: &Agent) {
    let mut orders = agent.pushed.key_change.subscribe();
    loop {
        let has_failed = agent.pushed.progress.borrow().key_problem.is_some();
        tokio::select! {
            _ = orders.changed() => {}
            () = tokio::time::sleep(RETRY), if has_failed => {}
        }
        let order = orders.borrow_and_update().clone();
        let outcome = carry_out(agent, &order).await.context("cannot take the new mesh key");
        let problem = outcome.err().map(|error| format!("{error:#}"));
        problem.iter().for_each(|problem| tracing::warn!("{problem}"));
        agent.pushed.progress.send_modify(|it| {
            it.key_change_id = if problem.is_none() { order.id } else { 0 };
            it.key_problem = problem;
        });
    }
}

/// On disk first: a node that forgot the key at its next start would be lost.
async fn carry_out(agent: &Agent, order: &KeyChange) -> anyhow::Result<()> {
    let (settings, stage) = (agent.settings(), order.stage());
    let key = Key::from_bytes(order.key[..].try_into().context("it has the wrong length")?);
    ensure!(settings.keys != Keys::open(), "the node runs with --open");
    let keys = at_stage(settings.keys.clone(), stage, key)?;
    let [old, new] = [settings.keys.clone(), keys.clone()];
    tokio::task::spawn_blocking(move || write(&settings.state_dir, &old, &new)).await??;
    agent.reconfigure(|now| Ok(Settings { keys, ..now.clone() })).await?;
    tracing::info!("the change of the mesh key is at stage {stage}");
    Ok(())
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
