//! Tells the operator what is amiss, without filling the log.

use std::{
    collections::BTreeMap,
    fmt::{self, Display},
    time::Duration,
};

use odvr_proto::names::printable;
use odvr_routing::{Conflict, Destination, FrameDrop, Instant, Link, Mac};

/// A warning stands for this long after its last cause.
const LIFETIME: Duration = Duration::from_secs(60);
const MAX_WARNINGS: usize = 16;
/// How a warning about a node that is not let in begins.
pub(crate) const STRANGER: &str = "ignoring";

/// What is wrong now. Each is logged as it arises.
#[derive(Default)]
pub(super) struct Problems(Vec<String>);

impl Problems {
    pub(super) fn set(&mut self, problems: impl IntoIterator<Item = String>) {
        let old = std::mem::replace(&mut self.0, problems.into_iter().collect());
        self.0.iter().filter(|it| !old.contains(it)).for_each(|new| tracing::warn!("{new}"));
    }

    pub(super) fn current(&self) -> impl Iterator<Item = String> {
        self.0.iter().cloned()
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Neighbor(Link, FrameDrop),
    /// One example of each length is enough.
    OutOfRange(u8),
    Scan,
}

/// What others did lately.
#[derive(Default)]
pub(super) struct Warnings(BTreeMap<Subject, (Instant, String)>);

impl Warnings {
    pub(super) fn frame_dropped(
        &mut self,
        now: Instant,
        interface: &str,
        from: Link,
        reason: FrameDrop,
    ) {
        if let Some(warning) = describe_stranger(interface, from.mac, reason) {
            self.note(now, Subject::Neighbor(from, reason), || warning.to_string());
        }
    }

    pub(super) fn out_of_range(&mut self, now: Instant, destination: Destination) {
        self.note(now, Subject::OutOfRange(destination.length()), || {
            format!(
                "not relaying for {destination}, which fits none of this node's ranges; give every \
                 node an --address in each range, and the same --lan-range"
            )
        });
    }

    pub(super) fn scan(&mut self, now: Instant, source: std::net::IpAddr) {
        self.note(now, Subject::Scan, || {
            format!("{source} sends to many addresses that nobody has; its searches are rationed")
        });
    }

    fn note(&mut self, now: Instant, subject: Subject, words: impl FnOnce() -> String) {
        self.0.retain(|_, (seen, _)| now - *seen < LIFETIME);
        if let Some((seen, _)) = self.0.get_mut(&subject) {
            *seen = now;
        } else if self.0.len() < MAX_WARNINGS {
            let warning = words();
            tracing::warn!("{warning}");
            self.0.insert(subject, (now, warning));
        }
    }

    pub(super) fn current(&self, now: Instant) -> impl Iterator<Item = String> {
        self.0
            .values()
            .filter(move |(seen, _)| now - *seen < LIFETIME)
            .map(|(_, warning)| warning.clone())
    }
}

pub(super) fn describe(conflict: &Conflict) -> String {
    let [a, b] =
        conflict.claimants.each_ref().map(|it| format!("{} ({})", printable(&it.name), it.mac));
    format!("{a} and {b} both claim {}; change one of them", conflict.destination)
}

/// Why a node in range is not a neighbour, if that is something for the operator to cure.
pub(crate) fn describe_stranger(
    interface: &str,
    mac: Mac,
    reason: FrameDrop,
) -> Option<impl Display> {
    let trouble = match reason {
        FrameDrop::UnknownKey => "uses another mesh key; give every node the same --key-file",
        FrameDrop::BadTag => {
            "sends frames that fail authentication; give every node the same --key-file"
        }
        FrameDrop::Protocol => "runs another protocol; give every node the same --protocol",
        FrameDrop::Version => {
            "sends frames of an unknown version; upgrade this node if that is odvr"
        }
        FrameDrop::NeighborLimit => "does not fit in the neighbour table; split this medium",
        _ => return None,
    };
    // Every dropped frame comes here, and few are told of.
    Some(fmt::from_fn(move |f| write!(f, "{STRANGER} {mac} on {interface}, which {trouble}")))
}
