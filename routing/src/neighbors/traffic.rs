//! How steadily a link carries data, and so how closely it is worth watching.

use std::time::Duration;

use crate::Instant;

const SLOT: Duration = Duration::from_millis(125);

/// Which of the last sixteen slots saw data. A burst fills one slot, however large it is.
#[derive(Clone, Debug, Default)]
pub(super) struct Traffic {
    newest: u64,
    slots: u16,
}

impl Traffic {
    pub(super) fn note(&mut self, now: Instant) {
        let slot = slot(now);
        let passed = u32::try_from(slot - self.newest).unwrap_or(u32::MAX);
        self.slots = self.slots.unbounded_shl(passed) | 1;
        self.newest = slot;
    }

    /// Whether the link has carried more than a lone packet or burst, as of the last note.
    pub(super) fn is_flowing(&self) -> bool {
        self.slots.count_ones() >= 2
    }

    pub(super) fn is_recent(&self, now: Instant) -> bool {
        self.slots != 0 && slot(now) - self.newest < u16::BITS.into()
    }

    /// The beacon interval to ask for, which is about the gap between packets: watching more
    /// closely than that saves none of them.
    pub(super) fn beacon_interval(&self, shortest: Duration) -> Option<Duration> {
        let (busy, span) = (self.slots.count_ones(), u16::BITS - self.slots.leading_zeros());
        let gap = (busy >= 3).then(|| (span - 1) as f64 / f64::from(busy - 1))?;
        let suits =
            |&slots: &u32| gap < 1.5 * f64::from(slots) && (SLOT * slots >= shortest || slots == 4);
        [1, 2, 4].into_iter().find(suits).map(|slots| SLOT * slots)
    }
}

fn slot(now: Instant) -> u64 {
    now.as_micros() / SLOT.as_micros() as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    #[test]
    fn beacons_follow_the_pace_of_the_data() {
        let interval_at = |gap: usize, until: u64| {
            let mut traffic = Traffic::default();
            (0..until).step_by(gap).for_each(|at| traffic.note(Instant::ZERO + ms(at)));
            traffic.beacon_interval(ms(0)).map(|interval| interval.as_millis())
        };
        let steady = [10, 100, 250, 500, 1000].map(|gap| interval_at(gap, 9000));
        assert_eq!(steady, [Some(125), Some(125), Some(250), Some(500), None]);
        assert_eq!(interval_at(1, 100), None, "a burst is not a flow");
    }
}
