//! How one node reaches another: by the routing tables, and by a probe.

use std::{collections::BTreeSet, net::IpAddr, time::Duration};

use futures_util::future::join_all;
use odvr_proto::{
    MAX_ECHOES,
    v1::{Hop, PingRequest, PingResponse, Probe, TraceRequest, TraceResponse},
};
use tokio::time::Instant;

use crate::{
    refusal::Refusal,
    registry::{Registry, Snapshot},
    secret::random_id,
};

/// After this, a trace stops waiting for nodes and reads their last reports.
const TRACE_TIMEOUT: Duration = Duration::from_secs(12);
const PROBE_TIMEOUT: Duration = Duration::from_secs(15);
const USUAL_ECHOES: u32 = 3;

/// Follows the routes, asking each node on the way for fresh ones. `names` names the next hops.
pub(super) async fn trace(
    registry: &Registry,
    names: Snapshot,
    request: TraceRequest,
) -> Result<TraceResponse, Refusal> {
    let address = resolve(registry, &request.source, &request.target)?;
    let deadline = Instant::now() + TRACE_TIMEOUT;
    let (mut hops, mut seen) = (Vec::new(), BTreeSet::from([request.source.clone()]));
    let mut frontier = vec![request.source];
    for depth in 0.. {
        let asking = frontier.drain(..).map(|name| hop(registry, &names, name, address, deadline));
        let found = join_all(asking).await;
        let next = found.iter().flat_map(|hop| &hop.next_hops).cloned();
        frontier.extend(next.filter(|name| seen.insert(name.clone())));
        hops.extend(found.into_iter().map(|hop| Hop { depth, ..hop }));
        if frontier.is_empty() {
            break;
        }
    }
    mark_circles(&mut hops);
    let reached = hops.iter().any(|hop| hop.next_hops.is_empty() && hop.problem.is_empty());
    Ok(TraceResponse { address: address.to_string(), hops, reached })
}

async fn hop(
    registry: &Registry,
    names: &Snapshot,
    name: String,
    target: IpAddr,
    deadline: Instant,
) -> Hop {
    let mut hop = Hop { node: name, ..Hop::default() };
    let Ok(member) = registry.member(&hop.node) else {
        if hop.node.parse() != Ok(target) {
            hop.problem = "it has not joined the controller, so its routes are unknown".into();
        }
        return hop;
    };
    let (node, age_seconds) = member.refresh(Some(deadline)).await;
    match node.routes.longest_match(target).filter(|route| !route.next_hops.is_empty()) {
        _ if node.status.prefixes().any(|own| own.contains(&target)) => {}
        Some(route) => {
            hop.next_hops = route.next_hops.iter().map(|&it| names.name_of(it)).collect();
            hop.distance = route.distance;
        }
        None => hop.problem = "it has no route now".into(),
    }
    Hop { age_seconds, ..hop }
}

pub(super) async fn ping(
    registry: &Registry,
    request: PingRequest,
) -> Result<PingResponse, Refusal> {
    let PingRequest { source, target, count } = request;
    if count > MAX_ECHOES {
        return Err(Refusal::Invalid(format!("a probe has at most {MAX_ECHOES} echoes")));
    }
    let sent = if count == 0 { USUAL_ECHOES } else { count };
    let address = resolve(registry, &source, &target)?.to_string();
    let member = registry.member(&source)?;
    if !member.node().online {
        return Err(Refusal::NotNow(format!("{source} is offline, so it cannot send a probe")));
    }
    let probe = Probe { id: random_id(), address: address.clone(), count: sent };
    let result = member.probe(probe, Instant::now() + PROBE_TIMEOUT).await.ok_or_else(|| {
        Refusal::NotNow(format!("{source} has not answered; it is cut off, or needs an upgrade"))
    })?;
    let round_trips = result.round_trip_microseconds.iter().map(|&time| time as f64 / 1e3);
    Ok(PingResponse {
        address,
        sent,
        round_trip_milliseconds: round_trips.collect(),
        error: result.error,
    })
}

/// `target` is a node's name or an address. Of a node's, one is chosen that `source` can use.
fn resolve(registry: &Registry, source: &str, target: &str) -> Result<IpAddr, Refusal> {
    let own = registry.node(source)?;
    let is_usable =
        |it: &IpAddr| own.status.addresses.iter().any(|own| own.is_ipv4() == it.is_ipv4());
    match registry.node(target) {
        Ok(node) => node.status.addresses.iter().copied().find(is_usable).ok_or_else(|| {
            Refusal::NotNow(format!(
                "{source} and {target} have reported no addresses of one IP version"
            ))
        }),
        Err(unknown) => target.trim().parse().or(Err(unknown)),
    }
}

/// Tables are read at different moments, and stale ones can seem to lead round in a circle.
fn mark_circles(hops: &mut [Hop]) {
    let mut ends = BTreeSet::new();
    let leads_to_ends =
        |hop: &&Hop, ends: &BTreeSet<String>| hop.next_hops.iter().all(|it| ends.contains(it));
    while let Some(hop) =
        hops.iter().rev().filter(|it| !ends.contains(&it.node)).find(|it| leads_to_ends(it, &ends))
    {
        ends.insert(hop.node.clone());
    }
    if let Some(last) = hops.iter_mut().rfind(|hop| !ends.contains(&hop.node)) {
        last.problem = "the tables changed while they were read, or one is old; trace again".into();
    }
}
