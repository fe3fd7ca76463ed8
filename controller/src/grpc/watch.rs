//! The stream of what changes in the fleet. It does not hurry the agents.

use std::{collections::BTreeMap, mem, time::Duration};

use futures_util::{Stream, stream};
use odvr_proto::v1::{Node, Role, WatchFleetRequest, WatchFleetResponse};
use tokio::time::{Instant, sleep};
use tonic::{Request, Result};

use super::Services;
use crate::{refusal::Refusal, store::EVENTS};

const PERIOD: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// Of nodes or events in one message, which keeps it under gRPC's usual limit.
const MAX_ROWS: usize = 500;

struct Watch {
    services: Services,
    /// Kept for its credential, which may be revoked meanwhile.
    request: Request<WatchFleetRequest>,
    told: BTreeMap<String, Node>,
    last_event: u64,
    spoke: Option<Instant>,
    has_more: bool,
}

pub(super) async fn start(
    services: Services,
    request: Request<WatchFleetRequest>,
) -> Result<impl Stream<Item = Result<WatchFleetResponse>>> {
    let viewer = services.caller(&request, Role::Viewer)?;
    let last_event = viewer.with_store(|_, store| Ok(EVENTS.last_id(store)?)).await?;
    let watch =
        Watch { services, request, told: BTreeMap::new(), last_event, spoke: None, has_more: true };
    Ok(stream::try_unfold(watch, |mut watch| async { Ok(Some((watch.next().await?, watch))) }))
}

impl Watch {
    async fn next(&mut self) -> Result<WatchFleetResponse, Refusal> {
        loop {
            if !mem::take(&mut self.has_more) {
                let stopping = &self.services.0.0.stopping;
                stopping.run_until_cancelled(sleep(PERIOD)).await.ok_or(Refusal::Stopping)?;
            }
            let (viewer, last) =
                (self.services.caller(&self.request, Role::Viewer)?, self.last_event);
            let events =
                viewer.with_store(move |_, store| Ok(EVENTS.after(store, last, MAX_ROWS)?)).await?;
            self.last_event = events.last().map_or(last, |(id, _)| *id);
            let news = WatchFleetResponse {
                events: events.into_iter().map(|it| it.1).collect(),
                ..self.compare()
            };
            if news != WatchFleetResponse::default()
                || self.spoke.is_none_or(|at| at.elapsed() >= LONGEST_SILENCE)
            {
                self.spoke = Some(Instant::now());
                return Ok(news);
            }
        }
    }

    fn compare(&mut self) -> WatchFleetResponse {
        let (fleet, selector) = (self.services.0.fleet(), &self.request.get_ref().selector);
        let is_gone = |name: &String, _: &mut Node| {
            fleet.nodes.get(name).is_none_or(|it| !it.matches(selector))
        };
        let removed_nodes = self.told.extract_if(.., is_gone).map(|(name, _)| name).collect();
        let mut nodes = Vec::new();
        for (name, node) in fleet.nodes.iter().filter(|(_, node)| node.matches(selector)) {
            let mut summary = node.summary();
            let last_seen_seconds = summary.last_seen_seconds.take();
            if self.told.get(name) != Some(&summary) {
                nodes.push(Node { last_seen_seconds, ..summary.clone() });
                self.told.insert(name.clone(), summary);
            }
            if nodes.len() == MAX_ROWS {
                self.has_more = true;
                break;
            }
        }
        WatchFleetResponse { nodes, removed_nodes, events: Vec::new() }
    }
}
