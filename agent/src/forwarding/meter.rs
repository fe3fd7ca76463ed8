//! Counts the data that goes to each next hop, and tells the router whose it is.

use std::{collections::BTreeMap, net::IpAddr};

use odvr_routing::{Destination, Event, Link, Mac};

use crate::config::NetworkSettings;

/// Neighbours come and go, so the counts by link start again when there are more than this.
const MAX_LINKS: usize = 1024;

/// Bytes of data that went to next hops.
#[derive(Clone, Debug, Default)]
pub struct DataBytes {
    pub(crate) total: u64,
    /// The bytes for each link. Only their growth is used, so they may start again from 0.
    pub(crate) by_link: BTreeMap<Link, u64>,
}

impl DataBytes {
    /// Counts a frame, or several.
    pub fn add(&mut self, via: Link, bytes: u64) {
        if self.by_link.len() > MAX_LINKS {
            self.by_link.clear();
        }
        self.total += bytes;
        if via.mac != Mac::BROADCAST {
            *self.by_link.entry(via).or_default() += bytes;
        }
    }
}

/// Packets from one sender to one destination, through one next hop.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stream {
    pub(super) destination: Destination,
    pub(super) sender: Sender,
    pub(super) via: Link,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sender {
    /// One of our own destinations.
    Own(Destination),
    Other(IpAddr),
}

impl Stream {
    pub(super) fn new(
        network: &NetworkSettings,
        source: IpAddr,
        destination: Destination,
        via: Link,
    ) -> Self {
        let sender = network.own_source(source).map_or(Sender::Other(source), Sender::Own);
        Self { destination, sender, via }
    }

    /// The event that tells the router of the stream's data.
    pub(super) fn event<P>(self) -> Event<'static, P> {
        let Self { destination, sender, via } = self;
        match sender {
            Sender::Own(source) => Event::Data { destination, source: Some(source), via },
            Sender::Other(sender) => Event::Relayed { destination, sender, via },
        }
    }
}
