//! What is kept of one link or node for one step. Rows add up, so a step can be written in parts, and a
//! long step is the sum of short ones.

use crate::model::Cause;

/// A row as it is stored: a fixed number of words. A released word keeps its place and meaning for good.
pub(super) trait Row: Copy {
    const WORDS: usize;

    /// Adds a later row.
    fn add(&mut self, later: &Self);
    /// `start` is that of the row's step, in seconds since 1970.
    fn to_words(&self, start: u64) -> impl IntoIterator<Item = u16>;
    fn from_words(word: impl Fn(usize) -> u16, start: u64) -> Self;
}

/// Amounts are stored as logarithms in these parts, which keeps any up to 10^13 to one part in 4,000.
const LOG_PARTS: f64 = 2048.0;
const SHARE_PARTS: f64 = 60_000.0;

fn pack(amount: f64) -> u16 {
    (amount.ln_1p() * LOG_PARTS).round() as u16
}

fn unpack(word: u16) -> f64 {
    (f64::from(word) / LOG_PARTS).exp_m1()
}

/// A link, as one of its ends has seen it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct LinkRow {
    pub seconds: f64,
    pub down_seconds: f64,
    pub quality: f64,
    pub worst: f64,
    /// The start of the first minute that had it.
    pub worst_time: u64,
    /// These three are means of the time that it was up, or 0 if they are not known.
    pub cost: f64,
    pub rate_kilobits: f64,
    pub round_trip_milliseconds: f64,
    pub data_bytes: f64,
}

impl Row for LinkRow {
    const WORDS: usize = 9;

    fn add(&mut self, later: &Self) {
        let mean = |a: f64, of_a: f64, b: f64, of_b: f64| {
            if of_a + of_b > 0.0 { (a * of_a + b * of_b) / (of_a + of_b) } else { b }
        };
        let [up, later_up] = [&*self, later].map(|it| (it.seconds - it.down_seconds).max(0.0));
        let known =
            |a: f64, b: f64| if a == 0.0 || b == 0.0 { a + b } else { mean(a, up, b, later_up) };
        let is_worse = (later.worst, later.worst_time) < (self.worst, self.worst_time);
        let worse = if is_worse { later } else { &*self };
        *self = Self {
            seconds: self.seconds + later.seconds,
            down_seconds: self.down_seconds + later.down_seconds,
            quality: mean(self.quality, self.seconds, later.quality, later.seconds),
            worst: worse.worst,
            worst_time: worse.worst_time,
            cost: known(self.cost, later.cost),
            rate_kilobits: known(self.rate_kilobits, later.rate_kilobits),
            round_trip_milliseconds: known(
                self.round_trip_milliseconds,
                later.round_trip_milliseconds,
            ),
            data_bytes: self.data_bytes + later.data_bytes,
        };
    }

    fn to_words(&self, start: u64) -> impl IntoIterator<Item = u16> {
        let whole =
            [self.seconds, self.down_seconds, self.quality * SHARE_PARTS, self.worst * SHARE_PARTS];
        let amounts =
            [self.cost, self.rate_kilobits, self.round_trip_milliseconds, self.data_bytes];
        let worst_time = self.worst_time.saturating_sub(start) as u16;
        whole.map(|it| it.round() as u16).into_iter().chain([worst_time]).chain(amounts.map(pack))
    }

    fn from_words(word: impl Fn(usize) -> u16, start: u64) -> Self {
        let share = |at| (f64::from(word(at)) / SHARE_PARTS).min(1.0);
        Self {
            seconds: word(0).into(),
            down_seconds: word(1).into(),
            quality: share(2),
            worst: share(3),
            worst_time: start + u64::from(word(4)),
            cost: unpack(word(5)),
            rate_kilobits: unpack(word(6)),
            round_trip_milliseconds: unpack(word(7)),
            data_bytes: unpack(word(8)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct NodeRow {
    /// For how long the controller looked, and for how long the node was offline or lacked its uplink.
    pub watched_seconds: u16,
    pub offline_seconds: u16,
    pub no_uplink_seconds: u16,
    pub cause: Option<Cause>,
    pub is_gateway: bool,
    /// The id of the gateway that it used last.
    pub gateway: Option<u32>,
    /// For how long its counters were reported, and how much they grew.
    pub counted_seconds: u16,
    pub signalling_bytes: f64,
    pub data_bytes: f64,
    pub dropped_packets: f64,
    /// How far it has reported its links, in seconds since 1970, or 0.
    pub links_until: u64,
}

impl Row for NodeRow {
    const WORDS: usize = 12;

    fn add(&mut self, later: &Self) {
        let was_online = later.watched_seconds > later.offline_seconds;
        *self = Self {
            watched_seconds: self.watched_seconds.saturating_add(later.watched_seconds),
            offline_seconds: self.offline_seconds.saturating_add(later.offline_seconds),
            no_uplink_seconds: self.no_uplink_seconds.saturating_add(later.no_uplink_seconds),
            cause: later.cause.or(self.cause),
            is_gateway: self.is_gateway || later.is_gateway,
            gateway: if was_online { later.gateway } else { self.gateway },
            counted_seconds: self.counted_seconds.saturating_add(later.counted_seconds),
            signalling_bytes: self.signalling_bytes + later.signalling_bytes,
            data_bytes: self.data_bytes + later.data_bytes,
            dropped_packets: self.dropped_packets + later.dropped_packets,
            links_until: self.links_until.max(later.links_until),
        };
    }

    fn to_words(&self, start: u64) -> impl IntoIterator<Item = u16> {
        let gateway = self.gateway.map_or(0, |it| it + 1);
        [
            self.watched_seconds,
            self.offline_seconds,
            self.no_uplink_seconds,
            self.cause.map_or(0, |it| it as u16 + 1),
            self.is_gateway.into(),
            (gateway >> 16) as u16,
            gateway as u16,
            self.counted_seconds,
            pack(self.signalling_bytes),
            pack(self.data_bytes),
            pack(self.dropped_packets),
            self.links_until.saturating_sub(start) as u16,
        ]
    }

    fn from_words(word: impl Fn(usize) -> u16, start: u64) -> Self {
        Self {
            watched_seconds: word(0),
            offline_seconds: word(1),
            no_uplink_seconds: word(2),
            cause: word(3).checked_sub(1).and_then(|it| Cause::ALL.get(usize::from(it)).copied()),
            is_gateway: word(4) != 0,
            gateway: (u32::from(word(5)) << 16 | u32::from(word(6))).checked_sub(1),
            counted_seconds: word(7),
            signalling_bytes: unpack(word(8)),
            data_bytes: unpack(word(9)),
            dropped_packets: unpack(word(10)),
            links_until: if word(11) == 0 { 0 } else { start + u64::from(word(11)) },
        }
    }
}
