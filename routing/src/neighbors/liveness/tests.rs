use super::*;
use crate::{
    neighbors::{quality::Share, replay::Arrival},
    time::ms,
};

struct Link {
    liveness: Liveness,
    quality: Quality,
    channel: Channel,
}

fn at(millis: u64) -> Instant {
    Instant::ZERO + ms(millis)
}

impl Link {
    fn idle() -> Self {
        let mut quality = Quality::new();
        (0..40).for_each(|_| quality.note_broadcast(Arrival::Ahead(1)));
        Self { liveness: Liveness::new(at(0)), quality, channel: Channel::default() }
    }

    fn routed() -> Self {
        let mut link = Self::idle();
        link.liveness.routes = 1;
        link
    }

    fn with_feedback() -> Self {
        let mut link = Self::routed();
        link.channel.feedback = true;
        link
    }

    fn busy() -> Self {
        let mut link = Self::routed();
        link.liveness.carried_data(at(290), Pace::Fast(ms(125)), &link.channel);
        assert_eq!(link.poll(at(300)), Some(Due::Probe));
        assert_eq!(link.liveness.probe(at(300)), Some(ms(125)));
        link.answer(at(300));
        link
    }

    fn poll(&mut self, now: Instant) -> Option<Due> {
        self.liveness.poll(now, &self.quality, &self.channel)
    }

    fn answer(&mut self, now: Instant) {
        self.liveness.hear(now);
        self.liveness.acknowledge(now, None, &self.quality, &mut self.channel);
    }

    /// Runs until the link is given up. Returns the probes sent and the milliseconds taken.
    fn fall_silent(&mut self) -> (u32, u128) {
        let mut probes = 0;
        loop {
            let now = self.liveness.deadline(&self.quality, &self.channel);
            match self.poll(now) {
                Some(Due::GiveUp) => {
                    self.liveness.give_up(now, &self.channel);
                    return (probes, (now - self.liveness.heard).as_millis());
                }
                due => probes += u32::from(due.is_some()),
            }
        }
    }

    /// Fails every unicast from now on. Returns how many it took to give the link up.
    fn fail(&mut self, mut now: Instant) -> u32 {
        let given_up = |_: &u32| {
            self.liveness.failed(now, &self.channel);
            now = self.liveness.deadline(&self.quality, &self.channel);
            let due = self.poll(now);
            if due == Some(Due::GiveUp) {
                self.liveness.give_up(now, &self.channel);
            }
            due == Some(Due::GiveUp)
        };
        (1..99).find(given_up).unwrap()
    }
}

#[test]
fn the_more_a_link_is_used_the_sooner_it_is_given_up() {
    assert_eq!(Link::busy().fall_silent(), (5, 300));
    assert_eq!(Link::routed().fall_silent(), (5, 3000));
    assert_eq!(Link::idle().fall_silent(), (0, 12_000));
}

#[test]
fn in_a_crowd_a_route_without_data_is_not_worth_a_probe() {
    let mut link = Link::routed();
    link.channel.note_crowd(Some(vec![1.0]));
    assert_eq!(link.fall_silent(), (0, 12_000));
}

#[test]
fn a_watch_that_ends_on_an_idle_link_leaves_it_up_and_no_deadline_behind() {
    let mut link = Link::busy();
    link.liveness.routes = 0;
    link.liveness.hear(at(3170));
    assert_eq!(link.fall_silent(), (0, 12_000));
}

#[test]
fn a_lossy_link_gets_more_probes_unless_the_link_layer_retries() {
    let lossy = || {
        let mut link = Link::busy();
        link.quality.note_report(Share(64));
        link
    };
    assert_eq!(lossy().fall_silent().0, 32);
    let mut retried = lossy();
    (0..20).for_each(|_| retried.channel.note_probes(0, 0.25));
    assert_eq!(retried.fall_silent().0, 5);
}

#[test]
fn probes_wait_for_a_slow_channel() {
    let mut link = Link::busy();
    link.channel.rtt = ms(200);
    assert_eq!(link.fall_silent(), (5, 350 + 5 * 150));
}

#[test]
fn a_stall_of_ours_gives_no_link_up() {
    let mut link = Link::busy();
    assert_eq!(link.poll(at(60_000)), Some(Due::Probe));
    assert_eq!(link.poll(at(60_000)), None);
}

#[test]
fn a_false_alarm_buys_the_link_more_time() {
    let mut link = Link::routed();
    link.fall_silent();
    link.answer(at(3100));
    assert_eq!(link.fall_silent(), (5, 4000));
}

#[test]
fn two_failures_are_a_break_until_that_proves_false() {
    let mut link = Link::with_feedback();
    assert_eq!(link.fail(at(100)), 2);
    link.answer(at(500));
    assert_eq!(link.fail(at(600)), 3);
}

#[test]
fn one_failure_is_settled_by_the_next_delivery() {
    let mut link = Link::with_feedback();
    link.liveness.failed(at(100), &link.channel);
    assert_eq!((link.poll(at(149)), link.poll(at(150))), (None, Some(Due::EmptyUnicast)));
    link.liveness.delivered(at(152), &link.channel);
    assert!(!link.liveness.is_in_doubt());
}

#[test]
fn the_link_layer_cannot_vouch_for_a_silent_neighbor_or_revive_one() {
    let mut link = Link::with_feedback();
    assert_eq!(link.poll(at(2000)), Some(Due::Probe));
    link.liveness.delivered(at(2002), &link.channel);
    assert!(link.liveness.is_in_doubt());
    link.fail(at(2100));
    link.liveness.delivered(at(2300), &link.channel);
    assert!(!link.liveness.is_up());
}
