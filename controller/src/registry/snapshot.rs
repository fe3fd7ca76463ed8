//! Every node at one moment.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use ipnet::IpNet;

use odvr_proto::destination;

use crate::{
    clock::unix_time,
    model::{Name, Node},
    refusal::Refusal,
};

/// It costs one pointer for each node, and later reports do not change it.
pub(crate) struct Snapshot {
    /// When it was taken, since the controller started.
    pub now: Duration,
    /// In order of name. A node's place here is its number.
    pub nodes: Vec<Arc<Node>>,
    /// How many nodes have been removed while they were online, and so may still be routing.
    pub removed_while_online: u64,
    /// Every change of name since the controller started, as the old name and the new.
    pub renames: Arc<Vec<[Name; 2]>>,
    /// When the controller started, since 1970.
    started: Duration,
    /// The number of the node that has each address and LAN.
    owners: OnceLock<HashMap<IpNet, usize>>,
}

impl Snapshot {
    pub(crate) fn new(now: Duration, nodes: Vec<Arc<Node>>, removed_while_online: u64) -> Self {
        let started = unix_time().saturating_sub(now);
        let (renames, owners) = Default::default();
        Self { now, nodes, removed_while_online, renames, started, owners }
    }

    pub(super) fn after(self, renames: Arc<Vec<[Name; 2]>>) -> Self {
        Self { renames, ..self }
    }

    pub(crate) fn online(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().map(Arc::as_ref).filter(|node| node.online)
    }

    pub(crate) fn number(&self, name: &str) -> Option<usize> {
        self.nodes.binary_search_by(|node| (*node.name).cmp(name)).ok()
    }

    pub(crate) fn node(&self, name: &str) -> Option<&Node> {
        self.number(name).map(|number| &*self.nodes[number])
    }

    /// The number of the node that has this address or LAN.
    pub(crate) fn owner_number(&self, destination: impl Into<IpNet>) -> Option<usize> {
        let owners = self.owners.get_or_init(|| {
            // An address that was handed on belongs to whichever holder was seen last. Of two that
            // are online, the later name has it, so that it does not move with every report.
            let claim = |number: usize| {
                let node = &self.nodes[number];
                (node.online, node.last_seen.filter(|_| !node.online), number)
            };
            let mut owners = HashMap::with_capacity(self.nodes.len());
            for (number, node) in self.nodes.iter().enumerate() {
                for destination in node.status.prefixes() {
                    let owner = owners.entry(destination).or_insert(number);
                    *owner = claim(*owner).max(claim(number)).2;
                }
            }
            owners
        });
        owners.get(&destination.into()).copied()
    }

    pub(crate) fn owner(&self, destination: impl Into<IpNet>) -> Option<&Node> {
        self.owner_number(destination).map(|number| &*self.nodes[number])
    }

    /// The destination that a user has named, and its node. `node` may be empty.
    pub(crate) fn find(&self, text: &str, node: &str) -> Result<(&Node, IpNet), Refusal> {
        let given = destination::parse(text).map_err(Refusal::Invalid)?;
        let nodes: Vec<&Node> = match node {
            "" => self.nodes.iter().map(Arc::as_ref).collect(),
            name => vec![self.node(name).ok_or_else(|| Refusal::UnknownNode(name.into()))?],
        };
        let all =
            || nodes.iter().flat_map(|&node| node.status.prefixes().map(move |it| (node, it)));
        let mut found: Vec<_> = all().filter(|it| destination::is_named(it.1, given)).collect();
        if found.iter().any(|(node, _)| node.online) {
            found.retain(|(node, _)| node.online);
        }
        match found[..] {
            [only] => Ok(only),
            [] => Err(Refusal::UnknownDestination(
                destination::near_miss(given, all().map(|it| it.1)).unwrap_or_else(|| match node {
                    "" => format!("no enrolled node has {given} as an address or a LAN"),
                    _ => format!("{given} is no address or LAN of {node}"),
                }),
            )),
            [(a, prefix), (b, _), ..] => Err(Refusal::Invalid(format!(
                "both {} and {} have {prefix}; say which with --node",
                a.name, b.name
            ))),
        }
    }

    /// The name of the node that has this address, or else the address.
    pub(crate) fn name_of(&self, address: IpAddr) -> String {
        self.owner(address).map_or_else(|| address.to_string(), |node| node.name.to_string())
    }

    /// When an offline node was missed, or else last heard, or else the controller started. It is
    /// in seconds since 1970.
    pub(crate) fn silent_since(&self, node: &Node) -> u64 {
        let heard = || self.wall_time(node.last_seen.unwrap_or_default());
        node.absence.as_ref().map_or_else(heard, |it| it.outage.since)
    }

    /// A time since the controller started, in seconds since 1970.
    pub(crate) fn wall_time(&self, at: Duration) -> u64 {
        (self.started + at).as_secs()
    }
}

#[cfg(test)]
mod tests {
    use odvr_proto::v1::NodeStatus;

    use super::*;

    #[test]
    fn a_shared_address_belongs_to_the_holder_that_is_online_or_else_was_seen_last() {
        let owner = |holders: [(bool, u64); 2]| {
            let node = |(name, (online, seen))| {
                let status =
                    NodeStatus { addresses: vec!["10.0.0.1/8".into()], ..Default::default() };
                let last_seen = Some(Duration::from_secs(seen));
                Arc::new(Node { online, last_seen, ..Node::new(name, status) })
            };
            let nodes = ["a", "b"].into_iter().zip(holders).map(node).collect();
            Snapshot::new(Duration::from_secs(9), nodes, 0).name_of([10, 0, 0, 1].into())
        };
        assert_eq!(owner([(true, 1), (false, 2)]), "a");
        assert_eq!(owner([(false, 2), (false, 1)]), "a");
        assert_eq!([[(true, 1), (true, 2)], [(true, 2), (true, 1)]].map(owner), ["b", "b"]);
    }
}
