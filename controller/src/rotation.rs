//! Changing the mesh key in stages, so that no two nodes ever lack a key in common.

use std::collections::BTreeSet;

use odvr_proto::v1::{GetRotationResponse, KeyChange, KeyStage};

use crate::{
    Handle,
    access::random_id,
    fleet::Fleet,
    refusal::Refusal,
    store::{Change, Rotation, SOLE},
};

impl Handle {
    pub(crate) async fn rotate_mesh_key(&self, key: &str, force: bool) -> Result<(), Refusal> {
        let key = hex::decode(key.trim()).ok().filter(|key| key.len() == 32).ok_or_else(|| {
            Refusal::Invalid(
                "a mesh key is 64 hexadecimal digits; make one with `odvr keygen`".into(),
            )
        })?;
        self.with_store(move |handle, store| {
            let rotation = handle.fleet().plan_rotation(key, force)?;
            let text =
                format!("began a change of the mesh key{}", if force { ", by force" } else { "" });
            store.commit(
                handle.audit(store, "mesh-key-rotated", &[], text)?.0.put(SOLE, &rotation),
            )?;
            handle.fleet().rotation = Some(rotation);
            Ok(())
        })
        .await
    }

    /// A stage is on disk before any node hears of it, so a restart never goes back on one.
    pub(crate) async fn advance_rotation(&self) -> Result<(), Refusal> {
        if self.fleet().stage_is_done() {
            self.with_store(|handle, store| {
                let done = Some(handle.fleet())
                    .filter(|it| it.stage_is_done())
                    .and_then(|it| it.rotation.clone());
                let Some(done) = done else { return Ok(()) };
                let (stage, text) = match done.stage() {
                    KeyStage::Accept => {
                        (Some(KeyStage::Sign), "every node accepts the new mesh key")
                    }
                    KeyStage::Sign => {
                        (Some(KeyStage::Retire), "every node signs with the new mesh key")
                    }
                    _ => (None, "every node has dropped the old mesh key"),
                };
                let next =
                    stage.map(|stage| Rotation { stage: stage.into(), id: random_id(), ..done });
                let without = Change::default().remove::<Rotation>(SOLE);
                store.commit(next.iter().fold(without, |change, it| change.put(SOLE, it)))?;
                tracing::info!("{text}");
                let mut fleet = handle.fleet();
                fleet.rotation = next;
                fleet.journal.tell("mesh-key-stage", &[], text.into(), None);
                Ok(())
            })
            .await?;
        }
        let mut fleet = self.fleet();
        if let Some(Rotation { key, stage, id, .. }) = fleet.rotation.clone() {
            let change = KeyChange { id, stage, key };
            fleet.nodes.values_mut().for_each(|node| node.push_key(&change));
        }
        Ok(())
    }
}

impl Fleet {
    fn plan_rotation(&self, key: Vec<u8>, force: bool) -> Result<Rotation, Refusal> {
        let not_now = |text: String| Err(Refusal::NotNow(text));
        let mut reported =
            self.nodes.iter().filter(|(_, node)| node.address().is_some()).peekable();
        if reported.peek().is_none() {
            return not_now("no node has joined, so there is none to give a key to".into());
        }
        if let Some((name, _)) = reported.find(|(_, node)| node.status.key_fingerprints.is_empty())
        {
            return not_now(format!(
                "{name} shows no mesh key; it runs with --open, or needs an upgrade"
            ));
        }
        match self.rotation.clone() {
            Some(under_way) if under_way.key == key => Ok(Rotation { force, ..under_way }),
            Some(under_way) if under_way.stage() != KeyStage::Accept => {
                not_now("another change of key must finish first; `odvr mesh-key status` says what it waits for".into())
            }
            _ => Ok(Rotation { key, stage: KeyStage::Accept.into(), id: random_id(), force }),
        }
    }

    fn stage_is_done(&self) -> bool {
        let progress = self.rotation_progress();
        self.rotation.is_some() && progress.waiting_for.is_empty() && progress.strangers.is_empty()
    }

    pub(crate) fn rotation_progress(&self) -> GetRotationResponse {
        let Some(rotation) = &self.rotation else { return GetRotationResponse::default() };

        // They never get the key, and would not understand whoever signs with it.
        let matters = rotation.stage() == KeyStage::Accept && !rotation.force;
        // Who is beside a node that is offline is not known.
        let behind = self.nodes.iter().filter(|(_, node)| {
            node.status.key_change_id != rotation.id || matters && !node.online
        });
        let online = self.nodes.values().filter(|node| node.online && matters);
        let heard = online.flat_map(|node| node.tables.neighbors.values()).filter(|it| it.up);
        let strangers = heard.map(|it| &it.address).filter(|it| self.owner_of_text(it).is_none());
        GetRotationResponse {
            stage: rotation.stage,
            waiting_for: behind.map(|(name, _)| name.clone()).collect(),
            strangers: BTreeSet::from_iter(strangers).into_iter().cloned().collect(),
        }
    }
}
