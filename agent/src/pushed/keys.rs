//! Mesh keys from the controller. They stand in for the key file until someone edits that.

use anyhow::{Context, bail, ensure};
use odvr_proto::v1::{KeyChange, KeyStage};
use odvr_routing::Key;

use crate::{
    agent::Agent,
    settings::{Keys, MAX_KEYS, Settings},
    store::write_private,
    text_file::{SMALL, read_text},
};

const FILE: &str = "mesh.key";

fn heading(own: &Keys) -> String {
    format!("# From the controller, in place of: {}\n", own.fingerprints().join(" "))
}

pub(super) fn resume(own: Settings) -> Settings {
    let path = own.state_dir.join(FILE);
    let text = read_text("key file", &path, SMALL)
        .ok()
        .filter(|it| it.starts_with(&heading(&own.own_keys)));
    match text.map(|text| Keys::parse(&text)) {
        Some(Ok(keys)) => Settings { keys, ..own },
        Some(Err(why)) => {
            tracing::warn!("{path:?} is damaged, so the node's own key file is used: {why}");
            own
        }
        None => own,
    }
}

pub(super) async fn run(agent: &Agent) {
    let mut orders = agent.pushed.key_change.subscribe();
    while orders.changed().await.is_ok() {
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
    let lines = [&keys.signing].into_iter().chain(&keys.accepted).map(|key| key.to_hex() + "\n");
    let text = heading(&settings.own_keys) + &lines.collect::<String>();
    let path = settings.state_dir.join(FILE);
    tokio::task::spawn_blocking(move || write_private(&path, &text)).await??;
    agent.reconfigure(|now| Ok(Settings { keys, ..now.clone() })).await?;
    tracing::info!("the change of the mesh key is at stage {stage}");
    Ok(())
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
