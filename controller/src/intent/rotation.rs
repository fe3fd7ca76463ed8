//! Changing the mesh key in stages, so that no two nodes ever lack a key in common.
//!
//! A controller may also *hold* the key. It then gives it to nodes that join, and to those that have
//! missed a change, so a change need not wait for a node that is away.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use odvr_proto::v1::{GetRotationResponse, KeyChange, KeyStage};
use odvr_routing::Key;
use parking_lot::Mutex;

use crate::{
    addressing::Leases,
    journal::{Audit, Journal},
    model::{AuditKind, EventKind, Node},
    refusal::Refusal,
    registry::{Registry, Snapshot},
    secret::{random, random_id},
    store::{Change, Database, HeldKey, Rotation, SOLE, StoreError},
};

/// After a start, how long the nodes have to dial again before they count as away.
const START_GRACE: Duration = Duration::from_secs(25);
/// How long a stage waits for nodes that could fetch the key later, once no more are answering.
const STAGE_TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) struct KeyRotation {
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    leases: Arc<Leases>,
    state: Mutex<State>,
}

#[derive(Clone)]
struct State {
    /// These two are copies of what is stored.
    under_way: Option<Rotation>,
    held: Option<HeldKey>,
    /// The most nodes that have done this stage, and since when.
    done: (usize, Duration),
}

impl KeyRotation {
    pub(crate) fn load(
        db: &Database,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
        leases: Arc<Leases>,
    ) -> Result<Self, StoreError> {
        let state = State { under_way: db.get(SOLE)?, held: db.get(SOLE)?, done: (0, START_GRACE) };
        Ok(Self { registry, journal, leases, state: state.into() })
    }

    /// Has the controller hold the mesh key: the one given, or else one of its own making. A key that
    /// it has held before changes nothing, since the file that it came from does not follow changes.
    pub(crate) fn hold(&self, db: &Database, given: Option<Key>) -> Result<(), StoreError> {
        let given = given.and_then(|it| hex::decode(it.to_hex()).ok());
        let State { held, under_way, .. } = self.state.lock().clone();
        let held = match (held, given) {
            (None, key) => {
                let key = key.unwrap_or_else(new_key);
                HeldKey { key, former: Vec::new(), id: random_id(), line: 0 }
            }
            (Some(held), Some(key)) if !held.knows(&fingerprint(&key)) && under_way.is_none() => {
                let (audit, text) = (Audit { db, actor: "--mesh-key-file" }, BEGAN.into());
                let rotation = first_stage(key, audit.next_id()?);
                let change = Change::default().put(SOLE, &rotation);
                audit.commit(change, AuditKind::MeshKeyRotated, &[], text)?;
                self.state.lock().under_way = Some(rotation);
                return Ok(());
            }
            (Some(_), _) => return Ok(()),
        };
        db.commit(Change::default().put(SOLE, &held))?;
        self.state.lock().held = Some(held);
        Ok(())
    }

    pub(crate) fn holds_key(&self) -> bool {
        self.state.lock().held.is_some()
    }

    pub(crate) fn is_under_way(&self) -> bool {
        self.state.lock().under_way.is_some()
    }

    /// The line of the audit log by which every removed node has been shut out.
    pub(crate) fn shut_out_until(&self) -> u64 {
        self.state.lock().held.as_ref().map_or(0, |it| it.line)
    }

    /// The keys for a node that asks. The first one signs.
    pub(crate) fn keys(&self, fleet: &Snapshot) -> Result<Vec<Vec<u8>>, Refusal> {
        let State { held, under_way, .. } = self.state.lock().clone();
        let held = held.ok_or(Refusal::NotNow(
            "the controller holds no mesh key; start it with --mesh-key-file, or give the node a --key-file".into(),
        ))?;
        let mut signing = fleet.online().filter_map(signing_key).peekable();
        let is_foreign = signing.peek().is_some() && !signing.any(|it| held.knows(it));
        match under_way.map(|it| (it.stage(), it.key)) {
            Some((KeyStage::Retire, new)) => Ok(vec![new]),
            Some((KeyStage::Sign, new)) => Ok(vec![new, held.key]),
            _ if is_foreign => Err(Refusal::NotNow(
                "the controller's mesh key is not the one that its nodes use; run `odvr mesh-key rotate`".into(),
            )),
            other => Ok([held.key].into_iter().chain(other.map(|it| it.1)).collect()),
        }
    }

    pub(crate) fn begin(&self, audit: Audit<'_>, key: &str, force: bool) -> Result<(), Refusal> {
        let State { held, under_way, .. } = self.state.lock().clone();
        let key = match (key.trim(), &held) {
            ("", Some(_)) => under_way.as_ref().map_or_else(new_key, |it| it.key.clone()),
            (key, _) => hex::decode(key).ok().filter(|key| key.len() == 32).ok_or_else(|| {
                Refusal::Invalid(
                    "a mesh key is 64 hexadecimal digits; make one with `odvr keygen`".into(),
                )
            })?,
        };
        if held.is_none() {
            check_all_have_keys(&self.registry.snapshot()).map_err(Refusal::NotNow)?;
        }
        let rotation = match under_way {
            Some(under_way) if under_way.key == key => Rotation { force, ..under_way },
            Some(under_way) if under_way.stage() != KeyStage::Accept => {
                return Err(Refusal::NotNow("another change of key must finish first; `odvr mesh-key status` says what it waits for".into()));
            }
            _ => Rotation { force, ..first_stage(key, audit.next_id()?) },
        };
        let text = format!("{BEGAN}{}", if force { ", by force" } else { "" });
        audit.commit(
            Change::default().put(SOLE, &rotation),
            AuditKind::MeshKeyRotated,
            &[],
            text,
        )?;
        self.set(Some(rotation));
        Ok(())
    }

    /// The change of key that shuts out a node, if the controller holds the key. The caller stores it
    /// with the removal, and then calls [`Self::set`].
    pub(crate) fn eviction(&self, line: u64, force: bool) -> Option<Rotation> {
        let State { held, under_way, .. } = self.state.lock().clone();
        held?;
        let ignores_strangers = self.strangers(&self.registry.snapshot()).is_empty();
        Some(match under_way.filter(|it| it.stage() != KeyStage::Accept) {
            Some(it) => Rotation { again: line, force: force || it.force, ..it },
            None => Rotation { force, ignores_strangers, ..first_stage(new_key(), line) },
        })
    }

    /// Goes on with a rotation that has been stored.
    pub(crate) fn set(&self, rotation: Option<Rotation>) {
        let mut state = self.state.lock();
        (state.under_way, state.done) = (rotation, (0, self.registry.now().max(START_GRACE)));
    }

    /// Moves to the next stage if this one is done, and tells the nodes that have not heard.
    /// A stage is on disk before any node hears of it, so a restart never goes back on one.
    pub(crate) fn advance(&self, db: &Database) -> Result<(), Refusal> {
        let Some(rotation) = self.state.lock().under_way.clone() else { return Ok(()) };
        let fleet = self.registry.snapshot();
        let done = fleet.nodes.iter().filter(|it| has_done(it, &rotation)).count();
        let state = {
            let mut state = self.state.lock();
            state.done = if done > state.done.0 { (done, fleet.now) } else { state.done };
            state.clone()
        };
        let progress = self.progress_of(&state, &fleet);
        if progress.waiting_for.is_empty() && progress.strangers.is_empty() {
            self.finish_stage(db, rotation, state.held)?;
        }
        if let Some(Rotation { id, stage, key, .. }) = self.state.lock().under_way.clone() {
            let change = KeyChange { id, stage, key };
            self.registry.members().iter().for_each(|member| member.push_key(&change));
        }
        Ok(())
    }

    fn finish_stage(
        &self,
        db: &Database,
        done: Rotation,
        mut held: Option<HeldKey>,
    ) -> Result<(), StoreError> {
        let (stage, deed) = match done.stage() {
            KeyStage::Accept => (Some(KeyStage::Sign), "accepts the new mesh key"),
            KeyStage::Sign => (Some(KeyStage::Retire), "signs with the new mesh key"),
            _ => (None, "has dropped the old mesh key"),
        };
        let missing =
            self.registry.snapshot().nodes.iter().filter(|it| !has_done(it, &done)).count();
        let text = match missing {
            0 => format!("every node {deed}"),
            _ => format!("every node but {missing} {deed}"),
        };
        if let Some(held) = held.as_mut().filter(|_| stage.is_none()) {
            held.former.push(fingerprint(&held.key));
            held.former.retain(|it| *it != fingerprint(&done.key));
            (held.key, held.id, held.line) = (done.key.clone(), done.id, done.line);
        }
        let next = match stage {
            Some(stage) => Some(Rotation { stage: stage.into(), id: random_id(), ..done }),
            // The change that has just ended has left no stranger behind.
            None => (done.again != 0).then(|| Rotation {
                force: done.force,
                ignores_strangers: true,
                ..first_stage(new_key(), done.again)
            }),
        };
        let change = Change::default().remove::<Rotation>(SOLE).logged_as(text.clone());
        let change = next.iter().fold(change, |change, it| change.put(SOLE, it));
        db.commit(held.iter().fold(change, |change, it| change.put(SOLE, it)))?;
        self.state.lock().held = held;
        self.set(next);
        self.journal.tell(EventKind::MeshKeyStage, &text);
        Ok(())
    }

    /// Gives the key to the nodes that have missed a change, and can be reached all the same.
    pub(crate) fn catch_up(&self) {
        let State { held: Some(held), under_way: None, .. } = self.state.lock().clone() else {
            return;
        };
        let current = [fingerprint(&held.key)];
        let change =
            KeyChange { id: held.id, stage: KeyStage::Retire.into(), key: held.key.clone() };
        for member in self.registry.members().iter() {
            let node = member.node();
            // A key that is unknown here may be newer than ours, as after a restore.
            if node.status.message.key_fingerprints != current
                && signing_key(&node).is_some_and(|it| held.knows(it))
            {
                member.push_key(&change);
            }
        }
    }

    pub(crate) fn progress(&self) -> GetRotationResponse {
        let state = self.state.lock().clone();
        self.progress_of(&state, &self.registry.snapshot())
    }

    fn progress_of(&self, state: &State, fleet: &Snapshot) -> GetRotationResponse {
        let holds_key = state.held.is_some();
        let names = |is_listed: &dyn Fn(&Node) -> bool| {
            fleet.nodes.iter().filter(|it| is_listed(it)).map(|it| it.name.to_string()).collect()
        };
        let Some(rotation) = &state.under_way else {
            let current = state.held.as_ref().map(|it| fingerprint(&it.key));
            let is_outdated = |node: &Node| {
                let its = &node.status.message.key_fingerprints;
                current.as_ref().is_some_and(|ours| its.iter().any(|it| it != ours))
            };
            return GetRotationResponse {
                holds_key,
                outdated: names(&is_outdated),
                ..Default::default()
            };
        };
        // A node that has not joined never gets the key, and would not understand those who sign with it.
        let strangers_matter =
            rotation.stage() == KeyStage::Accept && !rotation.force && !rotation.ignores_strangers;
        let ((done, since), new) = (state.done, fingerprint(&rotation.key));
        let is_awaited = |node: &Node| {
            let (status, is_behind) = (&node.status.message, !has_done(node, rotation));
            if !holds_key || !(status.can_rejoin || rotation.force || signing_key(node).is_none()) {
                // Who is beside a node that is offline is not known.
                return is_behind || strangers_matter && !node.online;
            }
            let keeps_up =
                rotation.stage() == KeyStage::Accept || status.key_fingerprints.contains(&new);
            let is_expected = node.last_seen.is_none() && fleet.now < START_GRACE;
            let may_answer =
                (node.online && keeps_up || is_expected) && fleet.now < since + STAGE_TIMEOUT;
            is_behind && signing_key(node).is_some() && (may_answer || done == 0)
        };
        GetRotationResponse {
            stage: rotation.stage,
            waiting_for: names(&is_awaited),
            strangers: if strangers_matter { self.strangers(fleet) } else { Vec::new() },
            holds_key,
            outdated: Vec::new(),
        }
    }

    /// The addresses of the neighbours that have never been enrolled.
    fn strangers(&self, fleet: &Snapshot) -> Vec<String> {
        let heard = fleet.online().flat_map(|node| node.neighbors.up()).map(|it| it.address);
        let strangers = heard
            .filter(|it| !it.is_some_and(|it| fleet.owner(it).is_some() || self.leases.knows(it)));
        let strangers = strangers.map(|it| it.map(|it| it.to_string()).unwrap_or_default());
        BTreeSet::from_iter(strangers).into_iter().collect()
    }
}

const BEGAN: &str = "began a change of the mesh key";

impl HeldKey {
    fn knows(&self, other: &str) -> bool {
        fingerprint(&self.key) == other || self.former.iter().any(|it| it == other)
    }
}

fn new_key() -> Vec<u8> {
    random::<32>().into()
}

fn fingerprint(key: &[u8]) -> String {
    key.try_into().map(|it| Key::from_bytes(it).fingerprint()).unwrap_or_default()
}

fn first_stage(key: Vec<u8>, line: u64) -> Rotation {
    Rotation { key, stage: KeyStage::Accept.into(), id: random_id(), line, ..Rotation::default() }
}

fn signing_key(node: &Node) -> Option<&String> {
    node.status.message.key_fingerprints.first()
}

fn has_done(node: &Node, rotation: &Rotation) -> bool {
    node.status.message.key_change_id == rotation.id
}

fn check_all_have_keys(fleet: &Snapshot) -> Result<(), String> {
    let mut reported = fleet.nodes.iter().filter(|node| node.address().is_some()).peekable();
    if reported.peek().is_none() {
        return Err("no node has joined, so there is none to give a key to".into());
    }
    reported.find(|node| signing_key(node).is_none()).map_or(Ok(()), |node| {
        Err(format!("{} shows no mesh key; it runs with --open, or needs an upgrade", node.name))
    })
}
