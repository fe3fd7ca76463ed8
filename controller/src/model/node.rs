//! One enrolled node: what is wanted of it, and what it last said.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use ipnet::IpNet;
use odvr_common::cli::parse_bool;
use odvr_proto::{
    HEARTBEAT,
    v1::{self, DesiredState, Mode, NodeStatus, Outage},
};
use prost::Message;

use super::{
    Counters, Destination, Labels, MAX_NEIGHBORS, Name, Neighbors, Report, Reporting, Route,
    Status, Table, Traffic, routes::MAX_ROUTES,
};

/// One agent takes its own session over only after it has timed out, which is far less often.
const TAKEOVERS_OF_A_CLONE: usize = 6;
const TAKEOVER_WINDOW: Duration = Duration::from_secs(90);

/// What operators want of a node besides its mode. It is stored, so its tags stay for good.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct DesiredConfig {
    #[prost(btree_map = "string, string", tag = 1)]
    pub labels: Labels,
    /// The keys of those of the node's own labels that were removed.
    #[prost(string, repeated, tag = 2)]
    pub hidden_labels: Vec<String>,
    #[prost(btree_map = "string, string", tag = 3)]
    pub settings: Labels,
    /// Random, so that no restored backup uses one again. It is 0 until the first push.
    #[prost(uint64, tag = 4)]
    pub settings_revision: u64,
    /// The modes of single destinations, by their prefixes. Their revisions are random too.
    #[prost(btree_map = "string, message", tag = 5)]
    pub destinations: BTreeMap<String, DesiredState>,
    /// Until when the node had each of its last few names, in seconds since 1970.
    #[prost(btree_map = "string, uint64", tag = 6)]
    pub former_names: BTreeMap<String, u64>,
}

/// A node that is offline. It is stored, so its tags stay for good.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Absence {
    #[prost(message, required, tag = 1)]
    pub outage: Outage,
    /// The addresses of its last neighbours, so that a restart does not forget where it is.
    #[prost(string, repeated, tag = 2)]
    pub neighbors: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub name: Name,
    pub desired_state: DesiredState,
    pub desired_config: Arc<DesiredConfig>,
    pub status: Arc<Status>,
    /// `None` until the node first reports them to this run of the controller.
    pub counters: Option<Arc<Counters>>,
    /// The reading before, if the node has carried multicast.
    pub earlier_counters: Option<Arc<Counters>>,
    pub neighbors: Neighbors,
    pub routes: Table<Route>,
    pub traffic: Traffic,
    /// True from a session's first report, so that an online node always has its details.
    pub online: bool,
    pub last_seen: Option<Duration>,
    /// Set within a second of its going offline, or a while after a start that it has not answered.
    pub absence: Option<Arc<Absence>>,
    pub reporting: Reporting,
    /// When a mode of its in effect last changed.
    pub mode_changed: Duration,
    /// How many of its reports were held back, and sessions refused.
    pub times_limited: u64,
    /// When its last few sessions pushed out one that was still open, newest first.
    pub takeovers: VecDeque<Duration>,
    /// How often this run of the controller has renamed it, and when last.
    pub renames: (u32, Duration),
}

impl Node {
    /// A node that has not reported to this run of the controller.
    pub(crate) fn new(name: &str, stored: NodeStatus) -> Self {
        Self {
            name: name.into(),
            desired_state: DesiredState::default(),
            desired_config: Arc::default(),
            status: Status::new(NodeStatus { name: name.into(), ..stored }).into(),
            counters: None,
            earlier_counters: None,
            neighbors: Neighbors::default(),
            routes: Table::default(),
            traffic: Traffic::default(),
            online: false,
            last_seen: None,
            absence: None,
            reporting: Reporting::default(),
            mode_changed: Duration::ZERO,
            times_limited: 0,
            takeovers: VecDeque::new(),
            renames: (0, Duration::ZERO),
        }
    }

    /// Takes in a report. The first of a session is whole, so it replaces the tables.
    pub(crate) fn apply(&mut self, report: Report, is_first: bool) {
        if is_first {
            (self.neighbors.table, self.routes) = Default::default();
            self.reporting.longest_heartbeat = report.longest_heartbeat;
        }
        self.reporting.is_busy = report.is_busy;
        if let Some(status) = report.status {
            if status.switches_since(&self.status).next().is_some() {
                self.mode_changed = report.at;
            }
            self.status = status;
        }
        if let Some(latest) = report.counters {
            let earlier = self.counters.replace(latest.clone());
            self.earlier_counters =
                earlier.filter(|it| !latest.totals.groups.is_empty() && latest.continues(it));
        }
        self.neighbors.apply(report.at, report.neighbors);
        self.routes.apply(report.routes);
        self.traffic = report.traffic;
        (self.online, self.last_seen, self.absence) = (true, Some(report.at), None);
    }

    pub(crate) fn note_takeover(&mut self, now: Duration) {
        self.takeovers.push_front(now);
        self.takeovers.truncate(TAKEOVERS_OF_A_CLONE);
    }

    /// Whether two agents seem to fight over its session.
    pub(crate) fn is_cloned(&self, now: Duration) -> bool {
        self.takeovers.get(TAKEOVERS_OF_A_CLONE - 1).is_some_and(|&at| now < at + TAKEOVER_WINDOW)
    }

    pub(crate) fn rename(&mut self, name: Name, now: Duration) {
        let message = NodeStatus { name: name.to_string(), ..self.status.message.clone() };
        (self.name, self.status) = (name, Status::new(message).into());
        self.renames = (self.renames.0.saturating_add(1), now);
    }

    /// The name that it has settled on, if that is not the one that it is known by here.
    pub(crate) fn own_name(&self) -> Option<&Name> {
        self.status.own_name.as_ref().filter(|&it| *it != self.name && !self.settings_are_pending())
    }

    /// The addresses and LANs in the settings that are wanted of it.
    pub(crate) fn pushed_prefixes(&self) -> impl Iterator<Item = IpNet> {
        let nets = |name| {
            let list = self.desired_config.settings.get(name).into_iter();
            list.flat_map(|it| it.split(',')).filter_map(|it| it.trim().parse::<IpNet>().ok())
        };
        nets("address").map(|it| it.addr().into()).chain(nets("announce").map(|it| it.trunc()))
    }

    /// Whether it is drained, or is to be.
    pub(crate) fn is_in_maintenance(&self) -> bool {
        let wanted = || self.desired_config.settings.get("drain").and_then(|it| parse_bool(it));
        if self.settings_are_pending() {
            wanted() == Some(true)
        } else {
            self.status.message.drained
        }
    }

    /// What the node says is wrong, and what the controller has to add.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let name = self.own_name().map(|own| {
            format!("It calls itself {own:?}, and keeps its name here for as long as another node has that one.")
        });
        let tables = (self.neighbors.table.overflowed || self.routes.overflowed).then(|| {
            format!("The controller keeps only {MAX_NEIGHBORS} neighbours and {MAX_ROUTES} routes for a node; ask the node itself for the rest.")
        });
        self.status.message.warnings.iter().cloned().chain(name).chain(tables).collect()
    }

    /// Its first mesh address.
    pub(crate) fn address(&self) -> Option<IpAddr> {
        self.status.addresses.first().copied()
    }

    /// The addresses of the neighbours that it had last, if it has not reported since the
    /// controller started.
    pub(crate) fn remembered_neighbors(&self) -> impl Iterator<Item = IpAddr> {
        let absence = self.absence.iter().filter(|_| self.last_seen.is_none());
        absence.flat_map(|it| &it.neighbors).filter_map(|it| it.parse().ok())
    }

    /// Whether it was online when the controller stopped, and may still be dialling.
    pub(crate) fn is_expected(&self) -> bool {
        self.last_seen.is_none() && self.absence.is_none()
    }

    /// Whether it is a gateway whose way out works: for IPv4, unless its mesh has only IPv6.
    pub(crate) fn has_uplink(&self) -> bool {
        let family =
            if self.status.addresses.iter().any(IpAddr::is_ipv4) { "ipv4" } else { "ipv6" };
        self.online && self.status.message.uplinks.iter().any(|it| it == family)
    }

    /// The address of the gateway that it uses, for IPv4 if it has one for both.
    pub(crate) fn gateway(&self) -> Option<IpAddr> {
        self.status.message.gateways.values().next()?.parse().ok()
    }

    /// Whether it had this name at a time, which is in seconds since 1970.
    pub(crate) fn was_called(&self, name: &str, time: u64) -> bool {
        *self.name == *name
            || self.desired_config.former_names.get(name).is_some_and(|&it| time <= it)
    }

    /// Whether it can report seldom, and has reason to. The reports of the controller's own host
    /// cross no link.
    pub(crate) fn may_rest(&self) -> bool {
        self.reporting.longest_heartbeat > HEARTBEAT && !self.is_beside_controller()
    }

    /// Whether it runs on the controller's own host.
    pub(crate) fn is_beside_controller(&self) -> bool {
        let is_own = |it: IpAddr| it.is_loopback() || self.status.addresses.contains(&it);
        self.reporting.dialled.into_iter().flatten().any(is_own)
    }

    /// Whether it charges its signalling to destinations.
    pub(crate) fn charges(&self) -> bool {
        self.status.message.destination_modes
    }

    pub(crate) fn is_resting(&self) -> bool {
        self.reporting.heartbeat > HEARTBEAT
    }

    pub(crate) fn mode_is_pending(&self) -> bool {
        ![0, self.status.message.applied_revision].contains(&self.desired_state.revision)
    }

    /// What the controller wants of a destination, if the node has yet to confirm it.
    pub(crate) fn pending_state(&self, destination: &Destination) -> Option<DesiredState> {
        let all = Some(&self.desired_config.destinations).filter(|all| !all.is_empty())?;
        let state = *all.get(&destination.prefix.to_string())?;
        let can_have = self.status.message.destination_modes;
        (can_have && state.revision != destination.applied_revision).then_some(state)
    }

    /// A destination's own desired mode. It is unspecified if the destination inherits.
    pub(crate) fn own_mode(&self, destination: &Destination) -> Mode {
        match self.pending_state(destination) {
            Some(state) => state.mode(),
            None if destination.inherits => Mode::Unspecified,
            None => destination.desired_mode,
        }
    }

    /// The destinations that the node's own mode does not describe.
    fn destination_modes(&self) -> Vec<v1::DestinationMode> {
        let describe = |it: &Destination| {
            let (own, pending) = (self.own_mode(it), self.pending_state(it).is_some());
            let inherits = own == Mode::Unspecified;
            (pending || !inherits || it.mode != self.status.mode()).then(|| v1::DestinationMode {
                destination: it.prefix.to_string(),
                mode: it.mode.into(),
                desired_mode: if inherits { self.desired_mode() } else { own }.into(),
                inherits,
                overridden: it.overridden && !pending,
                reason: self.status.reason(it).into(),
                applied_revision: it.applied_revision,
                pending,
            })
        };
        self.status.destinations.iter().filter_map(describe).collect()
    }

    pub(crate) fn settings_are_pending(&self) -> bool {
        let status = &self.status.message;
        let settled = [0, status.settings_revision, status.refused_settings_revision];
        !settled.contains(&self.desired_config.settings_revision)
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.mode_is_pending()
            || self.settings_are_pending()
            || self.status.destinations.iter().any(|it| self.pending_state(it).is_some())
    }

    /// Why the node gave up the settings that are wanted now, if it did.
    pub(crate) fn settings_refusal(&self) -> Option<&str> {
        let (revision, status) = (self.desired_config.settings_revision, &self.status.message);
        let is_refused = ![0, status.settings_revision].contains(&revision)
            && revision == status.refused_settings_revision;
        is_refused.then_some(&status.settings_refusal)
    }

    /// Until an operator first changes a node, the controller wants what the node came with.
    pub(crate) fn desired_mode(&self) -> Mode {
        match self.status.message.desired_mode() {
            _ if self.desired_state.revision != 0 => self.desired_state.mode(),
            own if own != Mode::Unspecified && !self.status.message.overridden => own,
            _ => Mode::Auto,
        }
    }

    pub(crate) fn labels(&self) -> Labels {
        self.labels_with(&self.desired_config)
    }

    /// The labels that the node would have with this configuration.
    pub(crate) fn labels_with(&self, config: &DesiredConfig) -> Labels {
        let own = self.status.message.labels.iter();
        let shown = own.filter(|(key, _)| !config.hidden_labels.contains(key));
        shown.chain(&config.labels).map(|(key, value)| (key.clone(), value.clone())).collect()
    }

    pub(crate) fn matches(&self, selector: &Labels) -> bool {
        selector.is_empty() || {
            let labels = self.labels();
            selector.iter().all(|(key, value)| labels.get(key) == Some(value))
        }
    }

    /// The status, with the controller's own labels and warnings added.
    pub(crate) fn full_status(&self) -> NodeStatus {
        let (labels, warnings) = (self.labels(), self.warnings());
        NodeStatus { labels, warnings, ..self.status.message.clone() }
    }

    /// The counters, and the seconds for which they have counted. Both are zero until it reports.
    pub(crate) fn counters_and_uptime(&self) -> (v1::Counters, u64) {
        self.counters.as_ref().map(|it| (it.to_message(), it.uptime_seconds)).unwrap_or_default()
    }

    /// The node as lists show it.
    pub(crate) fn summary(&self, now: Duration) -> v1::Node {
        let status = &self.status.message;
        v1::Node {
            name: self.name.to_string(),
            address: self.address().map(|address| address.to_string()).unwrap_or_default(),
            online: self.online,
            mode: self.status.mode().into(),
            desired_mode: self.desired_mode().into(),
            pending: self.is_pending(),
            overridden: status.overridden,
            labels: self.labels(),
            protocol: status.protocol.clone(),
            version: status.version.clone(),
            last_seen_seconds: self.last_seen.map(|at| now.saturating_sub(at).as_secs()),
            desired_settings: self.desired_config.settings.clone(),
            applied_settings: status.settings.clone(),
            settings_refusal: self.settings_refusal().unwrap_or_default().into(),
            mode_reason: status.mode_reason.clone(),
            destinations: self.destination_modes(),
            drained: status.drained,
            former_names: self.desired_config.former_names.clone(),
            outage: self.absence.as_ref().map(|it| it.outage.clone()),
        }
    }
}
