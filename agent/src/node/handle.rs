//! How the rest of the agent talks to the routing thread. It never waits for them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Instant,
};

use anyhow::Context;
use odvr_routing::{
    Address, Conflict, Counters, Demand, Destination, Epoch, Link, Mode, Neighbor, Pending, Route,
    Router, Uplinks,
};
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    family::Family,
    kernel::Originals,
    settings::{Keys, Network},
};

pub(crate) enum Command {
    View(oneshot::Sender<View>),
    Demand(oneshot::Sender<BTreeMap<Destination, Demand>>),
    Mode(Mode),
    /// If the node cannot have them, it goes on with the old ones and says why.
    Configure(Arc<Network>, Keys, oneshot::Sender<anyhow::Result<()>>),
    Stop,
}

/// The node at one instant.
pub(crate) struct View {
    pub(crate) neighbors: Vec<Neighbor>,
    pub(crate) routes: Vec<Route>,
    pub(crate) pending: Vec<Pending>,
    pub(crate) offloaded: BTreeSet<Destination>,
    pub(crate) counters: Counters,
    pub(crate) host_counters: HostCounters,
    pub(crate) quarantined: bool,
    pub(crate) warnings: Vec<String>,
    pub(crate) epoch: Epoch,
    /// When the counters were last at zero, if they have started again.
    pub(crate) started: Option<Instant>,
    pub(crate) uplinks: Uplinks,
    pub(crate) gateways: BTreeMap<Family, Address>,
    pub(crate) conflicts: Vec<Conflict>,
}

impl View {
    /// As far as the router knows.
    pub(crate) fn of<P>(router: &Router<P>, quarantined: bool) -> Self {
        Self {
            neighbors: router.neighbors(),
            routes: router.routes(),
            pending: router.pending(),
            offloaded: BTreeSet::new(),
            counters: router.counters().clone(),
            host_counters: HostCounters::default(),
            quarantined,
            warnings: Vec::new(),
            epoch: router.epoch(),
            started: None,
            uplinks: Uplinks::NONE,
            gateways: BTreeMap::new(),
            conflicts: router.conflicts(),
        }
    }
}

/// What happens outside the router's sight.
#[derive(Clone, Debug, Default)]
pub(crate) struct HostCounters {
    pub(crate) packets_forwarded: u64,
    pub(crate) carried: Carried,
    pub(crate) frames_dropped: BTreeMap<&'static str, u64>,
    pub(crate) packets_dropped: BTreeMap<&'static str, u64>,
}

impl HostCounters {
    pub(super) fn drop_frame(&mut self, reason: &'static str) {
        *self.frames_dropped.entry(reason).or_default() += 1;
    }

    pub(super) fn drop_packets(&mut self, reason: &'static str, count: u64) {
        if count > 0 {
            *self.packets_dropped.entry(reason).or_default() += count;
        }
    }
}

/// Bytes of data that went to next hops.
#[derive(Clone, Debug, Default)]
pub struct Carried {
    pub(crate) total: u64,
    /// Only their growth is used, so they may start again from 0.
    pub(crate) by_link: BTreeMap<Link, u64>,
}

impl Carried {
    /// Counts a frame, or several.
    pub fn add(&mut self, via: Link, bytes: u64) {
        // Neighbours come and go.
        const MAX_LINKS: usize = 1024;
        if self.by_link.len() > MAX_LINKS {
            self.by_link.clear();
        }
        self.total += bytes;
        *self.by_link.entry(via).or_default() += bytes;
    }
}

/// What the routing thread publishes.
#[derive(Clone, Default)]
pub(super) struct Signals {
    /// The node answered a request for itself.
    pub(super) sought: watch::Sender<()>,
    /// A link, a gateway or a conflict came or went, or the quarantine ended.
    pub(super) news: watch::Sender<()>,
    pub(super) sysctl_originals: watch::Sender<Originals>,
}

#[derive(Clone)]
pub(crate) struct NodeHandle {
    pub(super) commands: mpsc::Sender<Command>,
    pub(super) signals: Signals,
}

impl NodeHandle {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Command>) {
        let (commands, inbox) = mpsc::channel(16);
        (Self { commands, signals: Signals::default() }, inbox)
    }
    pub(crate) async fn view(&self) -> Option<View> {
        let (answer, view) = oneshot::channel();
        self.commands.send(Command::View(answer)).await.ok()?;
        view.await.ok()
    }

    pub(crate) async fn take_demand(&self) -> BTreeMap<Destination, Demand> {
        let (answer, demand) = oneshot::channel();
        let _ = self.commands.send(Command::Demand(answer)).await;
        demand.await.unwrap_or_default()
    }

    pub(crate) async fn set_mode(&self, mode: Mode) {
        // A node that has stopped has no mode.
        let _ = self.commands.send(Command::Mode(mode)).await;
    }

    pub(crate) async fn configure(&self, network: Arc<Network>, keys: Keys) -> anyhow::Result<()> {
        let (answer, outcome) = oneshot::channel();
        let _ = self.commands.send(Command::Configure(network, keys, answer)).await;
        outcome.await.context("routing has stopped")?
    }

    pub(crate) fn sought(&self) -> watch::Receiver<()> {
        self.signals.sought.subscribe()
    }

    pub(crate) fn news(&self) -> watch::Receiver<()> {
        self.signals.news.subscribe()
    }

    pub(crate) fn sysctl_originals(&self) -> watch::Receiver<Originals> {
        self.signals.sysctl_originals.subscribe()
    }

    pub(crate) async fn ended(&self) {
        self.commands.closed().await;
    }
}
