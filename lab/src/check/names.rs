//! The nodes D, A, B and C, and sets of them.

use std::{fmt, net::Ipv4Addr, sync::LazyLock};

use odvr_routing::{Address, Destination, Link, Mac};

pub(super) const MAX_NODES: usize = 4;

/// A node's index.
pub(super) type Id = usize;
/// The destination under test.
pub(super) const D: Id = 0;

static ADDRESSES: LazyLock<[Destination; MAX_NODES]> = LazyLock::new(|| {
    std::array::from_fn(|id| Address(Ipv4Addr::new(10, 0, 0, id as u8 + 1).into()).into())
});

pub(super) fn name(id: Id) -> &'static str {
    ["D", "A", "B", "C"][id]
}

pub(super) fn address(id: Id) -> Destination {
    ADDRESSES[id]
}

pub(super) fn owner(destination: Destination) -> Id {
    ADDRESSES.iter().position(|&each| each == destination).expect("engines invent no addresses")
}

pub(super) fn link_to(id: Id) -> Link {
    Link { interface: 0, mac: Mac([2, 0, 0, 0, 0, id as u8]) }
}

pub(super) fn peer(link: Link) -> Id {
    link.mac.0[5].into()
}

/// Puts names in place of the addresses in an engine's message.
pub(super) fn with_names(text: String) -> String {
    (0..MAX_NODES).fold(text, |text, id| text.replace(&address(id).to_string(), name(id)))
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Set(u8);

impl Set {
    pub(super) const EMPTY: Self = Self(0);

    pub(super) fn has(self, id: Id) -> bool {
        self.0 & (1 << id) != 0
    }

    pub(super) fn with(self, id: Id) -> Self {
        Self(self.0 | (1 << id))
    }

    pub(super) fn without(self, id: Id) -> Self {
        Self(self.0 & !(1 << id))
    }

    pub(super) fn toggled(self, id: Id) -> Self {
        Self(self.0 ^ (1 << id))
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(super) fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Id> {
        (0..MAX_NODES).filter(move |&id| self.has(id))
    }
}

impl FromIterator<Id> for Set {
    fn from_iter<I: IntoIterator<Item = Id>>(ids: I) -> Self {
        ids.into_iter().fold(Self::EMPTY, Self::with)
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&listed(self.iter().map(|id| name(id).into()).collect()))
    }
}

/// Joins items, as in "A, B and C".
pub(super) fn listed(mut items: Vec<String>) -> String {
    match items.pop() {
        None => "nobody".into(),
        Some(only) if items.is_empty() => only,
        Some(last) => format!("{} and {last}", items.join(", ")),
    }
}
