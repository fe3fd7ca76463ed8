//! What the mesh and each node have sent lately.

use std::{collections::HashMap, time::Duration};

use odvr_routing::Kind;
use serde::Serialize;
use utoipa::ToSchema;

use super::series::Series;
use crate::{
    model::{Demand, Growth, Name, Node, SignallingKind},
    registry::Snapshot,
};

const RATE_WINDOW: f64 = 60.0;
/// A shorter time has too few hellos to give their rate.
const MIN_IDLE_SAMPLE: f64 = 10.0;
const SEARCH_WINDOW: f64 = 600.0;

/// How the mesh is.
#[derive(Debug, Serialize, ToSchema)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Summary {
    /// Nodes that have joined.
    pub nodes_enrolled: usize,
    /// Nodes in touch with the controller.
    pub nodes_online: usize,
    /// What the nodes that are online sent over the last minute.
    #[serde(flatten)]
    pub sent: Rates,
    /// Discoveries in the last ten minutes.
    pub discoveries: u64,
    /// The mean wait of those that met no trouble. Absent if there was none.
    pub discovery_wait_milliseconds: Option<f64>,
    /// Repairs in the last ten minutes.
    pub repairs: u64,
}

/// How fast a node, or a mesh, sends.
#[derive(Debug, Serialize, ToSchema)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Rates {
    /// Signalling, with its Ethernet headers.
    pub signalling_bytes_per_second: u64,
    /// Data, counted at each hop. It includes reports to the controller.
    pub data_bytes_per_second: u64,
}

/// One node's share of the airtime.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Spender {
    /// Its name.
    pub node: String,
    /// What it sent over the last minute.
    #[serde(flatten)]
    pub sent: Rates,
    /// The kind of signalling on which it has spent most since it started.
    pub main_kind: String,
}

/// Ten seconds of one node.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Reading {
    /// Its name.
    pub node: String,
    /// The end of those seconds, in seconds since 1970.
    pub time: u64,
    /// What it sent in those seconds.
    #[serde(flatten)]
    pub sent: Rates,
}

impl From<[f64; 2]> for Rates {
    fn from(rates: [f64; 2]) -> Self {
        let [signalling_bytes_per_second, data_bytes_per_second] = rates.map(whole);
        Self { signalling_bytes_per_second, data_bytes_per_second }
    }
}

fn whole(amount: f64) -> u64 {
    amount.round() as u64
}

/// The last hour, in steps of ten seconds.
#[derive(Default)]
pub(super) struct Activity {
    /// Each node's bytes of signalling and of data.
    sent: HashMap<Name, Series<2>>,
    /// The whole mesh's discoveries and repairs.
    searches: Series<2>,
    /// The discoveries that met no trouble, and the seconds that they took.
    waits: Series<2>,
    /// The lowest rate at which each node has sent hellos, in bytes a second.
    idle_rates: HashMap<Name, f64>,
}

impl Activity {
    /// Adds what a node reported at `now`.
    pub(super) fn add(&mut self, node: Name, now: f64, growth: &Growth) {
        let signalling = growth.signalling_bytes.iter().map(|(_, bytes)| bytes as f64).sum();
        if growth.seconds >= MIN_IDLE_SAMPLE {
            let hellos = growth.signalling_bytes.get(&SignallingKind::Known(Kind::Hello));
            let lowest = self.idle_rates.entry(node.clone()).or_insert(f64::INFINITY);
            *lowest = lowest.min(hellos as f64 / growth.seconds);
        }
        let sent = self.sent.entry(node).or_default();
        sent.add(now - growth.seconds..now, [signalling, growth.data_bytes as f64]);
        self.searches.add(now..now, [growth.discoveries, growth.repairs].map(|it| it as f64));
    }

    pub(super) fn add_waits(&mut self, now: Duration, demand: &[Demand]) {
        let now = now.as_secs_f64();
        for it in demand.iter().filter(|it| it.discoveries > 0) {
            self.waits.add(now..now, [it.discoveries as f64, it.wait.as_secs_f64()]);
        }
    }

    pub(super) fn rename(&mut self, old: &str, new: &Name) {
        self.sent.remove(old).map(|it| self.sent.insert(new.clone(), it));
        self.idle_rates.remove(old).map(|it| self.idle_rates.insert(new.clone(), it));
    }

    pub(super) fn forget(&mut self, node: &str) {
        self.sent.remove(node);
        self.idle_rates.remove(node);
    }

    /// For each node that reports seldom, when it last did, and what it sends while it is idle.
    pub(super) fn unreported(&self, fleet: &Snapshot) -> impl Iterator<Item = (Duration, f64)> {
        let of =
            |node: &Node| Some((node.counters.as_ref()?.at, *self.idle_rates.get(&node.name)?));
        fleet.online().filter(|node| node.may_rest()).filter_map(of)
    }

    fn rates(&self, node: &Node) -> [f64; 2] {
        self.sent.get(&node.name).map(|it| it.rates(RATE_WINDOW)).unwrap_or_default()
    }

    pub(super) fn summary(&self, fleet: &Snapshot) -> Summary {
        let rates = fleet.online().map(|node| self.rates(node));
        let since = fleet.now.as_secs_f64() - SEARCH_WINDOW;
        let ([discoveries, repairs], [timed, wait]) =
            (self.searches.since(since).0, self.waits.since(since).0);
        Summary {
            nodes_enrolled: fleet.nodes.len(),
            nodes_online: fleet.online().count(),
            sent: rates.fold([0.0; 2], |sum, it| [sum[0] + it[0], sum[1] + it[1]]).into(),
            discoveries: whole(discoveries),
            discovery_wait_milliseconds: (whole(timed) > 0)
                .then(|| (wait / timed * 1e4).round() / 10.0),
            repairs: whole(repairs),
        }
    }

    pub(super) fn spender(&self, node: &Node) -> Spender {
        let kinds = node.counters.iter().flat_map(|it| it.signalling_bytes.iter());
        let main = kinds.max_by_key(|(_, bytes)| *bytes);
        Spender {
            node: node.name.to_string(),
            sent: self.rates(node).into(),
            main_kind: main.map(|(kind, _)| kind.as_ref().into()).unwrap_or_default(),
        }
    }

    /// `started` is when the controller started, in seconds since 1970.
    pub(super) fn readings(&self, node: &str, started: f64) -> Vec<Reading> {
        let describe = |(at, rates): (f64, [f64; 2])| Reading {
            node: node.into(),
            time: (started + at) as u64,
            sent: rates.into(),
        };
        self.sent.get(node).into_iter().flat_map(Series::points).map(describe).collect()
    }
}
