//! Changing the mesh key in stages, so that no two nodes ever lack a key in common.

use std::{collections::BTreeSet, sync::Arc};

use odvr_proto::v1::{GetRotationResponse, KeyChange, KeyStage};
use parking_lot::Mutex;

use crate::{
    journal::{Audit, Journal},
    model::{AuditKind, EventKind},
    refusal::Refusal,
    registry::{Registry, Snapshot},
    secret::random_id,
    store::{Change, Database, Rotation, SOLE, StoreError},
};

pub(crate) struct KeyRotation {
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    /// A copy of what is stored.
    under_way: Mutex<Option<Rotation>>,
}

impl KeyRotation {
    pub(crate) fn load(
        db: &Database,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
    ) -> Result<Self, StoreError> {
        Ok(Self { registry, journal, under_way: Mutex::new(db.get(SOLE)?) })
    }

    pub(crate) fn is_under_way(&self) -> bool {
        self.under_way.lock().is_some()
    }

    pub(crate) fn begin(&self, audit: Audit<'_>, key: &str, force: bool) -> Result<(), Refusal> {
        let key = hex::decode(key.trim()).ok().filter(|key| key.len() == 32).ok_or_else(|| {
            Refusal::Invalid(
                "a mesh key is 64 hexadecimal digits; make one with `odvr keygen`".into(),
            )
        })?;
        let rotation = self.plan(key, force).map_err(Refusal::NotNow)?;
        let text =
            format!("began a change of the mesh key{}", if force { ", by force" } else { "" });
        audit.commit(
            Change::default().put(SOLE, &rotation),
            AuditKind::MeshKeyRotated,
            &[],
            text,
        )?;
        *self.under_way.lock() = Some(rotation);
        Ok(())
    }

    fn plan(&self, key: Vec<u8>, force: bool) -> Result<Rotation, String> {
        let nodes = self.registry.snapshot().nodes;
        let mut reported = nodes.iter().filter(|node| node.address().is_some()).peekable();
        if reported.peek().is_none() {
            return Err("no node has joined, so there is none to give a key to".into());
        }
        if let Some(node) = reported.find(|node| node.status.message.key_fingerprints.is_empty()) {
            let name = &node.name;
            return Err(format!(
                "{name} shows no mesh key; it runs with --open, or needs an upgrade"
            ));
        }
        match self.under_way.lock().clone() {
            Some(under_way) if under_way.key == key => Ok(Rotation { force, ..under_way }),
            Some(under_way) if under_way.stage() != KeyStage::Accept => {
                Err("another change of key must finish first; `odvr mesh-key status` says what it waits for".into())
            }
            _ => Ok(Rotation { key, stage: KeyStage::Accept.into(), id: random_id(), force }),
        }
    }

    /// Moves to the next stage if this one is done, and tells the nodes that have not heard.
    /// A stage is on disk before any node hears of it, so a restart never goes back on one.
    pub(crate) fn advance(&self, db: &Database) -> Result<(), Refusal> {
        let Some(mut rotation) = self.under_way.lock().clone() else { return Ok(()) };
        let progress = progress(&rotation, &self.registry.snapshot());
        if progress.waiting_for.is_empty() && progress.strangers.is_empty() {
            let Some(next) = self.finish_stage(db, rotation)? else { return Ok(()) };
            rotation = next;
        }
        let change = KeyChange { id: rotation.id, stage: rotation.stage, key: rotation.key };
        self.registry.members().iter().for_each(|member| member.push_key(&change));
        Ok(())
    }

    /// Returns the next stage, if there is one.
    fn finish_stage(&self, db: &Database, done: Rotation) -> Result<Option<Rotation>, StoreError> {
        let (stage, text) = match done.stage() {
            KeyStage::Accept => (Some(KeyStage::Sign), "every node accepts the new mesh key"),
            KeyStage::Sign => (Some(KeyStage::Retire), "every node signs with the new mesh key"),
            _ => (None, "every node has dropped the old mesh key"),
        };
        let next = stage.map(|stage| Rotation { stage: stage.into(), id: random_id(), ..done });
        let without = Change::default().remove::<Rotation>(SOLE).logged_as(text.into());
        db.commit(next.iter().fold(without, |change, it| change.put(SOLE, it)))?;
        self.under_way.lock().clone_from(&next);
        self.journal.tell(EventKind::MeshKeyStage, text);
        Ok(next)
    }

    pub(crate) fn progress(&self) -> GetRotationResponse {
        let rotation = self.under_way.lock().clone();
        rotation.map(|it| progress(&it, &self.registry.snapshot())).unwrap_or_default()
    }
}

fn progress(rotation: &Rotation, fleet: &Snapshot) -> GetRotationResponse {
    // A node that has not joined never gets the key, and would not understand those who sign with it.
    let strangers_matter = rotation.stage() == KeyStage::Accept && !rotation.force;
    // Who is beside a node that is offline is not known.
    let behind = fleet.nodes.iter().filter(|node| {
        node.status.message.key_change_id != rotation.id || strangers_matter && !node.online
    });
    let heard = fleet.online().filter(|_| strangers_matter).flat_map(|node| node.neighbors.up());
    let strangers =
        heard.map(|it| it.address).filter(|it| it.and_then(|it| fleet.owner(it)).is_none());
    let strangers = strangers.map(|it| it.map(|it| it.to_string()).unwrap_or_default());
    GetRotationResponse {
        stage: rotation.stage,
        waiting_for: behind.map(|node| node.name.to_string()).collect(),
        strangers: BTreeSet::from_iter(strangers).into_iter().collect(),
    }
}
