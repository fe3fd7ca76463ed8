//! Keeps data from filling the queue of a slow link.
//!
//! Signalling that waits a second behind data is too old to use, and the link goes down. Once a
//! round trip shows such a queue, the link is *paced*: its data takes the raw path, and only a
//! *window* of bytes may be on its way. A probe follows them, and its answer shows that they have
//! arrived. The window grows while answers are prompt, and shrinks when they are late. The rest of
//! the data waits here, where it holds up no signalling.
//!
//! A link that has grown longer looks the same at first. So when answers stay late, the data stops
//! for one probe, which shows the round trip with no queue.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use odvr_routing::{Instant, Link, MAX_ROUND_TRIP};

/// The delay that starts pacing. A stalled agent causes less, since it drops the frames that waited.
const DEEP_DELAY: Duration = Duration::from_millis(450);
/// The window grows under the first delay, and shrinks over the second.
const SHORT_DELAY: Duration = Duration::from_millis(100);
const LONG_DELAY: Duration = Duration::from_millis(300);
/// A long link has less time to spare, so its delays count for more: up to this many times.
const MAX_WEIGHT: f64 = 4.0;
const MIN_WINDOW: usize = 1500;
/// A link that takes this much in each short delay needs no pacing.
const MAX_WINDOW: usize = 128 << 10;
const MIN_QUEUE: usize = 16 << 10;
/// So many late windows in a row show a slow link, and not a busy host.
const LATE_WINDOWS: u32 = 4;
/// In a run of late windows, the link is drained once in this many.
const DRAIN_EVERY: u32 = 32;
/// How long pacing lasts after one late answer, and after the link has proved slow.
const SUSPICION: Duration = Duration::from_secs(15);
const MEMORY: Duration = Duration::from_secs(600);
/// How long a probe's answer is awaited before the next, and before its data is taken for gone.
const PROBE_GAP: Duration = Duration::from_millis(600);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// A round trip is known only to within this.
const ROUNDING: Duration = Duration::from_millis(8);
const MAX_LINKS: usize = 4096;

/// What a round trip has shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    Nothing,
    /// The link is paced from now on.
    DeepQueue,
    /// Even one window takes long, so the link is slow.
    SlowLink,
}

#[derive(Default)]
pub(super) struct Pacer {
    /// The shortest round trip of each link. Anything more is delay in a queue.
    shortest: BTreeMap<Link, Duration>,
    paced: BTreeMap<Link, Window>,
}

struct Window {
    size: usize,
    /// When each packet that may still be on its way left, and its length.
    unconfirmed: VecDeque<(Instant, usize)>,
    waiting: VecDeque<Vec<u8>>,
    /// When the probe left that is still to be answered.
    probed: Option<Instant>,
    late_in_a_row: u32,
    /// No data leaves until a probe has crossed the empty link.
    is_draining: bool,
    until: Instant,
}

impl Pacer {
    pub(super) fn is_paced(&self, link: Link) -> bool {
        self.paced.contains_key(&link)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.paced.is_empty()
    }

    pub(super) fn note_round_trip(&mut self, now: Instant, link: Link, took: Duration) -> Finding {
        if self.shortest.len() >= MAX_LINKS {
            self.shortest.pop_first();
        }
        let shortest = self.shortest.entry(link).or_insert(took);
        *shortest = took.min(*shortest);
        let spare = MAX_ROUND_TRIP.saturating_sub(*shortest);
        let delay =
            (took - *shortest).mul_f64(MAX_ROUND_TRIP.div_duration_f64(spare).min(MAX_WEIGHT));
        match self.paced.get_mut(&link) {
            Some(window) if window.is_draining && window.unconfirmed.is_empty() => {
                (window.is_draining, window.probed) = (false, None);
                if delay >= DEEP_DELAY / 2 {
                    (*shortest, window.until) = (took, now);
                }
                Finding::Nothing
            }
            Some(window) => window.confirm(now, took, delay),
            None if delay < DEEP_DELAY => Finding::Nothing,
            None => {
                self.paced.insert(link, Window::new(now));
                Finding::DeepQueue
            }
        }
    }

    /// Queues a packet for a paced link. Returns whether there was room.
    pub(super) fn push(&mut self, link: Link, packet: &[u8]) -> bool {
        let has_room = |it: &&mut Window| {
            it.waiting.iter().map(Vec::len).sum::<usize>() < MIN_QUEUE.max(4 * it.size)
        };
        let window = self.paced.get_mut(&link).filter(has_room);
        window.map(|it| it.waiting.push_back(packet.into())).is_some()
    }

    /// The packets that may leave now, and the links to probe after them.
    pub(super) fn take_due(&mut self, now: Instant) -> (Vec<(Link, Vec<u8>)>, Vec<Link>) {
        let (mut packets, mut probes) = (Vec::new(), Vec::new());
        self.paced.retain(|&link, window| {
            let is_over = window.until <= now;
            packets.extend(std::iter::from_fn(|| window.pop(now, is_over)).map(|it| (link, it)));
            probes.extend(window.take_probe(now).then_some(link));
            !is_over
        });
        (packets, probes)
    }

    /// When [`Self::take_due`] next has work, unless a packet or an answer comes first.
    pub(super) fn deadline(&self) -> Option<Instant> {
        let due = |it: &Window| it.probed.map_or(it.until, |at| it.until.min(at + PROBE_GAP));
        self.paced.values().map(due).min()
    }
}

impl Window {
    fn new(now: Instant) -> Self {
        let (unconfirmed, waiting) = Default::default();
        Self {
            size: MIN_WINDOW,
            unconfirmed,
            waiting,
            probed: None,
            late_in_a_row: 0,
            is_draining: false,
            until: now + SUSPICION,
        }
    }

    fn in_flight(&self) -> usize {
        self.unconfirmed.iter().map(|it| it.1).sum()
    }

    /// Takes in the answer to any probe. All that left before that probe has arrived.
    fn confirm(&mut self, now: Instant, took: Duration, delay: Duration) -> Finding {
        let count = self.unconfirmed.len();
        self.unconfirmed.retain(|&(left, _)| left + took > now + ROUNDING);
        if self.unconfirmed.len() == count {
            return Finding::Nothing;
        }
        self.probed = None;
        self.late_in_a_row =
            if delay >= SHORT_DELAY { self.late_in_a_row.saturating_add(1) } else { 0 };
        if self.late_in_a_row > 0 {
            self.size = MIN_WINDOW.max(if delay > LONG_DELAY { self.size / 2 } else { self.size });
            self.is_draining |= self.late_in_a_row % DRAIN_EVERY == LATE_WINDOWS - 1;
            if self.late_in_a_row < LATE_WINDOWS {
                return Finding::Nothing;
            }
            self.until = now + MEMORY;
            return Finding::SlowLink;
        }
        // Slowly, since a shaper lets a burst through before it shows its rate.
        self.size += if self.waiting.is_empty() { 0 } else { self.size / 4 };
        if self.size > MAX_WINDOW * (1 + took.div_duration_f64(SHORT_DELAY) as usize) {
            self.until = now;
        }
        Finding::Nothing
    }

    fn pop(&mut self, now: Instant, is_free: bool) -> Option<Vec<u8>> {
        while self.unconfirmed.pop_front_if(|(left, _)| *left + PROBE_TIMEOUT <= now).is_some() {
            self.size = if self.probed.is_some() { MIN_WINDOW } else { self.size };
        }
        if self.is_draining && !is_free {
            return None;
        }
        let room = if self.unconfirmed.is_empty() || is_free {
            usize::MAX
        } else {
            self.size.saturating_sub(self.in_flight())
        };
        let packet = self.waiting.pop_front_if(|it| it.len() <= room)?;
        self.unconfirmed.push_back((now, packet.len()));
        Some(packet)
    }

    fn take_probe(&mut self, now: Instant) -> bool {
        self.probed.take_if(|at| *at + PROBE_GAP <= now);
        let is_needed =
            self.is_draining || !self.waiting.is_empty() || self.in_flight() >= self.size / 2;
        let is_due = is_needed && self.probed.is_none();
        self.probed = self.probed.or(is_due.then_some(now));
        is_due
    }
}

#[cfg(test)]
mod tests {
    use odvr_routing::Mac;

    use super::*;

    const LINK: Link = Link { interface: 0, mac: Mac([2; 6]) };
    const MS: Duration = Duration::from_millis(1);

    /// Offers a paced link more than it takes, for a minute or until it is paced no more. Returns
    /// the longest wait in its queue, the share of the time that it was busy, and the pacer.
    fn flood(bits_per_second: u32, loses_every: usize) -> (Duration, f64, Pacer) {
        let (mut pacer, start) = (Pacer::default(), Instant::ZERO);
        pacer.note_round_trip(start, LINK, MS);
        assert_eq!(pacer.note_round_trip(start, LINK, 900 * MS), Finding::DeepQueue);
        let each = Duration::from_secs(1500 * 8) / bits_per_second;
        let (mut free, mut busy, mut longest) = (start, Duration::ZERO, Duration::ZERO);
        let (mut answers, mut probes) = (VecDeque::new(), 0);
        for now in (0..60_000).map(|ms| start + ms * MS) {
            while let Some((_, left)) = answers.pop_front_if(|(at, _)| *at <= now) {
                pacer.note_round_trip(now, LINK, now - left);
            }
            while pacer.push(LINK, &[0; 1500]) {}
            let (packets, links) = pacer.take_due(now);
            if pacer.is_idle() {
                break;
            }
            let work = each * packets.len() as u32;
            (free, busy) = (free.max(now) + work, busy + work);
            longest = longest.max(free - now);
            probes += links.len();
            answers.extend(
                links.iter().filter(|_| probes % loses_every != 0).map(|_| (free + MS, now)),
            );
        }
        (longest, busy.as_secs_f64() / 60.0, pacer)
    }

    #[test]
    fn a_slow_link_is_kept_busy_and_its_queue_short() {
        for rate in [50_000, 300_000, 2_000_000] {
            let (longest, busy, pacer) = flood(rate, usize::MAX);
            assert!(longest <= LONG_DELAY && busy > 0.9, "{rate}: {longest:?}, {busy}");
            assert!(pacer.is_paced(LINK));
        }
    }

    #[test]
    fn a_lost_probe_only_delays_the_next_window() {
        let (longest, busy, _) = flood(50_000, 10);
        assert!(longest <= 2 * LONG_DELAY && busy > 0.75, "{longest:?}, {busy}");
    }

    #[test]
    fn a_link_that_was_late_once_is_freed_if_it_is_fast_or_idle() {
        assert!(flood(100_000_000, usize::MAX).2.is_idle());
        let mut pacer = Pacer::default();
        [MS, 900 * MS]
            .into_iter()
            .for_each(|it| _ = pacer.note_round_trip(Instant::ZERO, LINK, it));
        pacer.take_due(pacer.deadline().unwrap());
        assert!(pacer.is_idle());
    }

    #[test]
    fn a_link_that_has_grown_long_is_freed_and_never_called_slow() {
        let (mut pacer, mut now, round_trip) = (Pacer::default(), Instant::ZERO, 550 * MS);
        [MS, round_trip].into_iter().for_each(|it| _ = pacer.note_round_trip(now, LINK, it));
        for _ in 0..2 * LATE_WINDOWS {
            while pacer.push(LINK, &[0; 1500]) {}
            pacer.take_due(now);
            now = now + round_trip;
            assert_eq!(pacer.note_round_trip(now, LINK, round_trip), Finding::Nothing);
        }
        assert!(pacer.is_idle());
    }

    #[test]
    fn a_long_link_is_not_taken_for_a_queue() {
        let mut pacer = Pacer::default();
        let findings =
            [600, 700, 620].map(|it| pacer.note_round_trip(Instant::ZERO, LINK, it * MS));
        assert_eq!(findings, [Finding::Nothing; 3]);
    }
}
