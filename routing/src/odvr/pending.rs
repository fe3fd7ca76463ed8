//! The paper's pending request table (PRT): the requests of other nodes that we heard lately.
//!
//! A request enters with its first copy, and stays for a fixed time even after it is answered.
//! That is how later copies of a flood are recognised, and how an answer finds the neighbour that
//! waits for it. The table is bounded, and a request that does not fit is ignored.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    ops::Index,
};

use super::{message::Request, successors::EQUAL_COST_MARGIN};
use crate::{Cost, Destination, Epoch, Instant, Link, label::Label, timers::REQUEST_LIFETIME};

const MAX_DESTINATIONS: usize = 4096;
const MAX_PER_DESTINATION: usize = 256;
/// Keeps one origin from flooding the mesh. It allows about a hundred discoveries a second.
const MAX_DISCOVERIES_PER_ORIGIN: usize = 256;
/// One break can start a repair of every route at once, each of up to four requests.
const MAX_OTHERS_PER_ORIGIN: usize = 4096;
/// How many copies of a request its destination answers besides the cheapest.
const MAX_SPARE_ANSWERS: u8 = 2;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct PendingRequestTable {
    /// The requests for each destination, oldest first.
    requests: BTreeMap<Destination, Vec<PendingRequest>>,
    /// How many of the requests each origin made.
    per_origin: BTreeMap<Ration, usize>,
}

/// What a request counts against: its origin's discoveries, or its origin's other requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Ration {
    origin: Destination,
    is_discovery: bool,
}

impl Ration {
    fn of(request: &Request) -> Self {
        let is_known = request.reference.is_some() || request.directed || request.introduction;
        Self { origin: request.origin, is_discovery: !is_known }
    }

    fn size(self) -> usize {
        if self.is_discovery { MAX_DISCOVERIES_PER_ORIGIN } else { MAX_OTHERS_PER_ORIGIN }
    }
}

/// One request of one origin. Only the table changes it.
#[derive(Clone, Debug, Hash)]
pub(super) struct PendingRequest {
    /// The cheapest copy so far, with the link's cost added to `travelled`.
    pub(super) request: Request,
    /// The neighbour that sent the cheapest copy, and gets the answer.
    pub(super) predecessor: Link,
    /// When the first copy came.
    pub(super) received: Instant,
    pub(super) relay: Relay,
    /// The cost from the origin to the destination by the path that we answered with.
    pub(super) answered: Option<Cost>,
    /// How many copies came after the first.
    pub(super) copies: u8,
    spare_answers: u8,
    escalated: bool,
    /// That of the first copy. A cheaper one may have gained a reference on its way.
    ration: Ration,
}

/// How far we have come with passing a request on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Relay {
    No,
    Due(Instant),
    Sent { at: Instant, reference: Option<Label> },
}

/// A request's place in the table. It is valid until [`PendingRequestTable::expire`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot {
    destination: Destination,
    index: usize,
}

impl Index<Slot> for PendingRequestTable {
    type Output = PendingRequest;

    fn index(&self, slot: Slot) -> &PendingRequest {
        &self.requests(slot.destination)[slot.index]
    }
}

impl PendingRequestTable {
    /// The requests for a destination, oldest first.
    pub(super) fn requests(&self, destination: Destination) -> &[PendingRequest] {
        self.requests.get(&destination).map_or(&[], Vec::as_slice)
    }

    /// The slots of a destination's requests, for a caller that changes them as it goes.
    pub(super) fn slots(&self, destination: Destination) -> impl Iterator<Item = Slot> + use<> {
        (0..self.requests(destination).len()).map(move |index| Slot { destination, index })
    }

    /// Each origin's last flood for each destination, unless that is still due to be passed on.
    pub(super) fn last_floods(&self) -> Vec<Slot> {
        let mut last = BTreeMap::new();
        for slot in self.requests.keys().flat_map(|&destination| self.slots(destination)) {
            let Request { origin, radius, directed, introduction, .. } = self[slot].request;
            if radius > 0 && !directed && !introduction {
                last.insert((slot.destination, origin), slot);
            }
        }
        last.into_values().filter(|&it| !matches!(self[it].relay, Relay::Due(_))).collect()
    }

    /// The slot of the request that `copy` is a copy of. An introduction that a relay has made from
    /// a request is not a copy of that.
    pub(super) fn find(&self, copy: &Request) -> Option<Slot> {
        let name = |it: &Request| (it.origin, it.id, it.introduction);
        let same = |it: &PendingRequest| name(&it.request) == name(copy);
        let index = self.requests(copy.destination).iter().position(same)?;
        Some(Slot { destination: copy.destination, index })
    }

    /// Stores the first copy of a request. Returns `None` if there is no room for it.
    pub(super) fn insert(&mut self, now: Instant, from: Link, request: Request) -> Option<Slot> {
        let (destination, ration) = (request.destination, Ration::of(&request));
        let index = self.requests(destination).len();
        if index >= MAX_PER_DESTINATION
            || (index == 0 && self.requests.len() >= MAX_DESTINATIONS)
            || self.per_origin.get(&ration) >= Some(&ration.size())
        {
            return None;
        }
        *self.per_origin.entry(ration).or_default() += 1;
        self.requests.entry(destination).or_default().push(PendingRequest {
            request,
            predecessor: from,
            received: now,
            relay: Relay::No,
            answered: None,
            copies: 0,
            spare_answers: 0,
            escalated: false,
            ration,
        });
        Some(Slot { destination, index })
    }

    /// Counts a later copy, and keeps it if it came by a clearly cheaper way. Returns whether it did.
    pub(super) fn note_copy(&mut self, slot: Slot, from: Link, copy: Request) -> bool {
        let pending = self.get_mut(slot);
        pending.copies = pending.copies.saturating_add(1);
        let cheaper = copy.travelled + EQUAL_COST_MARGIN < pending.request.travelled;
        if cheaper {
            (pending.request, pending.predecessor) = (copy, from);
        }
        cheaper
    }

    /// Uses up a spare answer on a copy that came by another way of equal cost. Returns whether the
    /// copy is to be answered.
    pub(super) fn take_spare_answer(&mut self, slot: Slot, from: Link, copy: &Request) -> bool {
        let pending = self.get_mut(slot);
        let granted = from != pending.predecessor
            && pending.spare_answers < MAX_SPARE_ANSWERS
            && copy.travelled <= pending.request.travelled + EQUAL_COST_MARGIN;
        pending.spare_answers += u8::from(granted);
        granted
    }

    pub(super) fn set_relay(&mut self, slot: Slot, relay: Relay) {
        self.get_mut(slot).relay = relay;
    }

    /// Records an answer whose whole path costs `total`. An answered request need not be relayed,
    /// unless it is a retry.
    pub(super) fn mark_answered(&mut self, slot: Slot, total: Cost) {
        let pending = self.get_mut(slot);
        pending.answered = Some(total);
        if matches!(pending.relay, Relay::Due(_)) && !pending.request.thorough {
            pending.relay = Relay::No;
        }
    }

    /// Closes the requests that a neighbour sent for lack of a route, now that it has one.
    pub(super) fn close_requests_of(&mut self, destination: Destination, neighbor: Link) {
        for pending in self.requests.get_mut(&destination).into_iter().flatten() {
            if pending.predecessor == neighbor && pending.request.routeless {
                // No path improves on a cost of zero, so no answer follows.
                pending.answered = Some(Cost::ZERO);
                pending.relay = Relay::No;
            }
        }
    }

    /// Finds the relayed requests that a reply from `replier` has left unanswered, and returns the
    /// newest epoch among their references. Each request counts only once.
    pub(super) fn escalate(&mut self, destination: Destination, replier: Link) -> Option<Epoch> {
        let mut newest = None;
        for pending in self.requests.get_mut(&destination).into_iter().flatten() {
            let waiting = pending.answered.is_none() && matches!(pending.relay, Relay::Sent { .. });
            if waiting && pending.predecessor != replier && !pending.escalated {
                pending.escalated = true;
                newest = newest.max(pending.request.reference.map(|reference| reference.epoch));
            }
        }
        newest
    }

    /// When one of a destination's requests is next due to be relayed or removed.
    pub(super) fn deadline(&self, destination: Destination) -> Option<Instant> {
        let deadline = |pending: &PendingRequest| match pending.relay {
            Relay::Due(at) => at,
            _ => pending.received + REQUEST_LIFETIME,
        };
        self.requests(destination).iter().map(deadline).min()
    }

    /// Removes a destination's requests whose lifetime is over.
    pub(super) fn expire(&mut self, now: Instant, destination: Destination) {
        let Some(requests) = self.requests.get_mut(&destination) else { return };
        for lapsed in requests.extract_if(.., |pending| pending.received + REQUEST_LIFETIME <= now)
        {
            match self.per_origin.entry(lapsed.ration) {
                Entry::Occupied(last) if *last.get() == 1 => drop(last.remove()),
                others => *others.or_insert(1) -= 1,
            }
        }
        if requests.is_empty() {
            self.requests.remove(&destination);
        }
    }

    fn get_mut(&mut self, slot: Slot) -> &mut PendingRequest {
        &mut self.requests.get_mut(&slot.destination).expect("a slot is valid")[slot.index]
    }
}

#[cfg(test)]
mod tests;
