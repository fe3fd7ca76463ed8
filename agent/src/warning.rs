//! Warnings for the operator. Each has a kind for programs, and a sentence for people.

use odvr_proto::v1;
pub(crate) use odvr_proto::v1::WarningKind;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Warning {
    pub(crate) kind: WarningKind,
    /// The cause, and then the cure if there is one.
    pub(crate) text: String,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into() }
    }

    /// A warning that gives an error with all of its causes.
    pub(crate) fn from_error(kind: WarningKind, error: &anyhow::Error) -> Self {
        Self::new(kind, format!("{error:#}"))
    }

    /// Whether its cause keeps packets from crossing the node, though its routing works.
    pub(crate) fn blocks_traffic(&self) -> bool {
        use WarningKind::{FirewallBlocks, MacConflict, RangeHidden, StoodDown, TunnelSetup};
        [FirewallBlocks, MacConflict, RangeHidden, StoodDown, TunnelSetup].contains(&self.kind)
    }

    pub(crate) fn log(&self) {
        tracing::warn!("{}", self.text);
    }
}

impl From<Warning> for v1::Warning {
    fn from(Warning { kind, text }: Warning) -> Self {
        Self { kind: kind.into(), text }
    }
}

/// The warnings that one part of the agent has now. Each is logged once, as it arises.
#[derive(Default)]
pub(crate) struct ActiveWarnings(Vec<Warning>);

impl ActiveWarnings {
    pub(crate) fn set(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        let old = std::mem::replace(&mut self.0, warnings.into_iter().collect());
        self.0.iter().filter(|it| !old.contains(it)).for_each(Warning::log);
    }

    pub(crate) fn current(&self) -> impl Iterator<Item = Warning> {
        self.0.iter().cloned()
    }
}
