//! Which groups the hosts on one LAN listen to. It asks them, as a multicast router does.
//!
//! It asks even if another router does too, since a switch that snoops sends multicast only toward those
//! that ask.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use odvr_routing::Instant;

use super::MAX_JOINED;
use crate::ip::membership::{Change, QUERY_INTERVAL_SECONDS, RESPONSE_SECONDS};

const QUERY_INTERVAL: Duration = Duration::from_secs(QUERY_INTERVAL_SECONDS as u64);
/// A query that matters goes a second time after this long, in case it was lost.
const REPEAT: Duration = Duration::from_secs(RESPONSE_SECONDS as u64);
/// It outlasts one lost query or answer.
const LIFETIME: Duration = Duration::from_secs(2 * QUERY_INTERVAL_SECONDS as u64 + 10);
const LEAVING_TIME: Duration = Duration::from_millis(2500 * RESPONSE_SECONDS as u64);

pub(super) struct Querier {
    /// Until when each group has a listener.
    groups: BTreeMap<IpAddr, Instant>,
    /// When each query is due, and whether it is repeated. The unspecified address asks about all groups.
    queries: BTreeMap<IpAddr, (Instant, bool)>,
}

impl Querier {
    pub(super) fn new(now: Instant, has_ipv4: bool, has_ipv6: bool) -> Self {
        let all =
            [(has_ipv4, Ipv4Addr::UNSPECIFIED.into()), (has_ipv6, Ipv6Addr::UNSPECIFIED.into())];
        let queries = all.into_iter().filter(|it| it.0).map(|it| (it.1, (now, true))).collect();
        Self { groups: BTreeMap::new(), queries }
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = IpAddr> {
        self.groups.keys().copied()
    }

    pub(super) fn hear(&mut self, now: Instant, group: IpAddr, change: Change) {
        let has_room = self.groups.len() < MAX_JOINED;
        match (change, self.groups.get_mut(&group)) {
            (Change::Listens, known) if has_room || known.is_some() => {
                self.groups.insert(group, now + LIFETIME);
            }
            // Another host may still listen.
            (Change::MayHaveLeft, Some(until)) if *until > now + LEAVING_TIME => {
                *until = now + LEAVING_TIME;
                self.queries.insert(group, (now, true));
            }
            _ => {}
        }
    }

    /// Forgets the groups that have lapsed, and returns those to ask about.
    pub(super) fn advance(&mut self, now: Instant) -> Vec<IpAddr> {
        self.groups.retain(|_, until| now < *until);
        let due = Vec::from_iter(self.queries.extract_if(.., |_, it| it.0 <= now));
        for &(group, (_, is_repeated)) in &due {
            let again = if is_repeated {
                Some(REPEAT)
            } else {
                group.is_unspecified().then_some(QUERY_INTERVAL)
            };
            self.queries.extend(again.map(|after| (group, (now + after, false))));
        }
        due.into_iter().map(|it| it.0).collect()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.groups.values().copied().chain(self.queries.values().map(|it| it.0)).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_lasts_while_any_host_answers_for_it() {
        let (at, group) =
            (|seconds| Instant::ZERO + Duration::from_secs(seconds), IpAddr::from([239, 2, 3, 1]));
        let (mut querier, mut asked, mut listening) =
            (Querier::new(at(0), true, false), Vec::new(), Vec::new());
        for second in 0..400 {
            match second {
                2 | 11 | 30 => querier.hear(at(second), group, Change::Listens),
                10 | 20 => querier.hear(at(second), group, Change::MayHaveLeft),
                _ => {}
            }
            asked
                .extend(querier.advance(at(second)).iter().map(|it| (second, it.is_unspecified())));
            listening.extend(querier.groups().map(|_| second));
        }
        let times = |is_general| {
            Vec::from_iter(asked.iter().filter(|it| it.1 == is_general).map(|it| it.0))
        };
        assert_eq!((times(true), times(false)), (vec![0, 1, 126, 251, 376], vec![10, 11, 20, 21]));
        assert_eq!(listening, Vec::from_iter((2..=22).chain(30..290)));
    }
}
