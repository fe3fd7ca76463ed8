//! Turns faults into alerts. Faults of one kind that share a subject are one incident, however they
//! grow, join or split.

mod faults;
mod reach;
mod webhook;

use std::{collections::BTreeSet, mem, time::Duration};

use odvr_proto::v1::Alert;
use reach::Kinship;
pub(crate) use webhook::Webhook;

use crate::{
    fleet::Fleet,
    handle::unix_time,
    journal::Journal,
    store::{OpenAlert, Store},
    topology::Graph,
};

const OFFLINE: &str = "offline";
const PARTITION: &str = "partition";
const DUPLICATE_ADDRESS: &str = "duplicate-address";
const FLAPPING_LINK: &str = "flapping-link";
const OVERHEAD_SPIKE: &str = "overhead-spike";
const NOT_APPLIED: &str = "not-applied";
pub(crate) const KINDS: [&str; 6] =
    [OFFLINE, PARTITION, DUPLICATE_ADDRESS, FLAPPING_LINK, OVERHEAD_SPIKE, NOT_APPLIED];

/// Something that is wrong now.
struct Fault {
    kind: &'static str,
    /// What it is known again by: nodes, or a link, or an address.
    subjects: Vec<String>,
    nodes: Vec<String>,
    text: String,
}

impl Fault {
    fn of_nodes(kind: &'static str, nodes: Vec<String>, text: String) -> Self {
        Self { kind, subjects: nodes.clone(), nodes, text }
    }
}

struct Incident {
    /// Its id is 0 until it has lasted long enough.
    alert: Alert,
    subjects: BTreeSet<String>,
    began: Duration,
}

pub(crate) struct Alerts {
    delay: Duration,
    /// Oldest first.
    incidents: Vec<Incident>,
    kinship: Kinship,
}

impl Alerts {
    pub(crate) fn load(store: &Store, delay: Duration) -> sled::Result<Self> {
        let incident = |(_, OpenAlert { alert, subjects })| Incident {
            alert,
            subjects: BTreeSet::from_iter(subjects),
            began: Duration::ZERO,
        };
        let incidents: Vec<_> = store.all()?.into_iter().map(incident).collect();
        let kinship = Kinship::new(incidents.iter().any(|it| it.alert.kind == PARTITION));
        Ok(Self { delay, incidents, kinship })
    }

    /// A node that was removed may still hold the mesh together, out of our sight.
    pub(crate) fn forget_kinship(&mut self) {
        self.kinship = Kinship::default();
    }

    pub(crate) fn open(&self) -> impl Iterator<Item = &Alert> {
        self.incidents.iter().map(|it| &it.alert).filter(|alert| alert.id != 0)
    }

    /// `now` counts from the controller's start.
    fn update(&mut self, now: Duration, mut faults: Vec<Fault>, journal: &mut Journal) {
        // Nodes take a while to come back after a start, and until then nothing is known.
        if now < self.delay {
            return;
        }
        let is_settled = now >= self.delay.saturating_mul(2);
        // An open alert has the first claim, so that one incident never opens another.
        self.incidents.sort_by_key(|it| (it.alert.id == 0, it.alert.id));
        for mut incident in mem::take(&mut self.incidents) {
            let own: Vec<_> = faults.extract_if(.., |fault| incident.covers(fault)).collect();
            if own.is_empty() && (is_settled || incident.alert.id == 0) {
                incident.resolve(journal);
                continue;
            }
            if is_settled || incident.alert.id == 0 {
                incident.follow(own, journal);
            }
            self.incidents.push(incident);
        }
        for fault in faults {
            let alert =
                Alert { kind: fault.kind.into(), since: unix_time().as_secs(), ..Alert::default() };
            let mut incident = Incident { alert, subjects: BTreeSet::new(), began: now };
            incident.follow(vec![fault], journal);
            self.incidents.push(incident);
        }
        let waiting = self.incidents.iter_mut().filter(|it| it.alert.id == 0);
        waiting.filter(|it| now - it.began >= self.delay).for_each(|it| it.raise(journal));
    }
}

impl Incident {
    fn covers(&self, fault: &Fault) -> bool {
        fault.kind == self.alert.kind && fault.subjects.iter().any(|it| self.subjects.contains(it))
    }

    fn follow(&mut self, faults: Vec<Fault>, journal: &mut Journal) {
        const MAX_PARTS: usize = 3;
        let mut parts: Vec<_> = faults.iter().take(MAX_PARTS).map(|it| it.text.clone()).collect();
        parts.extend(
            (faults.len() > MAX_PARTS).then(|| format!("and {} more", faults.len() - MAX_PARTS)),
        );
        self.alert.text = parts.join("; ");
        self.alert.nodes = faults.iter().flat_map(|it| it.nodes.clone()).collect();
        let subjects = faults.into_iter().flat_map(|it| it.subjects).collect();
        if mem::replace(&mut self.subjects, subjects) != self.subjects && self.alert.id != 0 {
            self.save(journal);
        }
    }

    fn raise(&mut self, journal: &mut Journal) {
        self.alert.id = journal.next_id();
        tracing::warn!("alert: {}", self.alert.text);
        journal.tell(
            "alert-opened",
            &self.alert.nodes,
            self.alert.text.clone(),
            Some(self.alert.clone()),
        );
        self.save(journal);
    }

    fn resolve(self, journal: &mut Journal) {
        let alert = self.alert;
        if alert.id != 0 {
            let text = format!("resolved: {}", alert.text);
            tracing::info!("{text}");
            journal.write(|change| change.remove::<OpenAlert>(alert.id.to_be_bytes()));
            journal.tell("alert-resolved", &alert.nodes, text, Some(alert.clone()));
        }
    }

    fn save(&self, journal: &mut Journal) {
        let open = OpenAlert {
            alert: self.alert.clone(),
            subjects: self.subjects.iter().cloned().collect(),
        };
        journal.write(|change| change.put(self.alert.id.to_be_bytes(), &open));
    }
}

impl Fleet {
    pub(crate) fn review_alerts(&mut self) {
        let mut kinship = mem::take(&mut self.alerts.kinship);
        let graph = Graph::of(self);
        let faults = (reach::outages(&graph).into_iter())
            .chain(kinship.partitions(&graph))
            .chain(faults::duplicates(self))
            .chain(faults::flapping_links(self))
            .chain(faults::spike(&self.minutes.rates))
            .chain(faults::not_applied(self))
            .collect();
        self.alerts.kinship = kinship;
        self.alerts.update(self.started.elapsed(), faults, &mut self.journal);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::EVENTS;

    /// The events of an hour in which each entry says who is offline, in groups, from then on.
    fn events(story: &[(u64, &str)]) -> Vec<String> {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let mut alerts = Alerts::load(&store, Duration::from_secs(30)).unwrap();
        let mut journal = Journal::load(&store).unwrap();
        for second in 0..3600 {
            let groups =
                story.iter().rfind(|it| it.0 <= second).map_or("", |it| it.1).split_whitespace();
            let fault = |it: &str| {
                Fault::of_nodes(OFFLINE, it.chars().map(String::from).collect(), it.into())
            };
            alerts.update(Duration::from_secs(second), groups.map(fault).collect(), &mut journal);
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
