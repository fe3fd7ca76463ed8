//! What is stored. A released field keeps its tag and meaning for good.

use std::collections::BTreeMap;

use odvr_proto::v1::{Alert, DesiredState, KeyStage, NodeStatus, Role, Silence};
use prost::Message;

use crate::model::{Absence, Cost, DesiredConfig};

/// The key of a record that there is only one of.
pub(crate) const SOLE: [u8; 0] = [];

/// A kind of value. Its keys start with its own byte; logs have the capitals.
pub(crate) trait Record: Message + Default {
    const PREFIX: u8;
}

pub(super) fn key_of<R: Record>(key: impl AsRef<[u8]>) -> Vec<u8> {
    [&[R::PREFIX], key.as_ref()].concat()
}

macro_rules! prefixes {
    ($($prefix:literal $record:ty,)*) => {
        $(impl Record for $record {
            const PREFIX: u8 = $prefix;
        })*
    };
}

prefixes! {
    b'a' OpenAlert,
    b'b' FurtherAddresses,
    b'c' Credential,
    b'd' DesiredState,
    b'e' Absence,
    b'f' Restored,
    b'g' HeldKey,
    b'h' Delivered,
    b'i' Identity,
    b'k' Rotation,
    b'l' Lease,
    b'm' OpenSwitch,
    b'o' SavedChart,
    b'q' Silence,
    b'r' Removal,
    b's' NodeStatus,
    b't' TokenRecord,
    b'w' DesiredConfig,
}

/// Who a node is, by its name.
#[derive(Clone, Message)]
pub(crate) struct Identity {
    #[prost(bytes, tag = 1)]
    pub public_key: Vec<u8>,
    #[prost(bytes, tag = 2)]
    pub certificate: Vec<u8>,
    /// The hash of the token that it joined with. The first release did not keep it.
    #[prost(bytes, tag = 3)]
    pub token: Vec<u8>,
}

/// An address or a LAN that a node has or had, by its prefix.
#[derive(Clone, Message)]
pub(crate) struct Lease {
    /// The node's public key.
    #[prost(bytes, tag = 1)]
    pub holder: Vec<u8>,
    #[prost(string, tag = 2)]
    pub mac: String,
    /// The line of the audit log at which the node lost it, or 0.
    #[prost(uint64, tag = 3)]
    pub ended: u64,
}

/// Where agents are to look for the controller, besides its `--advertise`.
#[derive(Clone, Message)]
pub(crate) struct FurtherAddresses {
    #[prost(string, repeated, tag = 1)]
    pub addresses: Vec<String>,
}

/// The mesh key, if the controller holds it.
#[derive(Clone, Message)]
pub(crate) struct HeldKey {
    #[prost(bytes, tag = 1)]
    pub key: Vec<u8>,
    /// The fingerprints of the keys that it held before.
    #[prost(string, repeated, tag = 2)]
    pub former: Vec<String>,
    /// The id of the order that leaves a node with this key alone.
    #[prost(uint64, tag = 3)]
    pub id: u64,
    /// No node that was removed by this line of the audit log has it.
    #[prost(uint64, tag = 4)]
    pub line: u64,
}

/// A join token, by the hash of its secret. Times are in seconds since 1970.
#[derive(Clone, Copy, Message)]
pub(crate) struct TokenRecord {
    #[prost(uint32, tag = 1)]
    pub uses_left: u32,
    #[prost(uint32, tag = 2)]
    pub used: u32,
    #[prost(uint64, optional, tag = 3)]
    pub created: Option<u64>,
    #[prost(uint64, optional, tag = 4)]
    pub expires: Option<u64>,
    /// The line of the audit log that tells of it. Unlike a clock, that never goes back.
    #[prost(uint64, tag = 5)]
    pub line: u64,
    /// Whether its uses were taken away, since a node that was removed may have it.
    #[prost(bool, tag = 6)]
    pub is_voided: bool,
}

/// A node that was removed, by its name and again by its public key.
#[derive(Clone, Copy, Message)]
pub(crate) struct Removal {
    /// The line of the audit log that tells of the removal.
    #[prost(uint64, tag = 1)]
    pub line: u64,
}

/// An API key or a signed-in browser, by the hash of its secret.
#[derive(Clone, Message)]
pub(crate) struct Credential {
    #[prost(enumeration = "Role", tag = 1)]
    pub role: i32,
    #[prost(uint64, optional, tag = 2)]
    pub expires: Option<u64>,
    #[prost(string, tag = 3)]
    pub name: String,
    #[prost(uint64, optional, tag = 4)]
    pub created: Option<u64>,
    /// A credential that lacks this and expires is a browser.
    #[prost(bool, tag = 5)]
    pub is_api_key: bool,
    /// For a browser that signed in with an API key, or by a link made with one: that key's hash.
    #[prost(bytes, tag = 6)]
    pub parent: Vec<u8>,
}

impl Credential {
    pub(crate) fn is_browser(&self) -> bool {
        self.expires.is_some() && !self.is_api_key
    }
}

/// A change of the mesh key that is under way.
#[derive(Clone, Message)]
pub(crate) struct Rotation {
    #[prost(bytes, tag = 1)]
    pub key: Vec<u8>,
    #[prost(enumeration = "KeyStage", tag = 2)]
    pub stage: i32,
    /// The id of this stage.
    #[prost(uint64, tag = 3)]
    pub id: u64,
    #[prost(bool, tag = 4)]
    pub force: bool,
    /// Whether every neighbour was enrolled when it began, so that any other is the removed node.
    #[prost(bool, tag = 5)]
    pub ignores_strangers: bool,
    /// The line of the audit log at which it began.
    #[prost(uint64, tag = 6)]
    pub line: u64,
    /// The line at which a node that has the new key was removed, or 0. Another change must follow.
    #[prost(uint64, tag = 7)]
    pub again: u64,
}

/// Nodes may hold revisions that were made after the backup, and those must not be used again.
#[derive(Clone, Copy, Message)]
pub(crate) struct Restored {
    #[prost(uint64, tag = 1)]
    pub revisions_above: u64,
}

/// An alert that is open, by its id.
#[derive(Clone, Message)]
pub(crate) struct OpenAlert {
    #[prost(message, required, tag = 1)]
    pub alert: Alert,
    #[prost(string, repeated, tag = 2)]
    pub subjects: Vec<String>,
    /// The alert at its worst, as it was last announced.
    #[prost(message, optional, tag = 3)]
    pub announced: Option<Alert>,
    /// Every kind of fault that it has had.
    #[prost(string, repeated, tag = 4)]
    pub kinds: Vec<String>,
}

/// The sums behind a switch whose record still grows, by the record's id.
#[derive(Clone, Copy, Message)]
pub(crate) struct OpenSwitch {
    /// Absent until every node has reported the time before the switch.
    #[prost(message, optional, tag = 1)]
    pub before: Option<Cost>,
    #[prost(message, required, tag = 2)]
    pub after: Cost,
}

/// How far through the event log a webhook is, by the hash of its URL. The first release had one
/// webhook, and no key.
#[derive(Clone, Copy, Message)]
pub(crate) struct Delivered {
    #[prost(uint64, tag = 1)]
    pub event: u64,
}

/// The chart of the last few minutes' signalling.
#[derive(Message)]
pub(crate) struct SavedChart {
    /// When its first step begins, in seconds since 1970.
    #[prost(double, tag = 1)]
    pub start: f64,
    #[prost(btree_map = "string, message", tag = 2)]
    pub kinds: BTreeMap<String, SavedRates>,
    #[prost(message, repeated, tag = 3)]
    pub mode_changes: Vec<SavedModeChange>,
}

/// Bytes a second, for each step of a chart.
#[derive(PartialEq, Message)]
pub(crate) struct SavedRates {
    #[prost(double, repeated, tag = 1)]
    pub steps: Vec<f64>,
}

/// A change of mode that is marked on a chart.
#[derive(Message)]
pub(crate) struct SavedModeChange {
    #[prost(double, tag = 1)]
    pub time: f64,
    #[prost(string, tag = 2)]
    pub node: String,
    #[prost(string, tag = 3)]
    pub mode: String,
    #[prost(string, optional, tag = 4)]
    pub destination: Option<String>,
}
