//! A destination as `odvr top` shows it: what it was measured to cost, and what the policy expects
//! of the other mode.

use odvr_proto::v1::{self, Mode, Usage};

use super::{Outlook, Policy};
use crate::{
    accounts::{Statement, Window, tenths},
    model::{Destination, Node},
    registry::Snapshot,
};

/// The destinations that are in use, are proactive or have a mode of their own, the dearest to
/// find on demand first.
pub(super) fn list(
    fleet: &Snapshot,
    policy: &Policy,
    accounts: Statement<'_>,
) -> Vec<v1::Destination> {
    let wake_wait = accounts.last_hour(Mode::Proactive).wait();
    let describe = |node: &Node, it: &Destination| {
        let (outlook, measured) = (policy.outlook(&it.name)?, accounts.usage(it));
        let has_cost = |it: &Window| it.cost.first_packets + it.cost.failed_searches > 0.0;
        let is_chosen = it.mode == Mode::Proactive || node.own_mode(it) != Mode::Unspecified;
        if !(outlook.is_used || is_chosen || measured.as_ref().is_some_and(has_cost)) {
            return None;
        }
        let mut window = measured.unwrap_or(Window { is_partial: true, ..Window::default() });
        if window.is_partial {
            // Relays may not have told of their floods yet, or may be unable to.
            let floods = window.cost.discoveries * outlook.discovery_bytes;
            window.cost.discovery_bytes = window.cost.discovery_bytes.max(floods);
        }
        let (advice, reason) = match it.is_gateway {
            true => (it.mode, node.status.reason(it).into()),
            false => (outlook.advice, outlook.reason.clone()),
        };
        Some(v1::Destination {
            node: node.name.to_string(),
            destination: it.prefix.to_string(),
            whole_node: !node.status.message.destination_modes,
            mode: it.mode.into(),
            automatic: outlook.is_automatic,
            advice: advice.into(),
            figures: Some(outlook.figures),
            usage: Some(window.usage()),
            other_mode: Some(other_mode(it.mode, window, &outlook, wake_wait)),
            totals: Some(accounts.totals(it)),
            reason,
        })
    };
    let all = fleet
        .nodes
        .iter()
        .flat_map(|node| node.status.destinations.iter().map(move |it| (node, it)));
    let mut listed: Vec<_> = all.filter_map(|(node, it)| describe(node, it)).collect();
    let cost = |it: &v1::Destination| it.figures.unwrap_or_default().on_demand_cost;
    listed.sort_by(|a, b| cost(b).total_cmp(&cost(a)));
    listed
}

/// What the same flows would have cost in the other mode. `wake_wait` is how long first packets
/// wait for this mesh's proactive destinations.
fn other_mode(mode: Mode, window: Window, outlook: &Outlook, wake_wait: Option<f64>) -> Usage {
    let mut cost = window.cost;
    let wait = if mode == Mode::OnDemand {
        cost.discovery_bytes = cost.discoveries * outlook.wake_bytes;
        cost.update_bytes = outlook.update_bytes_per_second * window.seconds.max(1.0);
        window.wait().and_then(|now| if cost.discoveries > 0.0 { wake_wait } else { Some(now) })
    } else {
        let discoveries = cost.cold_flows * outlook.spared_per_cold_flow;
        cost.discovery_bytes += discoveries * (outlook.discovery_bytes - outlook.wake_bytes);
        cost.update_bytes = 0.0;
        let share = (discoveries / cost.first_packets).min(1.0);
        let slower = |now| Some(now + share * (outlook.discovery_wait? - now));
        window.wait().and_then(|now| if share > 0.0 { slower(now) } else { Some(now) })
    };
    let Usage { seconds, flows_per_minute, bytes_per_second, .. } =
        Window { cost, ..window }.usage();
    Usage {
        seconds,
        flows_per_minute,
        bytes_per_second: bytes_per_second.max(0.0),
        wait_milliseconds: wait.map(|it| tenths(it * 1e3)),
        estimated: true,
        ..Usage::default()
    }
}
