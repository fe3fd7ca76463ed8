//! The handshake with a node that is not a neighbour yet.
//!
//! A frame's tag shows who made it, but not when. So we challenge the sender with a fresh nonce,
//! which needs no clock. The round trip also shows that unicast works both ways.
//!
//! On a long link several challenges are under way at once. So a handshake's nonces are a random
//! number plus the microseconds since it began, and each answer says when its challenge left.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Instant, Link,
    timers::{HANDSHAKE_LIFETIME, MAX_CHALLENGE_INTERVAL, MAX_ROUND_TRIP, MIN_CHALLENGE_INTERVAL},
    token_bucket::TokenBucket,
};

const MAX_HANDSHAKES: usize = 2048;

#[derive(Clone, Debug)]
struct Handshake {
    first_nonce: u64,
    began: Instant,
    last_challenge: Option<Instant>,
    retry: Duration,
    /// The limit on our responses. Challenges can be replayed, and must not make us talk without
    /// end.
    responses: TokenBucket,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Handshakes(BTreeMap<Link, Handshake>);

/// What to send to an unverified node that has just been heard.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct NextStep {
    pub(super) challenge: Option<u64>,
    pub(super) respond: bool,
}

impl Handshakes {
    /// Says what to send to an unverified node, or returns `None` if too many handshakes are open.
    pub(super) fn continue_handshake(
        &mut self,
        now: Instant,
        link: Link,
        challenging: bool,
        nonce: u64,
        rtt: Duration,
    ) -> Option<NextStep> {
        if self.0.len() >= MAX_HANDSHAKES && !self.0.contains_key(&link) {
            return None;
        }
        let handshake = self.0.entry(link).or_insert(Handshake {
            first_nonce: nonce,
            began: now,
            last_challenge: None,
            retry: MIN_CHALLENGE_INTERVAL / 2,
            responses: TokenBucket::new(4, MIN_CHALLENGE_INTERVAL),
        });
        let respond = challenging && handshake.responses.try_take(now);
        // Its challenge shows that it hears us, so there is no reason to wait long.
        let wait = if respond { MIN_CHALLENGE_INTERVAL } else { handshake.retry };
        if handshake.last_challenge.is_some_and(|at| now - at < wait + rtt * 2) {
            return Some(NextStep { challenge: None, respond });
        }
        handshake.last_challenge = Some(now);
        let nonce = handshake.first_nonce.wrapping_add((now - handshake.began).as_micros() as u64);
        handshake.retry = MAX_CHALLENGE_INTERVAL.min(handshake.retry * 2);
        Some(NextStep { challenge: Some(nonce), respond })
    }

    /// How long ago the challenge with this nonce left, if it is one of ours.
    pub(super) fn age_of(&self, now: Instant, link: Link, nonce: u64) -> Option<Duration> {
        let Handshake { first_nonce, began, last_challenge, .. } = *self.0.get(&link)?;
        let offset = Duration::from_micros(nonce.wrapping_sub(first_nonce));
        (offset <= last_challenge? - began).then(|| now - (began + offset))
    }

    /// How long the answer took, if this answers a challenge of ours in time. A nonce works once.
    pub(super) fn verify(&mut self, now: Instant, link: Link, nonce: u64) -> Option<Duration> {
        let took = self.age_of(now, link, nonce).filter(|&it| it <= MAX_ROUND_TRIP)?;
        self.0.remove(&link);
        Some(took)
    }

    pub(super) fn forget_old(&mut self, now: Instant) {
        self.0.retain(|_, handshake| {
            handshake.last_challenge.is_some_and(|at| now - at < HANDSHAKE_LIFETIME)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Mac, time::ms};

    const LINK: Link = Link { interface: 0, mac: Mac([2; 6]) };

    #[test]
    fn a_nonce_works_once_and_only_while_fresh() {
        let (mut handshakes, start) = (Handshakes::default(), Instant::ZERO);
        handshakes.continue_handshake(start, LINK, false, 7, ms(0));
        assert_eq!(handshakes.verify(start, LINK, 8), None);
        assert_eq!(handshakes.verify(start + ms(1001), LINK, 7), None);
        assert_eq!(handshakes.verify(start + ms(5), LINK, 7), Some(ms(5)));
        assert_eq!(handshakes.verify(start + ms(5), LINK, 7), None);
    }

    #[test]
    fn an_answer_that_crosses_the_next_challenge_still_counts() {
        let (mut handshakes, start) = (Handshakes::default(), Instant::ZERO);
        handshakes.continue_handshake(start, LINK, false, 7, ms(0));
        handshakes.continue_handshake(start + ms(100), LINK, false, 8, ms(0));
        assert_eq!(handshakes.verify(start + ms(150), LINK, 7), Some(ms(150)));
    }

    #[test]
    fn a_stranger_that_never_answers_is_challenged_ever_more_rarely() {
        let mut handshakes = Handshakes::default();
        let challenged = |&at: &u64| {
            handshakes
                .continue_handshake(Instant::ZERO + ms(at), LINK, false, at, ms(0))
                .unwrap()
                .challenge
                .is_some()
        };
        let times: Vec<_> = (0..10_000).filter(challenged).collect();
        assert_eq!(times, [0, 100, 300, 700, 1500, 3100, 6300, 9500]);
    }
}
