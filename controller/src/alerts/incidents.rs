//! Turns faults into alerts. Faults of one kind that share a subject are one incident, however they
//! grow, join or split.

use std::{
    collections::{BTreeSet, HashMap},
    mem,
    time::Duration,
};

use odvr_proto::v1::Alert;

use super::Fault;
use crate::{
    clock::unix_time,
    journal::Journal,
    model::Name,
    store::{Change, Database, OpenAlert, StoreError},
};

/// The most faults whose words one alert repeats.
const MAX_PARTS: usize = 3;

pub(super) struct Incidents {
    /// How long a fault must last to open an alert.
    delay: Duration,
    /// Oldest first.
    all: Vec<Incident>,
}

struct Incident {
    /// Its id is 0 until the incident has lasted long enough.
    alert: Alert,
    subjects: BTreeSet<Name>,
    began: Duration,
    /// It opens no alert while this holds. One that is open stays so, since it is not over.
    is_silenced: bool,
}

impl Incidents {
    pub(super) fn load(db: &Database, delay: Duration) -> Result<Self, StoreError> {
        let incident = |(_, OpenAlert { alert, subjects })| Incident {
            alert,
            subjects: subjects.into_iter().map(Name::from).collect(),
            began: Duration::ZERO,
            is_silenced: false,
        };
        Ok(Self { delay, all: db.all()?.into_iter().map(incident).collect() })
    }

    pub(super) fn open(&self) -> impl Iterator<Item = &Alert> {
        self.all.iter().filter(|it| it.is_open()).map(|it| &it.alert)
    }

    /// When the next incident will have lasted long enough.
    pub(super) fn next_due(&self) -> Option<Duration> {
        let waiting = self.all.iter().filter(|it| it.is_waiting());
        waiting.map(|it| it.began.saturating_add(self.delay)).min()
    }

    /// Lets incidents be known again after a node's change of name. A link's subject has both its ends.
    pub(super) fn rename(&mut self, old: &str, new: &str) {
        let renamed = |subject: &Name| {
            let mut names =
                Vec::from_iter(subject.split('\n').map(|it| if it == old { new } else { it }));
            names.sort_unstable();
            Name::from(names.join("\n"))
        };
        for incident in &mut self.all {
            incident.subjects.extend(Vec::from_iter(incident.subjects.iter().map(renamed)));
        }
    }

    /// `now` counts from the controller's start.
    pub(super) fn update(
        &mut self,
        now: Duration,
        faults: Vec<Fault>,
        is_silenced: impl Fn(&Fault) -> bool,
        journal: &Journal,
    ) {
        // Nodes take a while to come back after a start, and until then nothing is known.
        if now < self.delay {
            return;
        }
        let is_settled = now >= self.delay.saturating_mul(2);
        // An open alert has the first claim, so that one incident never opens another.
        self.all.sort_by_key(|it| (!it.is_open(), it.alert.id));
        let (claimed, unclaimed) = self.share_out(faults);
        for (mut incident, own) in mem::take(&mut self.all).into_iter().zip(claimed) {
            if is_settled || !incident.is_open() {
                if own.is_empty() {
                    incident.resolve(journal);
                    continue;
                }
                incident.is_silenced = own.iter().all(&is_silenced);
                incident.follow(own, journal);
            }
            self.all.push(incident);
        }
        for fault in unclaimed {
            let (kind, since) = (fault.kind.name().into(), unix_time().as_secs());
            let alert = Alert { kind, since, ..Alert::default() };
            let (subjects, is_silenced) = (BTreeSet::new(), is_silenced(&fault));
            let mut incident = Incident { alert, subjects, began: now, is_silenced };
            incident.follow(vec![fault], journal);
            self.all.push(incident);
        }
        let waiting = self.all.iter_mut().filter(|it| it.is_waiting());
        waiting.filter(|it| now - it.began >= self.delay).for_each(|it| it.raise(journal));
    }

    /// Gives each fault to the first incident that shares a subject with it. Returns the faults of
    /// each incident, and those of none.
    fn share_out(&self, faults: Vec<Fault>) -> (Vec<Vec<Fault>>, Vec<Fault>) {
        let mut first = HashMap::new();
        for (number, incident) in self.all.iter().enumerate().rev() {
            let kind = incident.alert.kind.as_str();
            first.extend(incident.subjects.iter().map(|subject| ((kind, &**subject), number)));
        }
        let mut claimed: Vec<_> = self.all.iter().map(|_| Vec::new()).collect();
        let mut unclaimed = Vec::new();
        for fault in faults {
            let claim = |subject: &Name| first.get(&(fault.kind.name(), &**subject)).copied();
            match fault.subjects.iter().filter_map(claim).min() {
                Some(number) => claimed[number].push(fault),
                None => unclaimed.push(fault),
            }
        }
        (claimed, unclaimed)
    }
}

impl Incident {
    fn is_open(&self) -> bool {
        self.alert.id != 0
    }

    fn is_waiting(&self) -> bool {
        !self.is_open() && !self.is_silenced
    }

    fn follow(&mut self, faults: Vec<Fault>, journal: &Journal) {
        let mut parts: Vec<_> = faults.iter().take(MAX_PARTS).map(|it| it.text.clone()).collect();
        parts.extend(
            (faults.len() > MAX_PARTS).then(|| format!("and {} more", faults.len() - MAX_PARTS)),
        );
        self.alert.text = parts.join("; ");
        self.alert.nodes = faults.iter().flat_map(|it| &it.nodes).map(Name::to_string).collect();
        let subjects = faults.into_iter().flat_map(|it| it.subjects).collect();
        if mem::replace(&mut self.subjects, subjects) != self.subjects && self.is_open() {
            journal.write(Change::default().put(self.alert.id.to_be_bytes(), &self.record()));
        }
    }

    fn raise(&mut self, journal: &Journal) {
        tracing::warn!("alert: {}", self.alert.text);
        self.alert.id = journal.open_alert(self.record());
    }

    fn resolve(self, journal: &Journal) {
        if self.is_open() {
            tracing::info!("resolved: {}", self.alert.text);
            journal.resolve_alert(self.alert);
        }
    }

    fn record(&self) -> OpenAlert {
        let subjects = self.subjects.iter().map(Name::to_string).collect();
        OpenAlert { alert: self.alert.clone(), subjects }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{model::AlertKind, store::EVENTS};

    /// The events of an hour in which each entry says who is offline, in groups, from then on.
    fn events(story: &[(u64, &str)]) -> Vec<String> {
        let folder = tempfile::tempdir().unwrap();
        let store = Database::open(folder.path()).unwrap();
        let mut alerts = Incidents::load(&store, Duration::from_secs(30)).unwrap();
        let journal = Journal::load(&store).unwrap();
        for second in 0..3600 {
            let groups =
                story.iter().rfind(|it| it.0 <= second).map_or("", |it| it.1).split_whitespace();
            let fault = |it: &str| {
                Fault::of_nodes(
                    AlertKind::Offline,
                    it.chars().map(|name| name.to_string().into()).collect(),
                    it.into(),
                )
            };
            alerts.update(
                Duration::from_secs(second),
                groups.map(fault).collect(),
                |_| false,
                &journal,
            );
        }
        store.commit(journal.take()).unwrap();
        EVENTS.after(&store, 0, 99).unwrap().into_iter().map(|(_, event)| event.text).collect()
    }

    #[test]
    fn a_fault_that_is_shorter_than_the_delay_or_ends_soon_after_a_start_opens_nothing() {
        assert_eq!(events(&[(0, "abc"), (55, ""), (100, "a"), (129, "")]), [""; 0]);
    }

    #[test]
    fn an_outage_that_spreads_and_then_breaks_up_is_one_alert() {
        let story = [(100, "b"), (110, "b d"), (120, "abcd"), (200, "b d"), (300, "d"), (400, "")];
        assert_eq!(events(&story), ["abcd", "resolved: d"]);
    }

    #[test]
    fn outages_that_share_no_node_are_two_alerts() {
        assert_eq!(events(&[(100, "a"), (200, "a z"), (300, "z")]), ["a", "z", "resolved: a"]);
    }
}
