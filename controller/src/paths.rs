//! How one node reaches another: by the routing tables, and by a probe.

use std::{collections::BTreeSet, net::IpAddr, time::Duration};

use futures_util::future::join_all;
use odvr_proto::{
    MAX_ECHOES,
    v1::{Hop, PingRequest, PingResponse, TraceRequest, TraceResponse},
};
use tokio::time::Instant;

use crate::{Handle, access::random_id, fleet::Fleet, node::Node, refusal::Refusal};

/// After this, a trace stops waiting for nodes and reads their last reports.
const TRACE_PATIENCE: Duration = Duration::from_secs(12);
const PROBE_PATIENCE: Duration = Duration::from_secs(15);
const USUAL_ECHOES: u32 = 3;

impl Handle {
    pub(crate) async fn trace(&self, request: TraceRequest) -> Result<TraceResponse, Refusal> {
        let address = self.fleet().resolve(&request.source, &request.target)?;
        let deadline = Instant::now() + TRACE_PATIENCE;
        let (mut hops, mut seen) = (Vec::new(), BTreeSet::from([request.source.clone()]));
        let mut frontier = vec![request.source];
        for depth in 0.. {
            let found =
                join_all(frontier.drain(..).map(|name| self.hop(name, address, deadline))).await;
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

    async fn hop(&self, name: String, target: IpAddr, deadline: Instant) -> Hop {
        let read = |node: &Node| {
            let is_there = node.destinations().any(|own| own.contains(&target));
            (is_there, node.tables.route_to(target).cloned())
        };
        let mut hop = Hop::default();
        match self.read_by(&name, deadline, read).await {
            Ok(((true, _), age)) => hop.age_seconds = age,
            Ok(((_, Some(route)), age)) if !route.next_hops.is_empty() => {
                let fleet = self.fleet();
                let name =
                    |address: &String| fleet.owner_of_text(address).unwrap_or(address).to_owned();
                hop.next_hops = route.next_hops.iter().map(name).collect();
                (hop.distance, hop.age_seconds) = (route.distance, age);
            }
            Ok((_, age)) => (hop.problem, hop.age_seconds) = ("it has no route now".into(), age),
            Err(_) if name.parse() == Ok(target) => {}
            Err(_) => {
                hop.problem = "it has not joined the controller, so its routes are unknown".into()
            }
        }
        Hop { node: name, ..hop }
    }

    /// Has a node send echoes.
    #[doc(hidden)]
    pub async fn ping(
        &self,
        PingRequest { source, target, count }: PingRequest,
    ) -> Result<PingResponse, Refusal> {
        if count > MAX_ECHOES {
            return Err(Refusal::Invalid(format!("a probe has at most {MAX_ECHOES} echoes")));
        }
        let (id, sent) = (random_id(), if count == 0 { USUAL_ECHOES } else { count });
        let address = self.fleet().resolve(&source, &target)?;
        match self.fleet().node(&source)? {
            node if node.online => node.probe(id, address, sent),
            _ => {
                return Err(Refusal::NotNow(format!(
                    "{source} is offline, so it cannot send a probe"
                )));
            }
        }
        self.wait_for(&source, Instant::now() + PROBE_PATIENCE, |node| {
            node.probe_result(id).is_some()
        })
        .await;
        let result = self.fleet().node(&source)?.probe_result(id).cloned().ok_or_else(|| {
            Refusal::NotNow(format!(
                "{source} has not answered; it is cut off, or needs an upgrade"
            ))
        })?;
        let round_trips = result.round_trip_microseconds.iter().map(|&time| time as f64 / 1e3);
        Ok(PingResponse {
            address: address.to_string(),
            sent,
            round_trip_milliseconds: round_trips.collect(),
            error: result.error,
        })
    }
}

impl Fleet {
    /// `target` is a node's name or an address. Of a node's, one is chosen that `source` can use.
    fn resolve(&mut self, source: &str, target: &str) -> Result<IpAddr, Refusal> {
        let families: Vec<_> = self.node(source)?.addresses().map(|it| it.is_ipv4()).collect();
        match self.node(target) {
            Ok(node) => {
                node.addresses().find(|it| families.contains(&it.is_ipv4())).ok_or_else(|| {
                    Refusal::NotNow(format!(
                        "{source} and {target} have reported no addresses of one IP version"
                    ))
                })
            }
            Err(unknown) => target.trim().parse().or(Err(unknown)),
        }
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
