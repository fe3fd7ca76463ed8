//! Tells the journal and the observers what happens to the members. It never waits for either.

use std::{net::IpAddr, sync::Arc, sync::mpsc, time::Duration};

use odvr_proto::v1::{Mode, NodeStatus};
use parking_lot::RwLock;

use crate::{
    journal::Journal,
    model::{Counters, Demand, EventKind, Name, Node, Report, Status},
    store::Change,
};

/// Something about one node that a later snapshot would not show.
#[derive(Clone, Debug)]
pub(crate) enum Observation {
    /// The node opened a session by dialling this address of the controller's.
    Connected {
        dialled: IpAddr,
    },
    Counters {
        earlier: Option<Arc<Counters>>,
        latest: Arc<Counters>,
    },
    Demand(Arc<[Demand]>),
    ModeChanged {
        at: Duration,
        mode: Mode,
    },
    /// The node was removed, or its name went to a new key. Later snapshots show that.
    Removed,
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
    pub(super) fn reported(&self, node: &Node, report: &Report) {
        if !node.online {
            self.journal.note(EventKind::NodeOnline, &node.name, "online");
        }
        if let Some(latest) = report.counters.clone() {
            let earlier = node.counters.clone();
            self.publish(&node.name, Observation::Counters { earlier, latest });
        }
        if !report.demand.is_empty() {
            self.publish(&node.name, Observation::Demand(report.demand.clone()));
        }
        if let Some(status) = &report.status {
            self.status_reported(node, status, report.at);
        }
    }

    fn status_reported(&self, node: &Node, status: &Status, at: Duration) {
        let (name, old, new) = (&node.name, &node.status.message, &status.message);
        let lasting = status.lasting();
        if lasting != node.status.lasting() {
            self.journal.write(Change::default().put(name.as_bytes(), &lasting));
        }
        if old.mode() != Mode::Unspecified && old.mode != new.mode {
            self.publish(name, Observation::ModeChanged { at, mode: new.mode() });
            self.journal.note(EventKind::ModeChanged, name, &format!("now {}", new.mode()));
        }
        if ![0, old.refused_settings_revision].contains(&new.refused_settings_revision) {
            let phrase = format!("gave its new settings up: {}", new.settings_refusal);
            self.journal.note(EventKind::SettingsRefused, name, &phrase);
        }
    }

    pub(super) fn removed(&self, name: &Name) {
        // A status that still waits in the journal must not come back from it.
        self.journal.write(Change::default().remove::<NodeStatus>(name.as_bytes()));
        self.publish(name, Observation::Removed);
    }
}
