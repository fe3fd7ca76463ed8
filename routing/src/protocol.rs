//! Which protocol a mesh speaks, and how a destination is kept.

use std::fmt;

/// A routing protocol. All nodes of a mesh run the same one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// Ordered Distance Vector Routing, with the ordering rules that keep it free of loops.
    #[default]
    Odvr,
    /// Ordered Distance Vector Routing as it was published, with no sequence numbers. For study
    /// only: it can loop.
    OdvrPaper,
    /// Ad-hoc Demand-Aggregated Routing with Adaptation, as published.
    Adara,
    /// Proactive Route Maintenance over an AODV-like base, as published.
    Prm,
    /// Labeled Distance Routing, as published.
    Ldr,
    /// Path Verification Routing, as published.
    Pvr,
}

impl Protocol {
    /// Every protocol, [available](Self::is_available) or not.
    pub const ALL: &[Self] =
        &[Self::Odvr, Self::OdvrPaper, Self::Adara, Self::Prm, Self::Ldr, Self::Pvr];

    /// The protocol's name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Odvr => "odvr",
            Self::OdvrPaper => "odvr-paper",
            Self::Adara => "adara",
            Self::Prm => "prm",
            Self::Ldr => "ldr",
            Self::Pvr => "pvr",
        }
    }

    /// The protocol with this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|each| each.name().eq_ignore_ascii_case(name.trim()))
    }

    /// Whether this build can run the protocol. All but [`Self::Odvr`] need the cargo feature
    /// `study`, which is on by default.
    pub fn is_available(self) -> bool {
        cfg!(feature = "study") || self == Self::Odvr
    }

    /// Whether the protocol is known to form routing loops.
    pub fn can_loop(self) -> bool {
        !matches!(self, Self::Odvr | Self::Ldr)
    }

    /// Whether a destination can be [`Mode::Proactive`]. If not, a router ignores that mode.
    pub fn has_proactive_mode(self) -> bool {
        matches!(self, Self::Odvr | Self::OdvrPaper)
    }

    /// Whether each of a node's destinations can have a mode of its own.
    pub fn has_destination_modes(self) -> bool {
        self == Self::Odvr
    }

    /// What [`crate::Config::ablated`] turns off.
    #[doc(hidden)]
    pub fn mechanism(self) -> Option<&'static str> {
        match self {
            Self::Odvr | Self::OdvrPaper => None,
            Self::Adara => Some("aggregation"),
            Self::Prm => Some("corridor"),
            Self::Ldr => Some("feasible distance"),
            Self::Pvr => Some("verification"),
        }
    }

    /// The protocol's number in a frame's header.
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::Odvr => 1,
            Self::OdvrPaper => 2,
            Self::Adara => 3,
            Self::Prm => 4,
            Self::Ldr => 5,
            Self::Pvr => 6,
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How routes to a destination are kept: the paper's modality flag. There will be no third.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mode {
    /// Routes are found when there is traffic.
    #[default]
    OnDemand,
    /// Every node keeps a route.
    Proactive,
}
