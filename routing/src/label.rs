//! Costs, epochs, and the labels that order nodes.

use std::{cmp::Ordering, fmt, ops::Add};

/// The cost of a link or a path, in sixteenths of an expected transmission (ETX).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cost(pub(crate) u32);

impl Cost {
    /// A destination's distance from itself.
    pub const ZERO: Self = Self(0);
    /// A link that loses nothing.
    pub const HOP: Self = Self(16);
    /// What a drained node adds. It is far more than any real path costs.
    pub(crate) const DRAINED: Self = Self(16 * 4096);

    /// The nearest cost to this many expected transmissions.
    pub fn from_etx(etx: f64) -> Self {
        Self((etx * f64::from(Self::HOP.0)).round() as u32)
    }

    /// The cost in expected transmissions.
    pub fn etx(self) -> f64 {
        f64::from(self.0) / f64::from(Self::HOP.0)
    }

    #[cfg(feature = "study")]
    pub(crate) fn hops(hops: u8) -> Self {
        Self(u32::from(hops) * Self::HOP.0)
    }

    pub(crate) fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// A number that only a destination raises, and that never wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Epoch(pub u64);

impl Epoch {
    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// A node's place in the order for one destination. Lower is nearer: a newer epoch is lower, and
/// within an epoch so is a shorter distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Label {
    pub(crate) epoch: Epoch,
    pub(crate) distance: Cost,
}

impl Label {
    /// The destination's own label. As a reference, it says that only a newer epoch will do.
    pub(crate) fn lowest_in(epoch: Epoch) -> Self {
        Self { epoch, distance: Cost::ZERO }
    }

    /// A label strictly between this and a higher one of the same epoch, if there is any.
    pub(crate) fn halfway_to(self, higher: Self) -> Option<Self> {
        let middle = Self { distance: Cost(self.distance.0.midpoint(higher.distance.0)), ..self };
        (self < middle && middle < higher).then_some(middle)
    }

    /// Whether this label is strictly below `other`. No label at all is above every label.
    pub(crate) fn is_below(self, other: Option<Self>) -> bool {
        other.is_none_or(|other| self < other)
    }
}

impl Ord for Label {
    fn cmp(&self, other: &Self) -> Ordering {
        other.epoch.cmp(&self.epoch).then(self.distance.cmp(&other.distance))
    }
}

impl PartialOrd for Label {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "(epoch {}, distance {})", self.epoch.0, self.distance.etx())
    }
}

#[cfg(test)]
pub(crate) fn label(epoch: u64, hops: u32) -> Label {
    Label { epoch: Epoch(epoch), distance: Cost(hops * Cost::HOP.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_epoch_is_lower_at_any_distance() {
        assert!(label(2, 900) < label(1, 0));
        assert!(label(1, 1) < label(1, 2));
        assert!(label(0, 900).is_below(None));
        assert!(!label(1, 1).is_below(Some(label(1, 1))));
    }
}
