//! The paper's named conditions, term for term.

use super::{
    message::{Flag, Reply, Request},
    tables::{INFINITY, Pending, Route},
};
use crate::{Cost, Destination, Instant, Link, Mode};

/// What node i knows of destination d.
#[derive(Clone, Copy, Debug)]
pub(super) struct State<'a> {
    /// i: the node's name.
    pub(super) name: Destination,
    /// d = i: the node is the destination.
    pub(super) is_destination: bool,
    /// RT(d): the route.
    pub(super) route: Option<&'a Route>,
    /// PRT(d): the pending requests.
    pub(super) pending: Option<&'a Pending>,
}

impl<'a> State<'a> {
    /// S: the successors.
    pub(super) fn successors(self) -> &'a [Link] {
        self.route.map_or(&[], |route| &route.successors)
    }

    /// D: the distance, which is infinite with no routing state.
    pub(super) fn distance(self) -> Cost {
        self.route.map_or(INFINITY, |route| route.distance)
    }

    /// D as neighbours are told it. A distance with no successor behind it would draw their data.
    pub(super) fn offered(self) -> Cost {
        match self.successors() {
            _ if self.is_destination => Cost::ZERO,
            [] => INFINITY,
            _ => self.distance(),
        }
    }

    /// S − {k} ≠ ∅: there is a successor besides k.
    fn has_successor_besides(self, neighbor: Link) -> bool {
        self.successors().iter().any(|&successor| successor != neighbor)
    }
}

/// ORC, originating request: nothing is pending, and there is no successor.
pub(super) fn orc(state: State) -> bool {
    state.pending.is_none() && state.successors().is_empty()
}

/// FRC, forwarding request: it is stricter, repeated or of a new origin, or we cannot help.
pub(super) fn frc(state: State, from: Link, request: &Request) -> bool {
    let is_below = |bound| Cost::ZERO < request.reference && request.reference < bound;
    match state.pending {
        Some(pending) => {
            is_below(pending.reference)
                || pending.lists(request.origin, from)
                || !pending.lists_origin(request.origin)
        }
        None => !state.has_successor_besides(from) || is_below(state.distance()),
    }
}

/// RFC, reset forwarding: only the destination may answer, and we know the way to it.
pub(super) fn rfc(state: State, from: Link, request: &Request) -> bool {
    state.pending.is_none() && request.reference == Cost::ZERO && state.has_successor_besides(from)
}

/// IRC, ignore request: it is meant for another node, or is the echo of our own.
pub(super) fn irc(state: State, request: &Request) -> bool {
    match request.forwarder {
        Some(forwarder) => forwarder != state.name,
        None => request.predecessor == state.name,
    }
}

/// SRC, store request: one more neighbour sends a request that we have already passed on.
pub(super) fn src(state: State, from: Link, request: &Request) -> bool {
    let is_another_copy = |pending: &Pending| {
        request.reference >= pending.reference
            && pending.lists_origin(request.origin)
            && !pending.lists(request.origin, from)
    };
    request.forwarder.is_none()
        && request.predecessor != state.name
        && state.pending.is_some_and(is_another_copy)
}

/// RRC, reply request: we are the destination, or below the reference, or were wrongly taken for
/// the way there.
pub(super) fn rrc(state: State, request: &Request) -> bool {
    state.is_destination
        || (request.reference > state.offered() && state.pending.is_none())
        || (request.forwarder == Some(state.name) && state.successors().is_empty())
}

/// PRC, proactive reply: the modality flag is set, and PUT has run out.
pub(super) fn prc(now: Instant, mode: Mode, proactive_update: Instant) -> bool {
    mode == Mode::Proactive && proactive_update <= now
}

/// The four cases of ARC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Case {
    /// Case 1: proactive, with nothing pending.
    Proactive,
    /// Case 2: proactive, and the answer to a pending request.
    ProactiveAnswer,
    /// Case 3: from a nearer neighbour, with nothing pending.
    Update,
    /// Case 4: the answer to a pending request.
    Answer,
}

/// ARC, accept reply. Two mends: the flag stands for "d = o", and a reference of 0 always answers.
pub(super) fn arc(state: State, reply: &Reply) -> Option<Case> {
    let answers = |asked| reply.reference < asked || reply.reference == Cost::ZERO;
    match (reply.flag == Flag::Proactive, state.pending) {
        (true, None) => Some(Case::Proactive),
        (true, Some(_)) => Some(Case::ProactiveAnswer),
        (false, None) => (reply.distance < state.distance()).then_some(Case::Update),
        (false, Some(pending)) => answers(pending.reference).then_some(Case::Answer),
    }
}
