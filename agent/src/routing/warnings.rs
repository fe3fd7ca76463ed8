//! Warnings about what other nodes and hosts did lately. They are few, so they cannot fill the log.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use odvr_proto::names::printable;
use odvr_routing::{Address, Conflict, Destination, FrameDrop, Instant, Link, MAX_ROUND_TRIP};

use crate::{
    medium::Rejection,
    warning::{Warning, WarningKind},
};

/// A warning stands for this long after its last cause.
const LIFETIME: Duration = Duration::from_secs(60);
const MAX_WARNINGS: usize = 16;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Neighbor(Link, FrameDrop),
    /// A destination with this prefix length. One example of each length is enough.
    OutOfRange(u8),
    Scan,
    SharedMac(Link),
    SlowLink(Link),
    LongLink(Link),
    SharedTunnel(u8),
    StarvedTunnel(String),
}

/// One warning for each subject, and when its cause was last seen.
#[derive(Default)]
pub(super) struct RecentWarnings(BTreeMap<Subject, (Instant, Warning)>);

impl RecentWarnings {
    pub(super) fn frame_dropped(
        &mut self,
        now: Instant,
        interface: &str,
        from: Link,
        reason: FrameDrop,
    ) {
        if let Some(rejection) = Rejection::of(reason) {
            let subject = Subject::Neighbor(from, reason);
            self.note(now, subject, || rejection.warning(interface, from.mac));
        }
    }

    pub(super) fn out_of_range(&mut self, now: Instant, destination: Destination) {
        self.note(now, Subject::OutOfRange(destination.length()), || {
            let text = format!(
                "not relaying for {destination}, which fits none of this node's ranges; give every \
                 node an --address in each range, and the same --lan-range"
            );
            Warning::new(WarningKind::OutOfRange, text)
        });
    }

    pub(super) fn scan(&mut self, now: Instant, source: IpAddr) {
        self.note(now, Subject::Scan, || {
            let text = format!(
                "{source} sends to many addresses that nobody has; its searches are rationed"
            );
            Warning::new(WarningKind::AddressScan, text)
        });
    }

    pub(super) fn shared_mac(
        &mut self,
        now: Instant,
        interface: &str,
        link: Link,
        [a, b]: [Address; 2],
    ) {
        self.note(now, Subject::SharedMac(link), || {
            let text = format!(
                "{a} and {b} both have the MAC {} on {interface}, so their links keep failing; \
                 give one of them another in its network settings",
                link.mac
            );
            Warning::new(WarningKind::MacConflict, text)
        });
    }

    pub(super) fn slow_link(&mut self, now: Instant, interface: &str, link: Link) {
        self.note(now, Subject::SlowLink(link), || {
            let text = format!(
                "the link to {} on {interface} is full and has a deep queue, so the agent paces its data; \
                 a queue that puts signalling first, such as cake, would do that better",
                link.mac
            );
            Warning::new(WarningKind::LinkCongested, text)
        });
    }

    pub(super) fn long_link(&mut self, now: Instant, interface: &str, link: Link, took: Duration) {
        self.note(now, Subject::LongLink(link), || {
            let text = format!(
                "the link to {} on {interface} has a round trip of {} ms, and the protocol allows at \
                 most {} ms; it cannot come up, or stay up, until its path or its queue is shorter",
                link.mac,
                took.as_millis(),
                MAX_ROUND_TRIP.as_millis()
            );
            Warning::new(WarningKind::RoundTripTooLong, text)
        });
    }

    /// A link that comes up is not too long.
    pub(super) fn link_came_up(&mut self, link: Link) {
        self.0.remove(&Subject::LongLink(link));
    }

    pub(super) fn shared_tunnel(&mut self, now: Instant, name: &str, interface: u8) {
        self.note(now, Subject::SharedTunnel(interface), || {
            let text = format!(
                "{name} leads to more than one node, and only the first is used; give each a tunnel \
                 of its own"
            );
            Warning::new(WarningKind::NodeRejected, text)
        });
    }

    pub(super) fn starved_tunnel(&mut self, now: Instant, name: String) {
        self.note(now, Subject::StarvedTunnel(name.clone()), || {
            let text = format!(
                "this host's own packets for the Internet were dropped, as they may carry {name} and \
                 a gateway could lead back through it; give the host a default route of its own"
            );
            Warning::new(WarningKind::TunnelStarved, text)
        });
    }

    /// Notes a cause. Its warning is made only if it is new, since every dropped frame comes here.
    fn note(&mut self, now: Instant, subject: Subject, make: impl FnOnce() -> Warning) {
        self.0.retain(|_, (seen, _)| now - *seen < LIFETIME);
        if let Some((seen, _)) = self.0.get_mut(&subject) {
            *seen = now;
        } else if self.0.len() < MAX_WARNINGS {
            let warning = make();
            warning.log();
            self.0.insert(subject, (now, warning));
        }
    }

    pub(super) fn current(&self, now: Instant) -> impl Iterator<Item = Warning> {
        let recent = self.0.values().filter(move |(seen, _)| now - *seen < LIFETIME);
        recent.map(|(_, warning)| warning.clone())
    }
}

pub(super) fn conflict_warning(conflict: &Conflict) -> Warning {
    let [a, b] =
        conflict.claimants.each_ref().map(|it| format!("{} ({})", printable(&it.name), it.mac));
    let both = format!("{a} and {b} both claim {}", conflict.destination);
    if conflict.stood_down {
        let text =
            format!("{both}, and this node has stood down, as it is the newcomer; give it another");
        return Warning::new(WarningKind::StoodDown, text);
    }
    let text = format!("{both}; change one of them");
    Warning::new(WarningKind::AddressConflict, text)
}
