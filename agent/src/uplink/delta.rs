//! What changed between two reports. Telemetry crosses the mesh, so the rest stays at home.

use std::collections::BTreeMap;

use odvr_proto::v1::{Neighbor, SessionRequest};

use crate::report::Report;

pub(super) fn delta(old: &Report, new: &Report, rest: SessionRequest) -> SessionRequest {
    let (neighbors, gone) =
        compare(&old.neighbors, &new.neighbors, |it| (it.interface.clone(), it.mac.clone()));
    let (routes, removed_routes) = compare(&old.routes, &new.routes, |it| it.destination.clone());
    SessionRequest {
        status: (old.status != new.status).then(|| new.status.clone()),
        counters: Some(new.counters.clone()),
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
