//! Which node has been given which address or LAN.
//!
//! A lease does not lapse, since a node routes with no controller. It ends when its node is removed
//! or replaced, and even then the node may still be using it. So it is given again only when nothing
//! else is left, and the mesh key has changed since.

use std::{
    collections::{BTreeMap, HashSet},
    net::IpAddr,
};

use ipnet::IpNet;
use odvr_proto::v1::{Assignment, Wants};
use parking_lot::Mutex;

use super::{Ranges, ranges::Pool};
use crate::{
    model::Node,
    refusal::Refusal,
    registry::Snapshot,
    store::{Change, Database, Lease, StoreError},
};

/// How many leases one node may give back, so that it cannot use a range up.
const MAX_DECLINED: usize = 16;

pub(crate) struct Leases {
    ranges: Ranges,
    /// A copy of what is stored.
    all: Mutex<BTreeMap<IpNet, Lease>>,
}

/// A node that asks for something.
pub(crate) struct Applicant<'a> {
    pub public_key: &'a [u8],
    /// The key of the node whose place it takes.
    pub replaces: Option<&'a [u8]>,
    pub wants: &'a Wants,
    /// The controller's own addresses. They are only for the node on its host.
    pub reserved: Vec<IpAddr>,
    /// The line of the audit log that will tell of this, and the last that the mesh key is newer than.
    pub line: u64,
    pub shut_out_until: u64,
}

/// Leases that are new or have ended, and have yet to be stored.
#[derive(Default)]
pub(crate) struct LeaseChange(BTreeMap<IpNet, Lease>);

impl LeaseChange {
    pub(crate) fn add_to(&self, change: Change) -> Change {
        self.0.iter().fold(change, |all, (prefix, lease)| all.put(prefix.to_string(), lease))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Leases {
    pub(crate) fn load(db: &Database, ranges: Ranges) -> Result<Self, StoreError> {
        let read = |(key, lease)| Some((String::from_utf8(key).ok()?.parse().ok()?, lease));
        Ok(Self { ranges, all: Mutex::new(db.all()?.into_iter().filter_map(read).collect()) })
    }

    pub(crate) fn ranges(&self) -> &Ranges {
        &self.ranges
    }

    /// Takes in a change that has been stored.
    pub(crate) fn apply(&self, change: LeaseChange) {
        self.all.lock().extend(change.0);
    }

    /// Whether a node that is or was enrolled has had this address.
    pub(crate) fn knows(&self, address: IpAddr) -> bool {
        self.all.lock().contains_key(&address.into())
    }

    /// The key of the node that has a lease of this prefix.
    pub(crate) fn holder(&self, prefix: IpNet) -> Option<Vec<u8>> {
        Some(self.all.lock().get(&prefix).filter(|it| it.ended == 0)?.holder.clone())
    }

    /// The key of the node that last asked with this MAC.
    pub(crate) fn holder_with(&self, mac: &str) -> Option<Vec<u8>> {
        let all = self.all.lock();
        let found = all.values().find(|it| it.ended == 0 && !mac.is_empty() && it.mac == mac);
        found.map(|it| it.holder.clone())
    }

    /// Ends a node's leases, and marks what it says that it has as lately in use.
    pub(crate) fn end(&self, node: &Node, public_key: &[u8], line: u64) -> LeaseChange {
        let all = self.all.lock();
        let held = all.iter().filter(|(_, it)| it.ended == 0 && it.holder == public_key);
        let used = node.status.prefixes().filter(|it| all.get(it).is_none_or(|it| it.ended != 0));
        let ended = Lease { holder: public_key.into(), mac: String::new(), ended: line };
        LeaseChange(held.map(|(&it, _)| it).chain(used).map(|it| (it, ended.clone())).collect())
    }

    /// Finds the addresses and LANs that a node wants. It changes nothing.
    pub(crate) fn offer(
        &self,
        fleet: &Snapshot,
        applicant: &Applicant<'_>,
    ) -> Result<(Assignment, LeaseChange), Refusal> {
        let (all, Wants { addresses, lans, .. }) = (&*self.all.lock(), applicant.wants);
        let (mut offer, mut assignment) = (Offer::new(all, applicant), Assignment::default());
        let Ranges { nodes: node_pools, lans: lan_pools } = &self.ranges;
        let refuse = |what, option| {
            Refusal::NotNow(format!("the controller hands out no {what}; start it with {option}"))
        };
        if *addresses && node_pools.is_empty() {
            return Err(refuse("addresses", "--mesh-range, or give the node an --address"));
        }
        if *lans && lan_pools.is_empty() {
            return Err(refuse("LANs", "--lan-range, or drop the node's --lan"));
        }
        let used = if *addresses || *lans { in_use(fleet) } else { HashSet::new() };
        for &pool in node_pools.iter().filter(|_| *addresses) {
            let address = offer.take(&[pool], &used)?.addr();
            assignment.addresses.push(format!("{address}/{}", pool.range.prefix_len()));
        }
        for is_v4 in [true, false].into_iter().filter(|_| *lans) {
            let pools = lan_pools.iter().filter(|it| it.range.addr().is_ipv4() == is_v4);
            let pools = Vec::from_iter(pools.copied());
            if !pools.is_empty() {
                assignment.lans.push(offer.take(&pools, &used)?.to_string());
            }
        }
        if *addresses || *lans {
            let written = lan_pools.iter().map(|it| format!("{}/{}", it.range, it.each));
            assignment.lan_ranges = written.collect();
        }
        Ok((assignment, offer.change))
    }
}

/// One node's leases, while they are being chosen.
struct Offer<'a> {
    all: &'a BTreeMap<IpNet, Lease>,
    applicant: &'a Applicant<'a>,
    own: Vec<IpNet>,
    change: LeaseChange,
}

impl<'a> Offer<'a> {
    fn new(all: &'a BTreeMap<IpNet, Lease>, applicant: &'a Applicant<'a>) -> Self {
        let &Applicant { public_key, replaces, wants, line, .. } = applicant;
        let mut offer = Self { all, applicant, own: Vec::new(), change: LeaseChange::default() };
        let declined = all.values().filter(|it| it.ended != 0 && it.holder == public_key).count();
        for (&prefix, lease) in all.iter().filter(|(_, it)| it.ended == 0) {
            let is_declined =
                || declined < MAX_DECLINED && wants.declined.contains(&prefix.to_string());
            let is_same_machine = !lease.mac.is_empty() && lease.mac == wants.mac;
            match (lease.holder == public_key, Some(&lease.holder[..]) == replaces) {
                (true, _) if !is_declined() => offer.own.push(prefix),
                (false, true) if is_same_machine => offer.lease(prefix),
                (false, false) => {}
                _ => drop(offer.change.0.insert(prefix, Lease { ended: line, ..lease.clone() })),
            }
        }
        offer
    }

    fn lease(&mut self, prefix: IpNet) {
        let (holder, mac) = (self.applicant.public_key.into(), self.applicant.wants.mac.clone());
        self.change.0.insert(prefix, Lease { holder, mac, ended: 0 });
        self.own.push(prefix);
    }

    /// The node's prefix in one of these pools, which is leased to it if it has none.
    fn take(&mut self, pools: &[Pool], used: &HashSet<IpNet>) -> Result<IpNet, Refusal> {
        let Applicant { reserved, wants, shut_out_until, .. } = self.applicant;
        let fits = |prefix: &IpNet| pools.iter().any(|pool| pool.has(*prefix));
        if let Some(own) = self.own.iter().copied().find(fits) {
            return Ok(own);
        }
        let reserved = Vec::from_iter(reserved.iter().map(|&it| IpNet::from(it)).filter(fits));
        let is_fresh = |it: &IpNet| !used.contains(it) && !self.all.contains_key(it);
        let is_free = |it: &IpNet| {
            let has_ended = |lease: &Lease| (1..=*shut_out_until).contains(&lease.ended);
            !used.contains(it) && self.all.get(it).is_none_or(has_ended)
        };
        let others =
            || pools.iter().flat_map(|it| it.prefixes()).filter(|it| !reserved.contains(it));
        let found = (reserved.first().copied().filter(|it| wants.beside_controller && is_free(it)))
            .or_else(|| others().find(is_fresh))
            .or_else(|| others().find(is_free));
        let found = found.ok_or_else(|| {
            Refusal::NotNow(format!(
                "nothing is free in {}; remove a node that is gone, or give the controller a larger range",
                pools[0].range
            ))
        })?;
        self.lease(found);
        Ok(found)
    }
}

/// What the nodes have, are to have, or hear of.
fn in_use(fleet: &Snapshot) -> HashSet<IpNet> {
    let mut used = HashSet::new();
    for node in &fleet.nodes {
        used.extend(node.status.prefixes().chain(node.pushed_prefixes()));
    }
    for node in fleet.online() {
        used.extend(node.neighbors.up().filter_map(|it| it.address).map(IpNet::from));
        used.extend(node.status.conflicts.iter().map(|it| it.destination));
    }
    used
}
