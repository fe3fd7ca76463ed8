//! Samples what the kernel sends on one interface, to see which routes and links are busy.
//!
//! A bulk flow would fill the socket's queue and hide the rest. So the socket's filter thins each
//! busy stream, at random, to a few packets for each reading.

use std::{
    collections::BTreeMap,
    io::{self, Read},
    net::IpAddr,
    os::fd::AsRawFd,
};

use libc::{
    BPF_ALU, BPF_JEQ, BPF_JSET, BPF_MISC, BPF_MUL, BPF_TAX, BPF_X, BPF_XOR, SKF_AD_PKTTYPE,
    SKF_AD_PROTOCOL, SKF_AD_RANDOM,
};
use odvr_routing::{Destination, Mac};
use socket2::Socket;

use crate::{
    ip::Family,
    linux::{
        Device,
        bpf::{
            HEAD_BYTES, Layout, Program, accept, addresses, ancillary, find_prefix, if_ancillary,
            jump, load, of_family, op, packet_length, reject, words,
        },
        packet_socket,
        sys::{link_address, take_packet_count},
    },
};

/// Where a frame has the last four bytes of the MAC that it goes to.
const MAC_TAIL: usize = 2;
/// Mixes the words of a stream's key. Any odd number would do.
const HASH_MULTIPLIER: u32 = 0x9e37_79b1;

/// The samples of one stream that a reading aims for, and the range that needs no new filter.
const TARGET_SAMPLES: u64 = 10;
const ACCEPTABLE_SAMPLES: std::ops::RangeInclusive<u64> = 4..=32;
const MAX_THINNED: usize = 64;
const MAX_SAMPLES: usize = 1024;
/// The queue holds a few hundred samples. A queued packet costs far more than a filtered one, and a
/// new bulk flow fills whatever there is before it is thinned.
const QUEUE_BYTES: usize = 128 << 10;

/// A packet that left through a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sample {
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
    /// A tunnel's packets name no next hop.
    pub(super) via: Option<Mac>,
}

/// For each stream's key, one packet is kept in this many, which is a power of two.
type Thinning = BTreeMap<u32, u32>;

pub(super) struct Sampler {
    socket: Socket,
    link_header: usize,
    /// The node's destinations, by family. Each one's packets are a stream apart from relayed ones.
    own: [Vec<Destination>; 2],
    thinning: Thinning,
    /// How many streams a filter may thin. Before Linux 6.8, a socket has little memory for one.
    max_thinned: usize,
}

impl Sampler {
    pub(super) fn open(device: &Device, own: &[Destination]) -> io::Result<Self> {
        let own = Family::BOTH.map(|family| of_family(family, own));
        let sampler = Self {
            socket: packet_socket::open(0)?,
            link_header: device.link_header(),
            own,
            thinning: Thinning::new(),
            max_thinned: MAX_THINNED,
        };
        sampler.socket.set_recv_buffer_size(QUEUE_BYTES)?;
        sampler.socket.attach_filter(&sampler.filter(&sampler.thinning))?;
        // Only a socket for every EtherType sees what leaves.
        nix::sys::socket::bind(
            sampler.socket.as_raw_fd(),
            &link_address(device.index, libc::ETH_P_ALL as u16),
        )?;
        Ok(sampler)
    }

    /// What has moved since the last reading, and about how many bytes of it.
    pub(super) fn read(&mut self) -> BTreeMap<Sample, u64> {
        let mut moved = BTreeMap::new();
        let (counts, arrivals) = self.drain(&mut moved);
        let thinning = busiest(adjust(&self.thinning, &counts, arrivals), self.max_thinned);
        if thinning != self.thinning {
            if let Err(error) = self.socket.attach_filter(&self.filter(&thinning)) {
                tracing::debug!("cannot thin {} streams: {error}", thinning.len());
                self.max_thinned = (thinning.len() / 2).max(1);
                return moved;
            }
            // What passed the old filter meanwhile must not get the new one's weights.
            self.drain(&mut moved);
            self.thinning = thinning;
        }
        moved
    }

    /// Adds the queue to `moved`. Returns its samples by key, and how many passed the filter.
    fn drain(&mut self, moved: &mut BTreeMap<Sample, u64>) -> (BTreeMap<u32, u64>, u64) {
        let (mut samples, mut counts) = (Vec::new(), BTreeMap::new());
        let mut head = [0; HEAD_BYTES];
        for _ in 0..MAX_SAMPLES {
            let Ok(length) = self.socket.read(&mut head) else { break };
            if let Some((header, ip)) = head[..length].split_at_checked(self.link_header)
                && let Some((source, destination)) = addresses(ip)
            {
                let sample =
                    Sample { source, destination, via: header.first_chunk().copied().map(Mac) };
                let key = self.key(sample);
                *counts.entry(key).or_default() += 1;
                let one_in = self.thinning.get(&key).copied().unwrap_or(1);
                samples
                    .push((sample, (header.len() + packet_length(ip)) as u64 * u64::from(one_in)));
            }
        }
        let arrivals = u64::from(take_packet_count(&self.socket).unwrap_or_default());
        let overflow = (arrivals as f64 / samples.len() as f64).max(1.0);
        for (sample, bytes) in samples {
            *moved.entry(sample).or_default() += (bytes as f64 * overflow) as u64;
        }
        (counts, arrivals)
    }

    /// A stream's key, as the filter works it out. Two streams that share one are thinned together.
    fn key(&self, Sample { source, destination, via }: Sample) -> u32 {
        let own = self.own[Family::of(source) as usize].iter().position(|it| it.contains(source));
        let tail = via.map(|Mac([_, _, tail @ ..])| u32::from_be_bytes(tail));
        let first = own.map_or(0, |index| index as u32 + 1);
        let rest = tail.into_iter().chain(words(destination));
        rest.fold(first, |key, word| key.wrapping_mul(HASH_MULTIPLIER) ^ word)
    }

    fn filter(&self, thinning: &Thinning) -> Program {
        let mut outgoing = Vec::new();
        for (family, own) in Family::BOTH.into_iter().zip(&self.own).filter(|it| !it.1.is_empty()) {
            let Layout { ether_type, source, destination, address_length } =
                Layout::of(family, self.link_header);
            let mut thin = find_prefix(source, own);
            let destination = (destination..destination + address_length).step_by(4);
            for word in (self.link_header > 0).then_some(MAC_TAIL).into_iter().chain(destination) {
                thin.extend([op(BPF_ALU | BPF_MUL, HASH_MULTIPLIER), op(BPF_MISC | BPF_TAX, 0)]);
                thin.extend([load(word), op(BPF_ALU | BPF_XOR | BPF_X, 0)]);
            }
            for (&key, &one_in) in thinning {
                thin.extend([jump(BPF_JEQ, key, 0, 4), ancillary(SKF_AD_RANDOM)]);
                thin.extend([jump(BPF_JSET, one_in - 1, 0, 1), reject(), accept()]);
            }
            thin.push(accept());
            outgoing.extend(if_ancillary(SKF_AD_PROTOCOL, ether_type.0.into(), thin));
        }
        let mut program = if_ancillary(SKF_AD_PKTTYPE, libc::PACKET_OUTGOING.into(), outgoing);
        program.push(reject());
        program
    }
}

/// The thinning for the next reading. `arrivals` packets passed the filter, and `samples` are those
/// that the queue had room for.
fn adjust(old: &Thinning, samples: &BTreeMap<u32, u64>, arrivals: u64) -> Thinning {
    let queued: u64 = samples.values().sum();
    // When the queue overflows, a stream that was not seen may only have been crowded out.
    let mut new = if arrivals > queued + queued / 2 { old.clone() } else { Thinning::new() };
    for (&key, &count) in samples {
        let passed = count * arrivals.max(queued) / queued;
        let one_in = old.get(&key).copied().unwrap_or(1);
        let better = (passed * u64::from(one_in) / TARGET_SAMPLES).clamp(1, 1 << 31);
        new.insert(
            key,
            if ACCEPTABLE_SAMPLES.contains(&passed) { one_in } else { 1 << better.ilog2() },
        );
    }
    new.retain(|_, &mut one_in| one_in > 1);
    new
}

fn busiest(thinning: Thinning, most: usize) -> Thinning {
    let mut streams = Vec::from_iter(thinning);
    streams.sort_by_key(|&(_, one_in)| std::cmp::Reverse(one_in));
    streams.into_iter().take(most).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bulk_stream_is_thinned_in_one_step_and_a_slow_one_never() {
        let thinning = adjust(&Thinning::new(), &[(1, 100)].into(), 50_000);
        assert_eq!(thinning, [(1, 4096)].into());
        assert_eq!(adjust(&thinning, &[(1, 12), (2, 30)].into(), 42), thinning);
    }

    #[test]
    fn a_stream_that_slows_is_thinned_less_unless_it_was_crowded_out() {
        let old = Thinning::from([(1, 4096)]);
        assert_eq!(adjust(&old, &[(1, 1)].into(), 1), [(1, 256)].into());
        assert_eq!(adjust(&old, &BTreeMap::new(), 0), Thinning::new());
        assert_eq!(adjust(&old, &[(2, 100)].into(), 9000)[&1], 4096);
    }
}
