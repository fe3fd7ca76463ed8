//! What a link costs: about the time to send a packet over it, in units of a fast, clean hop.
//!
//! The cost is the link's ETX times its interface's base cost, plus its *slowness*, plus a penalty
//! if even retries lose packets. Slowness counts a low rate and a long delay.

use std::time::Duration;

use crate::Cost;

/// A link with this throughput, in bits a second, is as good as any faster one.
const FAST_RATE: f64 = 20e6;
const MAX_RATE_HOPS: f64 = 32.0;
/// As in RFC 9616, a short delay is free, and the penalty for a long one is bounded.
const FREE_DELAY: Duration = Duration::from_millis(20);
const DELAY_PER_HOP: Duration = Duration::from_millis(100);
const MAX_DELAY_HOPS: f64 = 8.0;
/// The most that a neighbour can say of a link's slowness.
pub(super) const MAX_SLOWNESS: Cost = Cost(Cost::HOP.0 * (MAX_RATE_HOPS + MAX_DELAY_HOPS) as u32);
/// How often Wi-Fi sends a unicast before it gives up.
const TRIES: i32 = 7;
/// Losing this share of packets for good is free, and each further 2% is worth a hop.
const FREE_LOSS: f64 = 0.01;
const HOPS_PER_LOSS: f64 = 50.0;

/// What is known of one link.
#[derive(Clone, Copy, Debug)]
pub(super) struct Factors {
    /// What a fast link that loses nothing costs on its interface.
    pub(super) base: Cost,
    pub(super) etx: f64,
    /// The share of frames that the link itself loses on the way out.
    pub(super) loss: f64,
    pub(super) slowness: Cost,
}

pub(super) fn cost(Factors { base, etx, loss, slowness }: Factors) -> Cost {
    let lost_for_good = (loss.powi(TRIES) - FREE_LOSS).max(0.0);
    Cost::from_etx(base.etx() * etx + HOPS_PER_LOSS * lost_for_good) + slowness
}

/// What the link would cost by its loss alone.
pub(super) fn of_loss(factors: Factors) -> Cost {
    cost(Factors { base: Cost::HOP, slowness: Cost::ZERO, ..factors })
}

/// What a throughput in bits a second adds to a link's cost.
pub(super) fn of_rate(rate: u64) -> Cost {
    Cost::from_etx((FAST_RATE / rate as f64 - 1.0).clamp(0.0, MAX_RATE_HOPS))
}

/// What a round trip adds to a link's cost.
pub(super) fn of_delay(round_trip: Duration) -> Cost {
    let hops = round_trip.saturating_sub(FREE_DELAY).div_duration_f64(DELAY_PER_HOP);
    Cost::from_etx(hops.min(MAX_DELAY_HOPS))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    #[test]
    fn a_low_rate_and_a_long_delay_each_add_up_to_a_bound() {
        let rates = [1_000_000_000, 20_000_000, 10_000_000, 1_000_000, 0];
        assert_eq!(rates.map(|it| of_rate(it).etx()), [0.0, 0.0, 1.0, 19.0, 32.0]);
        let delays = [0, 20, 320, 820, 930];
        assert_eq!(delays.map(|it| of_delay(ms(it)).etx()), [0.0, 0.0, 3.0, 8.0, 8.0]);
    }

    #[test]
    fn loss_costs_more_than_its_retries_once_they_fail_too() {
        let with = |loss: f64| {
            let etx = 1.0 / (1.0 - loss);
            cost(Factors { base: Cost::HOP, etx, loss, slowness: Cost::ZERO }).etx()
        };
        assert_eq!([0.0, 0.5, 0.8].map(with), [1.0, 2.0, 15.0]);
    }
}
