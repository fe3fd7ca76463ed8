//! The multicast groups of the whole mesh, as the nodes last reported them.

use std::collections::BTreeMap;

use odvr_proto::v1::GroupCounters;
use serde::Serialize;

use crate::registry::Snapshot;

/// One multicast group. Its rates are estimates, from each node's last two reports.
#[derive(Debug, Default, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[non_exhaustive]
pub struct Group {
    /// Its address.
    pub group: String,
    /// The online nodes that listen to it, or whose LANs do.
    pub listeners: Vec<String>,
    /// Those that sent to it between their last two reports.
    pub senders: Vec<String>,
    /// Whether its packets go to every node.
    pub flooded: bool,
    /// What its senders send.
    pub packets_per_second: f64,
    /// What that costs the mesh, with each hop counted.
    pub bytes_per_second: f64,
    /// The packets that were dropped for a limit, since each sender's agent started.
    pub packets_limited: u64,
}

pub(crate) fn groups(fleet: &Snapshot) -> Vec<Group> {
    let mut groups = BTreeMap::<&String, Group>::new();
    for node in fleet.online() {
        for group in &node.status.message.joined_groups {
            groups.entry(group).or_default().listeners.push(node.name.to_string());
        }
        let Some(latest) = &node.counters else { continue };
        let earlier = node.earlier_counters.as_ref();
        let seconds = earlier.map_or(latest.uptime_seconds as f64, |it| {
            latest.at.saturating_sub(it.at).as_secs_f64()
        });
        for now in &latest.totals.groups {
            let then =
                earlier.and_then(|it| it.totals.groups.iter().find(|it| it.group == now.group));
            let rate = |read: fn(&GroupCounters) -> u64| {
                read(now).saturating_sub(then.map_or(0, read)) as f64 / seconds.max(1.0)
            };
            let (group, packets) =
                (groups.entry(&now.group).or_default(), rate(|it| it.packets_sent));
            group.senders.extend((packets > 0.0).then(|| node.name.to_string()));
            group.flooded |= now.flooded && packets > 0.0;
            group.packets_per_second += packets;
            group.bytes_per_second += rate(|it| it.bytes_sent);
            group.packets_limited = group.packets_limited.saturating_add(now.packets_limited);
        }
    }
    groups.into_iter().map(|(group, it)| Group { group: group.clone(), ..it }).collect()
}
