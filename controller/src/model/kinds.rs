//! The kinds of alerts, events and signalling. Users see their names, which never change.

use std::sync::Arc;

use odvr_routing::Kind;

macro_rules! kinds {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum $name { $($variant,)* }

        impl $name {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }

            pub(crate) fn named(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|it| it.name() == name)
            }
        }
    };
}

kinds! {
    /// What an alert is about.
    AlertKind {
        Offline = "offline",
        Partition = "partition",
        DuplicateAddress = "duplicate-address",
        FlappingLink = "flapping-link",
        OverheadSpike = "overhead-spike",
        NotApplied = "not-applied",
        TrafficBlocked = "traffic-blocked",
        ClonedNode = "cloned-node",
        NoGateway = "no-gateway",
        UplinkDown = "uplink-down",
        BadLink = "bad-link",
    }
}

kinds! {
    /// Why a node is offline, or was. History stores a cause by its place in this list.
    Cause {
        Unknown = "unknown",
        Stopped = "stopped",
        Crashed = "crashed",
        Rebooted = "rebooted",
        CutOff = "cut-off",
    }
}

kinds! {
    /// What a line of the event log tells of.
    EventKind {
        NodeOnline = "node-online",
        NodeOffline = "node-offline",
        NodeRestarted = "node-restarted",
        NodeLimited = "node-limited",
        ModeChanged = "mode-changed",
        SettingsRefused = "settings-refused",
        CertificateRenewed = "certificate-renewed",
        MeshKeyStage = "mesh-key-stage",
        AlertOpened = "alert-opened",
        AlertWorsened = "alert-worsened",
        AlertResolved = "alert-resolved",
        WebhookFailed = "webhook-failed",
        HistoryFailed = "history-failed",
    }
}

kinds! {
    /// What a line of the audit log tells of.
    AuditKind {
        NodeEnrolled = "node-enrolled",
        NodeRemoved = "node-removed",
        NodeRenamed = "node-renamed",
        NodeAssigned = "node-assigned",
        AddressesChanged = "addresses-changed",
        NodesChanged = "nodes-changed",
        MeshKeyRotated = "mesh-key-rotated",
        TokenCreated = "token-created",
        TokenRevoked = "token-revoked",
        KeyCreated = "key-created",
        KeyRevoked = "key-revoked",
        SignedIn = "signed-in",
        SignedOut = "signed-out",
        BackupMade = "backup-made",
        AlertAcknowledged = "alert-acknowledged",
        SilenceCreated = "silence-created",
        SilenceEnded = "silence-ended",
    }
}

/// What signalling is spent on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SignallingKind {
    Known(Kind),
    /// A kind from an agent that is newer than the controller. It is counted and shown all the same.
    Other(Arc<str>),
}

impl From<String> for SignallingKind {
    fn from(name: String) -> Self {
        Kind::from_name(&name).map_or_else(|| Self::Other(name.into()), Self::Known)
    }
}

impl AsRef<str> for SignallingKind {
    fn as_ref(&self) -> &str {
        match self {
            Self::Known(kind) => kind.name(),
            Self::Other(name) => name,
        }
    }
}
