//! What the mesh and each node have sent lately.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Series, Totals};
use crate::{Handle, node::Node};

const RATE_WINDOW: f64 = 60.0;
const SEARCH_WINDOW: f64 = 600.0;

/// Bytes of signalling and of data.
pub(crate) type Sent = Series<2>;
/// Discoveries, the microseconds that they took, and repairs.
pub(crate) type Searches = Series<3>;

/// How the mesh is.
#[derive(Debug, Serialize, ToSchema)]
pub struct Summary {
    /// Nodes that have joined.
    pub nodes_enrolled: usize,
    /// Those in touch with the controller.
    pub nodes_online: usize,
    /// By the nodes that are online, over the last minute.
    #[serde(flatten)]
    pub sent: Rates,
    /// In the last ten minutes.
    pub discoveries: u64,
    /// Their mean. Absent if there was none.
    pub discovery_wait_milliseconds: Option<f64>,
    /// In the last ten minutes.
    pub repairs: u64,
}

/// How fast a node, or a mesh, sends.
#[derive(Debug, Serialize, ToSchema)]
pub struct Rates {
    /// With Ethernet headers.
    pub signalling_bytes_per_second: u64,
    /// Counted at each hop. It includes reports to the controller.
    pub data_bytes_per_second: u64,
}

/// One node's share of the airtime.
#[derive(Debug, Serialize)]
pub struct Spender {
    /// Its name.
    pub node: String,
    /// Over the last minute.
    #[serde(flatten)]
    pub sent: Rates,
    /// The kind of signalling on which it has spent most since it started.
    pub main_kind: String,
}

/// Ten seconds of one node.
#[derive(Debug, Serialize)]
pub struct Reading {
    /// Its name.
    pub node: String,
    /// Their end, in seconds since 1970.
    pub time: u64,
    /// Over those seconds.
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

/// `growth` has just been reported, at `now`.
pub(crate) fn add(sent: &mut Sent, searches: &mut Searches, now: f64, growth: &Totals) {
    let signalling = growth.bytes.values().map(|&bytes| bytes as f64).sum();
    sent.add(now - growth.seconds..now, [signalling, growth.data_bytes as f64]);
    let counts = [growth.discoveries, growth.wait_microseconds, growth.repairs];
    searches.add(now..now, counts.map(|it| it as f64));
}

impl Handle {
    /// The figures for a glance.
    #[doc(hidden)]
    pub fn summary(&self) -> Summary {
        let fleet = self.fleet();
        let online = || fleet.nodes.values().filter(|node| node.online);
        let rates = online().map(|node| node.sent.rates(RATE_WINDOW));
        let now = fleet.started.elapsed().as_secs_f64();
        let ([discoveries, wait, repairs], _) = fleet.searches.since(now - SEARCH_WINDOW);
        Summary {
            nodes_enrolled: fleet.nodes.len(),
            nodes_online: online().count(),
            sent: rates.fold([0.0; 2], |sum, it| [sum[0] + it[0], sum[1] + it[1]]).into(),
            discoveries: whole(discoveries),
            discovery_wait_milliseconds: (whole(discoveries) > 0)
                .then(|| (wait / discoveries / 100.0).round() / 10.0),
            repairs: whole(repairs),
        }
    }

    /// The nodes that are online.
    #[doc(hidden)]
    pub fn spenders(&self) -> Vec<Spender> {
        let describe = |node: &Node| {
            let main = node.counters.signalling_bytes_by_kind.iter().max_by_key(|it| it.1);
            Spender {
                node: node.status.name.clone(),
                sent: node.sent.rates(RATE_WINDOW).into(),
                main_kind: main.map(|it| it.0.clone()).unwrap_or_default(),
            }
        };
        self.fleet().nodes.values().filter(|node| node.online).map(describe).collect()
    }

    /// A node's last hour, oldest first.
    #[doc(hidden)]
    pub fn readings(&self, name: &str) -> Vec<Reading> {
        let fleet = self.fleet();
        let describe = |(at, rates): (f64, [f64; 2])| Reading {
            node: name.into(),
            time: fleet.chart.wall_time(at) as u64,
            sent: rates.into(),
        };
        fleet.nodes.get(name).into_iter().flat_map(|it| it.sent.points()).map(describe).collect()
    }
}
