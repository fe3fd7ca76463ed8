//! The paper's named conditions, as `odvr` reads them. None of them is needed for safety.

use super::{
    message::Request,
    pending::{PendingRequest, Relay},
    successors::Offer,
    tables::Route,
};
use crate::{Cost, Instant, Link, label::Label, timers::AGGREGATION_WINDOW};

/// Any radius from here up means "everyone".
const WIDE_RADIUS: u8 = 8;

/// ORC, originating request: there is no successor, and we are not already asking.
pub(super) fn orc(route: &Route) -> bool {
    route.successors.is_empty() && route.search.is_none()
}

/// IRC, ignore request: it is our own, or we may relay and answer for nobody else yet.
pub(super) fn irc(own_origin: bool, own_destination: bool, is_silent: bool) -> bool {
    own_origin || (is_silent && !own_destination)
}

/// RRC, reply to request: our route is below the reference distance.
pub(super) fn rrc(offer: &Offer, request: &Request) -> bool {
    offer.below(request.reference).is_some()
}

/// SRC, store request: one that is as strict and goes as far has just left, and its answer will
/// serve both. This is ADARA's aggregation. A retry passes.
pub(super) fn src(
    now: Instant,
    request: &Request,
    reference: Option<Label>,
    other: &PendingRequest,
) -> bool {
    let Relay::Sent { at, reference: asked } = other.relay else { return false };
    let as_strict = reference.is_none_or(|wanted| asked.is_some_and(|asked| asked <= wanted));
    let as_far = other.request.radius.min(WIDE_RADIUS) >= request.radius.min(WIDE_RADIUS);
    let under_way = other.answered.is_none() && now - at < AGGREGATION_WINDOW;
    under_way && as_strict && as_far && !request.thorough && other.request.origin != request.origin
}

/// RFC, reset forwarding: we have a route that cannot answer, so the request follows it.
pub(super) fn rfc(request: &Request, next_hop: Option<Link>) -> Option<Link> {
    next_hop.filter(|_| !request.thorough)
}

/// FRC, forward request: it may go farther, and someone besides its sender would hear it.
pub(super) fn frc(request: &Request, neighbors: usize) -> bool {
    request.radius > 0 && neighbors > 1
}

/// PRC, proactive reply: the modality flag is set, and the period is up.
pub(super) fn prc(now: Instant, is_proactive: bool, next_announcement: Instant) -> bool {
    is_proactive && next_announcement <= now
}

/// ARC, accept reply: it gets a routing-table entry if its destination is proactive, or someone
/// waits for it. Other replies stay in the distance table until data needs them.
pub(super) fn arc(proactive: bool, pending: &[PendingRequest]) -> bool {
    proactive || pending.iter().any(|pending| pending.answered.is_none())
}

/// The reference that a relay passes on: no higher than its own label, and with just enough room
/// left under the asker's for a label of its own.
pub(super) fn lowered(reference: Option<Label>, own: Option<Label>) -> Option<Label> {
    const RELAY_HEADROOM: Cost = Cost(2);
    let reference =
        reference.map(|it| Label { distance: it.distance.saturating_sub(RELAY_HEADROOM), ..it });
    reference.into_iter().chain(own).min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::label::label;

    #[test]
    fn a_reference_only_falls_on_its_way() {
        let just_under = Label { distance: Cost(4 * Cost::HOP.0 - 2), ..label(3, 4) };
        assert_eq!(lowered(None, None), None);
        assert_eq!(lowered(None, Some(label(3, 4))), Some(label(3, 4)));
        assert_eq!(lowered(Some(label(3, 4)), Some(label(2, 1))), Some(just_under));
        assert_eq!(lowered(Some(label(3, 4)), Some(label(3, 2))), Some(label(3, 2)));
        assert_eq!(lowered(Some(label(3, 0)), None), Some(label(3, 0)));
    }
}
