//! Says which packets a node may forward in its quarantine.
//!
//! A neighbour that has not greeted the node is a *stranger*, and may forward by a route that the node
//! has forgotten. The TUN device does not say where a packet came from, so a socket on each interface
//! watches for strangers' packets, which it sees before the kernel forwards them. Nothing is then
//! forwarded to their destinations.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Read},
    os::fd::AsRawFd,
    sync::Arc,
    time::Duration,
};

use libc::{BPF_JEQ, SKF_AD_PKTTYPE, SKF_AD_PROTOCOL};
use odvr_routing::{Destination, Instant, Link, Mac};
use socket2::Socket;

use crate::{
    config::NetworkSettings,
    ip::Family,
    linux::{
        Device,
        bpf::{HEAD_BYTES, Layout, Program, accept, addresses, if_ancillary, jump, load, reject},
        packet_socket,
        sys::{link_address, take_dropped_count},
    },
    medium::Interfaces,
};

/// Where a frame has the MAC of its sender.
const SOURCE_MAC: usize = 6;
/// How many neighbours a filter passes over. Further ones only cost more work.
const MAX_FILTERED: usize = 128;
const MAX_SUSPECTS: usize = 4096;
const MAX_READS: usize = 4096;
/// After a stranger's packet may have been missed, nothing is forwarded for this long.
const BLIND_FOR: Duration = Duration::from_millis(100);

pub(super) struct Quarantine {
    network: Arc<NetworkSettings>,
    /// The links that the router lets us relay from.
    greeted: BTreeSet<Link>,
    /// By device index.
    watches: BTreeMap<u32, Watch>,
    /// Where strangers have sent packets, and who did.
    suspects: BTreeMap<Destination, BTreeSet<Sender>>,
    blind_until: Instant,
}

/// An interface, and the neighbour on it unless it is a tunnel.
type Sender = (u8, Option<Mac>);

struct Watch {
    socket: Socket,
    interface: u8,
    link_header: usize,
}

impl Quarantine {
    pub(super) fn new(network: Arc<NetworkSettings>) -> Self {
        Self {
            network,
            greeted: BTreeSet::new(),
            watches: BTreeMap::new(),
            suspects: BTreeMap::new(),
            blind_until: Instant::ZERO,
        }
    }

    /// Starts to watch any interface that is new.
    pub(super) fn watch(&mut self, interfaces: &Interfaces) {
        for device in interfaces.devices() {
            let Some(interface) = interfaces.interface_of(device.index) else { continue };
            if self.watches.contains_key(&device.index) {
                continue;
            }
            match Watch::open(&device, interface, &self.greeted) {
                Ok(watch) => drop(self.watches.insert(device.index, watch)),
                Err(_) => self.blind_until = Instant::from_micros(u64::MAX),
            }
        }
    }

    pub(super) fn relay_from(&mut self, link: Link) {
        self.greeted.insert(link);
        for watch in self.watches.values().filter(|it| it.interface == link.interface) {
            // The old filter is still right, and only passes more.
            let _ = watch.socket.attach_filter(&watch.filter(&self.greeted));
        }
    }

    pub(super) fn relays_for_nobody(&self) -> bool {
        self.greeted.is_empty()
    }

    /// Whether a packet that has been read from the TUN device cannot have come from a stranger.
    pub(super) fn allows(&mut self, now: Instant, destination: Destination) -> bool {
        for watch in self.watches.values_mut() {
            let mut head = [0; HEAD_BYTES];
            let mut reads = 0..MAX_READS;
            while let Ok(length) = watch.socket.read(&mut head)
                && reads.next().is_some()
            {
                if let Some((sender, to)) = watch.parse(&head[..length], &self.network) {
                    self.suspects.entry(to).or_default().insert(sender);
                }
            }
            let is_full = self.suspects.len() > MAX_SUSPECTS;
            if is_full || reads.is_empty() || !matches!(take_dropped_count(&watch.socket), Ok(0)) {
                self.blind_until = self.blind_until.max(now + BLIND_FOR);
                self.suspects.retain(|_, _| !is_full);
            }
        }
        let has_greeted = |&(interface, mac): &Sender| match mac {
            Some(mac) => self.greeted.contains(&Link { interface, mac }),
            None => self.greeted.iter().any(|link| link.interface == interface),
        };
        self.blind_until <= now
            && self.suspects.get(&destination).is_none_or(|all| all.iter().all(has_greeted))
    }

    /// Closing a packet socket waits for every core, so it is done on another thread.
    pub(super) fn end(self) {
        tokio::task::spawn_blocking(|| drop(self.watches));
    }
}

impl Watch {
    fn open(device: &Device, interface: u8, greeted: &BTreeSet<Link>) -> io::Result<Self> {
        let socket = packet_socket::open(0)?;
        let watch = Self { socket, interface, link_header: device.link_header() };
        watch.socket.attach_filter(&watch.filter(greeted))?;
        // Only a socket for every EtherType comes before IP.
        let address = link_address(device.index, libc::ETH_P_ALL as u16);
        nix::sys::socket::bind(watch.socket.as_raw_fd(), &address)?;
        Ok(watch)
    }

    /// Passes the IP packets that strangers send to us.
    fn filter(&self, greeted: &BTreeSet<Link>) -> Program {
        let mut for_us = Vec::new();
        for link in greeted.iter().filter(|it| it.interface == self.interface).take(MAX_FILTERED) {
            if self.link_header == 0 {
                return vec![reject()];
            }
            let [a, b, c, d, e, f] = link.mac.0;
            let [start, end] = [[a, b, c, d], [c, d, e, f]].map(u32::from_be_bytes);
            for_us.extend([load(SOURCE_MAC), jump(BPF_JEQ, start, 0, 3)]);
            for_us.extend([load(SOURCE_MAC + 2), jump(BPF_JEQ, end, 0, 1), reject()]);
        }
        for family in Family::BOTH {
            let ether_type = Layout::of(family, self.link_header).ether_type.0;
            for_us.extend(if_ancillary(SKF_AD_PROTOCOL, ether_type.into(), vec![accept()]));
        }
        for_us.push(reject());
        let mut program = if_ancillary(SKF_AD_PKTTYPE, libc::PACKET_HOST.into(), for_us);
        program.push(reject());
        program
    }

    fn parse(&self, head: &[u8], network: &NetworkSettings) -> Option<(Sender, Destination)> {
        let (header, ip) = head.split_at_checked(self.link_header)?;
        let mac = header.get(SOURCE_MAC..).and_then(<[u8]>::first_chunk).copied().map(Mac);
        Some(((self.interface, mac), network.plan.destination_of(addresses(ip)?.1)?))
    }
}
