//! One enrolled node: what is wanted of it, and what it last said.

pub(crate) mod allowance;
mod link;
mod tables;

use std::{collections::BTreeMap, net::IpAddr};

use allowance::Allowance;
use ipnet::IpNet;
use link::Link;
pub(crate) use link::REFRESH_WAIT;
use odvr_proto::v1::{
    self, Confirmation, Counters, DesiredState, Mode, NodeStatus, SessionRequest,
    session_response::Command,
};
pub(crate) use tables::FLAP_WINDOW;
use tables::Tables;
use tokio::{sync::watch, time::Instant};

use crate::{
    report::{MAX_NEIGHBORS, MAX_ROUTES},
    store::{Restored, Wishes},
    telemetry::{Delivery, Sample, Sent},
};

pub(crate) type Labels = BTreeMap<String, String>;

pub(crate) struct Node {
    pub public_key: Vec<u8>,
    pub desired: DesiredState,
    pub wishes: Wishes,
    pub status: NodeStatus,
    pub counters: Counters,
    /// The last reading of the counters.
    pub sample: Option<Sample>,
    pub sent: Sent,
    pub tables: Tables,
    pub last_seen: Option<Instant>,
    /// From a session's first report, so that an online node always has its details.
    pub online: bool,
    pub link: Option<Link>,
    pub allowance: Allowance,
    /// Reports that were held back, and sessions that were refused.
    pub times_limited: u64,
    /// A change of mode that is being traced.
    pub delivery: Option<Delivery>,
    /// Signalled after each report, and when a session ends.
    pub changed: watch::Sender<()>,
}

impl Node {
    pub(crate) fn new(
        name: &str,
        public_key: Vec<u8>,
        (desired, wishes): (DesiredState, Wishes),
        status: NodeStatus,
    ) -> Self {
        Self {
            public_key,
            desired,
            wishes,
            status: NodeStatus { name: name.into(), ..status },
            counters: Counters::default(),
            sample: None,
            sent: Sent::default(),
            tables: Tables::default(),
            last_seen: None,
            online: false,
            link: None,
            allowance: Allowance::full(Instant::now()),
            times_limited: 0,
            delivery: None,
            changed: watch::Sender::new(()),
        }
    }

    pub(crate) fn update(&mut self, mut report: SessionRequest) {
        let Some(link) = &mut self.link else { return };
        if link.hear(&mut report) {
            self.tables.clear();
            self.counters = Counters::default();
        }
        if let Some(status) = report.status.take() {
            self.status = status;
        }
        if let Some(counters) = report.counters.take() {
            self.counters = counters;
        }
        let revision = report.trial_revision;
        self.tables.update(report);
        self.online = true;
        self.last_seen = Some(Instant::now());
        self.push_settings();
        if revision != 0 && revision == self.wishes.settings_revision {
            self.send(Command::Confirmation(Confirmation { revision }));
        }
        self.changed.send_replace(());
    }

    /// The desired state that a change of mode would lead to.
    pub(crate) fn next_desired(
        &self,
        mode: Mode,
        Restored { revisions_above }: Restored,
    ) -> DesiredState {
        let mut revision = self.desired.revision.max(revisions_above) + 1;
        // After an old copy of the state folder is put back, a node may already hold this number for another mode.
        if revision == self.status.applied_revision {
            revision += 1;
        }
        DesiredState { revision, mode: mode.into() }
    }

    pub(crate) fn mode_is_pending(&self) -> bool {
        ![0, self.status.applied_revision].contains(&self.desired.revision)
    }

    pub(crate) fn settings_are_pending(&self) -> bool {
        let settled = [0, self.status.settings_revision, self.status.refused_settings_revision];
        !settled.contains(&self.wishes.settings_revision)
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.mode_is_pending() || self.settings_are_pending()
    }

    /// Why it gave up the settings that are wanted now, if it did.
    pub(crate) fn settings_refusal(&self) -> Option<&str> {
        let revision = self.wishes.settings_revision;
        let is_refused = ![0, self.status.settings_revision].contains(&revision)
            && revision == self.status.refused_settings_revision;
        is_refused.then_some(&self.status.settings_refusal)
    }

    /// Its mesh addresses.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.status.addresses.iter().filter_map(|it| Some(it.parse::<IpNet>().ok()?.addr()))
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        self.addresses().next()
    }

    /// Its addresses and its LANs.
    pub(crate) fn destinations(&self) -> impl Iterator<Item = IpNet> {
        let lans = self.status.lans.iter().filter_map(|it| it.parse().ok());
        self.addresses().map(IpNet::from).chain(lans)
    }

    pub(crate) fn mode(&self) -> Mode {
        if self.status.mode() == Mode::Proactive { Mode::Proactive } else { Mode::OnDemand }
    }

    /// Until an operator first changes a node, the controller wants what the node came with.
    pub(crate) fn desired_mode(&self) -> Mode {
        match self.status.desired_mode() {
            _ if self.desired.revision != 0 => self.desired.mode(),
            own if own != Mode::Unspecified && !self.status.overridden => own,
            _ => Mode::Auto,
        }
    }

    /// Its own, as they would be with these wishes.
    pub(crate) fn labels_with(&self, wishes: &Wishes) -> Labels {
        let own = self.status.labels.iter().filter(|(key, _)| !wishes.hidden_labels.contains(key));
        own.chain(&wishes.labels).map(|(key, value)| (key.clone(), value.clone())).collect()
    }

    pub(crate) fn matches(&self, selector: &Labels) -> bool {
        selector.is_empty() || {
            let labels = self.labels_with(&self.wishes);
            selector.iter().all(|(key, value)| labels.get(key) == Some(value))
        }
    }

    /// The status, with the controller's own labels and warnings added.
    pub(crate) fn full_status(&self) -> NodeStatus {
        let mut status =
            NodeStatus { labels: self.labels_with(&self.wishes), ..self.status.clone() };
        status.warnings.extend(self.tables.overflowed.then(|| {
            format!("The controller keeps only {MAX_NEIGHBORS} neighbours and {MAX_ROUTES} routes for a node; ask the node itself for the rest.")
        }));
        status
    }

    pub(crate) fn summary(&self) -> v1::Node {
        v1::Node {
            name: self.status.name.clone(),
            address: self.address().map(|address| address.to_string()).unwrap_or_default(),
            online: self.online,
            mode: self.mode().into(),
            desired_mode: self.desired_mode().into(),
            pending: self.is_pending(),
            overridden: self.status.overridden,
            labels: self.labels_with(&self.wishes),
            protocol: self.status.protocol.clone(),
            version: self.status.version.clone(),
            last_seen_seconds: self.last_seen.map(|at| at.elapsed().as_secs()),
            desired_settings: self.wishes.settings.clone(),
            applied_settings: self.status.settings.clone(),
            settings_refusal: self.settings_refusal().unwrap_or_default().into(),
            mode_reason: self.status.mode_reason.clone(),
        }
    }
}
