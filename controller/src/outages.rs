//! Says why nodes go offline, and logs their going and their return.
//!
//! Only an agent that is stopped says why it leaves. For any other, its neighbours show where the
//! break is, but not whether the link or the node has failed. The node tells that when it is back.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use odvr_common::print::span;
use odvr_proto::v1::{Outage, PreviousRun};

use crate::{
    journal::Journal,
    model::{Absence, Cause, EventKind, Name, Node, list},
    registry::{Observation, Observations, Registry, Snapshot},
};

/// How long after a start the nodes have to dial again. Their longest pause is 20 s.
const START_GRACE: Duration = Duration::from_secs(30);
/// For so long a cause may still change, as neighbours miss the node. Later breaks are other breaks.
const SETTLING_TIME: Duration = Duration::from_secs(60);

pub(crate) struct Outages {
    observations: Observations,
    journal: Arc<Journal>,
    away: HashMap<Name, Away>,
}

struct Away {
    absence: Arc<Absence>,
    /// Until when its cause may change.
    settles: Duration,
}

/// What the neighbours of an offline node show.
#[derive(Clone)]
struct Finding {
    cause: Cause,
    text: String,
    link: Vec<String>,
    /// When the node that it is behind was missed, in seconds since 1970.
    cut_at: Option<u64>,
}

impl Finding {
    fn new(cause: Cause, text: impl Into<String>) -> Self {
        Self { cause, text: text.into(), link: Vec::new(), cut_at: None }
    }

    fn unknown() -> Self {
        Self::new(Cause::Unknown, "the cause is not known")
    }

    fn since(self, since: u64) -> Outage {
        let since = self.cut_at.map_or(since, |it| it.min(since));
        Outage { since, cause: self.cause.name().into(), text: self.text, link: self.link }
    }
}

impl Outages {
    pub(crate) fn new(registry: &Registry, journal: Arc<Journal>) -> Self {
        let stored = |node: &Arc<Node>| {
            Some((
                node.name.clone(),
                Away { absence: node.absence.clone()?, settles: Duration::ZERO },
            ))
        };
        let away = registry.snapshot().nodes.iter().filter_map(stored).collect();
        Self { observations: registry.observe(), journal, away }
    }

    pub(crate) fn review(&mut self, registry: &Registry) {
        // Taken first, so that the snapshot shows all that they tell of.
        let news = Vec::from_iter(self.observations.try_iter());
        let fleet = registry.snapshot();
        let unanswered = (fleet.nodes.iter())
            .filter(|it| fleet.now >= START_GRACE && it.is_expected() && it.address().is_some())
            .map(|it| {
                (it.name.clone(), Observation::Left { at: Duration::ZERO, said_farewell: false })
            });
        let news = Vec::from_iter(news.into_iter().chain(unanswered));

        let is_unsettled = |(_, it): &(&Name, &Away)| fleet.now < it.settles;
        let leaving =
            news.iter().filter(|it| matches!(it.1, Observation::Left { .. })).map(|it| &it.0);
        let recent = self.away.iter().filter(is_unsettled).map(|it| it.0).chain(leaving);
        let findings = find_causes(&fleet, recent);
        for (name, observation) in news {
            self.follow(&fleet, name, observation, &findings);
        }
        for (name, away) in self.away.iter_mut().filter(|it| fleet.now < it.1.settles) {
            let outage = &away.absence.outage;
            let found = findings.get(name).filter(|_| outage.cause != Cause::Stopped.name());
            if let Some(found) = found.filter(|it| it.text != outage.text) {
                Arc::make_mut(&mut away.absence).outage = found.clone().since(outage.since);
            }
            if fleet.node(name).is_some_and(|it| it.absence.as_ref() != Some(&away.absence)) {
                registry.member(name).iter().for_each(|it| it.explain(away.absence.clone()));
            }
        }
    }

    fn follow(
        &mut self,
        fleet: &Snapshot,
        name: Name,
        observation: Observation,
        findings: &HashMap<Name, Finding>,
    ) {
        match observation {
            Observation::Left { at, said_farewell } => {
                let finding = match said_farewell {
                    true => Finding::new(Cause::Stopped, "its agent was stopped"),
                    false => findings.get(&name).cloned().unwrap_or_else(Finding::unknown),
                };
                let phrase = format!("offline; {}", finding.text);
                self.journal.note_with_cause(
                    EventKind::NodeOffline,
                    Some(finding.cause),
                    &name,
                    &phrase,
                );
                let node = fleet.node(&name);
                let missed = node.and_then(|it| missed_at(fleet, it)).map_or(at, |it| it.min(at));
                let neighbors =
                    node.into_iter().flat_map(|it| it.neighbors.up()).filter_map(|it| it.address);
                let absence = Absence {
                    outage: finding.since(fleet.wall_time(missed)),
                    neighbors: neighbors.map(|it| it.to_string()).collect(),
                };
                self.away.insert(
                    name,
                    Away { absence: absence.into(), settles: fleet.now + SETTLING_TIME },
                );
            }
            Observation::Arrived { previous_run, uptime_seconds, was_online } => {
                let outage = self.away.remove(&name).map(|it| it.absence.outage.clone());
                let now = fleet.wall_time(fleet.now);
                let (kind, cause, phrase) = match (outage, restart(previous_run)) {
                    (Some(outage), restart) => {
                        let seconds = now.saturating_sub(outage.since);
                        let (cause, why) = restart.unwrap_or_else(|| {
                            hindsight(&outage, previous_run, uptime_seconds > seconds)
                        });
                        (
                            EventKind::NodeOnline,
                            Some(cause),
                            format!("online after {}; {why}", roughly(seconds)),
                        )
                    }
                    (None, Some((cause, why))) if was_online || cause != Cause::Unknown => {
                        (EventKind::NodeRestarted, Some(cause), format!("online; {why}"))
                    }
                    (None, _) if was_online => return,
                    (None, _) => (EventKind::NodeOnline, None, "online".into()),
                };
                self.journal.note_with_cause(kind, cause, &name, &phrase);
            }
            Observation::Renamed { from } => {
                self.away.remove(&from).map(|it| self.away.insert(name, it));
            }
            Observation::Removed => drop(self.away.remove(&name)),
            _ => {}
        }
    }
}

/// Whole minutes past two of them, so that nodes which return together share a line of the log.
fn roughly(seconds: u64) -> String {
    if seconds < 120 { span(seconds) } else { span(seconds / 60 * 60) }
}

/// What an agent that has started again says of its last run.
fn restart(previous_run: PreviousRun) -> Option<(Cause, String)> {
    let (cause, text) = match previous_run {
        PreviousRun::Unspecified | PreviousRun::Continues => return None,
        PreviousRun::Unknown => {
            (Cause::Unknown, "its agent has started again, and does not know how it ended")
        }
        PreviousRun::Stopped => (Cause::Stopped, "its agent had been stopped"),
        PreviousRun::Crashed => (Cause::Crashed, "its agent had crashed, or been killed"),
        PreviousRun::Rebooted => (Cause::Rebooted, "its host had been rebooted"),
        PreviousRun::Reset => {
            (Cause::Rebooted, "its host had rebooted with no warning, as after a power cut")
        }
    };
    Some((cause, text.into()))
}

/// Why a node was away that tells of no restart. `is_older` says whether its counters are older than
/// the outage, which is all that an agent of the first release shows.
fn hindsight(outage: &Outage, previous_run: PreviousRun, is_older: bool) -> (Cause, String) {
    match &outage.link[..] {
        _ if previous_run != PreviousRun::Continues && !is_older => {
            (Cause::Unknown, "its agent has started again, and does not say why".into())
        }
        [a, b] => {
            (Cause::CutOff, format!("it had been cut off behind the link between {a} and {b}"))
        }
        _ if outage.cause == Cause::CutOff.name() => {
            (Cause::CutOff, format!("it had been {}", outage.text))
        }
        _ => (Cause::CutOff, "it ran all the time, but could not reach the controller".into()),
    }
}

/// The nodes that a node last said that it had links to.
fn neighbors<'a>(fleet: &'a Snapshot, node: &'a Node) -> impl Iterator<Item = &'a Node> {
    node.neighbors.up().filter_map(|it| fleet.owner(it.address?)).filter(|it| it.name != node.name)
}

/// When the last of its neighbours lost a node, if that was after its last report.
fn missed_at(fleet: &Snapshot, node: &Node) -> Option<Duration> {
    let losses = neighbors(fleet, node).flat_map(|it| it.neighbors.lost(fleet.now));
    let last = losses.filter(|it| node.status.addresses.contains(&it.1)).map(|it| it.0).max();
    last.filter(|&at| Some(at) >= node.last_seen)
}

/// Looks for the causes of the nodes that have lately gone offline. Those at the edge of the working
/// mesh have their own, and the others are cut off behind the nearest of those.
fn find_causes<'a>(
    fleet: &Snapshot,
    recent: impl Iterator<Item = &'a Name>,
) -> HashMap<Name, Finding> {
    let offline = recent.filter_map(|name| fleet.node(name)).filter(|it| !it.online);
    let mut unexplained: HashMap<_, _> = offline.map(|it| (&it.name, it)).collect();
    let mut edge =
        Vec::from_iter(unexplained.values().filter_map(|&it| Some((it, at_edge(fleet, it)?))));
    edge.sort_by_key(|it| &it.0.name);
    let (mut findings, mut queue) = (HashMap::new(), VecDeque::new());
    for (node, own) in edge {
        let has_stopped =
            node.absence.as_ref().is_some_and(|it| it.outage.cause == Cause::Stopped.name());
        let behind = match &own.link[..] {
            [a, b] if !has_stopped => Finding {
                text: format!("cut off behind the link between {a} and {b}"),
                ..own.clone()
            },
            _ => Finding::new(Cause::CutOff, format!("cut off behind {}", node.name)),
        };
        unexplained.remove(&node.name);
        findings.insert(node.name.clone(), own);
        let missed = missed_at(fleet, node).map(|it| fleet.wall_time(it));
        let cut_at = node.absence.as_ref().map(|it| it.outage.since).or(missed);
        queue.push_back((node, Finding { cut_at, ..behind }));
    }
    while let Some((node, behind)) = queue.pop_front() {
        for next in neighbors(fleet, node).filter_map(|it| unexplained.remove(&it.name)) {
            let heard = next.last_seen.map(|it| fleet.wall_time(it));
            let cut_at = behind.cut_at.map(|it| it.max(heard.unwrap_or(0)));
            findings.insert(next.name.clone(), Finding { cut_at, ..behind.clone() });
            queue.push_back((next, behind.clone()));
        }
    }
    findings
}

/// What an offline node's neighbours say of it, if any of them is online.
fn at_edge(fleet: &Snapshot, node: &Node) -> Option<Finding> {
    let mut online = Vec::from_iter(neighbors(fleet, node).filter(|it| it.online));
    online.sort_by_key(|it| &it.name);
    online.dedup_by_key(|it| &it.name);
    let names = Vec::from_iter(online.iter().map(|it| it.name.clone()));
    Some(match &names[..] {
        [] => return None,
        // Neighbours take a while to miss a node, so this shows nothing yet.
        _ if online.iter().any(|it| it.neighbors.hears(&node.status.addresses)) => {
            Finding::unknown()
        }
        [only] => {
            let (a, b) = (only.min(&node.name), only.max(&node.name));
            let text =
                format!("cut off behind the link between {a} and {b}, unless it is down itself");
            Finding {
                link: vec![a.to_string(), b.to_string()],
                ..Finding::new(Cause::CutOff, text)
            }
        }
        all => {
            let text =
                format!("{} have all lost it, so it may have crashed or lost its power", list(all));
            Finding::new(Cause::Unknown, text)
        }
    })
}
