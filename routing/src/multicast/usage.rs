//! What each group has cost this node, and the limit on what the node may send to it.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use super::membership::MAX_GROUPS;
use crate::{GroupCounters, Instant, token_bucket::TokenBucket};

/// A packet counts once for each so many bytes.
const PACKET_BYTES: usize = 1500;
/// All groups together may have so many times the limit of one.
const ALL_GROUPS: u32 = 4;

struct Entry {
    counters: GroupCounters,
    limit: TokenBucket,
    used: Instant,
}

pub(super) struct Usage {
    groups: BTreeMap<IpAddr, Entry>,
    new_limit: TokenBucket,
    total_limit: TokenBucket,
}

impl Usage {
    pub(super) fn new(packets_per_second: u32) -> Self {
        let limit = |rate: u32| TokenBucket::new(rate, Duration::from_secs(1) / rate.max(1));
        Self {
            groups: BTreeMap::new(),
            new_limit: limit(packets_per_second),
            total_limit: limit(packets_per_second.saturating_mul(ALL_GROUPS)),
        }
    }

    fn entry(&mut self, now: Instant, group: IpAddr) -> &mut Entry {
        if self.groups.len() == MAX_GROUPS && !self.groups.contains_key(&group) {
            let idlest = self.groups.iter().min_by_key(|it| it.1.used).map(|it| *it.0);
            idlest.map(|it| self.groups.remove(&it));
        }
        let new = Entry { counters: GroupCounters::default(), limit: self.new_limit, used: now };
        let entry = self.groups.entry(group).or_insert(new);
        entry.used = now;
        entry
    }

    pub(super) fn counters(&mut self, now: Instant, group: IpAddr) -> &mut GroupCounters {
        &mut self.entry(now, group).counters
    }

    /// Whether the node may send a packet of this length now. If so, it is charged for it.
    pub(super) fn admit(&mut self, now: Instant, group: IpAddr, length: usize) -> bool {
        let (tokens, has_room) =
            (length.div_ceil(PACKET_BYTES) as f64, self.total_limit.has_token(now));
        let limit = &mut self.entry(now, group).limit;
        let is_admitted = has_room && limit.has_token(now);
        if is_admitted {
            limit.take(now, tokens);
            self.total_limit.take(now, tokens);
        }
        is_admitted
    }

    pub(super) fn all(&self) -> BTreeMap<IpAddr, GroupCounters> {
        self.groups.iter().map(|(&group, it)| (group, it.counters)).collect()
    }
}
