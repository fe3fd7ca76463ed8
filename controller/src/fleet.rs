//! Every enrolled node, in memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use odvr_proto::{
    token::fingerprint,
    v1::{Mode, NodeStatus, SessionRequest},
};
use tokio::time::Instant;

use crate::{
    error::Refusal,
    handle::unix_time,
    history::{History, Sample},
    node::Node,
    store::{Identity, Store},
};

pub(crate) struct Fleet {
    pub nodes: BTreeMap<String, Node>,
    /// Names, by the fingerprint of each node's current certificate.
    names: HashMap<[u8; 32], String>,
    /// Nodes whose stored status is out of date.
    unsaved: BTreeSet<String>,
    pub history: History,
    /// How many dashboards are open.
    pub watchers: usize,
    pub started: Instant,
}

impl Fleet {
    pub(crate) fn load(store: &Store) -> sled::Result<Self> {
        let mut fleet = Self {
            nodes: BTreeMap::new(),
            names: HashMap::new(),
            unsaved: BTreeSet::new(),
            history: History::new(unix_time()),
            watchers: 0,
            started: Instant::now(),
        };
        for (name, identity) in store.all::<Identity>()? {
            let name = String::from_utf8_lossy(&name).into_owned();
            let desired = store.get(&name)?.unwrap_or_default();
            let node = Node::new(&name, desired, store.get(&name)?.unwrap_or_default());
            fleet.names.insert(fingerprint(&identity.certificate), name.clone());
            fleet.nodes.insert(name, node);
        }
        Ok(fleet)
    }

    /// Gives a name to the holder of a certificate. Of an earlier holder, only the desired
    /// state remains.
    pub(crate) fn admit(&mut self, name: &str, certificate: &[u8]) {
        let earlier = self.nodes.remove(name);
        if earlier.is_some() {
            self.names.retain(|_, holder| holder != name);
        }
        let desired = earlier.map(|node| node.desired).unwrap_or_default();
        self.nodes.insert(name.into(), Node::new(name, desired, NodeStatus::default()));
        self.names.insert(fingerprint(certificate), name.into());
    }

    pub(crate) fn name_of(&self, certificate: &[u8; 32]) -> Result<String, Refusal> {
        self.names.get(certificate).cloned().ok_or(Refusal::UnknownCertificate)
    }

    pub(crate) fn node(&mut self, name: &str) -> Result<&mut Node, Refusal> {
        if name.is_empty() {
            return Err(Refusal::NoNodeNamed);
        }
        self.nodes.get_mut(name).ok_or_else(|| Refusal::UnknownNode(name.into()))
    }

    /// Takes in a report that has been cleaned, unless its session was replaced meanwhile.
    pub(crate) fn record(&mut self, name: &str, session: u64, report: SessionRequest) {
        let Some(node) = self.nodes.get_mut(name).filter(|node| node.has_session(session)) else {
            return;
        };
        let now = self.started.elapsed();
        if let Some(counters) = &report.counters {
            let sample = Sample::new(now, report.uptime_seconds, counters);
            self.history.add_traffic(node.sample.as_ref(), &sample);
            node.sample = Some(sample);
        }
        if let Some(status) = &report.status {
            if lasting(status) != lasting(&node.status) {
                self.unsaved.insert(name.into());
            }
            if node.status.mode() != Mode::Unspecified && node.status.mode != status.mode {
                self.history.add_mode_change(now, name, status.mode());
            }
        }
        node.update(report);
    }

    pub(crate) fn renew_leases(&mut self) {
        if self.watchers > 0 {
            self.nodes.values_mut().for_each(Node::renew_lease);
        }
    }

    pub(crate) fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    pub(crate) fn take_unsaved(&mut self) -> Vec<(String, NodeStatus)> {
        let names = std::mem::take(&mut self.unsaved).into_iter();
        names
            .filter_map(|name| Some((name.clone(), lasting(&self.nodes.get(&name)?.status))))
            .collect()
    }
}

/// The part of a status that is worth a write to disk.
fn lasting(status: &NodeStatus) -> NodeStatus {
    NodeStatus {
        quarantined: false,
        warnings: Vec::new(),
        mode_reason: String::new(),
        uplinks: Vec::new(),
        gateways: BTreeMap::new(),
        conflicts: Vec::new(),
        ..status.clone()
    }
}
