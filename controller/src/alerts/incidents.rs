//! Turns faults into alerts. Faults of one family that share a subject are one incident, however they
//! grow, join or split. So a link that goes bad, cuts a node off and flaps back is one alert.

use std::{cmp::Reverse, collections::HashMap, time::Duration};

use odvr_proto::v1::Alert;

use super::{
    fault::{Fault, family, gravity},
    incident::Incident,
};
use crate::{
    journal::Journal,
    model::{AlertKind, Name},
    store::{Database, StoreError},
};

pub(super) struct Incidents {
    /// How long a fault must last to open an alert.
    delay: Duration,
    /// Those that are open come first, and the oldest of them first.
    all: Vec<Incident>,
}

/// What an incident is given in one review.
#[derive(Default)]
struct Share {
    faults: Vec<Fault>,
    /// Whether a fault that went to another incident is this one's too.
    is_involved: bool,
}

impl Incidents {
    pub(super) fn load(db: &Database, delay: Duration) -> Result<Self, StoreError> {
        Ok(Self { delay, all: db.all()?.into_iter().map(|(_, it)| Incident::load(it)).collect() })
    }

    pub(super) fn open(&self) -> impl Iterator<Item = &Incident> {
        self.all.iter().filter(|it| it.is_open())
    }

    pub(super) fn find(&mut self, id: u64) -> Option<&mut Incident> {
        self.all.iter_mut().find(|it| it.is_open() && it.alert.id == id)
    }

    /// The subjects of the incidents that have had this kind of fault.
    pub(super) fn subjects(&self, kind: AlertKind) -> impl Iterator<Item = &Name> {
        self.all.iter().filter(move |it| it.kinds.contains(&kind)).flat_map(|it| &it.subjects)
    }

    /// When the next incident will have lasted long enough.
    pub(super) fn next_due(&self) -> Option<Duration> {
        self.all
            .iter()
            .filter_map(Incident::waiting_since)
            .min()
            .map(|it| it.saturating_add(self.delay))
    }

    pub(super) fn rename(&mut self, old: &str, new: &str) {
        self.all.iter_mut().for_each(|it| it.rename(old, new));
    }

    /// `now` counts from the controller's start. `is_unknowable` says whether an alert's fault
    /// could go on unseen.
    pub(super) fn update(
        &mut self,
        now: Duration,
        faults: Vec<Fault>,
        is_silenced: impl Fn(&Fault) -> bool,
        is_unknowable: impl Fn(&Alert) -> bool,
        journal: &Journal,
    ) {
        // Nodes take a while to come back after a start, and until then nothing is known.
        if now < self.delay {
            return;
        }
        let is_settled = now >= self.delay.saturating_mul(2);
        let shares = self.share_out(now, faults);
        for (incident, share) in self.all.iter_mut().zip(shares) {
            let is_open = incident.is_open();
            if !share.faults.is_empty() && (is_settled || !is_open) {
                incident.follow(now, share.faults, &is_silenced, journal);
            } else if is_open
                && (!is_settled || share.is_involved || is_unknowable(&incident.alert))
            {
                incident.sustain(now);
            } else {
                incident.note_calm();
            }
        }
        // A node that returns for a moment has not returned.
        let calm = self.delay / 3;
        self.all.extract_if(.., |it| it.is_over(now, calm)).for_each(|it| it.resolve(journal));
        let is_due =
            |it: &&mut Incident| it.waiting_since().is_some_and(|at| now - at >= self.delay);
        self.all.iter_mut().filter(is_due).for_each(|it| it.announce(journal));
        self.all.sort_by_key(|it| (!it.is_open(), it.alert.id));
    }

    /// Gives each fault to an incident that shares a subject with it, or else to a new one.
    fn share_out(&mut self, now: Duration, mut faults: Vec<Fault>) -> Vec<Share> {
        let mut holders = HashMap::<_, Vec<usize>>::new();
        for (number, incident) in self.all.iter().enumerate() {
            for subject in &incident.subjects {
                holders.entry((family(incident.kind()), subject.clone())).or_default().push(number);
            }
        }
        let mut shares = Vec::from_iter(self.all.iter().map(|_| Share::default()));
        faults.sort_by_key(|it| (!it.is_certain, Reverse(gravity(it.kind))));
        for fault in faults {
            let keys =
                Vec::from_iter(fault.subjects.iter().map(|it| (family(fault.kind), it.clone())));
            let mut takers =
                Vec::from_iter(keys.iter().filter_map(|it| holders.get(it)).flatten().copied());
            takers.sort_unstable();
            takers.dedup();
            takers.retain(|&it| self.all[it].takes(now, &fault));
            let began_with = |&&it: &&usize| {
                self.all[it].is_open()
                    && fault.subjects.iter().any(|own| self.all[it].first_subjects.contains(own))
            };
            let owner = match takers.iter().find(began_with).or(takers.first()) {
                Some(&owner) => owner,
                None if fault.is_certain => {
                    self.all.push(Incident::new(now, fault.kind));
                    shares.push(Share::default());
                    self.all.len() - 1
                }
                None => continue,
            };
            takers.into_iter().for_each(|it| shares[it].is_involved = true);
            keys.into_iter().for_each(|key| holders.entry(key).or_default().push(owner));
            shares[owner].faults.push(fault);
        }
        shares
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::EVENTS;

    /// A group such as "abc" is offline, "?abc" may be cut off, "~ab" is a bad link, "~?ab" one that is
    /// still poor, and "!a" is the only gateway. "b/ab" is offline behind a link.
    fn fault(text: &str) -> Fault {
        let (own, behind) = text.split_once('/').unwrap_or((text, ""));
        let letters = own.chars().filter(char::is_ascii_alphabetic);
        let nodes = Vec::from_iter(letters.map(|it| Name::from(it.to_string())));
        let mut fault = match &text[..1] {
            "~" => Fault::of_link(AlertKind::BadLink, nodes.try_into().unwrap(), own.into()),
            "?" => Fault::of_nodes(AlertKind::Partition, nodes, own.into()),
            "!" => Fault::of_nodes(AlertKind::NoGateway, nodes, own.into()),
            _ => Fault::of_nodes(AlertKind::Offline, nodes, own.into()),
        };
        fault
            .subjects
            .extend(behind.split_at_checked(1).map(|(a, b)| crate::alerts::fault::link(a, b)));
        Fault { is_certain: !own.contains('?'), ..fault }
    }

    /// The events of an hour in which each entry has the faults from then on. The controller restarts
    /// at an entry that says so.
    fn events(story: &[(u64, &str)]) -> Vec<String> {
        let (folder, delay) = (tempfile::tempdir().unwrap(), Duration::from_secs(30));
        let store = Database::open(folder.path()).unwrap();
        let (mut alerts, mut started) = (Incidents::load(&store, delay).unwrap(), 0);
        let journal = Journal::load(&store).unwrap();
        for second in 0..3600 {
            let faults = story.iter().rfind(|it| it.0 <= second).map_or("", |it| it.1);
            if faults == "restart" {
                store.commit(journal.take()).unwrap();
                (alerts, started) = (Incidents::load(&store, delay).unwrap(), second);
                continue;
            }
            let (now, faults) = (Duration::from_secs(second - started), faults.split_whitespace());
            alerts.update(now, faults.map(fault).collect(), |_| false, |_| false, &journal);
        }
        store.commit(journal.take()).unwrap();
        EVENTS.after(&store, 0, 99).unwrap().into_iter().map(|(_, event)| event.text).collect()
    }

    #[test]
    fn a_fault_that_is_shorter_than_the_delay_or_ends_soon_after_a_start_opens_nothing() {
        assert_eq!(events(&[(0, "abc"), (55, ""), (100, "a"), (129, "")]), [""; 0]);
    }

    #[test]
    fn an_outage_that_spreads_and_then_breaks_up_is_one_alert_whose_end_tells_of_all_of_it() {
        let story = [(100, "b"), (110, "b d"), (120, "abcd"), (200, "b d"), (300, "d"), (400, "")];
        assert_eq!(events(&story), ["abcd", "resolved: abcd"]);
    }

    #[test]
    fn outages_that_share_no_node_are_two_alerts() {
        assert_eq!(events(&[(100, "a"), (200, "a z"), (300, "z")]), ["a", "z", "resolved: a"]);
    }

    #[test]
    fn two_outages_that_grow_together_are_each_resolved_only_when_their_own_nodes_are_back() {
        let story = [(100, "a"), (200, "a c"), (300, "abc"), (400, "a c")];
        assert_eq!(events(&story), ["a", "c", "worse: abc"]);
        let events = events(&[&story[..], &[(500, "c")]].concat());
        assert_eq!(events[3..], ["resolved: abc"]);
    }

    #[test]
    fn a_link_that_goes_bad_cuts_a_node_off_and_limps_back_is_one_alert() {
        let story = [(100, "~ab"), (140, "?b/ab ~?ab"), (160, "b/ab"), (300, "~?ab"), (400, "")];
        assert_eq!(events(&story[..4]), ["~ab", "worse: b"]);
        assert_eq!(events(&story), ["~ab", "worse: b", "resolved: b"]);
    }

    #[test]
    fn a_node_that_returns_and_fails_again_worsens_the_alert_again() {
        let story = [(100, "a"), (200, "ab"), (300, "a"), (400, "ab")];
        assert_eq!(events(&story), ["a", "worse: ab", "worse: ab"]);
    }

    #[test]
    fn a_doubt_opens_nothing_and_a_link_that_was_always_poor_keeps_no_outage_open() {
        assert_eq!(events(&[(100, "?b ~?ab")]), [""; 0]);
        assert_eq!(events(&[(100, "b/ab ~?ab"), (200, "~?ab")]), ["b", "resolved: b"]);
    }

    #[test]
    fn an_old_alert_does_not_swallow_a_graver_one() {
        assert_eq!(events(&[(100, "~ab"), (1000, "b/ab ~?ab")]), ["~ab", "b"]);
    }

    #[test]
    fn the_death_of_the_only_gateway_is_one_alert_that_says_both() {
        assert_eq!(events(&[(100, "!a a"), (200, "!a"), (220, "")]), ["a; !a", "resolved: a; !a"]);
    }

    #[test]
    fn neither_a_moments_return_nor_a_restart_resolves_an_outage() {
        let story = [(100, "a"), (200, ""), (205, "a"), (300, "restart"), (301, ""), (340, "a")];
        assert_eq!(events(&story), ["a"]);
    }
}
