//! Watermarks, and one destination's part of the corridor.

use std::{cmp::Ordering, collections::BTreeMap, fmt, time::Duration};

use crate::{Epoch, Instant, Link, time::ms};

/// A node is active if it has carried a packet within this time.
pub(super) const ACT_TIME_WINDOW: Duration = ms(1000);
/// A neighbour's watermark survives two lost advertisements.
const HEARD_LIFETIME: Duration = ms(3200);
const MAX_HEARD: usize = 16;
const MAX_NEXT_HOPS: usize = 4;
const INFINITE: u8 = u8::MAX;

/// Lower is nearer: a higher sequence number is lower, and at the same one so are fewer hops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Watermark {
    pub(super) seqno: Epoch,
    pub(super) hops: u8,
}

impl Watermark {
    /// The watermark of a reactive node.
    pub(super) fn infinite(seqno: Epoch) -> Self {
        Self { seqno, hops: INFINITE }
    }

    pub(super) fn is_finite(self) -> bool {
        self.hops != INFINITE
    }
}

impl Default for Watermark {
    fn default() -> Self {
        Self::infinite(Epoch(0))
    }
}

impl Ord for Watermark {
    fn cmp(&self, other: &Self) -> Ordering {
        other.seqno.cmp(&self.seqno).then(self.hops.cmp(&other.hops))
    }
}

impl PartialOrd for Watermark {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Watermark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_finite() {
            true => write!(f, "({}, {})", self.seqno.0, self.hops),
            false => write!(f, "({}, ∞)", self.seqno.0),
        }
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Corridor {
    /// Our watermark, which never rises. The node is proactive while it is finite.
    pub(super) own: Watermark,
    /// WM: the neighbours' last finite watermarks, and when each lapses.
    pub(super) heard: BTreeMap<Link, (Watermark, Instant)>,
    /// The base protocol's next hop.
    pub(super) base: Option<Link>,
    /// The highest sequence number on the way that requests have come.
    pub(super) requested: Epoch,
    pub(super) active_until: Instant,
    /// Until when the host has the next hops: data has come, or is about to.
    pub(super) wanted_until: Instant,
    pub(super) told: Vec<Link>,
    pub(super) expires: Instant,
}

impl Corridor {
    pub(super) fn is_active(&self, now: Instant) -> bool {
        now < self.active_until
    }

    pub(super) fn hear(&mut self, now: Instant, from: Link, watermark: Watermark) {
        self.heard.insert(from, (watermark, now + HEARD_LIFETIME));
        if self.heard.len() > MAX_HEARD {
            let highest = self.heard.iter().max_by_key(|(_, it)| it.0).map(|(&link, _)| link);
            self.heard.retain(|&link, _| Some(link) != highest);
        }
    }

    /// WATERMARK, at a node that is not the destination.
    pub(super) fn watermark(&self) -> Watermark {
        let lowest = self.heard.values().map(|&(watermark, _)| watermark).min();
        let through = lowest.map(|it| Watermark { hops: it.hops.saturating_add(1), ..it });
        through.filter(|&it| it <= self.own).unwrap_or(Watermark::infinite(self.own.seqno.next()))
    }

    /// The optimal next hops among the lower neighbours. The others are the backup.
    pub(super) fn next_hops(&self) -> Vec<Link> {
        let lower = || self.heard.iter().filter(|(_, it)| it.0 < self.own);
        match self.shortest() {
            Some(fewest) => lower()
                .filter(|(_, it)| it.0.hops + 1 == fewest)
                .map(|(&link, _)| link)
                .take(MAX_NEXT_HOPS)
                .collect(),
            // A proactive node does not use the base protocol's next hop.
            None => self.base.filter(|_| !self.own.is_finite()).into_iter().collect(),
        }
    }

    /// The shortest path in hops, through a lower neighbour.
    pub(super) fn shortest(&self) -> Option<u8> {
        self.heard.values().filter(|it| it.0 < self.own).map(|it| it.0.hops + 1).min()
    }
}
