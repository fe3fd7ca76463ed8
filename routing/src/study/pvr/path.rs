//! Paths, and the paper's functions on them.

use std::fmt;

use crate::{Cost, Destination, study::reactive::Listed};

/// One entry: {id, c, U}.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Step {
    pub(super) id: Destination,
    /// The cost of the link from the entry before.
    pub(super) c: Cost,
    /// U: whether a receiver may set its route to `id` by this path.
    pub(super) update: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Path(pub(super) Vec<Step>);

impl Path {
    pub(super) fn position(&self, id: Destination) -> Option<usize> {
        self.0.iter().position(|step| step.id == id)
    }

    pub(super) fn push(&mut self, id: Destination, c: Cost) {
        self.0.push(Step { id, c, update: true });
    }

    /// Truncate: the entries up to and including this one.
    pub(super) fn truncate(&self, last: usize) -> Self {
        Self(self.0[..=last].into())
    }

    /// Extractpath: the entries beyond this one.
    pub(super) fn extract(&self, own: usize) -> Self {
        Self(self.0[own + 1..].into())
    }

    /// Rev, with each cost moved to the other end of its link.
    pub(super) fn rev(&self) -> Self {
        let costs = self.0.iter().skip(1).map(|step| step.c).chain([Cost::ZERO]);
        let mut steps: Vec<_> =
            self.0.iter().zip(costs).map(|(&step, c)| Step { c, ..step }).collect();
        steps.reverse();
        Self(steps)
    }

    /// HopCount, which with link costs is their sum.
    pub(super) fn hop_count(&self) -> Cost {
        self.0.iter().fold(Cost::ZERO, |sum, step| sum + step.c)
    }

    pub(super) fn hops(&self) -> u8 {
        self.0.len() as u8
    }

    pub(super) fn shares_a_node_with(&self, other: &Self) -> bool {
        self.0.iter().any(|step| other.position(step.id).is_some())
    }

    pub(super) fn has_the_nodes_of(&self, other: &Self) -> bool {
        self.0.iter().map(|step| step.id).eq(other.0.iter().map(|step| step.id))
    }

    pub(super) fn with_u_bits_set(mut self) -> Self {
        self.0.iter_mut().for_each(|step| step.update = true);
        self
    }
}

/// An entry whose U bit is unset stands in brackets.
impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.update { write!(f, "{}", self.id) } else { write!(f, "[{}]", self.id) }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Listed(&self.0).fmt(f)
    }
}
