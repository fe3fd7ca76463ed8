//! Who a node is, and how it runs.

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use odvr_proto::v1::{Mode, NodeStatus};

use super::{MAX_ITEMS, Name};

const MAX_LANS: usize = 64;

/// Two nodes that a node has heard claim one destination.
#[derive(Debug)]
pub(crate) struct Conflict {
    pub destination: IpNet,
    pub claimants: [Name; 2],
}

/// A node's status, with the addresses in it parsed.
#[derive(Debug)]
pub(crate) struct Status {
    pub addresses: Vec<IpAddr>,
    pub lans: Vec<IpNet>,
    pub conflicts: Vec<Conflict>,
    /// The status as the APIs show it and the store keeps it.
    pub message: NodeStatus,
}

impl Status {
    /// An address or a conflict that does not parse is dropped, from the message too.
    pub(crate) fn new(mut message: NodeStatus) -> Self {
        let addresses = parse_each(&mut message.addresses, MAX_ITEMS, |text| {
            Some(text.parse::<IpNet>().ok()?.addr())
        });
        let lans = parse_each(&mut message.lans, MAX_LANS, |text| text.parse().ok());
        let conflicts = parse_each(&mut message.conflicts, MAX_ITEMS, |conflict| {
            let [a, b] = &conflict.claimants[..] else { return None };
            let claimants = [a, b].map(|it| it.name.as_str().into());
            Some(Conflict { destination: conflict.destination.parse().ok()?, claimants })
        });
        Self { addresses, lans, conflicts, message }
    }

    /// The mode in effect.
    pub(crate) fn mode(&self) -> Mode {
        if self.message.mode() == Mode::Proactive { Mode::Proactive } else { Mode::OnDemand }
    }

    /// The node's addresses and its LANs.
    pub(crate) fn destinations(&self) -> impl Iterator<Item = IpNet> {
        self.addresses.iter().map(|&it| it.into()).chain(self.lans.iter().copied())
    }

    /// The part that is worth a write to disk.
    pub(crate) fn lasting(&self) -> NodeStatus {
        NodeStatus {
            quarantined: false,
            warnings: Vec::new(),
            mode_reason: String::new(),
            uplinks: Vec::new(),
            gateways: BTreeMap::new(),
            conflicts: Vec::new(),
            ..self.message.clone()
        }
    }
}

/// Keeps the first items that parse, and returns their values.
fn parse_each<T, V>(items: &mut Vec<T>, limit: usize, parse: impl Fn(&T) -> Option<V>) -> Vec<V> {
    let mut values = Vec::new();
    items.retain(|item| values.len() < limit && parse(item).map(|it| values.push(it)).is_some());
    items.shrink_to_fit();
    values.shrink_to_fit();
    values
}
