//! Something that is wrong now.

use crate::model::{AlertKind, Name};

pub(super) struct Fault {
    pub kind: AlertKind,
    /// What it is known again by: nodes, links or an address.
    pub subjects: Vec<Name>,
    pub nodes: Vec<Name>,
    pub text: String,
    /// One that is not certain opens no alert. It only shows that one of its kind is not over.
    pub is_certain: bool,
}

impl Fault {
    pub(super) fn of_nodes(kind: AlertKind, nodes: Vec<Name>, text: String) -> Self {
        Self { kind, subjects: nodes.clone(), nodes, text, is_certain: true }
    }

    pub(super) fn of_link(kind: AlertKind, ends: [Name; 2], text: String) -> Self {
        Self { subjects: vec![link(&ends[0], &ends[1])], ..Self::of_nodes(kind, ends.into(), text) }
    }
}

/// The subject that stands for a link. No name has a line break in it.
pub(super) fn link(a: &str, b: &str) -> Name {
    format!("{}\n{}", a.min(b), a.max(b)).into()
}

/// How much of the mesh a kind of fault takes from its users. Those above 0 can be signs of one outage,
/// whose alert has the kind of the gravest.
pub(super) fn gravity(kind: AlertKind) -> u8 {
    match kind {
        AlertKind::Offline | AlertKind::Partition => 3,
        AlertKind::NoGateway | AlertKind::UplinkDown => 2,
        AlertKind::BadLink | AlertKind::FlappingLink => 1,
        _ => 0,
    }
}

/// Faults can be one incident only if they have this in common.
pub(super) fn family(kind: AlertKind) -> AlertKind {
    if gravity(kind) > 0 { AlertKind::Offline } else { kind }
}

pub(super) fn is_of_a_link(kind: AlertKind) -> bool {
    matches!(kind, AlertKind::BadLink | AlertKind::FlappingLink)
}
