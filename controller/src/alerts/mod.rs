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
    model::{AlertKind, Name},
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
}

pub(crate) struct Alerts {
    incidents: Incidents,
    meshes: Meshes,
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
        Ok(Self { incidents, meshes, journal, published })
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
        let faults = (reach::outages(fleet, graph).into_iter())
            .chain(self.meshes.partitions(fleet, graph))
            .chain(faults::duplicates(fleet))
            .chain(faults::flapping_links(fleet))
            .chain(faults::blocked_traffic(fleet))
            .chain(faults::clones(fleet))
            .chain(faults::spike(rates))
            .chain(faults::not_applied(fleet))
            .collect();
        self.incidents.update(fleet.now, faults, &self.journal);
        self.published.send_replace(self.incidents.open().cloned().collect());
        self.incidents.next_due()
    }
}
