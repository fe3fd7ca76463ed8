//! Fills a state folder with a made-up past, by the path that real reports take. The benchmark uses it.

use std::{io, path::Path, sync::Arc, time::Duration};

use odvr_proto::v1::{self, LinkSpan, NodeStatus};

use super::{archive::MINUTE, open_recorder, step::link_key};
use crate::{
    clock::unix_time,
    model::{Counters, Node},
    registry::Snapshot,
};

/// It saves less often than a controller, which changes nothing but the time that it takes.
const SAVE_INTERVAL: u64 = 20 * MINUTE;

/// Records the last so many minutes of a mesh whose nodes are all online. `span` says how a link was in
/// one minute, as each of its ends reports it: it gets the link's place in `links`.
pub fn rehearse_history(
    state_dir: &Path,
    (minutes, max_bytes): (u64, u64),
    (names, links): (&[String], &[[usize; 2]]),
    mut span: impl FnMut(usize) -> LinkSpan,
) -> io::Result<()> {
    let now = unix_time().as_secs() / MINUTE * MINUTE;
    let first = now - minutes * MINUTE;
    let mut recorder = open_recorder(state_dir, max_bytes, first)?;
    let node = |name: &String| Node {
        online: true,
        last_seen: Some(Duration::ZERO),
        ..Node::new(name, NodeStatus::default())
    };
    let fleet = Snapshot::new(Duration::ZERO, names.iter().map(node).map(Arc::new).collect(), 0);
    let ids = Vec::from_iter(fleet.nodes.iter().map(|it| recorder.ids.of(&it.name)));
    let sent = v1::Counters {
        signalling_bytes_by_kind: [("hello".into(), 1200)].into(),
        data_bytes_sent: 60_000,
        ..Default::default()
    };
    let growth = Counters::new(Duration::from_secs(MINUTE), MINUTE, sent).since(None);
    for start in (first..now).step_by(MINUTE as usize) {
        recorder.watch(&fleet, start + MINUTE);
        for (node, growth) in fleet.nodes.iter().zip(growth.iter().cycle()) {
            recorder.add_growth(&node.name, start..start + MINUTE, growth);
        }
        for (number, &[a, b]) in links.iter().enumerate() {
            for key in [link_key(ids[a], ids[b]), link_key(ids[b], ids[a])] {
                recorder.add_span(
                    key,
                    start,
                    start,
                    &LinkSpan { seconds: MINUTE as u32, ..span(number) },
                );
            }
        }
        if (start + MINUTE).is_multiple_of(SAVE_INTERVAL) {
            recorder.save()?;
        }
    }
    recorder.save()
}
