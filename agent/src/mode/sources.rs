//! Sees which of the mesh's destinations send to this node, whichever way their packets are
//! forwarded. The socket's filter skips those that it has seen, so a bulk flow costs little.

use std::{collections::BTreeSet, io, io::Read, os::fd::AsRawFd};

use libc::{BPF_JEQ, SKF_AD_PKTTYPE};
use odvr_routing::Destination;
use socket2::Socket;

use crate::{
    config::AddressPlan,
    ip::Family,
    linux::{
        bpf::{
            HEAD_BYTES, Layout, Program, accept, addresses, find_prefix, if_ancillary, jump,
            of_family, reject,
        },
        packet_socket,
        sys::link_address,
    },
};

const QUEUE_BYTES: usize = 64 << 10;
const MAX_SAMPLES: usize = 256;

pub(super) struct SourceCounter {
    plan: AddressPlan,
    sockets: Vec<(Family, Socket)>,
    seen: BTreeSet<Destination>,
    /// The count at which the counter stops.
    limit: usize,
}

impl SourceCounter {
    pub(super) fn open(plan: AddressPlan, limit: usize) -> io::Result<Self> {
        let sockets = plan.families().map(|family| Ok((family, packet_socket::open(0)?)));
        let sockets = sockets.collect::<io::Result<_>>()?;
        let counter = Self { plan, sockets, seen: BTreeSet::new(), limit };
        counter.attach_filters()?;
        for (family, socket) in &counter.sockets {
            socket.set_recv_buffer_size(QUEUE_BYTES)?;
            let everywhere = link_address(0, Layout::of(*family).ether_type.0);
            nix::sys::socket::bind(socket.as_raw_fd(), &everywhere)?;
        }
        Ok(counter)
    }

    /// How many sources have sent to us since the last [`Self::reset`].
    pub(super) fn count(&mut self) -> io::Result<usize> {
        let (before, mut head) = (self.seen.len(), [0; HEAD_BYTES]);
        for (_, socket) in &mut self.sockets {
            for _ in 0..MAX_SAMPLES {
                let Ok(length) = socket.read(&mut head) else { break };
                let is_own = |address| self.plan.own.iter().any(|own| own.contains(address));
                if let Some((source, destination)) = addresses(&head[..length])
                    && self.seen.len() < self.limit
                    && is_own(destination)
                    && !is_own(source)
                {
                    self.seen.extend(self.plan.destination_of(source));
                }
            }
        }
        if self.seen.len() != before {
            self.attach_filters()?;
        }
        Ok(self.seen.len())
    }

    pub(super) fn reset(&mut self) -> io::Result<()> {
        self.seen.clear();
        self.attach_filters()
    }

    fn attach_filters(&self) -> io::Result<()> {
        let ranges: Vec<_> = self.plan.ranges.iter().map(|range| range.prefix()).collect();
        let known: Vec<_> = self.plan.own.iter().chain(&self.seen).copied().collect();
        self.sockets.iter().try_for_each(|&(family, ref socket)| {
            if self.seen.len() >= self.limit {
                return socket.attach_filter(&[reject()]);
            }
            let Layout { source, destination, .. } = Layout::of(family);
            let tests = [
                (destination, &self.plan.own, true),
                (source, &known, false),
                (source, &ranges, true),
            ];
            // Before Linux 6.8 a socket has little memory for filters, the outgoing one included.
            // One that tests less only leaves more to `count`.
            let attach = |tests| socket.attach_filter(&filter(family, tests));
            attach(&tests[..]).or_else(|_| {
                attach(&[])?;
                attach(&tests).or_else(|_| attach(&tests[..1])).or(Ok(()))
            })
        })
    }
}

/// Keeps a packet for this host if each of these addresses is, or is not, in its prefixes.
fn filter(family: Family, tests: &[(usize, &Vec<Destination>, bool)]) -> Program {
    let mut wanted = Vec::new();
    for &(offset, prefixes, inside) in tests {
        wanted.extend(find_prefix(offset, &of_family(family, prefixes)));
        wanted.extend([jump(BPF_JEQ, 0, (!inside).into(), inside.into()), reject()]);
    }
    wanted.push(accept());
    let mut program = if_ancillary(SKF_AD_PKTTYPE, libc::PACKET_HOST.into(), wanted);
    program.push(reject());
    program
}
