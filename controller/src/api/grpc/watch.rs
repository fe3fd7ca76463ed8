//! The stream of what changes in the fleet. It does not hurry the agents.

use std::{collections::BTreeMap, mem, time::Duration};

use futures_util::{Stream, stream};
use odvr_proto::v1::{Node, Role, WatchFleetRequest, WatchFleetResponse};
use tokio::time::{Instant, sleep};
use tonic::{Request, Result};

use super::Services;
use crate::{
    model::{Labels, Name},
    refusal::Refusal,
    registry::Snapshot,
    store::{EVENTS, lines_that_fit},
};

const PERIOD: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// The most nodes or events in one message, which keeps it under gRPC's usual limit.
const MAX_ROWS: usize = 500;

struct Watch {
    services: Services,
    /// The request is kept for its credential, which may be revoked meanwhile.
    request: Request<WatchFleetRequest>,
    nodes: Nodes,
    last_event: u64,
    spoke: Option<Instant>,
}

/// The nodes as the caller will know them, once it has been sent what is unsent.
#[derive(Default)]
struct Nodes {
    known: BTreeMap<Name, Node>,
    unsent: Vec<Node>,
    removed: Vec<String>,
}

pub(super) async fn start(
    services: Services,
    request: Request<WatchFleetRequest>,
) -> Result<impl Stream<Item = Result<WatchFleetResponse>>> {
    let viewer = services.caller(&request, Role::Viewer)?;
    let last_event = viewer.parts.store.run(|db| Ok(EVENTS.last_id(db)?)).await?;
    let watch = Watch { services, request, nodes: Nodes::default(), last_event, spoke: None };
    Ok(stream::try_unfold(watch, |mut watch| async { Ok(Some((watch.next().await?, watch))) }))
}

impl Watch {
    async fn next(&mut self) -> Result<WatchFleetResponse, Refusal> {
        loop {
            let is_up_to_date = self.nodes.unsent.is_empty();
            if is_up_to_date && self.spoke.is_some() {
                let stopping = &self.services.0.parts.stopping;
                stopping.run_until_cancelled(sleep(PERIOD)).await.ok_or(Refusal::Stopping)?;
            }
            let (viewer, last) =
                (self.services.caller(&self.request, Role::Viewer)?, self.last_event);
            let mut events =
                viewer.parts.store.run(move |db| Ok(EVENTS.after(db, last, MAX_ROWS)?)).await?;
            events.truncate(lines_that_fit(&events));
            self.last_event = events.last().map_or(last, |(id, _)| *id);
            if is_up_to_date {
                let (nodes, selector) =
                    (mem::take(&mut self.nodes), self.request.get_ref().selector.clone());
                self.nodes = viewer.read(move |it| nodes.update(&it.snapshot(), &selector)).await?;
            }
            let Nodes { unsent, removed, .. } = &mut self.nodes;
            let news = WatchFleetResponse {
                nodes: unsent.drain(..unsent.len().min(MAX_ROWS)).collect(),
                removed_nodes: mem::take(removed),
                events: events.into_iter().map(|it| it.1).collect(),
            };
            if news != WatchFleetResponse::default()
                || self.spoke.is_none_or(|at| at.elapsed() >= LONGEST_SILENCE)
            {
                self.spoke = Some(Instant::now());
                return Ok(news);
            }
        }
    }
}

impl Nodes {
    fn update(mut self, fleet: &Snapshot, selector: &Labels) -> Self {
        let is_gone =
            |name: &Name, _: &mut Node| fleet.node(name).is_none_or(|it| !it.matches(selector));
        self.removed =
            self.known.extract_if(.., is_gone).map(|(name, _)| name.to_string()).collect();
        for node in fleet.nodes.iter().filter(|node| node.matches(selector)) {
            let mut summary = node.summary(fleet.now);
            let last_seen_seconds = summary.last_seen_seconds.take();
            if self.known.get(&node.name) != Some(&summary) {
                self.unsent.push(Node { last_seen_seconds, ..summary.clone() });
                self.known.insert(node.name.clone(), summary);
            }
        }
        self
    }
}
