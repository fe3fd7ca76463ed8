//! What can go wrong, and random schedules of it. Each stays within the protocol's assumptions.

use std::{fmt, str::FromStr, time::Duration};

use fastrand::Rng;
use odvr_routing::Mode;

use super::{Flow, Time};
use crate::topology::{Link, Topology};

/// A frame's longest delay. With the wait in a stalled node's queue, it comes to one second.
const MAX_DELAY: Duration = Duration::from_millis(580);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// A link's qualities become these.
    Link(Link),
    /// Every signalling frame takes this much longer.
    Delay(Duration),
    /// A third of the frames take up to this much longer, and so are overtaken.
    Reorder(Duration),
    /// This share of the frames comes again later.
    Duplicate(f64),
    /// The node is off for this long.
    Restart(usize, Restart, Duration),
    /// The node's agent freezes for this long, while its routes go on forwarding.
    Stall(usize, Duration),
    Mode(usize, Mode),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restart {
    /// The node says goodbye, and keeps its labels and its epoch.
    Clean,
    /// The node keeps its epoch.
    Crash,
    /// The node keeps nothing, not even the time.
    Wiped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    Loss,
    Delay,
    Reorder,
    Duplicate,
    Cut,
    OneWay,
    Partition,
    Drift,
    Reboot,
    Stall,
    Mode,
}

impl FaultKind {
    pub const ALL: [Self; 11] = {
        use FaultKind::*;
        [Loss, Delay, Reorder, Duplicate, Cut, OneWay, Partition, Drift, Reboot, Stall, Mode]
    };
}

/// Draws a schedule of faults. Most end after a while, some last, and some follow another closely.
pub(super) fn schedule(
    topology: &Topology,
    flows: &[Flow],
    kinds: &[FaultKind],
    duration: Duration,
    rng: &mut Rng,
) -> Vec<(Time, Fault)> {
    let mut faults = Vec::new();
    if kinds.is_empty() || topology.links.is_empty() {
        return faults;
    }
    let mut at = Time::ZERO;
    for _ in 0..duration.as_secs().div_ceil(2) + rng.u64(..=duration.as_secs() / 2) {
        at = if rng.bool() { at + span(rng, 1, 5000) } else { duration.mul_f64(rng.f64()) };
        let until = at + span(rng, 100, 40_000);
        for (begin, end) in draw(kinds[rng.usize(..kinds.len())], topology, flows, rng) {
            faults.push((at, begin));
            faults.extend(end.map(|end| (until, end)));
        }
    }
    faults.retain(|&(at, _)| at < duration);
    faults.sort_by_key(|&(at, _)| at);
    faults
}

/// Draws a time between two bounds in milliseconds, with each doubling as likely as the next.
fn span(rng: &mut Rng, least: u64, most: u64) -> Duration {
    let low = least << rng.u32(..=(most / least).ilog2());
    Duration::from_millis(rng.u64(low..=most.min(2 * low)))
}

/// Faults that begin together, each with what ends it.
fn draw(
    kind: FaultKind,
    topology: &Topology,
    flows: &[Flow],
    rng: &mut Rng,
) -> Vec<(Fault, Option<Fault>)> {
    let (link, node) =
        (topology.links[rng.usize(..topology.links.len())], rng.usize(..topology.size()));
    let scaled = |link: Link, out: f64, back: f64| {
        let worse = Link { a_to_b: link.a_to_b * out, b_to_a: link.b_to_a * back, ..link };
        (Fault::Link(worse), Some(Fault::Link(link)))
    };
    let delay = MAX_DELAY.mul_f64(rng.f64());
    vec![match kind {
        FaultKind::Loss => scaled(link, 0.2 + 0.8 * rng.f64(), 0.2 + 0.8 * rng.f64()),
        FaultKind::Cut => scaled(link, 0.0, 0.0),
        FaultKind::OneWay if rng.bool() => scaled(link, 0.0, 1.0),
        FaultKind::OneWay => scaled(link, 1.0, 0.0),
        FaultKind::Partition => {
            // Those within a few hops of one node lose the rest.
            let (hops, radius) = (topology.hops_from(node), rng.usize(..3));
            let inside = |node: usize| hops[node].is_some_and(|hops| hops <= radius);
            let border = topology.links.iter().filter(|link| inside(link.a) != inside(link.b));
            return border.map(|&link| scaled(link, 0.0, 0.0)).collect();
        }
        FaultKind::Delay => (Fault::Delay(delay), Some(Fault::Delay(Duration::ZERO))),
        FaultKind::Reorder => (Fault::Reorder(delay), Some(Fault::Reorder(Duration::ZERO))),
        FaultKind::Duplicate => (Fault::Duplicate(rng.f64()), Some(Fault::Duplicate(0.0))),
        FaultKind::Reboot => {
            let restart = [Restart::Clean, Restart::Crash, Restart::Wiped][rng.usize(..3)];
            (Fault::Restart(node, restart, span(rng, 5, 10_000)), None)
        }
        FaultKind::Stall => (Fault::Stall(node, span(rng, 100, 15_000)), None),
        FaultKind::Mode => {
            let node =
                rng.choice(flows).filter(|_| rng.bool()).map_or(node, |flow| flow.destination);
            (Fault::Mode(node, Mode::Proactive), Some(Fault::Mode(node, Mode::OnDemand)))
        }
        // It lasts the whole run.
        FaultKind::Drift => return Vec::new(),
    }]
}

/// What the medium does to signalling, besides losing it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Impairments {
    pub(super) delay: Duration,
    pub(super) reorder: Duration,
    pub(super) duplicate: f64,
}

impl Impairments {
    /// The extra time that each copy of a frame takes.
    pub(super) fn copies(&self, rng: &mut Rng) -> impl Iterator<Item = Duration> + use<> {
        let held_back =
            if rng.u8(..3) == 0 { self.reorder.mul_f64(rng.f64()) } else { Duration::ZERO };
        let again = (rng.f64() < self.duplicate).then(|| MAX_DELAY.mul_f64(rng.f64()));
        [MAX_DELAY.min(self.delay + held_back)].into_iter().chain(again)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OneWay => f.pad("one-way"),
            other => f.pad(&format!("{other:?}").to_lowercase()),
        }
    }
}

impl FromStr for FaultKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found =
            Self::ALL.into_iter().find(|kind| kind.to_string().eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| {
            format!(
                "use all, none, or some of {}",
                Self::ALL.map(|kind| kind.to_string()).join(",")
            )
        })
    }
}

impl Fault {
    pub(super) fn describe(&self, names: &[String]) -> String {
        match *self {
            Self::Link(Link { a, b, a_to_b, b_to_a }) => {
                format!(
                    "{} to {} now delivers {a_to_b:.2}, and the way back {b_to_a:.2}",
                    names[a], names[b]
                )
            }
            Self::Delay(delay) => format!("frames are delayed by {} ms", delay.as_millis()),
            Self::Reorder(most) => {
                format!("some frames are held back up to {} ms", most.as_millis())
            }
            Self::Duplicate(share) => format!("{share:.2} of frames come twice"),
            Self::Restart(node, how, off) => {
                format!("{} goes down ({how:?}) for {off:?}", names[node])
            }
            Self::Stall(node, span) => format!("{} stalls for {span:?}", names[node]),
            Self::Mode(node, mode) => format!("{} turns {mode:?}", names[node]),
        }
    }
}
