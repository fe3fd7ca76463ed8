//! Tells the journal and the observers what happens to the members. It never waits for either.

use std::{net::IpAddr, ops::Range, sync::Arc, sync::mpsc, time::Duration};

use odvr_proto::v1::{Mode, NodeStatus, PreviousRun};
use parking_lot::RwLock;

use crate::{
    journal::Journal,
    model::{
        Absence, Charges, Counters, Demand, EventKind, LinkLog, Name, Neighbor, Node, Report,
        Status, Table, list,
    },
    store::Change,
};

/// Something about one node that a later snapshot would not show.
#[derive(Clone, Debug)]
pub(crate) enum Observation {
    /// The node opened a session by dialling this address of the controller's.
    Connected {
        dialled: IpAddr,
    },
    /// A session's first report has come.
    Arrived {
        previous_run: PreviousRun,
        uptime_seconds: u64,
        was_online: bool,
    },
    /// Its session has ended.
    Left {
        at: Duration,
        said_farewell: bool,
    },
    Links(Arc<LinkNews>),
    Counters {
        earlier: Option<Arc<Counters>>,
        latest: Arc<Counters>,
    },
    Demand(Arc<[Demand]>),
    /// What the node spent between two reports of one session.
    Charges {
        span: Range<Duration>,
        /// All of its signalling in that time.
        bytes: u64,
        charges: Arc<Charges>,
    },
    /// Some of the node's destinations are in another mode.
    Switched {
        at: Duration,
        old: Arc<Status>,
        new: Arc<Status>,
        /// Whether that happened while the node was offline, and so at some earlier time.
        was_offline: bool,
    },
    /// The node had another name until now.
    Renamed {
        from: Name,
    },
    /// The node was removed, or its name went to a new key. Later snapshots show that.
    Removed,
}

/// What one report says of a node's links.
#[derive(Debug)]
pub(crate) struct LinkNews {
    pub at: Duration,
    /// When the session's report before came.
    pub earlier: Option<Duration>,
    pub log: Option<Arc<LinkLog>>,
    /// As they are after the report.
    pub neighbors: Table<Neighbor>,
}

/// One observer's queue. Each node's rate limit bounds how fast it can grow.
pub(crate) type Observations = mpsc::Receiver<(Name, Observation)>;

pub(super) struct Publisher {
    pub journal: Arc<Journal>,
    observers: RwLock<Vec<mpsc::Sender<(Name, Observation)>>>,
}

impl Publisher {
    pub(super) fn new(journal: Arc<Journal>) -> Self {
        Self { journal, observers: RwLock::default() }
    }

    pub(super) fn subscribe(&self) -> Observations {
        let (sender, receiver) = mpsc::channel();
        self.observers.write().push(sender);
        receiver
    }

    pub(super) fn publish(&self, name: &Name, observation: Observation) {
        for observer in self.observers.read().iter() {
            let _ = observer.send((name.clone(), observation.clone()));
        }
    }

    /// Publishes what is new in a report. `node` has yet to take it in.
    pub(super) fn reported(&self, node: &Node, report: &Report, is_first: bool) {
        if is_first {
            let (previous_run, was_online) = (report.previous_run, node.online);
            let uptime_seconds = report.counters.as_ref().map_or(u64::MAX, |it| it.uptime_seconds);
            self.publish(
                &node.name,
                Observation::Arrived { previous_run, uptime_seconds, was_online },
            );
        }
        if node.absence.is_some() {
            self.journal.write(Change::default().remove::<Absence>(node.name.as_bytes()));
        }
        if let Some(status) = &report.status {
            self.status_reported(node, status, report.at);
        }
        if let Some(latest) = report.counters.clone() {
            let earlier = node.counters.clone();
            if let Some(earlier) = earlier.as_deref().filter(|_| node.online) {
                // A change of its settings starts an agent's counters afresh.
                let sent = latest.signalling_since(Some(earlier).filter(|it| latest.continues(it)));
                let bytes = sent.sum();
                let (span, charges) = (earlier.at..report.at, report.charges.clone());
                self.publish(&node.name, Observation::Charges { span, bytes, charges });
            }
            self.publish(&node.name, Observation::Counters { earlier, latest });
        }
        if !report.demand.is_empty() {
            self.publish(&node.name, Observation::Demand(report.demand.clone()));
        }
    }

    fn status_reported(&self, node: &Node, status: &Arc<Status>, at: Duration) {
        let (name, old, new) = (&node.name, &node.status.message, &status.message);
        let lasting = status.lasting();
        if lasting != node.status.lasting() {
            self.journal.write(Change::default().put(name.as_bytes(), &lasting));
        }
        let switched: Vec<_> = status.switches_since(&node.status).collect();
        if !switched.is_empty() {
            let (old, new, was_offline) = (node.status.clone(), status.clone(), !node.online);
            self.publish(name, Observation::Switched { at, old, new, was_offline });
        }
        for mode in [Mode::OnDemand, Mode::Proactive] {
            let now: Vec<Name> = (switched.iter().filter(|it| it.mode == mode))
                .map(|it| it.prefix.to_string().into())
                .collect();
            let phrase = match now.len() {
                0 => continue,
                all if all == status.destinations.len() => format!("now {mode}"),
                _ => format!("{} now {mode}", list(&now)),
            };
            self.journal.note(EventKind::ModeChanged, name, &phrase);
        }
        if ![0, old.refused_settings_revision].contains(&new.refused_settings_revision) {
            let phrase = format!("gave its new settings up: {}", new.settings_refusal);
            self.journal.note(EventKind::SettingsRefused, name, &phrase);
        }
    }

    pub(super) fn renamed(&self, from: Name, node: &Node) {
        // A status may still wait in the journal, under the old name.
        let key = node.name.as_bytes();
        let change = node.absence.iter().fold(forget(&from), |change, it| change.put(key, &**it));
        self.journal.write(change.put(key, &node.status.lasting()));
        self.publish(&node.name, Observation::Renamed { from });
    }

    pub(super) fn removed(&self, name: &Name) {
        // A status that still waits in the journal must not come back from it.
        self.journal.write(forget(name));
        self.publish(name, Observation::Removed);
    }
}

fn forget(name: &str) -> Change {
    Change::default().remove::<NodeStatus>(name).remove::<Absence>(name)
}
