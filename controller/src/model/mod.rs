//! What the controller knows of a node, as typed values. Nothing here does I/O or reads a clock.
//!
//! Every large part of a [`Node`] is shared, so a copy of one is cheap. A report changes a part in
//! place, unless a snapshot holds it: then that part alone is copied first. Times are durations
//! since the controller started.

mod cost;
mod counters;
mod kinds;
mod neighbors;
mod node;
mod report;
mod reporting;
mod routes;
mod status;
mod table;

use std::{collections::BTreeMap, sync::Arc};

pub(crate) use cost::Cost;
pub(crate) use counters::{Counters, Growth, Tally};
pub(crate) use kinds::{AlertKind, AuditKind, Cause, EventKind, SignallingKind};
pub(crate) use neighbors::{FLAP_WINDOW, MAX_NEIGHBORS, Neighbor, NeighborId, Neighbors};
pub(crate) use node::{Absence, DesiredConfig, Node};
pub(crate) use report::{Charge, Charges, Demand, LinkLog, Report, Traffic};
pub(crate) use reporting::{Dialled, Reporting};
pub(crate) use routes::Route;
pub(crate) use status::{Destination, Status};
pub(crate) use table::{Table, TableChange};

/// A node's name.
pub(crate) type Name = Arc<str>;
pub(crate) type Labels = BTreeMap<String, String>;

/// The most next hops, addresses, interfaces, warnings, kinds or reasons in one list.
pub(crate) const MAX_ITEMS: usize = 32;

/// Names for a sentence, such as "n1, n2, n3, n4 and 17 more".
pub(crate) fn list(names: &[Name]) -> String {
    const NAMED: usize = 4;
    match names.split_at_checked(NAMED) {
        Some((first, rest)) if !rest.is_empty() => {
            format!("{} and {} more", first.join(", "), rest.len())
        }
        _ => names.join(", "),
    }
}
