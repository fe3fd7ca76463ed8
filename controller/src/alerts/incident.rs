//! One thing that has gone wrong, from its first fault until it is over.

use std::{collections::BTreeSet, time::Duration};

use odvr_proto::v1::Alert;

use super::fault::{Fault, gravity};
use crate::{
    clock::unix_time,
    journal::Journal,
    model::{AlertKind, Name},
    store::{Change, OpenAlert},
};

/// The most faults whose words one alert repeats.
const MAX_PARTS: usize = 3;
/// A graver fault that comes within this time is the same outage. A later one gets an alert of its own.
const YOUNG_FOR: Duration = Duration::from_secs(300);
/// How long a fault that has opened no alert yet may be in doubt.
const MAX_DOUBT: Duration = Duration::from_secs(30);

pub(super) struct Incident {
    /// Its id is 0 until the incident has lasted long enough.
    pub alert: Alert,
    pub subjects: BTreeSet<Name>,
    /// Its subjects when it opened, by which it knows its own part of an outage that has split.
    pub first_subjects: BTreeSet<Name>,
    /// Every kind of fault that it has had for certain.
    pub kinds: BTreeSet<AlertKind>,
    /// The alert at its worst, which is what its end tells of.
    announced: Alert,
    /// What operators take it to be: its kind and nodes as last announced, less what has since mended.
    told: (AlertKind, BTreeSet<String>),
    /// `None` if that was before the controller started.
    began: Option<Duration>,
    /// Since when it has had something to announce: its start, or that it has worsened.
    due_since: Option<Duration>,
    last_certain: Duration,
    /// When a fault last showed that it is not over.
    last_seen: Duration,
    /// Whether it has a fault for certain that no silence covers.
    may_announce: bool,
}

fn kind_of(alert: &Alert) -> AlertKind {
    AlertKind::named(&alert.kind).unwrap_or(AlertKind::Offline)
}

fn told(alert: &Alert) -> (AlertKind, BTreeSet<String>) {
    (kind_of(alert), alert.nodes.iter().cloned().collect())
}

impl Incident {
    pub(super) fn new(now: Duration, kind: AlertKind) -> Self {
        let alert =
            Alert { kind: kind.name().into(), since: unix_time().as_secs(), ..Alert::default() };
        let open = OpenAlert { alert, ..OpenAlert::default() };
        Self { began: Some(now), due_since: Some(now), ..Self::load(open) }
    }

    pub(super) fn load(OpenAlert { mut alert, subjects, announced, kinds }: OpenAlert) -> Self {
        if alert.opened_as.is_empty() {
            alert.opened_as.clone_from(&alert.kind);
        }
        let subjects = BTreeSet::from_iter(subjects.into_iter().map(Name::from));
        Self {
            first_subjects: subjects.clone(),
            subjects,
            kinds: kinds
                .iter()
                .chain([&alert.kind])
                .filter_map(|it| AlertKind::named(it))
                .collect(),
            told: told(announced.as_ref().unwrap_or(&alert)),
            announced: announced.unwrap_or_else(|| alert.clone()),
            alert,
            began: None,
            due_since: None,
            last_certain: Duration::ZERO,
            last_seen: Duration::ZERO,
            may_announce: false,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.alert.id != 0
    }

    pub(super) fn kind(&self) -> AlertKind {
        kind_of(&self.alert)
    }

    /// Since when it has been waiting to announce something.
    pub(super) fn waiting_since(&self) -> Option<Duration> {
        self.due_since.filter(|_| self.may_announce)
    }

    /// Whether a fault that shares a subject with it belongs to it.
    pub(super) fn takes(&self, now: Duration, fault: &Fault) -> bool {
        if !fault.is_certain {
            let is_same = |&kind: &AlertKind| {
                kind == fault.kind
                    || (kind, fault.kind) == (AlertKind::Offline, AlertKind::Partition)
            };
            return self.kinds.iter().any(is_same);
        }
        !self.is_open()
            || self.began.is_some_and(|at| now < at + YOUNG_FOR)
            || gravity(fault.kind) <= gravity(kind_of(&self.announced))
    }

    /// Notes that it is not over, though there is nothing new to say of it.
    pub(super) fn sustain(&mut self, now: Duration) {
        (self.last_seen, self.may_announce) = (now, false);
    }

    /// Notes that it has no fault now.
    pub(super) fn note_calm(&mut self) {
        (self.due_since, self.may_announce) = (None, false);
    }

    /// Takes its faults as they are now, the gravest first.
    pub(super) fn follow(
        &mut self,
        now: Duration,
        faults: Vec<Fault>,
        is_silenced: impl Fn(&Fault) -> bool,
        journal: &Journal,
    ) {
        let (certain, doubtful): (Vec<_>, Vec<_>) =
            faults.into_iter().partition(|it| it.is_certain);
        let old = (std::mem::take(&mut self.subjects), self.kind(), self.kinds.len());
        self.subjects =
            certain.iter().chain(&doubtful).flat_map(|it| it.subjects.clone()).collect();
        (self.last_seen, self.may_announce) = (now, !certain.iter().all(is_silenced));
        if certain.is_empty() {
            self.describe(&doubtful);
        } else {
            self.describe(&certain);
            self.last_certain = now;
            self.kinds.extend(certain.iter().map(|it| it.kind));
        }
        if self.is_open() {
            if !certain.is_empty() && !self.is_worse() {
                self.told = told(&self.alert);
            }
            self.due_since =
                (!certain.is_empty() && self.is_worse()).then(|| self.due_since.unwrap_or(now));
            if (&old.0, old.1, old.2) != (&self.subjects, self.kind(), self.kinds.len()) {
                self.store(journal);
            }
        }
    }

    fn describe(&mut self, faults: &[Fault]) {
        let Some(gravest) = faults.first() else { return };
        // A link that is bad too adds nothing to the news of an outage.
        let told = Vec::from_iter(
            faults.iter().filter(|it| gravity(it.kind) >= gravity(gravest.kind).min(2)),
        );
        let mut parts = Vec::from_iter(told.iter().take(MAX_PARTS).map(|it| it.text.clone()));
        parts.extend(
            (told.len() > MAX_PARTS).then(|| format!("and {} more", told.len() - MAX_PARTS)),
        );
        let mut seen = BTreeSet::new();
        let nodes = told.iter().flat_map(|it| &it.nodes).filter(|it| seen.insert(*it));
        self.alert.nodes = nodes.map(Name::to_string).collect();
        (self.alert.kind, self.alert.text) = (gravest.kind.name().into(), parts.join("; "));
    }

    fn is_worse(&self) -> bool {
        let (now, (then, known)) = (self.kind(), (self.told.0, &self.told.1));
        gravity(now) > gravity(then)
            || (then, now) == (AlertKind::UplinkDown, AlertKind::NoGateway)
            || gravity(now) == gravity(then)
                && !self.alert.nodes.iter().all(|it| known.contains(it))
    }

    /// Opens the alert, or tells that it has worsened.
    pub(super) fn announce(&mut self, journal: &Journal) {
        tracing::warn!("alert: {}", self.alert.text);
        (self.due_since, self.told) = (None, told(&self.alert));
        if !self.is_open() {
            self.alert.opened_as.clone_from(&self.alert.kind);
            self.alert.id = journal.open_alert(self.record());
            (self.announced, self.first_subjects) = (self.alert.clone(), self.subjects.clone());
            return;
        }
        self.alert.acknowledged_by.clear();
        let mut nodes = std::mem::take(&mut self.announced.nodes);
        let known = BTreeSet::from_iter(nodes.clone());
        nodes.extend(self.alert.nodes.iter().filter(|it| !known.contains(*it)).cloned());
        let is_worst = gravity(self.kind()) >= gravity(kind_of(&self.announced));
        self.announced =
            Alert { nodes, ..if is_worst { &self.alert } else { &self.announced }.clone() };
        journal.worsen_alert(self.alert.clone());
        self.store(journal);
    }

    /// `calm` is how long an open one must go without a fault.
    pub(super) fn is_over(&self, now: Duration, calm: Duration) -> bool {
        match self.is_open() {
            true => self.last_seen < now && now >= self.last_seen + calm,
            false => self.last_seen < now || now > self.last_certain + MAX_DOUBT,
        }
    }

    pub(super) fn resolve(self, journal: &Journal) {
        if self.is_open() {
            tracing::info!("resolved: {}", self.announced.text);
            let acknowledged_by = self.alert.acknowledged_by;
            journal.resolve_alert(Alert { acknowledged_by, ..self.announced });
        }
    }

    /// Lets it be known again after a node's change of name. A link's subject has both its ends.
    pub(super) fn rename(&mut self, old: &str, new: &str) {
        let renamed = |subject: &Name| {
            let mut names =
                Vec::from_iter(subject.split('\n').map(|it| if it == old { new } else { it }));
            names.sort_unstable();
            Name::from(names.join("\n"))
        };
        for subjects in [&mut self.subjects, &mut self.first_subjects] {
            subjects.extend(Vec::from_iter(subjects.iter().map(renamed)));
        }
        let nodes = self.alert.nodes.iter_mut().chain(&mut self.announced.nodes);
        nodes.filter(|it| *it == old).for_each(|it| *it = new.into());
        if self.told.1.remove(old) {
            self.told.1.insert(new.into());
        }
    }

    pub(super) fn store(&self, journal: &Journal) {
        journal.write(Change::default().put(self.alert.id.to_be_bytes(), &self.record()));
    }

    fn record(&self) -> OpenAlert {
        OpenAlert {
            alert: self.alert.clone(),
            subjects: self.subjects.iter().map(Name::to_string).collect(),
            announced: Some(self.announced.clone()),
            kinds: self.kinds.iter().map(|it| it.name().into()).collect(),
        }
    }
}
