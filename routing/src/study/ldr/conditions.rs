//! The three conditions that keep LDR free of loops, and the equations that go with them.

use super::message::{Advertisement, Solicitation};
use crate::Epoch;

/// As a feasible distance: any will do.
pub(super) const INFINITE: u8 = u8::MAX;

/// What a node keeps for a destination, even once its route is invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Invariants {
    /// Only the destination raises it.
    pub(super) sn: Epoch,
    /// The measured distance, in hops.
    pub(super) d: u8,
    /// The feasible distance: the least that `d` has been at this `sn`.
    pub(super) fd: u8,
}

/// NDC, the numbered distance condition: whether an advertisement may be accepted.
pub(super) fn ndc(own: Option<Invariants>, heard: Advertisement) -> bool {
    own.is_none_or(|own| heard.sn > own.sn || (heard.sn == own.sn && heard.d < own.fd))
}

/// FDC, the feasible distance condition: whether a relay is out of order, and must set the T bit.
pub(super) fn fdc(own: Invariants, asked: &Solicitation) -> bool {
    Some(own.sn) == asked.sn && own.fd >= asked.fd
}

/// SDC, the start distance condition: whether a node with an active route may answer.
pub(super) fn sdc(own: Invariants, asked: &Solicitation) -> bool {
    Some(own.sn) > asked.sn || (Some(own.sn) == asked.sn && own.d < asked.answering && !asked.reset)
}

/// Whether only the T bit keeps a node from a feasible answer. Its own route then carries the
/// solicitation to the destination.
pub(super) fn awaits_reset(own: Invariants, asked: &Solicitation) -> bool {
    asked.reset && Some(own.sn) == asked.sn && own.d < asked.fd
}

/// Equations 6 to 8: a relay asks for what it, and everyone before it, can use.
pub(super) fn strengthened(own: Option<Invariants>, asked: Solicitation) -> Solicitation {
    let below = |fd: u8, out_of_order: bool| Solicitation {
        fd: fd.min(asked.fd),
        answering: fd.min(asked.answering),
        reset: asked.reset || out_of_order,
        ..asked
    };
    match own {
        Some(Invariants { sn, fd, .. }) if Some(sn) > asked.sn => {
            Solicitation { sn: Some(sn), fd, answering: fd, reset: false }
        }
        Some(own) if Some(own.sn) == asked.sn => below(own.fd, fdc(own, &asked)),
        _ if asked.fd == INFINITE => asked,
        // A relay with no label yet can take one just below the asker's, if there is room.
        _ => below(asked.fd.saturating_sub(1).max(1), asked.fd <= 1),
    }
}

/// Procedure 3, equations 9 to 11.
pub(super) fn set_route(own: Option<Invariants>, heard: Advertisement) -> Invariants {
    let d = heard.d.saturating_add(1);
    let fd = own.filter(|own| own.sn == heard.sn).map_or(d, |own| own.fd.min(d));
    Invariants { sn: heard.sn, d, fd }
}

/// The reduced distance optimisation: 0.8 of the feasible distance, and at least 1.
pub(super) fn reduced(fd: u8) -> u8 {
    if fd == INFINITE { fd } else { ((u16::from(fd) * 4 / 5) as u8).max(1) }
}
