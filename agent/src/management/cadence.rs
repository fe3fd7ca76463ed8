//! When the next report is due. Each one crosses the mesh, so an idle node sends few.

use std::time::Duration;

use odvr_proto::{HEARTBEAT, LONG_HEARTBEAT};
use tokio::time::Instant;

/// The shortest time between reports while someone watches. A link's change waits as long, in case
/// more follow.
pub(super) const MIN_REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// A node that becomes busy says so, but no sooner than this after its last report.
const MIN_NEWS_INTERVAL: Duration = Duration::from_secs(5);
const MAX_WATCH_TIME: Duration = Duration::from_secs(600);

pub(super) struct Cadence {
    /// The longest gap that the controller allows.
    heartbeat: Duration,
    watched_until: Instant,
    watch_interval: Duration,
    /// Whether the watch is only for a node that is busy.
    watched_while_busy: bool,
    last_report: Instant,
    /// Whether the last report told of flows or searches.
    was_busy: bool,
    /// Whether the controller has seen a heartbeat's worth of idle signalling. It estimates that of
    /// a resting node by it.
    has_idled: bool,
    /// When something has asked for a report.
    asked_for: Option<Instant>,
    /// How much earlier than it must the next heartbeat goes, so that a fleet does not keep in step.
    jitter: f64,
}

/// A random share, from 0 to 1.
fn chance() -> f64 {
    f64::from(getrandom::u32().unwrap_or_default()) / f64::from(u32::MAX)
}

impl Cadence {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            heartbeat: HEARTBEAT,
            watched_until: now,
            watch_interval: MIN_REPORT_INTERVAL,
            watched_while_busy: false,
            last_report: now,
            was_busy: false,
            has_idled: false,
            asked_for: None,
            jitter: 0.0,
        }
    }

    pub(super) fn set_heartbeat(&mut self, heartbeat: Duration) {
        self.heartbeat = heartbeat.clamp(HEARTBEAT, LONG_HEARTBEAT);
    }

    pub(super) fn watch(
        &mut self,
        now: Instant,
        span: Duration,
        interval: Duration,
        while_busy: bool,
    ) {
        let was_watched = self.is_watched(now);
        self.watched_until = now + span.min(MAX_WATCH_TIME);
        self.watch_interval = interval.clamp(MIN_REPORT_INTERVAL, HEARTBEAT);
        self.watched_while_busy = while_busy;
        if !was_watched {
            // At random, or a large fleet would report all at once.
            self.report_by(now + self.watch_interval.mul_f64(chance()).max(MIN_REPORT_INTERVAL));
        }
    }

    pub(super) fn is_watched(&self, now: Instant) -> bool {
        now < self.watched_until
    }

    pub(super) fn may_rest(&self) -> bool {
        self.heartbeat > HEARTBEAT
    }

    pub(super) fn report_by(&mut self, at: Instant) {
        self.asked_for = Some(self.asked_for.map_or(at, |asked| asked.min(at)));
    }

    /// Notes that the node carries a flow, or has searched for a route.
    pub(super) fn note_busy(&mut self, now: Instant) {
        if !self.was_busy && self.may_rest() {
            self.report_by((now + MIN_REPORT_INTERVAL).max(self.last_report + MIN_NEWS_INTERVAL));
        }
    }

    pub(super) fn note_report(&mut self, now: Instant, is_busy: bool) {
        self.has_idled |= !is_busy && now - self.last_report >= HEARTBEAT / 2;
        (self.last_report, self.was_busy, self.asked_for) = (now, is_busy, None);
        self.jitter = chance();
    }

    pub(super) fn next_report(&self) -> Instant {
        let is_watched = self.is_watched(self.last_report);
        let gap = if is_watched && (self.was_busy || !self.watched_while_busy) {
            self.watch_interval
        } else if self.was_busy || !self.has_idled {
            HEARTBEAT
        } else {
            self.heartbeat - (self.heartbeat - HEARTBEAT).mul_f64(self.jitter / 4.0)
        };
        let usual = self.last_report + gap;
        self.asked_for.map_or(usual, |asked| asked.min(usual))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Sends the next report, and returns the seconds since the last.
    fn report(cadence: &mut Cadence, is_busy: bool) -> u64 {
        let (last, next) = (cadence.last_report, cadence.next_report());
        cadence.note_report(next, is_busy);
        (next - last).as_secs()
    }

    fn resting() -> Cadence {
        let mut cadence = Cadence::new(Instant::now());
        cadence.set_heartbeat(LONG_HEARTBEAT);
        assert_eq!(report(&mut cadence, false), 20);
        cadence
    }

    #[test]
    fn a_controller_of_the_first_release_hears_from_the_node_every_twenty_seconds() {
        let mut cadence = Cadence::new(Instant::now());
        assert_eq!([false, true, false, false].map(|busy| report(&mut cadence, busy)), [20; 4]);
    }

    #[test]
    fn a_node_rests_only_while_it_is_idle() {
        let mut cadence = resting();
        assert!((140..=180).contains(&report(&mut cadence, false)));
        cadence.note_busy(cadence.last_report + 30 * SECOND);
        assert_eq!([true, true, false].map(|busy| report(&mut cadence, busy)), [31, 20, 20]);
        assert!(report(&mut cadence, false) >= 140);
    }

    #[test]
    fn a_watch_for_a_busy_node_ends_with_its_flows() {
        let mut cadence = resting();
        cadence.note_busy(cadence.last_report);
        assert_eq!(report(&mut cadence, true), 5);
        cadence.watch(cadence.last_report, 60 * SECOND, 5 * SECOND, true);
        report(&mut cadence, true);
        assert_eq!(report(&mut cadence, false), 5);
        assert!(report(&mut cadence, false) >= 140);
    }
}
