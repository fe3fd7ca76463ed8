//! The times in which operators want to hear nothing of some faults.

use std::collections::BTreeMap;

use odvr_common::print::span;
use odvr_proto::{
    names::printable,
    v1::{Alert, CreateSilenceRequest, Silence},
};

use super::fault::{gravity, is_of_a_link};
use crate::{
    clock::unix_time,
    journal::{Audit, Journal},
    model::{AlertKind, AuditKind, Name, list},
    refusal::Refusal,
    registry::Registry,
    store::{Change, Database, StoreError},
};

const MAX_SECONDS: u64 = 30 * 24 * 3600;
const MAX_SILENCES: usize = 100;
const MAX_COMMENT: usize = 200;

/// By id.
pub(super) struct Silences(BTreeMap<u64, Silence>);

impl Silences {
    pub(super) fn load(db: &Database) -> Result<Self, StoreError> {
        Ok(Self(db.all::<Silence>()?.into_iter().map(|(_, it)| (it.id, it)).collect()))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Silence> {
        self.0.values()
    }

    pub(super) fn insert(&mut self, silence: Silence) {
        self.0.insert(silence.id, silence);
    }

    pub(super) fn remove(&mut self, id: u64) {
        self.0.remove(&id);
    }

    pub(super) fn expire(&mut self, journal: &Journal) {
        let now = unix_time().as_secs();
        for (id, _) in self.0.extract_if(.., |_, it| it.until <= now) {
            journal.write(Change::default().remove::<Silence>(id.to_be_bytes()));
        }
    }

    pub(super) fn rename(&mut self, old: &str, new: &str, journal: &Journal) {
        for silence in self.0.values_mut() {
            if let Some(name) = silence.nodes.iter_mut().find(|it| *it == old) {
                *name = new.into();
                journal.write(Change::default().put(silence.id.to_be_bytes(), silence));
            }
        }
    }

    /// Until when a fault of this kind, about these nodes, is silenced.
    pub(super) fn until(&self, kind: AlertKind, nodes: &[impl AsRef<str>]) -> Option<u64> {
        let covers = |it: &&Silence| {
            let is_named = |name: &str| it.nodes.iter().any(|it| it == name);
            // A silence of one node's alerts covers its links, as a drain does.
            let has_nodes = match it.nodes.len() {
                0 => true,
                1 if is_of_a_link(kind) => nodes.iter().any(|it| is_named(it.as_ref())),
                _ => !nodes.is_empty() && nodes.iter().all(|it| is_named(it.as_ref())),
            };
            has_nodes && (it.kinds.is_empty() || it.kinds.iter().any(|it| it == kind.name()))
        };
        self.all().filter(covers).map(|it| it.until).max()
    }
}

/// Checks and stores a silence.
pub(crate) fn create(
    audit: Audit<'_>,
    registry: &Registry,
    open: &[Alert],
    request: CreateSilenceRequest,
) -> Result<Silence, Refusal> {
    let CreateSilenceRequest { alert, mut kinds, mut nodes, all, seconds, comment } = request;
    let invalid = |text: String| Err(Refusal::Invalid(text));
    if !(1..=MAX_SECONDS).contains(&seconds) {
        return invalid("a silence lasts from a second to 30 days".into());
    }
    if comment.chars().count() > MAX_COMMENT {
        return invalid(format!("a comment has at most {MAX_COMMENT} characters"));
    }
    if [alert != 0, all, !kinds.is_empty() || !nodes.is_empty()].iter().filter(|it| **it).count()
        != 1
    {
        return invalid("say what to silence: one alert, or kinds and nodes, or all".into());
    }
    if let Some(kind) = kinds.iter().find(|it| AlertKind::named(it).is_none()) {
        let known = Vec::from_iter(AlertKind::ALL.iter().map(|it| it.name())).join(", ");
        return invalid(format!("no alert is of the kind {kind:?}; the kinds are {known}"));
    }
    nodes.iter().try_for_each(|name| registry.member(name).map(drop))?;
    if alert != 0 {
        let alert = open.iter().find(|it| it.id == alert).ok_or(Refusal::UnknownAlert(alert))?;
        let own = AlertKind::named(&alert.kind).unwrap_or(AlertKind::Offline);
        // An outage shows now as one of these kinds, and now as another.
        let is_part =
            |kind: &&AlertKind| **kind == own || (1..=gravity(own)).contains(&gravity(**kind));
        kinds = AlertKind::ALL.iter().filter(is_part).map(|it| it.name().into()).collect();
        nodes.clone_from(&alert.nodes);
    }
    if audit.db.all::<Silence>()?.len() >= MAX_SILENCES {
        return Err(Refusal::NotNow(format!(
            "there are {MAX_SILENCES} silences already; end one first"
        )));
    }
    let (id, until) = (audit.next_id()?, unix_time().as_secs() + seconds);
    let silence = Silence {
        id,
        kinds,
        nodes,
        until,
        comment: printable(&comment),
        actor: audit.actor.into(),
    };
    let text = format!("silenced {} for {}", describe(&silence), span(seconds));
    let change = Change::default().put(id.to_be_bytes(), &silence);
    audit.commit(change, AuditKind::SilenceCreated, &names(&silence), text)?;
    Ok(silence)
}

/// Takes a silence out of the store.
pub(crate) fn end(audit: Audit<'_>, id: u64) -> Result<(), Refusal> {
    let silence =
        audit.db.get::<Silence>(id.to_be_bytes())?.ok_or(Refusal::UnknownId("silence"))?;
    let text = format!("ended the silence of {}", describe(&silence));
    let change = Change::default().remove::<Silence>(id.to_be_bytes());
    Ok(audit.commit(change, AuditKind::SilenceEnded, &names(&silence), text)?)
}

fn names(silence: &Silence) -> Vec<Name> {
    silence.nodes.iter().map(|it| it.as_str().into()).collect()
}

fn describe(silence: &Silence) -> String {
    let kinds = if silence.kinds.is_empty() { "all".into() } else { silence.kinds.join(", ") };
    let about = if silence.nodes.is_empty() {
        String::new()
    } else {
        format!(" about {}", list(&names(silence)))
    };
    let comment =
        if silence.comment.is_empty() { String::new() } else { format!(" ({})", silence.comment) };
    format!("{kinds} alerts{about}{comment}")
}
