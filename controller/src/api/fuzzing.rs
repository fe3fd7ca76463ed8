//! Takes a fuzzer's bytes along the path of an agent's reports, as far as the views.

use std::{sync::Arc, time::Duration};

use futures_util::{FutureExt, TryStreamExt, stream};
use odvr_proto::v1::NodeStatus;
use prost::bytes::Bytes;

use super::{Card, NodeDetail, rows};
use crate::{
    ingest::{parse, reports},
    model::Node,
    registry::Snapshot,
    topology,
};

/// Reads a session's bytes, and gives its reports to two nodes in turn. Returns whether all
/// of the bytes were reports.
///
/// # Panics
/// If a report makes the controller panic, or gets a control character into a view.
pub fn fuzz_reports(bytes: &[u8]) -> bool {
    let mut nodes = ["a", "b"].map(|name| Node::new(name, NodeStatus::default()));
    let mut now = Duration::ZERO;
    let chunks = stream::iter(bytes.chunks(100).map(|it| Ok(Bytes::copy_from_slice(it))));
    let Some(Ok(all)) = reports(chunks).try_collect::<Vec<_>>().now_or_never() else {
        return false;
    };
    for report in all {
        now += Duration::from_secs(1);
        let node = &mut nodes[now.as_secs() as usize % 2];
        let report = parse(&node.name, now, report);
        if let Some(counters) = &report.counters {
            counters.since(node.counters.as_deref());
        }
        node.apply(report, !node.online);

        let fleet = Snapshot::new(now, nodes.clone().map(Arc::new).into(), 0);
        let shown = fleet.nodes.iter().map(|node| {
            (Card::new(&fleet, node), NodeDetail::new(node), rows::routes(&fleet, &node.name))
        });
        let views =
            serde_json::json!([Vec::from_iter(shown), Vec::from_iter(topology::links(&fleet))]);
        assert!(is_printable(&views), "{views}");
    }
    true
}

fn is_printable(value: &serde_json::Value) -> bool {
    let is_clean = |text: &str| !text.contains(char::is_control);
    value.as_str().is_none_or(is_clean)
        && value.as_array().is_none_or(|items| items.iter().all(is_printable))
        && value
            .as_object()
            .is_none_or(|it| it.iter().all(|(key, it)| is_clean(key) && is_printable(it)))
}
