//! Who a node is, and how it runs.

use std::{collections::BTreeMap, fmt::Display, net::IpAddr};

use ipnet::IpNet;
use odvr_proto::v1::{DestinationMode, Mode, NodeStatus};

use super::{MAX_ITEMS, Name};

const MAX_LANS: usize = 64;

/// Two nodes that a node has heard claim one destination.
#[derive(Debug)]
pub(crate) struct Conflict {
    pub destination: IpNet,
    pub claimants: [Name; 2],
}

/// An address or a LAN that has a mode. If a node has one mode for all, its first address stands
/// for all.
#[derive(Clone, Debug)]
pub(crate) struct Destination {
    pub prefix: IpNet,
    /// Such as "10.78.4.0/24 of n7". Unlike the prefix, it is unique even if two nodes claim that.
    pub name: Name,
    /// In effect.
    pub mode: Mode,
    /// Its own, or its node's, as the node last heard.
    pub desired_mode: Mode,
    pub inherits: bool,
    /// Whether the desired mode was set on the node.
    pub overridden: bool,
    /// Whether it was last given a mode, or told to inherit, on its node.
    pub was_told_locally: bool,
    /// Whether it is proactive for being a gateway's.
    pub is_gateway: bool,
    pub applied_revision: u64,
}

impl Destination {
    pub(crate) fn name_of(prefix: impl Display, node: &str) -> Name {
        format!("{prefix} of {node}").into()
    }
}

/// A node's status, with the addresses in it parsed.
#[derive(Debug)]
pub(crate) struct Status {
    pub addresses: Vec<IpAddr>,
    pub lans: Vec<IpNet>,
    pub conflicts: Vec<Conflict>,
    /// The first address's comes first.
    pub destinations: Box<[Destination]>,
    /// The status as the APIs show it and the store keeps it.
    pub message: NodeStatus,
    /// What the node calls itself, if that is a name that it has not been given here.
    pub own_name: Option<Name>,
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
        let mut status =
            Self { addresses, lans, conflicts, destinations: [].into(), message, own_name: None };
        let count = if status.message.destination_modes { usize::MAX } else { 1 };
        let prefixes: Vec<_> = status.prefixes().take(count).collect();
        let listed = parse_each(&mut status.message.destinations, prefixes.len(), |it| {
            it.destination.parse().ok().filter(|prefix| prefixes.contains(prefix))
        });
        let describe =
            |&prefix| status.describe(prefix, listed.iter().position(|it| *it == prefix));
        status.destinations = prefixes.iter().map(describe).collect();
        status
    }

    /// `listed` is the destination's place in the message's list, if it has one.
    fn describe(&self, prefix: IpNet, listed: Option<usize>) -> Destination {
        let (node, listed) = (&self.message, listed.map(|at| &self.message.destinations[at]));
        let own = listed.filter(|it| !it.inherits);
        Destination {
            prefix,
            name: Destination::name_of(prefix, &node.name),
            mode: listed.map_or(self.mode(), |it| in_effect(it.mode())),
            desired_mode: own.map_or(node.desired_mode(), |it| it.desired_mode()),
            inherits: own.is_none(),
            overridden: own.map_or(node.overridden, |it| it.overridden),
            was_told_locally: listed.is_some_and(|it| it.overridden),
            is_gateway: node.gateway && !(own.is_some() && self.lans.contains(&prefix)),
            applied_revision: listed.map_or(0, |it| it.applied_revision),
        }
    }

    /// The destination whose mode one of the node's prefixes has.
    pub(crate) fn destination(&self, prefix: IpNet) -> Option<&Destination> {
        let stands_for = |it: &&Destination| it.prefix == prefix || !self.message.destination_modes;
        self.destinations.iter().find(stands_for)
    }

    /// Why a destination is in its mode, as the node says.
    pub(crate) fn reason(&self, destination: &Destination) -> &str {
        let prefix = destination.prefix;
        let listed =
            self.message.destinations.iter().find(|it| it.destination.parse() == Ok(prefix));
        listed.map_or(&self.message.mode_reason, |it| &it.reason)
    }

    /// The destinations that were in the other mode.
    pub(crate) fn switches_since(&self, old: &Self) -> impl Iterator<Item = &Destination> {
        let old_mode = |prefix| {
            Some(old.prefixes().find(|&it| it == prefix).and_then(|it| old.destination(it))?.mode)
        };
        self.destinations
            .iter()
            .filter(move |it| old_mode(it.prefix).is_some_and(|old| old != it.mode))
    }

    /// The mode in effect for the first address.
    pub(crate) fn mode(&self) -> Mode {
        in_effect(self.message.mode())
    }

    /// The node's addresses and its LANs.
    pub(crate) fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.addresses.iter().map(|&it| it.into()).chain(self.lans.iter().copied())
    }

    /// The part that is worth a write to disk.
    pub(crate) fn lasting(&self) -> NodeStatus {
        let unexplained =
            |it: &DestinationMode| DestinationMode { reason: String::new(), ..it.clone() };
        NodeStatus {
            destinations: self.message.destinations.iter().map(unexplained).collect(),
            quarantined: false,
            warnings: Vec::new(),
            faults: Vec::new(),
            mode_reason: String::new(),
            uplinks: Vec::new(),
            gateways: BTreeMap::new(),
            conflicts: Vec::new(),
            ..self.message.clone()
        }
    }
}

fn in_effect(said: Mode) -> Mode {
    if said == Mode::Proactive { Mode::Proactive } else { Mode::OnDemand }
}

/// Keeps the first items that parse, and returns their values.
fn parse_each<T, V>(items: &mut Vec<T>, limit: usize, parse: impl Fn(&T) -> Option<V>) -> Vec<V> {
    let mut values = Vec::new();
    items.retain(|item| values.len() < limit && parse(item).map(|it| values.push(it)).is_some());
    items.shrink_to_fit();
    values.shrink_to_fit();
    values
}
