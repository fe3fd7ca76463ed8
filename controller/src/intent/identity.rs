//! A node's name and addresses, which are settings that no two nodes may share.
//!
//! A node tries a new name like any other setting. Once it has kept it, the controller follows.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use ipnet::IpNet;
use odvr_proto::{
    names::{are_alike, check_name},
    v1::{DesiredState, NodeStatus},
};

use crate::{
    addressing::{Directory, Leases},
    clock::unix_time,
    journal::Audit,
    model::{AuditKind, DesiredConfig, Name, Node},
    refusal::Refusal,
    registry::{Member, Registry, Snapshot},
    store::{Change, Identity},
};

const MAX_FORMER_NAMES: usize = 8;
/// A node that has been renamed this often must wait so long for each further name.
const QUICK_RENAMES: u32 = 8;
const RENAME_GAP: Duration = Duration::from_secs(600);

/// Refuses settings that would give a node what is another's.
pub(super) fn check(
    settings: &BTreeMap<String, String>,
    members: &[Arc<Member>],
    (registry, leases, directory): (&Registry, &Leases, &Directory),
) -> Result<(), String> {
    let (name, addresses) = (settings.get("name"), settings.get("address"));
    let member = match members {
        _ if name.or(addresses).is_none() => return Ok(()),
        [member] => member,
        _ => return Err("a name or an address is for one node; choose it with --node".into()),
    };
    let (fleet, node) = (registry.snapshot(), member.node());
    if let Some(name) = name {
        check_name(name)?;
        if let Some(other) = rival(&fleet, &node, name) {
            return Err(format!(
                "the name {name:?} is too like that of the node {:?}; choose another",
                other.name
            ));
        }
    }
    let Some(addresses) = addresses else { return Ok(()) };
    let form =
        |it| format!("{it:.64?} is no address with its range's length, such as 10.77.0.4/16");
    let parse =
        |it: &str| it.trim().parse::<IpNet>().map(|it| it.addr()).map_err(|_| form(it.to_owned()));
    let addresses: Vec<_> = addresses.split(',').map(parse).collect::<Result<_, _>>()?;
    for &address in &addresses {
        let has = |other: &Node| {
            other.status.prefixes().chain(other.pushed_prefixes()).any(|it| it.contains(&address))
        };
        let hears = |it: &Node| it.neighbors.up().any(|it| it.address == Some(address));
        let holder = leases.holder(address.into()).and_then(|it| registry.member_with(&it));
        let why = match fleet.nodes.iter().find(|it| it.name != node.name && has(it)) {
            Some(other) => format!("{} has it", other.name),
            None if let Some(other) = holder.filter(|it| it.name() != node.name) => {
                format!("it was given to {}, which may go back to it", other.name())
            }
            None if !has(&node) && fleet.online().any(hears) => {
                "a node that is not enrolled has it".into()
            }
            None => continue,
        };
        return Err(format!("{address} is in use: {why}; choose another"));
    }
    match directory.advertised_on(&node) {
        Some(own) if !addresses.contains(&own) => Err(format!(
            "agents dial the controller at {own}; move the controller first, or keep that address"
        )),
        _ => Ok(()),
    }
}

/// Another node that has a name like this one, or is to have it.
fn rival<'a>(fleet: &'a Snapshot, node: &Node, name: &str) -> Option<&'a Node> {
    let has = |other: &Node| {
        let pushed =
            other.desired_config.settings.get("name").filter(|_| other.settings_are_pending());
        are_alike(&other.name, name) || pushed.is_some_and(|it| are_alike(it, name))
    };
    fleet.nodes.iter().map(AsRef::as_ref).find(|other| other.name != node.name && has(other))
}

/// The nodes that go by a name that the controller has yet to follow, and can.
pub(crate) fn due_renames(registry: &Registry) -> Vec<(Name, Name)> {
    let fleet = registry.snapshot();
    let is_allowed = |node: &Node| {
        let (count, last) = node.renames;
        !node.is_cloned(fleet.now) && (count < QUICK_RENAMES || last + RENAME_GAP <= fleet.now)
    };
    let due = fleet.online().filter_map(|node| Some((node, node.own_name()?.clone())));
    let due = due.filter(|(node, name)| is_allowed(node) && rival(&fleet, node, name).is_none());
    due.map(|(node, name)| (node.name.clone(), name)).collect()
}

/// Moves all that is stored of a node to its new name.
pub(crate) fn rename(
    audit: Audit<'_>,
    registry: &Registry,
    (old, new): (Name, Name),
) -> Result<(), Refusal> {
    let (node, [from, to]) = (registry.node(&old)?, [&old, &new].map(|it| it.as_bytes()));
    let identity = audit.db.get::<Identity>(from)?;
    let Some(identity) = identity.filter(|_| registry.member(&new).is_err()) else { return Ok(()) };
    let mut config = DesiredConfig::clone(&node.desired_config);
    config.former_names.remove(&*new);
    config.former_names.insert(old.to_string(), unix_time().as_secs());
    if config.former_names.len() > MAX_FORMER_NAMES {
        let oldest = config.former_names.values().copied().min();
        config.former_names.retain(|name, until| Some(*until) != oldest || *name == *old);
    }
    let change = Change::default()
        .remove::<Identity>(from)
        .remove::<NodeStatus>(from)
        .remove::<DesiredState>(from)
        .remove::<DesiredConfig>(from)
        .put(to, &identity)
        .put(to, &node.status.lasting())
        .put(to, &node.desired_state)
        .put(to, &config);
    let text = format!("renamed {old} to {new}");
    audit.commit(change, AuditKind::NodeRenamed, &[new.clone(), old.clone()], text)?;
    registry.rename(&old, new, config.into());
    Ok(())
}
