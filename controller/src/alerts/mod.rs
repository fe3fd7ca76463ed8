//! Looks for faults in each snapshot, and opens an alert for those that last.

mod faults;
mod incidents;
mod reach;
mod webhook;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use incidents::Incidents;
use odvr_proto::v1::Alert;
use reach::Meshes;
use tokio::sync::watch;
pub(crate) use webhook::Webhook;

use crate::{
    journal::Journal,
    model::{AlertKind, Name, Node},
    registry::Snapshot,
    store::{Database, StoreError},
    topology::Graph,
};

/// Something that is wrong now.
struct Fault {
    kind: AlertKind,
    /// What it is known again by: nodes, or a link, or an address.
    subjects: Vec<Name>,
    nodes: Vec<Name>,
    text: String,
}

impl Fault {
    fn of_nodes(kind: AlertKind, nodes: Vec<Name>, text: String) -> Self {
        Self { kind, subjects: nodes.clone(), nodes, text }
    }

    /// Whether work on drained nodes explains it. A node that is cut off behind one is still news.
    fn is_silenced(&self, fleet: &Snapshot) -> bool {
        let is_drained = |name: &Name| fleet.node(name).is_some_and(Node::is_in_maintenance);
        match self.kind {
            AlertKind::FlappingLink => self.nodes.iter().any(is_drained),
            _ => !self.nodes.is_empty() && self.nodes.iter().all(is_drained),
        }
    }
}

pub(crate) struct Alerts {
    incidents: Incidents,
    meshes: Meshes,
    /// How many of the changes of name have been followed.
    renames: usize,
    journal: Arc<Journal>,
    published: watch::Sender<Arc<[Alert]>>,
}

impl Alerts {
    pub(crate) fn load(
        db: &Database,
        delay: Duration,
        journal: Arc<Journal>,
    ) -> Result<Self, StoreError> {
        let incidents = Incidents::load(db, delay)?;
        let meshes = Meshes::new(incidents.open().any(|it| it.kind == AlertKind::Partition.name()));
        let published = watch::Sender::new(incidents.open().cloned().collect());
        Ok(Self { incidents, meshes, renames: 0, journal, published })
    }

    /// The alerts that are open, oldest first, as of the last review.
    pub(crate) fn subscribe(&self) -> watch::Receiver<Arc<[Alert]>> {
        self.published.subscribe()
    }

    /// `rates` is the signalling for each node in the last hour's minutes, newest first. Returns
    /// when the next alert will open, if its fault lasts.
    pub(crate) fn review(
        &mut self,
        fleet: &Snapshot,
        graph: &Graph,
        rates: &VecDeque<f64>,
    ) -> Option<Duration> {
        for [old, new] in fleet.renames.iter().skip(self.renames) {
            self.incidents.rename(old, new);
        }
        self.renames = fleet.renames.len();
        let faults = (reach::outages(fleet, graph).into_iter())
            .chain(self.meshes.partitions(fleet, graph))
            .chain(faults::duplicates(fleet))
            .chain(faults::flapping_links(fleet))
            .chain(faults::blocked_traffic(fleet))
            .chain(faults::clones(fleet))
            .chain(faults::spike(rates))
            .chain(faults::not_applied(fleet))
            .collect();
        self.incidents.update(fleet.now, faults, |it| it.is_silenced(fleet), &self.journal);
        self.published.send_replace(self.incidents.open().cloned().collect());
        self.incidents.next_due()
    }
}
