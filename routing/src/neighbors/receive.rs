//! What an authentic frame does to the neighbour table.

use super::{
    Change, Interface, MAX_NEIGHBORS, Message, Neighbor, Neighbors, alias,
    neighbor::Answer,
    peer_clock::{PeerClock, Reading},
    quality::Share,
};
use crate::{
    Cost, FrameDrop, Instant, Link,
    frame::Header,
    timers::{BEACON_LEASE, MAX_ROUND_TRIP},
};

impl Neighbors {
    /// Refuses a frame that may not be fresh. Otherwise says whether its link is up.
    pub(crate) fn receive(
        &mut self,
        now: Instant,
        link: Link,
        broadcast: bool,
        header: Header,
        messages: &[Message],
    ) -> Result<bool, FrameDrop> {
        if header.boot == self.outbox.boot() {
            // Two of our interfaces share a medium.
            return Ok(false);
        }
        let answer = self.verify(now, link, messages);
        let is_latest = answer.as_ref().is_some_and(|it| self.is_latest_boot(now, link, it));
        match (self.table.get_mut(&link).filter(|it| it.boot == header.boot), answer) {
            (Some(neighbor), answer) => {
                neighbor.admit(broadcast, header.counter)?;
                answer.into_iter().for_each(|answer| neighbor.anchor_again(header, answer));
                self.check_age(now, link, messages)?;
            }
            (None, Some(answer)) if is_latest => self.add(now, link, header, answer)?,
            (None, _) => {
                let has_challenged = self.continue_handshake(now, link, messages)?;
                // Answering a broadcast as if it were a challenge saves the handshake a frame.
                if has_challenged && broadcast && reading(messages).is_some() {
                    self.respond(link, header.to_nonce());
                }
                return Err(FrameDrop::Unverified);
            }
        }
        let had_greeted = self.table.get(&link).is_some_and(|it| it.has_greeted);
        for message in messages {
            self.act_on(now, link, message);
        }
        let Some(neighbor) = self.table.get_mut(&link) else { return Ok(false) };
        neighbor.liveness.hear(now);
        let channel = &self.interfaces[&link.interface].channel;
        if neighbor.liveness.may_revive(now, channel) {
            neighbor.probe(now, link, channel, &mut self.outbox);
        }
        if self.wants_greetings {
            neighbor.ask_for_greeting(now, link, &mut self.outbox);
        }
        let (up, has_greeted) = (neighbor.liveness.is_up(), neighbor.has_greeted);
        self.review(now, link);
        self.changes.extend((has_greeted && !had_greeted).then_some(Change::Greeted(link)));
        Ok(up)
    }

    /// Whether an answer cannot be from a boot before one that we have accepted. That one may be
    /// relaying for us, on our word that we hold nothing from earlier ones.
    fn is_latest_boot(&self, now: Instant, link: Link, answer: &Answer) -> bool {
        let came_up = self.interfaces[&link.interface].came_up;
        answer.round_trip <= now - self.table.get(&link).map_or(came_up, |it| it.met)
    }

    /// The frame's answer to a challenge of ours, if it has one that came in time.
    fn verify(&mut self, now: Instant, link: Link, messages: &[Message]) -> Option<Answer> {
        messages.iter().find_map(|message| match *message {
            Message::Response { nonce, broadcasts, address } => {
                let header = Header::from_nonce(nonce);
                let broadcast = self.outbox.broadcast_time(now, link.interface, header);
                let broadcast = broadcast.map(|at| now - at).filter(|&it| it <= MAX_ROUND_TRIP);
                let Some(round_trip) = self.handshakes.verify(now, link, nonce).or(broadcast)
                else {
                    let late =
                        self.handshakes.age_of(now, link, nonce).filter(|_| !self.is_up(link));
                    self.changes.extend(late.map(|took| Change::TooFar(link, took)));
                    return None;
                };
                let clock = reading(messages).map(|it| PeerClock::new(now, round_trip, it));
                Some(Answer { round_trip, broadcasts, address, clock })
            }
            _ => None,
        })
    }

    /// Refuses a neighbour's frame that may be too old, and anchors its clock again when that is due.
    fn check_age(
        &mut self,
        now: Instant,
        link: Link,
        messages: &[Message],
    ) -> Result<(), FrameDrop> {
        let Some(Neighbor { clock: Some(clock), speed, .. }) = self.table.get_mut(&link) else {
            return Ok(());
        };
        let is_young = reading(messages).is_some_and(|reading| clock.admit(now, reading));
        speed.delay.note_age(clock.last_age);
        if !is_young || clock.needs_anchor(now) {
            // Its challenge must be answered even so, as it may have lost track of our clock too.
            let unanswered = if is_young { &[] } else { messages };
            let _ = self.continue_handshake(now, link, unanswered);
        }
        if is_young { Ok(()) } else { Err(FrameDrop::TooOld) }
    }

    /// Makes a node that has answered our challenge a neighbour. Until then an earlier boot keeps
    /// its place, so that replaying old frames cannot unseat a live neighbour.
    fn add(
        &mut self,
        now: Instant,
        link: Link,
        header: Header,
        answer: Answer,
    ) -> Result<(), FrameDrop> {
        let Answer { address, round_trip, .. } = answer;
        let old = self.table.get(&link);
        let displaced = old.map(|it| it.boot);
        let rival = old.filter(|it| it.displaced == Some(header.boot)).map(|it| it.address);
        let has_our_mac = self.own_mac(link.interface) == Some(link.mac);
        if let Some(other) = rival.or(has_our_mac.then_some(self.address)) {
            self.changes.push_back(Change::SharedMac(link, [other, address]));
        }
        self.forget(link);
        if self.table.len() >= MAX_NEIGHBORS {
            return Err(FrameDrop::NeighborLimit);
        }
        let is_duplicate =
            |it: &Neighbor| it.address == address && it.boot != header.boot && it.liveness.is_up();
        // One on another interface may be the last boot of the same node.
        let mut beside = self.table.iter().filter(|(it, _)| it.interface == link.interface);
        if address == self.address || beside.any(|(_, it)| is_duplicate(it)) {
            self.changes.push_back(Change::DuplicateAddress(address));
        }
        let neighbor = self.table.entry(link).or_insert(Neighbor::new(now, header, answer));
        neighbor.displaced = displaced;
        self.changes.push_back(Change::RoundTrip(link, round_trip));
        if let Some(Interface { schedule, channel, .. }) = self.interfaces.get_mut(&link.interface)
        {
            // In a crowd someone is always new, and links cost much the same whatever their samples.
            if !channel.is_crowded() {
                schedule.beacon_for_new_neighbor(now);
            }
            neighbor.note_answer(now, round_trip, channel);
            channel.note_round_trip(round_trip.saturating_sub(neighbor.liveness.delay));
        }
        Ok(())
    }

    /// Answers any challenge in the frame, and returns whether we have sent one of our own.
    fn continue_handshake(
        &mut self,
        now: Instant,
        link: Link,
        messages: &[Message],
    ) -> Result<bool, FrameDrop> {
        let theirs = messages.iter().find_map(|message| match *message {
            Message::Challenge { nonce } => Some(nonce),
            _ => None,
        });
        let rtt = self.interfaces[&link.interface].channel.rtt;
        let step =
            self.handshakes.continue_handshake(now, link, theirs.is_some(), self.rng.u64(..), rtt);
        let step = step.ok_or(FrameDrop::NeighborLimit)?;
        if let Some(nonce) = theirs.filter(|_| step.respond) {
            self.respond(link, nonce);
        }
        if let Some(nonce) = step.challenge {
            self.outbox.push(link, &Message::Challenge { nonce });
        }
        Ok(step.challenge.is_some())
    }

    fn respond(&mut self, link: Link, nonce: u64) {
        let broadcasts = self.outbox.broadcasts(link.interface);
        self.outbox.push(link, &Message::Response { nonce, broadcasts, address: self.address });
    }

    fn act_on(&mut self, now: Instant, link: Link, message: &Message) {
        let own_alias = self.own_mac(link.interface).map(|mac| alias(self.outbox.boot(), mac));
        let Some(neighbor) = self.table.get_mut(&link) else { return };
        let Some(Interface { schedule, channel, .. }) = self.interfaces.get_mut(&link.interface)
        else {
            return;
        };
        match *message {
            Message::Hello { interval, ref heard, mtu } => {
                neighbor.mtu = mtu;
                if channel.medium.is_radio {
                    neighbor.radio.read_soon(now);
                }
                neighbor.listing.note_hello_heard(heard);
                neighbor.liveness.expect_hellos(interval);
                match heard.iter().find(|&&(alias, _)| Some(alias) == own_alias) {
                    Some(&(_, Share::NONE)) => neighbor.liveness.doubt(now),
                    Some(&(_, share)) => neighbor.quality.note_report(share),
                    None => {}
                }
            }
            Message::Challenge { nonce } => self.respond(link, nonce),
            Message::Response { .. } | Message::Clock(_) => {}
            Message::Slowness(slowness) => neighbor.speed.hear(slowness),
            Message::Probe { beacon, stamp } => {
                neighbor.speed.hear(Cost::ZERO);
                neighbor.send_with_slowness(
                    &Message::Ack { stamp },
                    link,
                    channel,
                    &mut self.outbox,
                );
                neighbor.liveness.was_probed(now, channel);
                if let Some(interval) = beacon {
                    schedule.beacon(interval, now + BEACON_LEASE);
                }
            }
            Message::Ack { stamp } => {
                neighbor.speed.hear(Cost::ZERO);
                let took = neighbor.acknowledge(now, stamp, channel);
                self.changes.extend(took.map(|took| Change::RoundTrip(link, took)));
                // Such a link lasts only as long as its anchor.
                let too_long = neighbor.speed.delay.shortest().filter(|&it| it > MAX_ROUND_TRIP);
                self.changes.extend(too_long.map(|took| Change::TooFar(link, took)));
            }
            Message::Greeting { alias, wants_answer } if Some(alias) == own_alias => {
                neighbor.has_greeted = true;
                if wants_answer {
                    neighbor.greet(link, false, &mut self.outbox);
                }
            }
            Message::Greeting { .. } => {}
            Message::Goodbye => neighbor.give_up(now, channel),
        }
    }
}

fn reading(messages: &[Message]) -> Option<Reading> {
    messages.iter().find_map(|it| if let Message::Clock(it) = *it { Some(it) } else { None })
}
