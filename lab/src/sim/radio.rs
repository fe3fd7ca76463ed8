//! Who hears whom just now. Frames are lost independently, and never collide or queue.

use std::time::Duration;

use fastrand::Rng;

use crate::topology::{Link, Topology};

/// 802.11's default limit for a unicast. A broadcast gets one try.
const TRIES: i32 = 7;
/// The time for access to the medium, and for a node's own handling.
const LATENCY: Duration = Duration::from_micros(500);
/// The time for a byte at 2 Mbit/s, as in the papers.
const TIME_PER_BYTE: Duration = Duration::from_micros(4);

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reach {
    pub(super) to: usize,
    /// The share of frames that get there.
    pub(super) out: f64,
    /// The share that get back.
    pub(super) back: f64,
}

impl Reach {
    /// The link's ETX, which is infinite on a one-way link.
    pub(super) fn etx(&self) -> f64 {
        1.0 / (self.out * self.back)
    }

    /// The chance that a unicast gets there within its tries.
    pub(super) fn delivery(&self) -> f64 {
        1.0 - (1.0 - self.out).powi(TRIES)
    }
}

pub(super) struct Radio {
    /// Each node's outgoing links, sorted by receiver.
    reach: Vec<Vec<Reach>>,
    /// A number that rises with every change, so that shortest paths can be kept until then.
    pub(super) version: u64,
}

pub(super) fn airtime(bytes: usize) -> Duration {
    LATENCY + TIME_PER_BYTE * bytes as u32
}

impl Radio {
    pub(super) fn new(topology: &Topology) -> Self {
        let mut radio = Self { reach: vec![Vec::new(); topology.size()], version: 0 };
        radio.replace(&topology.links);
        radio
    }

    pub(super) fn size(&self) -> usize {
        self.reach.len()
    }

    pub(super) fn replace(&mut self, links: &[Link]) {
        self.reach.iter_mut().for_each(Vec::clear);
        links.iter().for_each(|&link| self.set(link));
        self.version += 1;
    }

    pub(super) fn set(&mut self, Link { a, b, a_to_b, b_to_a }: Link) {
        for (from, reach) in [
            (a, Reach { to: b, out: a_to_b, back: b_to_a }),
            (b, Reach { to: a, out: b_to_a, back: a_to_b }),
        ] {
            let list = &mut self.reach[from];
            match list.binary_search_by_key(&reach.to, |each| each.to) {
                Ok(index) => list[index] = reach,
                Err(index) => list.insert(index, reach),
            }
        }
        self.version += 1;
    }

    pub(super) fn around(&self, node: usize) -> &[Reach] {
        &self.reach[node]
    }

    pub(super) fn between(&self, from: usize, to: usize) -> Option<Reach> {
        let list = &self.reach[from];
        list.binary_search_by_key(&to, |each| each.to).ok().map(|index| list[index])
    }

    /// How long a unicast takes, if any try gets through.
    pub(super) fn unicast(
        &self,
        from: usize,
        to: usize,
        bytes: usize,
        rng: &mut Rng,
    ) -> Option<Duration> {
        let reach = self.between(from, to)?;
        (1..=TRIES as u32).find(|_| rng.f64() < reach.out).map(|tries| airtime(bytes) * tries)
    }

    /// Whether every link that carries anything carries everything.
    pub(super) fn is_lossless(&self) -> bool {
        self.reach.iter().flatten().all(|reach| reach.out == 0.0 || reach.out == 1.0)
    }
}
