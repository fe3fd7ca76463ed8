//! Finds out whether two nodes answer for one destination, and which. An owner that has cause to
//! wonder floods a claim, and any other owner floods its own in return. Their [`standing`] then
//! says which of them keeps the destination.

mod message;
mod standing;

use std::collections::BTreeMap;

pub(crate) use message::Claim;
use standing::Standing;
pub(crate) use standing::Step;

use crate::{
    Claimant, Conflict, Destination, Instant, Mac,
    frame::BootId,
    time::{earliest, jitter, ms},
    timer_queue::TimerQueue,
    timers::{
        CLAIM_GAP, CLAIM_JITTER, CLAIM_LIFETIME, CLAIM_REPLY_GAP, CONFLICT_LIFETIME,
        FIRST_CLAIM_DELAY,
    },
    token_bucket::TokenBucket,
};

const RELAY_RATE_LIMIT: TokenBucket = TokenBucket::new(64, ms(50));
const MAX_CONFLICTS: usize = 16;

/// Our boot and MAC, if any interface is up.
type Identity = Option<(BootId, Mac)>;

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
    pub(crate) standing: Standing,
}

impl Claims {
    pub(crate) fn new(
        name: Option<String>,
        own: &[Destination],
        yielded: &[Destination],
        seed: u64,
    ) -> Self {
        Self {
            standing: Standing::new(
                own.iter().copied().filter(|it| yielded.contains(it)).collect(),
            ),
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

    pub(crate) fn rename(&mut self, name: String) {
        self.name = Some(name);
    }

    pub(crate) fn note_link(&mut self, now: Instant) {
        for own in self.standing.note_link(now) {
            self.due.wake_by((own, false), now + FIRST_CLAIM_DELAY);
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
                let claim = Claim { id, destination, reply: false, owner: None, tenure: None };
                self.hear(now, claim, None);
            }
        }
    }

    pub(crate) fn hear(&mut self, now: Instant, claim: Claim, identity: Identity) {
        if self.seen.contains_key(&claim.id) || !self.relay_limit.try_take(now) {
            return;
        }
        if let Some(own) = self.own.get(&claim.destination).filter(|_| !claim.reply) {
            let at = own.replied.map_or(now, |last| now.max(last + CLAIM_REPLY_GAP));
            self.due.wake_by((claim.destination, true), at);
        }
        if let Some(((boot, mac), (theirs, rival))) = identity.zip(claim.owner.as_ref())
            && self.name.is_some()
            && self.own.contains_key(&claim.destination)
            && boot != *theirs
            && mac != rival.mac
        {
            self.standing.contest(now, claim.destination, claim.tenure, mac < rival.mac);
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
        let stood_down = self.standing.withholds(destination);
        let conflict = Conflict { destination, claimants: both, stood_down };
        self.conflicts.retain(|_, (until, _)| now < *until);
        let known = self.conflicts.contains_key(&destination);
        if self.own.contains_key(&destination) {
            // Asks again in a while, so that the conflict stands for as long as it lasts.
            self.due.wake_by((destination, false), now + CLAIM_GAP);
            if !known {
                self.standing.note_conflict(now, destination);
            }
        } else if !known && self.conflicts.len() >= MAX_CONFLICTS {
            return;
        }
        if !known {
            self.new_conflicts.push(conflict.clone());
        }
        self.conflicts.insert(destination, (now + CONFLICT_LIFETIME, conflict));
    }

    /// The next claim to broadcast.
    pub(crate) fn poll(&mut self, now: Instant, identity: Identity) -> Option<Claim> {
        while let Some((destination, reply)) = self.due.pop_due(now) {
            let Some(((boot, mac), name)) = identity.zip(self.name.clone()) else { continue };
            let own = self.own.entry(destination).or_default();
            *(if reply { &mut own.replied } else { &mut own.asked }) = Some(now);
            let (id, owner) = (self.rng.u32(..), Some((boot, Claimant { name, mac })));
            let tenure = Some(self.standing.tenure(now, destination));
            self.admit(now, Claim { id, destination, reply, owner, tenure });
        }
        std::iter::from_fn(|| self.relay_at.pop_due(now))
            .find_map(|id| Some(self.seen.get(&id)?.1.clone()))
    }

    pub(crate) fn poll_conflict(&mut self) -> Option<Conflict> {
        self.new_conflicts.pop()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.due.deadline(), self.relay_at.deadline(), self.standing.deadline()])
    }

    pub(crate) fn conflicts(&self, now: Instant) -> Vec<Conflict> {
        let standing = self.conflicts.values().filter(|(until, _)| now < *until);
        standing.map(|(_, conflict)| conflict.clone()).collect()
    }
}
