//! A link's ETX. Broadcast counters show what we missed, and hellos what the neighbour missed.

use super::{channel::Channel, cost::Factors, replay::Arrival};
use crate::Cost;

/// Until this many broadcasts have been sent, a link is taken for worse than it looks.
const TRUSTED_AFTER: u32 = 8;
/// How many lost broadcasts an outage counts as. Its full length would keep a healed link out of
/// use for minutes.
const OUTAGE_LOSSES: u32 = 3;
/// In a crowd a lost broadcast is mostly a collision, and each extra hop causes more of them. So
/// only this share of what a link loses beyond the usual counts against it.
const CROWD_WEIGHT: f64 = 0.1;
const MAX_ETX: f64 = 256.0;

/// A share of frames, in 255ths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Share(pub(super) u8);

impl Share {
    pub(super) const NONE: Self = Self(0);

    pub(super) fn ratio(self) -> f64 {
        f64::from(self.0) / 255.0
    }
}

#[derive(Clone, Debug)]
pub(super) struct Quality {
    /// The neighbour's last broadcasts, newest in bit 0; set if heard.
    history: u32,
    samples: u32,
    after_outage: bool,
    reported: Option<Share>,
}

impl Quality {
    /// Starts with one sample: the frame by which the neighbour was first heard.
    pub(super) fn new() -> Self {
        Self { history: 1, samples: 1, after_outage: false, reported: None }
    }

    pub(super) fn note_broadcast(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Ahead(mut steps) => {
                if std::mem::take(&mut self.after_outage) {
                    steps = steps.min(OUTAGE_LOSSES + 1);
                }
                self.history = self.history.unbounded_shl(steps) | 1;
                self.samples = self.samples.saturating_add(steps).min(u32::BITS);
            }
            Arrival::Behind(steps) if steps < self.samples => self.history |= 1 << steps,
            Arrival::Behind(_) => {}
        }
    }

    pub(super) fn note_outage(&mut self) {
        self.after_outage = true;
    }

    pub(super) fn note_report(&mut self, share: Share) {
        self.reported = Some(share);
    }

    pub(super) fn receive(&self) -> Share {
        // A young link is charged up to one frame that it never lost, in eighths.
        let penalty = TRUSTED_AFTER.saturating_sub(self.samples);
        let heard = self.history.count_ones() * TRUSTED_AFTER;
        Share((255 * heard / (self.samples * TRUSTED_AFTER + penalty)) as u8)
    }

    /// The share of the last 16 broadcasts, which span a minute on an idle link.
    pub(super) fn recent_receive(&self) -> f64 {
        f64::from((self.history as u16).count_ones()) / f64::from(self.samples.min(u16::BITS))
    }

    pub(super) fn transmit(&self) -> Share {
        self.reported.unwrap_or(self.receive())
    }

    /// The chance that a frame and its answer both arrive.
    pub(super) fn two_way_delivery(&self) -> f64 {
        self.receive().ratio() * self.transmit().ratio()
    }

    /// The factors of the link's cost, if it is not slow.
    pub(super) fn factors(&self, channel: &Channel) -> Factors {
        let (etx, loss) = match channel.median_delivery {
            Some(median_delivery) => {
                let excess = (median_delivery / self.two_way_delivery() - 1.0).max(0.0);
                (1.0 + CROWD_WEIGHT * excess, 0.0)
            }
            None => (1.0 / self.two_way_delivery(), 1.0 - self.transmit().ratio()),
        };
        Factors { base: channel.base_cost(), etx: etx.min(MAX_ETX), loss, slowness: Cost::ZERO }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Quality {
        fn cost(&self, channel: &Channel) -> Cost {
            crate::neighbors::cost::cost(self.factors(channel))
        }
    }

    fn after(steps: &[u32]) -> Quality {
        let mut quality = Quality::new();
        steps.iter().for_each(|&step| quality.note_broadcast(Arrival::Ahead(step)));
        quality
    }

    #[test]
    fn cost_is_the_inverse_of_both_directions_delivery() {
        let mut quality = after(&[2; 40]);
        quality.note_report(Share(255));
        assert_eq!(quality.cost(&Channel::default()).etx(), 2.0);
        quality.note_report(Share(127));
        assert_eq!(quality.cost(&Channel::default()).etx(), 4.0625);
    }

    #[test]
    fn in_a_crowd_only_loss_beyond_the_usual_counts_and_little() {
        let crowd = |median_delivery| {
            let mut channel = Channel::default();
            channel.note_crowd(Some(vec![0.1, median_delivery, 1.0]));
            channel
        };
        let quality = after(&[2; 40]);
        assert_eq!(quality.cost(&crowd(0.24)), Cost::HOP);
        assert_eq!(quality.cost(&crowd(1.0)).etx(), 1.3125);
    }

    #[test]
    fn a_perfect_link_must_first_prove_itself() {
        assert_eq!(after(&[]).cost(&Channel::default()).etx(), 3.5);
        assert_eq!(after(&[1; 7]).cost(&Channel::default()), Cost::HOP);
    }

    #[test]
    fn a_healed_link_is_better_than_two_hops_at_once() {
        let mut quality = after(&[1; 40]);
        quality.note_outage();
        quality.note_broadcast(Arrival::Ahead(500));
        assert_eq!(quality.cost(&Channel::default()).etx(), 1.1875);
    }

    #[test]
    fn a_bad_minute_on_an_idle_link_shows_whole_in_the_recent_share() {
        let quality = after(&[[1; 32].as_slice(), &[2; 8]].concat());
        assert_eq!((quality.recent_receive(), quality.receive()), (0.5, Share(191)));
    }

    #[test]
    fn a_reordered_broadcast_is_no_loss() {
        let mut quality = after(&[1, 1, 1, 1, 1, 1, 1, 2]);
        quality.note_broadcast(Arrival::Behind(1));
        assert_eq!(quality.cost(&Channel::default()), Cost::HOP);
    }
}
