//! Works out, from the kernel's passes, what it has sent. See [`super::ruleset`].
//!
//! A pass takes its counter with it when it expires. What it carried after its last reading is estimated
//! from the reading before.

use std::{collections::BTreeMap, net::IpAddr};

use odvr_routing::Instant;

use super::ruleset::PASS_TERM;
use crate::linux::nftables::Element;

/// What a pass is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) next_hop: IpAddr,
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
}

impl Key {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let [next_hop, source, destination] =
            match (bytes.as_chunks::<4>(), bytes.as_chunks::<16>()) {
                ((&[a, b, c], []), _) => [a, b, c].map(IpAddr::from),
                (_, (&[a, b, c], [])) => [a, b, c].map(IpAddr::from),
                _ => return None,
            };
        Some(Self { next_hop, source, destination })
    }
}

/// IP packets, and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Count {
    pub(super) packets: f64,
    pub(super) bytes: f64,
}

impl Count {
    fn plus(self, other: Self, times: f64) -> Self {
        Self {
            packets: self.packets + other.packets * times,
            bytes: self.bytes + other.bytes * times,
        }
    }
}

struct Pass {
    expiry: Instant,
    count: Count,
    /// What it will carry from its last reading to its expiry, if its stream keeps its pace.
    rest: Count,
}

#[derive(Default)]
pub(super) struct Passes {
    known: BTreeMap<Key, Pass>,
    last_reading: Option<Instant>,
}

/// What one stream has sent since the last reading.
#[derive(Debug, PartialEq)]
pub(super) struct Sent {
    pub(super) key: Key,
    pub(super) count: Count,
    /// Whether the kernel has counted a packet. If not, the count is all an estimate.
    pub(super) is_seen: bool,
}

impl Passes {
    pub(super) fn read(&mut self, now: Instant, elements: &[Element]) -> Vec<Sent> {
        let gap = self.last_reading.replace(now).map_or(PASS_TERM, |last| now - last);
        let (mut before, mut sent) = (std::mem::take(&mut self.known), Vec::new());
        for element in elements {
            // A list that changes while it is read can have an element twice.
            let Some(key) = Key::parse(&element.key).filter(|it| !self.known.contains_key(it))
            else {
                continue;
            };
            let count = Count { packets: element.packets as f64, bytes: element.bytes as f64 };
            let mut pass = Pass { expiry: now + element.time_left, count, rest: Count::default() };
            let new = match before.remove(&key) {
                Some(old) if pass.expiry < old.expiry + PASS_TERM / 2 => {
                    let new = count.plus(old.count, -1.0);
                    let share = element.time_left.div_duration_f64(gap.max(PASS_TERM / 8));
                    pass.rest = pass.rest.plus(new, share);
                    new
                }
                Some(old) => count.plus(old.rest, 1.0),
                None => count,
            };
            self.known.insert(key, pass);
            sent.push(Sent { key, count: new, is_seen: true });
        }
        for (key, pass) in before {
            match pass.expiry > now + PASS_TERM / 8 {
                // Or it can miss one.
                true => drop(self.known.insert(key, pass)),
                false => sent.push(Sent { key, count: pass.rest, is_seen: false }),
            }
        }
        sent.retain(|it| it.count.packets > 0.0);
        sent
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Plays the kernel for ten seconds of one stream, which is read every 100 ms. Returns the packets
    /// that are counted, and how many readings saw any.
    fn count(gap_ms: u64) -> (f64, usize) {
        let (mut passes, mut pass, mut sent) = (Passes::default(), None, Vec::new());
        for ms in 1..=11_000 {
            let now = Instant::ZERO + Duration::from_millis(ms);
            pass.take_if(|(expiry, _)| *expiry <= now);
            if ms % gap_ms == 0 && ms <= 10_000 {
                pass.get_or_insert((now + PASS_TERM, 0)).1 += 1;
            }
            if ms % 100 == 37 {
                let element = |(expiry, packets): (Instant, u64)| Element {
                    key: vec![1; 12],
                    time_left: expiry - now,
                    packets,
                    bytes: 100 * packets,
                };
                sent.extend(passes.read(now, pass.map(element).as_slice()));
            }
        }
        (sent.iter().map(|it| it.count.packets).sum(), sent.iter().filter(|it| it.is_seen).count())
    }

    #[test]
    fn a_steady_stream_is_counted_to_a_fiftieth_and_seen_at_each_reading() {
        for gap in [1, 2, 10, 20] {
            let (packets, readings) = count(gap);
            assert!((packets * gap as f64 / 10_000.0 - 1.0).abs() < 0.02, "{packets} at {gap} ms");
            assert!(readings >= 95, "{readings} at {gap} ms");
        }
    }

    #[test]
    fn each_packet_of_a_slow_stream_is_seen_once() {
        assert_eq!([400, 500, 1000].map(count), [(25.0, 25), (20.0, 20), (10.0, 10)]);
    }

    #[test]
    fn a_pass_that_one_list_has_twice_and_the_next_misses_is_counted_once() {
        let element = |left| Element {
            key: vec![1; 48],
            time_left: Duration::from_millis(left),
            packets: 5,
            bytes: 500,
        };
        let (mut passes, at) = (Passes::default(), |ms| Instant::ZERO + Duration::from_millis(ms));
        assert_eq!(passes.read(at(0), &[element(340), element(340)]).len(), 1);
        assert_eq!(passes.read(at(100), &[]), []);
        assert_eq!(passes.read(at(200), &[element(140)]), []);
    }
}
