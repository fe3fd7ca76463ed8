//! What the controller knows, in the shapes that its callers ask for.

use std::{ops::Bound, time::Duration};

use odvr_proto::HEARTBEAT;
use odvr_proto::v1::{
    self, Alert, Counters, Decision, Destination, Event, Minute, Neighbor, NodeStatus, Page,
    PendingRequest, Route,
};
use prost::Message;
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::{
    Handle, Overhead,
    node::{Labels, Node, REFRESH_WAIT},
    refusal::Refusal,
    store::{AUDIT, DECISIONS, EVENTS, Log, MINUTES},
};

const USUAL_PAGE: usize = 500;
const LARGEST_PAGE: usize = 5000;

/// Part of a list, and the token for the next part if there is one.
pub(crate) type Paged<T> = Result<(Vec<T>, String), Refusal>;

/// What one node last reported.
#[derive(Debug, Serialize, ToSchema)]
pub struct NodeDetail {
    /// Who it is.
    pub status: NodeStatus,
    /// Whom it hears.
    pub neighbors: Vec<Neighbor>,
    /// In order of destination.
    pub routes: Vec<Route>,
    /// What it has sent and dropped.
    pub counters: Counters,
    /// How long those have counted.
    pub uptime_seconds: u64,
    /// Up to 32. Nodes tell of them only while a dashboard is open.
    pub pending_requests: Vec<PendingRequest>,
}

impl Handle {
    /// In order of address, which keeps `n10` after `n9` in most meshes.
    #[doc(hidden)]
    pub fn nodes(&self) -> Vec<v1::Node> {
        let fleet = self.fleet();
        let mut nodes: Vec<_> = fleet.nodes.values().collect();
        nodes.sort_by_cached_key(|node| (node.address().is_none(), node.address()));
        nodes.into_iter().map(Node::summary).collect()
    }

    /// A page's token is the last name on the page before.
    pub(crate) fn search_nodes(&self, selector: &Labels, page: &Page) -> (Vec<v1::Node>, String) {
        let (fleet, size) = (self.fleet(), size(page.size));
        let rest =
            fleet.nodes.range::<str, _>((Bound::Excluded(page.token.as_str()), Bound::Unbounded));
        let matching = rest.filter(|(_, node)| node.matches(selector)).take(size + 1);
        cut(matching.map(|(name, node)| (name, node.summary())).collect(), size)
    }

    /// From the last reports; the node is not asked.
    #[doc(hidden)]
    pub fn node_detail(&self, name: &str) -> Result<NodeDetail, Refusal> {
        self.fleet().node(name).map(|node| NodeDetail {
            status: node.full_status(),
            neighbors: node.tables.neighbors.values().cloned().collect(),
            routes: node.tables.routes.values().cloned().collect(),
            counters: node.counters.clone(),
            uptime_seconds: node.sample.as_ref().map_or(0, |it| it.uptime_seconds),
            pending_requests: node.tables.pending_requests.clone(),
        })
    }

    /// The mesh's recent signalling.
    #[doc(hidden)]
    pub fn overhead(&self) -> Overhead {
        let fleet = self.fleet();
        let lag = Duration::from_secs(fleet.watch_interval().saturating_sub(1).into());
        fleet.chart.overhead(fleet.started.elapsed(), lag.min(HEARTBEAT))
    }

    /// The most popular first. A limit of 0 means 500.
    #[doc(hidden)]
    pub fn destinations(&self, limit: u32) -> Vec<Destination> {
        self.fleet().steering.policy.destinations().into_iter().take(size(limit)).collect()
    }

    /// Those that are open, oldest first.
    #[doc(hidden)]
    pub fn alerts(&self) -> Vec<Alert> {
        self.fleet().alerts.open().cloned().collect()
    }

    /// The policy's, newest first.
    #[doc(hidden)]
    pub async fn decisions(&self, page: Page) -> Paged<Decision> {
        let (mut decisions, token) = self.read_log(DECISIONS, page).await?;
        let steering = &mut self.fleet().steering;
        decisions.iter_mut().for_each(|decision| steering.freshen(decision));
        Ok((decisions, token))
    }

    /// The event log, newest first.
    #[doc(hidden)]
    pub async fn events(&self, page: Page) -> Paged<Event> {
        self.read_log(EVENTS, page).await
    }

    /// The audit log, newest first.
    #[doc(hidden)]
    pub async fn audit_log(&self, page: Page) -> Paged<Event> {
        self.read_log(AUDIT, page).await
    }

    /// The last week, newest first.
    #[doc(hidden)]
    pub async fn history(&self, page: Page) -> Paged<Minute> {
        self.read_log(MINUTES, page).await
    }

    /// A page's token is the last id on the page before.
    async fn read_log<R: Message + Default + 'static>(&self, log: Log<R>, page: Page) -> Paged<R> {
        let foreign = |_| {
            Refusal::Invalid(
                "the page token is not from this list; leave it out to start again".into(),
            )
        };
        let before =
            if page.token.is_empty() { u64::MAX } else { page.token.parse().map_err(foreign)? };
        let size = size(page.size);
        self.with_store(move |_, store| Ok(cut(log.before(store, before, size + 1)?, size))).await
    }

    /// Asks a node for a report, then reads it. Also returns the age in seconds of what was
    /// read, which is above 0 only if the node did not answer.
    pub(crate) async fn read_fresh<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Node) -> T,
    ) -> Result<(T, u64), Refusal> {
        self.read_by(name, Instant::now() + REFRESH_WAIT, read).await
    }

    pub(crate) async fn read_by<T>(
        &self,
        name: &str,
        deadline: Instant,
        read: impl FnOnce(&Node) -> T,
    ) -> Result<(T, u64), Refusal> {
        let asked = self.fleet().node(name)?.ask();
        let deadline = deadline.min(Instant::now() + REFRESH_WAIT);
        let answered = match asked {
            Some(id) => self.wait_for(name, deadline, |node| node.has_answered(id)).await,
            None => false,
        };
        let mut fleet = self.fleet();
        let started = fleet.started;
        let node = fleet.node(name)?;
        let age = node.last_seen.unwrap_or(started).elapsed().as_secs().max(1);
        Ok((read(node), if answered { 0 } else { age }))
    }
}

fn size(asked: u32) -> usize {
    if asked == 0 { USUAL_PAGE } else { LARGEST_PAGE.min(asked as usize) }
}

/// `rows` has one more than fits, if there is another page.
fn cut<K: ToString, T>(rows: Vec<(K, T)>, size: usize) -> (Vec<T>, String) {
    let token = if rows.len() > size { rows[size - 1].0.to_string() } else { String::new() };
    (rows.into_iter().take(size).map(|(_, row)| row).collect(), token)
}
