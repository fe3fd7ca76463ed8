//! What changed between two reports. Reports cross the mesh, so only the changes are sent.

use std::collections::BTreeMap;

use odvr_proto::v1::{Counters, Neighbor, SessionRequest};

use super::Report;

const MAX_PENDING: usize = 32;
const MIN_RATE_SECONDS: f64 = 0.1;

pub(super) fn delta(old: &Report, new: &Report, rest: SessionRequest) -> SessionRequest {
    let (neighbors, gone) =
        compare(&old.neighbors, &new.neighbors, |it| (it.interface.clone(), it.mac.clone()));
    let (routes, removed_routes) = compare(&old.routes, &new.routes, |it| it.destination.clone());
    SessionRequest {
        status: (old.status != new.status).then(|| new.status.clone()),
        counters: Some(without_hearsay(new.counters.clone())),
        uptime_seconds: new.uptime_seconds,
        neighbors,
        removed_neighbors: gone
            .into_iter()
            .map(|(interface, mac)| Neighbor { interface, mac, ..Neighbor::default() })
            .collect(),
        routes,
        removed_routes,
        ..rest
    }
}

/// Adds what is stale within seconds, and so only worth sending to someone who looks.
pub(super) fn with_live_figures(
    old: &Report,
    new: &Report,
    rest: SessionRequest,
) -> SessionRequest {
    let elapsed = new.made.zip(old.made).map(|(now, then)| (now - then).as_secs_f64());
    let rate = |(neighbor, &bytes): (&String, &u64)| {
        let sent = bytes.checked_sub(old.data_bytes.get(neighbor).copied().unwrap_or(0))?;
        // Over a very short time, one packet would give a huge rate.
        let rate = (sent as f64 / elapsed?.max(MIN_RATE_SECONDS)) as u64;
        (rate > 0).then(|| (neighbor.clone(), rate))
    };
    SessionRequest {
        pending_requests: new.pending_requests.iter().take(MAX_PENDING).cloned().collect(),
        data_bytes_per_second: new.data_bytes.iter().filter_map(rate).collect(),
        ..rest
    }
}

/// The rows that are new or changed, and the keys of those that went.
fn compare<T: Clone + PartialEq, K: Ord>(
    old: &[T],
    new: &[T],
    key: impl Fn(&T) -> K,
) -> (Vec<T>, Vec<K>) {
    let mut old: BTreeMap<_, _> = old.iter().map(|row| (key(row), row)).collect();
    let changed = new.iter().filter(|&row| old.remove(&key(row)) != Some(row)).cloned().collect();
    (changed, old.into_keys().collect())
}

/// Leaves out what the node has only heard of groups. The controller has that from their listeners.
fn without_hearsay(mut counters: Counters) -> Counters {
    counters.groups.retain(|it| {
        it.packets_sent + it.packets_limited + it.packets_delivered + it.frames_sent > 0
    });
    counters.groups.iter_mut().for_each(|it| it.listeners.clear());
    counters
}

#[cfg(test)]
mod tests {
    use odvr_proto::v1::Route;

    use super::*;

    #[test]
    fn only_changes_travel() {
        let route = |destination: &str, distance| Route {
            destination: destination.into(),
            distance,
            ..Route::default()
        };
        let old = Report {
            routes: vec![route("a", 1.0), route("b", 1.0), route("c", 1.0)],
            ..Report::default()
        };
        let new = Report {
            routes: vec![route("a", 1.0), route("b", 2.0), route("d", 1.0)],
            ..Report::default()
        };
        let sent = delta(&old, &new, SessionRequest::default());
        assert_eq!(sent.routes, [route("b", 2.0), route("d", 1.0)]);
        assert_eq!((sent.removed_routes, sent.status), (vec!["c".to_owned()], None));
    }
}
