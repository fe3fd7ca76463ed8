//! Samples what the kernel sends on one interface, to see which routes and links are busy.
//!
//! A bulk flow would fill the socket's queue and hide the rest. So the socket's filter thins each
//! busy stream, at random, to a few packets for each look.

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

use super::{
    filter::{
        HEAD, Layout, Program, addresses, ancillary, find, frame_length, if_fact, jump, keep, load,
        of_family, op, skip, words,
    },
    sockets::packet_socket,
    sys::{link_address, take_arrivals},
};
use crate::family::Family;

const MAC_TAIL: usize = 2;
/// Any odd number would do.
const MIX: u32 = 0x9e37_79b1;

/// The samples of one stream that a look aims for, and the range that needs no new filter.
const AIM: u64 = 10;
const ENOUGH: std::ops::RangeInclusive<u64> = 4..=32;
const MAX_THINNED: usize = 64;
const MAX_SAMPLES: usize = 1024;
/// A few hundred samples. A packet that is queued costs far more than one that is not, and a new
/// bulk flow fills whatever there is before it is thinned.
const QUEUE_BYTES: usize = 128 << 10;

/// A packet that left through a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sample {
    pub(crate) source: IpAddr,
    pub(crate) destination: IpAddr,
    pub(crate) via: Mac,
}

/// For each stream's key, one packet is kept in this many, which is a power of two.
type Thinning = BTreeMap<u32, u32>;

pub(crate) struct Tap {
    socket: Socket,
    /// For each family. Each one's packets are a stream apart from those that we relay.
    own: [Vec<Destination>; 2],
    thinning: Thinning,
    /// How many streams a filter may thin. Before Linux 6.8, a socket has little memory for one.
    room: usize,
}

impl Tap {
    pub(crate) fn open(device: u32, own: &[Destination]) -> io::Result<Self> {
        let own = Family::BOTH.map(|family| of_family(family, own));
        let tap =
            Self { socket: packet_socket(0)?, own, thinning: Thinning::new(), room: MAX_THINNED };
        tap.socket.set_recv_buffer_size(QUEUE_BYTES)?;
        tap.socket.attach_filter(&tap.filter(&tap.thinning))?;
        // Only a socket for every EtherType sees what leaves.
        nix::sys::socket::bind(
            tap.socket.as_raw_fd(),
            &link_address(device, libc::ETH_P_ALL as u16),
        )?;
        Ok(tap)
    }

    /// What has moved since the last look, and about how many bytes of it.
    pub(crate) fn look(&mut self) -> BTreeMap<Sample, u64> {
        let mut moved = BTreeMap::new();
        let (counts, arrivals) = self.drain(&mut moved);
        let thinning = busiest(adjust(&self.thinning, &counts, arrivals), self.room);
        if thinning != self.thinning {
            if let Err(error) = self.socket.attach_filter(&self.filter(&thinning)) {
                tracing::debug!("cannot thin {} streams: {error}", thinning.len());
                self.room = (thinning.len() / 2).max(1);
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
        let mut head = [0; HEAD];
        for _ in 0..MAX_SAMPLES {
            let Ok(length) = self.socket.read(&mut head) else { break };
            if let Some(((source, destination), &via)) =
                addresses(&head[..length]).zip(head.first_chunk())
            {
                let sample = Sample { source, destination, via: Mac(via) };
                let key = self.key(sample);
                *counts.entry(key).or_default() += 1;
                let one_in = self.thinning.get(&key).copied().unwrap_or(1);
                samples.push((sample, frame_length(&head) as u64 * u64::from(one_in)));
            }
        }
        let arrivals = u64::from(take_arrivals(&self.socket).unwrap_or_default());
        let overflow = (arrivals as f64 / samples.len() as f64).max(1.0);
        for (sample, bytes) in samples {
            *moved.entry(sample).or_default() += (bytes as f64 * overflow) as u64;
        }
        (counts, arrivals)
    }

    /// As the filter works it out. Two streams that share one are thinned together.
    fn key(&self, Sample { source, destination, via }: Sample) -> u32 {
        let own = self.own[Family::of(source) as usize].iter().position(|it| it.contains(source));
        let [_, _, tail @ ..] = via.0;
        let first = own.map_or(0, |index| index as u32 + 1);
        let rest = [u32::from_be_bytes(tail)].into_iter().chain(words(destination));
        rest.fold(first, |key, word| key.wrapping_mul(MIX) ^ word)
    }

    fn filter(&self, thinning: &Thinning) -> Program {
        let mut outgoing = Vec::new();
        for (family, own) in Family::BOTH.into_iter().zip(&self.own).filter(|it| !it.1.is_empty()) {
            let Layout { ether_type, source, destination, address_length } = Layout::of(family);
            let mut thin = find(source, own);
            let destination = (destination..destination + address_length).step_by(4);
            for word in [MAC_TAIL].into_iter().chain(destination) {
                thin.extend([op(BPF_ALU | BPF_MUL, MIX), op(BPF_MISC | BPF_TAX, 0)]);
                thin.extend([load(word), op(BPF_ALU | BPF_XOR | BPF_X, 0)]);
            }
            for (&key, &one_in) in thinning {
                thin.extend([jump(BPF_JEQ, key, 0, 4), ancillary(SKF_AD_RANDOM)]);
                thin.extend([jump(BPF_JSET, one_in - 1, 0, 1), skip(), keep()]);
            }
            thin.push(keep());
            outgoing.extend(if_fact(SKF_AD_PROTOCOL, ether_type.0.into(), thin));
        }
        let mut program = if_fact(SKF_AD_PKTTYPE, libc::PACKET_OUTGOING.into(), outgoing);
        program.push(skip());
        program
    }
}

/// `arrivals` passed the filter, and `samples` are those that the queue had room for.
fn adjust(old: &Thinning, samples: &BTreeMap<u32, u64>, arrivals: u64) -> Thinning {
    let queued: u64 = samples.values().sum();
    // When the queue overflows, a stream that was not seen may only have been crowded out.
    let mut new = if arrivals > queued + queued / 2 { old.clone() } else { Thinning::new() };
    for (&key, &count) in samples {
        let passed = count * arrivals.max(queued) / queued;
        let one_in = old.get(&key).copied().unwrap_or(1);
        let better = (passed * u64::from(one_in) / AIM).clamp(1, 1 << 31);
        new.insert(key, if ENOUGH.contains(&passed) { one_in } else { 1 << better.ilog2() });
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
