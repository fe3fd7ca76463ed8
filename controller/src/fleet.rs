//! Every enrolled node, in memory, and where their reports go.

use std::{
    cell::OnceCell,
    collections::{BTreeMap, BTreeSet, HashMap},
    net::IpAddr,
    time::Duration,
};

use ipnet::IpNet;
use odvr_proto::v1::{Mode, NodeStatus, SessionRequest};
use tokio::time::Instant;

use crate::{
    alerts::Alerts,
    handle::unix_time,
    journal::Journal,
    node::Node,
    policy::Tuning,
    refusal::Refusal,
    steering::Steering,
    store::{Change, Identity, Restored, Rotation, SOLE, Store},
    telemetry::{Chart, Minutes, Sample, Searches, Spans, activity},
};

/// What a dashboard asks of the whole fleet. Each report crosses the mesh.
const WATCHED_REPORTS_PER_SECOND: usize = 200;

pub(crate) struct Fleet {
    pub nodes: BTreeMap<String, Node>,
    /// Names, by address or LAN. Emptied when it may be wrong.
    owners: OnceCell<HashMap<IpNet, String>>,
    /// Nodes whose stored status is out of date.
    unsaved: BTreeSet<String>,
    pub journal: Journal,
    pub chart: Chart,
    pub minutes: Minutes,
    pub searches: Searches,
    pub steering: Steering,
    pub alerts: Alerts,
    pub rotation: Option<Rotation>,
    pub restored: Restored,
    pub spans: Spans,
    /// How many dashboards are open.
    pub watchers: usize,
    pub started: Instant,
}

impl Fleet {
    pub(crate) fn load(
        store: &Store,
        tuning: Tuning,
        alert_delay: Duration,
        spans: Spans,
    ) -> sled::Result<Self> {
        let mut nodes = BTreeMap::new();
        for (name, identity) in store.all::<Identity>()? {
            let name = String::from_utf8_lossy(&name).into_owned();
            let wanted =
                (store.get(&name)?.unwrap_or_default(), store.get(&name)?.unwrap_or_default());
            let node = Node::new(
                &name,
                identity.public_key,
                wanted,
                store.get(&name)?.unwrap_or_default(),
            );
            nodes.insert(name, node);
        }
        Ok(Self {
            nodes,
            owners: OnceCell::new(),
            unsaved: BTreeSet::new(),
            journal: Journal::load(store)?,
            chart: Chart::resume(store.get(SOLE)?, unix_time()),
            minutes: Minutes::load(store)?,
            searches: Searches::default(),
            steering: Steering::load(store, tuning)?,
            alerts: Alerts::load(store, alert_delay)?,
            rotation: store.get(SOLE)?,
            restored: store.get(SOLE)?.unwrap_or_default(),
            spans,
            watchers: 0,
            started: Instant::now(),
        })
    }

    /// Gives a name to the holder of a key. Of an earlier holder, only what is wanted of it remains.
    pub(crate) fn admit(&mut self, name: &str, public_key: Vec<u8>) {
        let wanted = self.remove(name).map(|it| (it.desired, it.wishes)).unwrap_or_default();
        self.nodes.insert(name.into(), Node::new(name, public_key, wanted, NodeStatus::default()));
    }

    /// Its session ends when the node is dropped.
    pub(crate) fn remove(&mut self, name: &str) -> Option<Node> {
        let node = self.nodes.remove(name)?;
        self.owners.take();
        self.steering.forget(name);
        Some(node)
    }

    pub(crate) fn node(&mut self, name: &str) -> Result<&mut Node, Refusal> {
        if name.is_empty() {
            return Err(Refusal::NoNodeNamed);
        }
        self.nodes.get_mut(name).ok_or_else(|| Refusal::UnknownNode(name.into()))
    }

    /// The node that has this address or LAN.
    pub(crate) fn owner(&self, destination: impl Into<IpNet>) -> Option<&str> {
        let owners = self.owners.get_or_init(|| {
            let mut nodes: Vec<_> = self.nodes.iter().collect();
            // An address that was handed on belongs to whichever holder was seen last.
            nodes.sort_by_key(|(_, node)| (node.online, node.last_seen));
            let claims = nodes
                .into_iter()
                .map(|(name, node)| node.destinations().map(|it| (it, name.clone())));
            claims.flatten().collect()
        });
        owners.get(&destination.into()).map(String::as_str)
    }

    pub(crate) fn owner_of_text(&self, address: &str) -> Option<&str> {
        self.owner(address.parse::<IpAddr>().ok()?)
    }

    /// Takes in a report that has been cleaned, unless its session was replaced meanwhile.
    pub(crate) fn record(&mut self, name: &str, session: u64, mut report: SessionRequest) {
        let Some(node) = self.nodes.get_mut(name).filter(|node| node.has_session(session)) else {
            return;
        };
        let now = self.started.elapsed();
        if let Some(counters) = &report.counters {
            let sample = Sample::new(now, report.uptime_seconds, counters);
            self.chart.add_traffic(node.sample.as_ref(), &sample);
            if let Some(growth) = sample.since(node.sample.as_ref()) {
                activity::add(&mut node.sent, &mut self.searches, now.as_secs_f64(), &growth);
                self.minutes.add(&growth);
                self.steering.add(&growth);
            }
            node.sample = Some(sample);
        }
        if !node.online {
            self.journal.note("node-online", name, "online");
        }
        if let Some(new) = &report.status {
            let old = &node.status;
            if lasting(new) != lasting(old) {
                self.unsaved.insert(name.into());
            }
            if !node.online || (&new.addresses, &new.lans) != (&old.addresses, &old.lans) {
                self.owners.take();
            }
            if old.mode() != Mode::Unspecified && old.mode != new.mode {
                self.chart.add_mode_change(now, name, new.mode());
                self.journal.note("mode-changed", name, &format!("now {}", new.mode()));
            }
            if ![0, old.refused_settings_revision].contains(&new.refused_settings_revision) {
                let phrase = format!("gave its new settings up: {}", new.settings_refusal);
                self.journal.note("settings-refused", name, &phrase);
            }
        }
        let (demand, applying) = (std::mem::take(&mut report.demand), report.apply_microseconds);
        node.update(report);
        self.spans.end_if_applied(node, Duration::from_micros(applying));
        self.steering.add_demand(name, demand);
    }

    /// The seconds between a node's reports while someone looks.
    pub(crate) fn watch_interval(&self) -> u32 {
        self.nodes.len().div_ceil(WATCHED_REPORTS_PER_SECOND) as u32
    }

    pub(crate) fn renew_leases(&mut self) {
        if self.watchers > 0 {
            let interval = self.watch_interval();
            self.nodes.values_mut().for_each(|node| node.renew_lease(interval));
        }
    }

    pub(crate) fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty() || !self.journal.is_empty()
    }

    pub(crate) fn take_unsaved(&mut self) -> Change {
        let names = std::mem::take(&mut self.unsaved);
        let nodes = names.iter().filter_map(|name| self.nodes.get_key_value(name));
        nodes.fold(self.journal.take(), |all, (name, node)| all.put(name, &lasting(&node.status)))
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
