//! Looks for faults in each snapshot, and opens an alert for those that last.

mod fault;
mod faults;
mod gateways;
mod incident;
mod incidents;
mod links;
mod reach;
pub(crate) mod silences;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use fault::{Fault, is_of_a_link};
use incidents::Incidents;
use odvr_proto::v1::{Alert, Silence};
use reach::Meshes;
use silences::Silences;
use tokio::sync::watch;

use crate::{
    journal::Journal,
    model::{AlertKind, Name, Node},
    refusal::Refusal,
    registry::Snapshot,
    store::{Database, StoreError},
    topology::{Graph, Part},
};

pub(crate) struct Alerts {
    incidents: Incidents,
    silences: Silences,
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
        let (incidents, silences) = (Incidents::load(db, delay)?, Silences::load(db)?);
        let meshes = Meshes::new(incidents.open().any(|it| it.kind() == AlertKind::Partition));
        let published = watch::Sender::default();
        let alerts = Self { incidents, silences, meshes, renames: 0, journal, published };
        alerts.publish();
        Ok(alerts)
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
        parts: &[Part],
        rates: &VecDeque<f64>,
    ) -> Option<Duration> {
        for [old, new] in fleet.renames.iter().skip(self.renames) {
            self.incidents.rename(old, new);
            self.silences.rename(old, new, &self.journal);
        }
        self.renames = fleet.renames.len();
        self.silences.expire(&self.journal);
        let meshes = self.meshes.update(fleet, graph);
        let faults = (reach::outages(fleet, graph).into_iter())
            .chain(reach::partitions(fleet, graph, &meshes, parts))
            .chain(meshes.iter().flat_map(|mesh| gateways::faults(fleet, mesh)))
            .chain(links::bad(fleet, graph, self.incidents.subjects(AlertKind::BadLink).collect()))
            .chain(links::flapping(fleet))
            .chain(faults::duplicates(fleet))
            .chain(faults::blocked_traffic(fleet))
            .chain(faults::clones(fleet))
            .chain(faults::spike(rates))
            .chain(faults::not_applied(fleet))
            .collect();
        let is_silenced =
            |it: &Fault| is_planned(fleet, it) || self.silences.until(it.kind, &it.nodes).is_some();
        self.incidents.update(
            fleet.now,
            faults,
            is_silenced,
            |it| is_unknowable(fleet, it),
            &self.journal,
        );
        self.publish();
        self.incidents.next_due()
    }

    /// Notes who has taken an alert on. With no name, nobody has.
    pub(crate) fn acknowledge(&mut self, id: u64, by: String) -> Result<(), Refusal> {
        let incident = self.incidents.find(id).ok_or(Refusal::UnknownAlert(id))?;
        incident.alert.acknowledged_by = by;
        incident.store(&self.journal);
        self.publish();
        Ok(())
    }

    pub(crate) fn silences(&self) -> Vec<Silence> {
        self.silences.all().cloned().collect()
    }

    /// Follows a silence that has been stored, or with `None` one that has been taken out.
    pub(crate) fn set_silence(&mut self, id: u64, silence: Option<Silence>) {
        self.silences.remove(id);
        silence.into_iter().for_each(|it| self.silences.insert(it));
        self.publish();
    }

    fn publish(&self) {
        let open = self.incidents.open().map(|it| Alert {
            silenced_until: self.silences.until(it.kind(), &it.alert.nodes),
            ..it.alert.clone()
        });
        self.published.send_replace(open.collect());
    }
}

/// Whether work on drained nodes explains a fault. A node that is cut off behind one is still news,
/// and so is a mesh that is left with no gateway.
fn is_planned(fleet: &Snapshot, fault: &Fault) -> bool {
    let is_drained = |name: &Name| fleet.node(name).is_some_and(Node::is_in_maintenance);
    match fault.kind {
        AlertKind::NoGateway => false,
        kind if is_of_a_link(kind) => fault.nodes.iter().any(is_drained),
        _ => !fault.nodes.is_empty() && fault.nodes.iter().all(is_drained),
    }
}

/// Whether a node that would have to say that an alert's fault is over cannot be heard. Switching a
/// node off does end a clash with it.
fn is_unknowable(fleet: &Snapshot, alert: &Alert) -> bool {
    let is_clash = matches!(
        AlertKind::named(&alert.kind),
        Some(AlertKind::DuplicateAddress | AlertKind::ClonedNode)
    );
    !is_clash && alert.nodes.iter().any(|name| fleet.node(name).is_some_and(|it| !it.online))
}
