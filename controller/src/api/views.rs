//! The calls that only read. See [`Handle::read`] for those that look at the whole fleet.

use std::net::IpAddr;

use odvr_proto::{
    names,
    v1::{
        self, Alert, Decision, Destination, Event, Key, LinkRecord, LogFilter, Minute, NodeRecord,
        Page, Period, Spending, Token, UsageStep,
    },
};
use prost::Message;
use serde_json::Value;

use super::{
    Card, Handle, NamedRoute, NodeDetail,
    log_filter::{self, Search},
    rows,
};
use crate::{
    access::Tokens,
    groups::{self, Group},
    history::{Overhead, Reading, Spender, Summary},
    model::{Labels, Node},
    refusal::Refusal,
    registry::Snapshot,
    store::{AUDIT, DECISIONS, EVENTS, Log, MINUTES, lines_that_fit},
    telemetry::scrape,
    topology::{self, Link},
};

const USUAL_PAGE: usize = 500;
const LARGEST_PAGE: usize = 5000;

/// Part of a list, and the token for the next part if there is one.
type Paged<T> = Result<(Vec<T>, String), Refusal>;

#[doc(hidden)]
impl Handle {
    pub(super) fn snapshot(&self) -> Snapshot {
        self.parts.registry.snapshot()
    }

    /// Every node in order of address, which keeps `n10` after `n9` in most meshes.
    pub fn nodes(&self) -> Vec<v1::Node> {
        let mut fleet = self.snapshot();
        fleet.nodes.sort_by_cached_key(|node| (node.address().is_none(), node.address()));
        fleet.nodes.iter().map(|node| node.summary(fleet.now)).collect()
    }

    /// A page's token is the last name on the page before.
    pub(super) fn search_nodes(&self, selector: &Labels, page: &Page) -> (Vec<v1::Node>, String) {
        let (fleet, size) = (self.snapshot(), size(page.size));
        let rest = &fleet.nodes[fleet.nodes.partition_point(|node| *node.name <= *page.token)..];
        let matching = rest.iter().filter(|node| node.matches(selector)).take(size + 1);
        cut(matching.map(|node| (&node.name, node.summary(fleet.now))).collect(), size)
    }

    /// Every node, as the dashboard lists it.
    pub fn cards(&self) -> impl Iterator<Item = Card> {
        let fleet = self.snapshot();
        (0..fleet.nodes.len()).map(move |number| Card::new(&fleet, &fleet.nodes[number]))
    }

    /// Whether a node has joined and is online.
    pub fn is_online(&self, name: &str) -> bool {
        self.parts.registry.node(name).is_ok_and(|node| node.online)
    }

    /// What a node last reported. The node is not asked.
    pub fn node_detail(&self, name: &str) -> Result<NodeDetail, Refusal> {
        self.parts.registry.node(name).map(|node| NodeDetail::new(&node))
    }

    /// One node's routes.
    pub fn routes(&self, name: &str) -> Vec<NamedRoute> {
        rows::routes(&self.snapshot(), name)
    }

    /// Each online node's route to a prefix, an address, or a node's first address.
    pub fn successors(&self, destination: &str) -> Vec<NamedRoute> {
        rows::successors(&self.snapshot(), destination)
    }

    /// The topology, with the links that were lost in the last hour.
    pub fn links(&self) -> Vec<Link> {
        self.with_links(|links| links.collect())
    }

    /// Reads the same links one at a time, which takes far less memory.
    pub fn with_links<T>(&self, read: impl FnOnce(&mut dyn Iterator<Item = Link>) -> T) -> T {
        read(&mut topology::links(&self.snapshot()))
    }

    /// Every node, and the links that are up, as a NetJSON NetworkGraph.
    pub fn network_graph(&self) -> Value {
        topology::network_graph(&self.snapshot())
    }

    /// The mesh's main figures.
    pub fn summary(&self) -> Summary {
        self.parts.history.summary()
    }

    /// The mesh's recent signalling.
    pub fn overhead(&self) -> Overhead {
        self.parts.history.overhead()
    }

    /// The multicast groups that have a listener, or have been carried.
    pub fn groups(&self) -> Vec<Group> {
        groups::groups(&self.snapshot())
    }

    /// What each online node sends.
    pub fn spenders(&self) -> Vec<Spender> {
        self.parts.history.spenders()
    }

    /// A node's last hour, oldest first.
    pub fn readings(&self, name: &str) -> Vec<Reading> {
        self.parts.history.readings(name)
    }

    /// The destinations in use, the most popular first. A limit of 0 means 500.
    pub fn destinations(&self, limit: u32) -> Vec<Destination> {
        self.parts.steering.lock().destinations().into_iter().take(size(limit)).collect()
    }

    /// One destination's last hour, oldest first. `node` may be empty.
    pub fn destination_history(
        &self,
        destination: &str,
        node: &str,
    ) -> Result<Vec<UsageStep>, Refusal> {
        let fleet = self.snapshot();
        let (node, prefix) = fleet.find(destination, node)?;
        let history = |it| self.parts.accounts.history(it);
        Ok(node.status.destination(prefix).map(history).unwrap_or_default())
    }

    /// What the mesh's signalling is spent on.
    pub fn spending(&self) -> Spending {
        self.parts.accounts.spending()
    }

    /// The alerts that are open, oldest first.
    pub fn alerts(&self) -> Vec<Alert> {
        let open = self.parts.open_alerts.borrow().clone();
        open.to_vec()
    }

    /// The silences that are in force, oldest first.
    pub async fn silences(&self) -> Result<Vec<v1::Silence>, Refusal> {
        self.parts.alerts.run(|it| it.silences()).await
    }

    /// The webhooks, and how they fare.
    pub fn webhooks(&self) -> Vec<v1::Webhook> {
        self.parts.webhooks.list()
    }

    /// The weak points, or with a node or a link's ends just that one in full.
    pub fn weak_points(&self, only: &[String]) -> Result<Vec<v1::WeakPoint>, Refusal> {
        if only.len() > 2 {
            return Err(Refusal::Invalid("name one node, or a link's two ends".into()));
        }
        only.iter().try_for_each(|name| self.parts.registry.member(name).map(drop))?;
        Ok(topology::weak_points(&self.snapshot(), only))
    }

    /// Each link over a period, the worst first. `node` may be empty.
    pub async fn link_records(
        &self,
        period: Period,
        node: String,
    ) -> Result<Vec<LinkRecord>, Refusal> {
        self.parts.timeline.run(move |it| it.links(period, &node)).await?
    }

    /// The steps of the link between two nodes, oldest first.
    pub async fn link_history(
        &self,
        nodes: Vec<String>,
        period: Period,
    ) -> Result<Vec<LinkRecord>, Refusal> {
        self.parts.timeline.run(move |it| it.link(&nodes, period)).await?
    }

    /// A node's steps, oldest first.
    pub async fn node_history(
        &self,
        node: String,
        period: Period,
    ) -> Result<Vec<NodeRecord>, Refusal> {
        self.parts.timeline.run(move |it| it.node(&node, period)).await?
    }

    /// The mesh at a time, which is in seconds since 1970.
    pub async fn past_topology(&self, time: u64) -> Result<v1::GetPastTopologyResponse, Refusal> {
        self.parts.timeline.run(move |it| it.topology(time)).await?
    }

    /// The metrics, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.metrics_in_parts().collect()
    }

    /// The same text in parts, each of which is quick to make.
    pub fn metrics_in_parts(&self) -> impl Iterator<Item = String> + Send + use<> {
        scrape(&self.parts.metrics)
    }

    /// The API keys and signed-in browsers that work, oldest first.
    pub fn keys(&self) -> Vec<Key> {
        self.parts.keys.list()
    }

    /// What a change of the mesh key is waiting for.
    pub fn rotation(&self) -> v1::GetRotationResponse {
        self.parts.rotation.progress()
    }

    /// Where agents dial the controller.
    pub fn addresses(&self) -> Vec<v1::ControllerAddress> {
        self.parts.directory.list()
    }

    /// Whether the controller hands out addresses, LANs and the mesh key, in that order.
    pub fn hands_out(&self) -> [bool; 3] {
        let ranges = self.parts.leases.ranges();
        [!ranges.nodes.is_empty(), !ranges.lans.is_empty(), self.parts.rotation.holds_key()]
    }

    /// The node that has a name or an address, as it last reported.
    pub(super) fn resolve(&self, text: &str) -> Result<v1::ResolveResponse, Refusal> {
        let (fleet, label) = (self.snapshot(), names::label_in(text));
        let named = || {
            let mut nodes = fleet.nodes.iter().map(AsRef::as_ref);
            nodes.find(|it: &&Node| !label.is_empty() && names::host_label(&it.name) == label)
        };
        let node = text.trim().parse::<IpAddr>().map_or_else(|_| named(), |it| fleet.owner(it));
        let node = node.ok_or_else(|| Refusal::UnknownNode(names::printable(text)))?;
        Ok(names::resolved(&names::host_label(&node.name), &node.status.addresses))
    }

    /// The join tokens, oldest first.
    pub async fn tokens(&self) -> Result<Vec<Token>, Refusal> {
        self.parts.store.run(Tokens::list).await
    }

    /// The switches of mode, newest first.
    pub async fn decisions(&self, page: Page) -> Paged<Decision> {
        // A switch that its caller has just seen applied must be in the list.
        self.read(|it| it.parts.accounts.catch_up()).await?;
        self.parts.journal.save(&self.parts.store).await;
        let (mut records, token) = self.read_log(DECISIONS, page, |_| true).await?;
        self.read(move |it| {
            it.parts.accounts.refresh(&mut records);
            (records, token)
        })
        .await
    }

    /// The event log, newest first.
    pub async fn events(&self, page: Page, filter: LogFilter) -> Paged<Event> {
        let search = Search::new(filter, false, &self.parts.registry)?;
        self.read_log(EVENTS, page, move |it| search.matches(it)).await
    }

    /// The audit log, newest first.
    pub async fn audit_log(&self, page: Page, filter: LogFilter) -> Paged<Event> {
        let search = Search::new(filter, true, &self.parts.registry)?;
        self.read_log(AUDIT, page, move |it| search.matches(it)).await
    }

    /// The kinds of line that the event log has, and those of the audit log.
    pub fn kinds_of_line() -> [Vec<&'static str>; 2] {
        [false, true].map(log_filter::kinds)
    }

    /// The last week's minutes, newest first.
    pub async fn history(&self, page: Page) -> Paged<Minute> {
        self.read_log(MINUTES, page, |_| true).await
    }

    /// A page's token is the last id on the page before.
    async fn read_log<R: Message + Default + 'static>(
        &self,
        log: Log<R>,
        page: Page,
        is_wanted: impl Fn(&R) -> bool + Send + 'static,
    ) -> Paged<R> {
        let foreign = |_| {
            Refusal::Invalid(
                "the page token is not from this list; leave it out to start again".into(),
            )
        };
        let before =
            if page.token.is_empty() { u64::MAX } else { page.token.parse().map_err(foreign)? };
        let size = size(page.size);
        let lines = self
            .parts
            .store
            .run(move |db| Ok(log.search(db, before, size + 1, is_wanted)?))
            .await?;
        let size = size.min(lines_that_fit(&lines));
        Ok(cut(lines, size))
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
