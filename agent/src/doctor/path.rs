//! Tries real paths: it pings a few neighbours, and the node's gateways.

use std::{collections::BTreeSet, net::IpAddr, time::Duration};

use futures_util::future::join_all;
use tokio::time::timeout;

use super::{Outcome, Verdict, running::RunningAgent};
use crate::linux::echo::ping;

const MAX_NEIGHBORS: usize = 4;
const TRIES: u16 = 3;
/// Long enough to wake a route across the longest link, both ways.
const WAIT: Duration = Duration::from_secs(3);

pub(super) async fn check(running: Option<&RunningAgent>) -> Vec<Outcome> {
    let Some(RunningAgent { neighbors, status, .. }) = running else { return Vec::new() };
    if let Some(first) = neighbors.first().filter(|_| neighbors.iter().all(|it| !it.up)) {
        let cure = "run `odvr doctor` there";
        let text =
            format!("no link is up, not even to {} on {}; {cure}", first.address, first.interface);
        return vec![(Verdict::Warning, text)];
    }
    let can_ping =
        |target: &IpAddr| status.addresses.iter().any(|own| own.contains(':') == target.is_ipv6());
    let neighbors = neighbors.iter().filter(|it| it.up).map(|it| &it.address).take(MAX_NEIGHBORS);
    let targets = neighbors.chain(status.gateways.values()).filter_map(|it| it.parse().ok());
    let targets = BTreeSet::<IpAddr>::from_iter(targets.filter(can_ping));
    join_all(targets.into_iter().map(try_path)).await
}

async fn try_path(target: IpAddr) -> Outcome {
    let id = getrandom::u32().unwrap_or_default() as u16;
    for sequence in 0..TRIES {
        match timeout(WAIT, ping(target, [id, sequence])).await {
            Ok(Ok(())) => return (Verdict::Ok, format!("{target} answers a ping")),
            Ok(Err(error)) => return (Verdict::Warning, format!("cannot ping {target}: {error}")),
            Err(_) => {}
        }
    }
    let cure = "its firewall may drop pings; if other traffic fails too, run `odvr doctor` there";
    (Verdict::Warning, format!("{target} answers none of {TRIES} pings; {cure}"))
}
