//! The traffic meter: counts the data that goes to each next hop.
//!
//! The agent never sees the packets that the kernel forwards. So a device with routes in the kernel
//! has a [`Sampler`], which estimates all that leaves by it, the raw path's packets included. On
//! other devices the raw path counts its own.

use std::{
    collections::{BTreeMap, BTreeSet, btree_map::Entry},
    io,
    net::IpAddr,
    sync::Arc,
};

use odvr_routing::{Destination, Event, Link};

use super::sampler::{Sample, Sampler};
use crate::{config::NetworkSettings, linux::Device, medium::Interfaces};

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
        *self.by_link.entry(via).or_default() += bytes;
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

pub(crate) struct TrafficMeter {
    network: Arc<NetworkSettings>,
    /// By device index. A sampler costs every packet a little, so it lasts only while routes need it.
    samplers: BTreeMap<u32, Sampler>,
    bytes: DataBytes,
}

impl TrafficMeter {
    pub(crate) fn new(network: Arc<NetworkSettings>) -> Self {
        Self { network, samplers: BTreeMap::new(), bytes: DataBytes::default() }
    }

    pub(crate) fn bytes(&self) -> &DataBytes {
        &self.bytes
    }

    /// Counts a frame of the raw path, unless a sampler will.
    pub(super) fn count_raw(&mut self, device: u32, via: Link, length: usize) {
        if !self.samplers.contains_key(&device) {
            self.bytes.add(via, length as u64);
        }
    }

    /// Counts a frame of multicast, which no sampler sees.
    pub(crate) fn count_multicast(&mut self, via: Link, length: usize) {
        match via.mac {
            odvr_routing::Mac::BROADCAST => self.bytes.total += length as u64,
            _ => self.bytes.add(via, length as u64),
        }
    }

    pub(super) fn start_sampling(&mut self, device: &Device) -> io::Result<()> {
        if let Entry::Vacant(entry) = self.samplers.entry(device.index) {
            entry.insert(Sampler::open(device, &self.network.plan.own)?);
        }
        Ok(())
    }

    pub(super) fn stop_sampling_unless(&mut self, is_needed: impl Fn(u32) -> bool) {
        for (_, sampler) in self.samplers.extract_if(.., |&device, _| !is_needed(device)) {
            // Closing a packet socket waits for every core, which takes tens of milliseconds.
            tokio::task::spawn_blocking(|| drop(sampler));
        }
    }

    /// Counts the samples that came since the last call, and returns the streams that they show.
    pub(super) fn read_samples(&mut self, interfaces: &Interfaces) -> BTreeSet<Stream> {
        let mut streams = BTreeSet::new();
        for (&device, sampler) in &mut self.samplers {
            let interface = interfaces.interface_of(device);
            for (Sample { source, destination, via }, bytes) in sampler.read() {
                let destination = self.network.plan.destination_of(destination);
                let Some((destination, interface)) = destination.zip(interface) else { continue };
                let via = via.map(|mac| Link { interface, mac });
                let Some(via) = via.or(interfaces.far_end(interface)) else { continue };
                self.bytes.add(via, bytes);
                streams.insert(Stream::new(&self.network, source, destination, via));
            }
        }
        streams
    }
}
