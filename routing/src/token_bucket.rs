//! The one rate limit, for the engines, the agent and the controller.

use std::time::Duration;

use crate::Instant;

/// A token bucket: it holds `burst` tokens at most, and gains one each `interval`.
#[derive(Clone, Copy, Debug, Hash)]
pub struct TokenBucket {
    burst: u32,
    interval: Duration,
    /// The time by which all that was taken is earned back.
    full_at: Instant,
}

impl TokenBucket {
    /// A bucket that is full.
    pub const fn new(burst: u32, interval: Duration) -> Self {
        Self { burst, interval, full_at: Instant::ZERO }
    }

    /// Takes a token if there is one, and says whether there was.
    pub fn try_take(&mut self, now: Instant) -> bool {
        let has_token = self.has_token(now);
        if has_token {
            self.take(now, 1.0);
        }
        has_token
    }

    /// Whether the bucket holds a whole token.
    pub fn has_token(&self, now: Instant) -> bool {
        (self.full_at - now) + self.interval <= self.interval * self.burst
    }

    /// Whether the bucket is as good as a new one.
    pub fn is_full(&self, now: Instant) -> bool {
        self.full_at <= now
    }

    /// Takes tokens even if they are not there, which leaves the bucket in [debt](Self::debt).
    pub fn take(&mut self, now: Instant, tokens: f64) {
        self.full_at = self.full_at.max(now) + self.interval.mul_f64(tokens);
    }

    /// Puts one token back.
    pub fn refund(&mut self) {
        let interval = self.interval.as_micros() as u64;
        self.full_at = Instant::from_micros(self.full_at.as_micros().saturating_sub(interval));
    }

    /// How long until the tokens that were taken beyond the burst are earned back.
    pub fn debt(&self, now: Instant) -> Duration {
        (self.full_at - now).saturating_sub(self.interval * self.burst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::ms;

    #[test]
    fn a_rate_limit_allows_its_burst_and_then_its_rate() {
        let mut limit = TokenBucket::new(3, ms(10));
        let mut allowed = |at| (0..9).filter(|_| limit.try_take(Instant::ZERO + ms(at))).count();
        assert_eq!([allowed(0), allowed(20), allowed(900)], [3, 2, 3]);
    }

    #[test]
    fn a_debt_is_earned_back_at_the_rate_and_a_refund_shortens_it() {
        let mut bucket = TokenBucket::new(3, ms(10));
        bucket.take(Instant::ZERO, 5.5);
        assert_eq!([0, 20, 25].map(|at| bucket.debt(Instant::ZERO + ms(at))), [25, 5, 0].map(ms));
        bucket.refund();
        assert_eq!(bucket.debt(Instant::ZERO), ms(15));
        assert_eq!([44, 45].map(|at| bucket.is_full(Instant::ZERO + ms(at))), [false, true]);
    }
}
