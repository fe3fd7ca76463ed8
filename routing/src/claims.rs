//! Finds out whether two nodes answer for one destination, and which. An owner that has cause to
//! wonder floods a claim, and any other owner floods its own in return.

use std::collections::BTreeMap;

use crate::{
    Claimant, Conflict, Destination, Instant, Kind, Mac,
    frame::BootId,
    time::{earliest, jitter, ms},
    timer_queue::TimerQueue,
    timers::{
        CLAIM_GAP, CLAIM_JITTER, CLAIM_LIFETIME, CLAIM_REPLY_GAP, CONFLICT_LIFETIME,
        FIRST_CLAIM_DELAY,
    },
    token_bucket::TokenBucket,
    wire::{Entry, Malformed, Reader, Writer},
};

const CLAIM: u8 = 7;
const MAX_NAME: usize = 255;
const RELAY_RATE_LIMIT: TokenBucket = TokenBucket::new(64, ms(50));
const MAX_CONFLICTS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    id: u32,
    destination: Destination,
    /// The claim answers another, and wants no answer.
    reply: bool,
    /// The node that makes the claim. It is `None` from a bystander, who only asks the owners to
    /// speak.
    owner: Option<(BootId, Claimant)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Own {
    asked: Option<Instant>,
    replied: Option<Instant>,
}

pub(crate) struct Claims {
    /// Our name. A node with no name only relays.
    name: Option<String>,
    rng: fastrand::Rng,
    own: BTreeMap<Destination, Own>,
    /// Our claims to come, and whether each is a reply.
    due: TimerQueue<(Destination, bool)>,
    /// Recent claims, by id. The limit on relays bounds them.
    seen: BTreeMap<u32, (Instant, Claim)>,
    relay_limit: TokenBucket,
    relay_at: TimerQueue<u32>,
    conflicts: BTreeMap<Destination, (Instant, Conflict)>,
    new_conflicts: Vec<Conflict>,
}

impl Claims {
    pub(crate) fn new(name: Option<String>, own: &[Destination], seed: u64) -> Self {
        Self {
            name,
            rng: fastrand::Rng::with_seed(seed),
            own: own.iter().map(|&own| (own, Own::default())).collect(),
            due: TimerQueue::default(),
            seen: BTreeMap::new(),
            relay_limit: RELAY_RATE_LIMIT,
            relay_at: TimerQueue::default(),
            conflicts: BTreeMap::new(),
            new_conflicts: Vec::new(),
        }
    }

    /// Checks that a destination is ours alone, the first time that it is requested.
    pub(crate) fn note_requested(&mut self, now: Instant, destination: Destination) {
        if self.name.is_some() && self.own.get(&destination).is_some_and(|it| it.asked.is_none()) {
            self.due.wake_by((destination, false), now + FIRST_CLAIM_DELAY);
        }
    }

    /// Calls for claims, because something suggests that a destination has two owners.
    pub(crate) fn suspect(&mut self, now: Instant, destination: Destination) {
        if self.name.is_none() {
            return;
        }
        match self.own.get(&destination) {
            Some(own) => {
                let at = own.asked.map_or(now, |last| now.max(last + CLAIM_GAP));
                self.due.wake_by((destination, false), at);
            }
            None => {
                let id = self.rng.u32(..);
                self.hear(now, Claim { id, destination, reply: false, owner: None });
            }
        }
    }

    pub(crate) fn hear(&mut self, now: Instant, claim: Claim) {
        if self.seen.contains_key(&claim.id) || !self.relay_limit.try_take(now) {
            return;
        }
        if let Some(own) = self.own.get(&claim.destination).filter(|_| !claim.reply) {
            let at = own.replied.map_or(now, |last| now.max(last + CLAIM_REPLY_GAP));
            self.due.wake_by((claim.destination, true), at);
        }
        self.admit(now, claim);
    }

    fn admit(&mut self, now: Instant, claim: Claim) {
        self.seen.retain(|_, (at, _)| now - *at < CLAIM_LIFETIME);
        if let Some((boot, claimant)) = &claim.owner {
            // A node that restarts keeps its MAC, and one that changes its MAC keeps its boot.
            let rival = (self.seen.values())
                .filter(|(_, other)| other.destination == claim.destination)
                .filter_map(|(_, other)| other.owner.as_ref())
                .find(|(theirs, other)| theirs != boot && other.mac != claimant.mac);
            if let Some((_, rival)) = rival {
                self.note_conflict(now, claim.destination, [rival.clone(), claimant.clone()]);
            }
        }
        self.relay_at.wake_by(claim.id, now + jitter(&mut self.rng, CLAIM_JITTER));
        self.seen.insert(claim.id, (now, claim));
    }

    fn note_conflict(&mut self, now: Instant, destination: Destination, mut both: [Claimant; 2]) {
        both.sort_by_key(|claimant| claimant.mac);
        let conflict = Conflict { destination, claimants: both };
        self.conflicts.retain(|_, (until, _)| now < *until);
        let known = self.conflicts.contains_key(&destination);
        if self.own.contains_key(&destination) {
            // Asks again in a while, so that the conflict stands for as long as it lasts.
            self.due.wake_by((destination, false), now + CLAIM_GAP);
        } else if !known && self.conflicts.len() >= MAX_CONFLICTS {
            return;
        }
        if !known {
            self.new_conflicts.push(conflict.clone());
        }
        self.conflicts.insert(destination, (now + CONFLICT_LIFETIME, conflict));
    }

    /// The next claim to broadcast. `identity` is our boot and MAC, if any interface is up.
    pub(crate) fn poll(&mut self, now: Instant, identity: Option<(BootId, Mac)>) -> Option<Claim> {
        while let Some((destination, reply)) = self.due.pop_due(now) {
            let Some(((boot, mac), name)) = identity.zip(self.name.clone()) else { continue };
            let own = self.own.entry(destination).or_default();
            *(if reply { &mut own.replied } else { &mut own.asked }) = Some(now);
            let (id, owner) = (self.rng.u32(..), Some((boot, Claimant { name, mac })));
            self.admit(now, Claim { id, destination, reply, owner });
        }
        std::iter::from_fn(|| self.relay_at.pop_due(now))
            .find_map(|id| Some(self.seen.get(&id)?.1.clone()))
    }

    pub(crate) fn poll_conflict(&mut self) -> Option<Conflict> {
        self.new_conflicts.pop()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.due.deadline(), self.relay_at.deadline()])
    }

    pub(crate) fn conflicts(&self, now: Instant) -> Vec<Conflict> {
        let standing = self.conflicts.values().filter(|(until, _)| now < *until);
        standing.map(|(_, conflict)| conflict.clone()).collect()
    }
}

impl Entry for Claim {
    fn code(&self) -> u8 {
        CLAIM
    }

    fn kind(&self) -> Kind {
        Kind::Claim
    }

    fn write(&self, to: &mut Writer) {
        to.flags([self.owner.is_some(), self.reply]);
        to.bytes(&self.id.to_be_bytes()).destination(self.destination);
        if let Some((boot, Claimant { name, mac })) = &self.owner {
            let name = &name.as_bytes()[..name.floor_char_boundary(MAX_NAME)];
            to.bytes(&boot.0.to_be_bytes()).bytes(&mac.0).u8(name.len() as u8).bytes(name);
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        if code != CLAIM {
            return Ok(None);
        }
        let [owned, reply] = from.flags()?;
        let (id, destination) = (u32::from_be_bytes(from.array()?), from.destination()?);
        let owner = || {
            let (boot, mac) = (BootId(u32::from_be_bytes(from.array()?)), Mac(from.array()?));
            let name = String::from_utf8(from.list(Reader::u8)?).map_err(|_| Malformed)?;
            Ok((boot, Claimant { name, mac }))
        };
        Ok(Some(Self { id, destination, reply, owner: owned.then(owner).transpose()? }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::assert_encoding;

    #[test]
    fn a_claim_has_its_documented_bytes() {
        let owner = Some((BootId(9), Claimant { name: "n3".into(), mac: Mac([2; 6]) }));
        let claim = Claim { id: 1, destination: "10.0.0.4".parse().unwrap(), reply: true, owner };
        let bytes = [3, 0, 0, 0, 1, 32, 10, 0, 0, 4, 0, 0, 0, 9, 2, 2, 2, 2, 2, 2, 2, b'n', b'3'];
        assert_encoding(claim, &bytes);
    }
}
