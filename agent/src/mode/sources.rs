//! Sees which of the mesh's destinations send to each of this node's, whichever way their packets are
//! forwarded. The socket's filter skips those that it has seen, so a bulk flow costs little.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    io::Read,
    os::fd::AsRawFd,
};

use libc::{BPF_JA, BPF_JEQ, BPF_JMP, SKF_AD_PKTTYPE};
use odvr_routing::Destination;
use socket2::Socket;

use crate::{
    config::AddressPlan,
    ip::Family,
    linux::{
        bpf::{
            HEAD_BYTES, Layout, Program, accept, addresses, find_prefix, if_ancillary, jump,
            of_family, op, reject,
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
    /// The destinations whose sources are counted.
    counted: Vec<Destination>,
    /// The sources of each one that has any.
    seen: BTreeMap<Destination, BTreeSet<Destination>>,
    /// The count at which a destination's counter stops.
    limit: usize,
}

impl SourceCounter {
    pub(super) fn open(
        plan: AddressPlan,
        counted: Vec<Destination>,
        limit: usize,
    ) -> io::Result<Self> {
        let sockets = plan.families().map(|family| Ok((family, packet_socket::open_headless()?)));
        let sockets = sockets.collect::<io::Result<_>>()?;
        let counter = Self { plan, sockets, counted, seen: BTreeMap::new(), limit };
        counter.attach_filters()?;
        for (family, socket) in &counter.sockets {
            socket.set_recv_buffer_size(QUEUE_BYTES)?;
            let everywhere = link_address(0, Layout::of(*family, 0).ether_type.0);
            nix::sys::socket::bind(socket.as_raw_fd(), &everywhere)?;
        }
        Ok(counter)
    }

    /// How many sources have sent to each destination since the last [`Self::reset`].
    pub(super) fn count(&mut self) -> io::Result<BTreeMap<Destination, usize>> {
        let (mut has_grown, mut head) = (false, [0; HEAD_BYTES]);
        for (_, socket) in &mut self.sockets {
            for _ in 0..MAX_SAMPLES {
                let Ok(length) = socket.read(&mut head) else { break };
                if let Some((source, destination)) = addresses(&head[..length])
                    && let Some(&own) = self.counted.iter().find(|it| it.contains(destination))
                    && let Some(source) = self.plan.destination_of(source)
                    && !self.plan.own.contains(&source)
                {
                    let seen = self.seen.entry(own).or_default();
                    has_grown |= seen.len() < self.limit && seen.insert(source);
                }
            }
        }
        if has_grown {
            self.attach_filters()?;
        }
        Ok(self.seen.iter().map(|(&own, sources)| (own, sources.len())).collect())
    }

    pub(super) fn reset(&mut self) -> io::Result<()> {
        self.seen.clear();
        self.attach_filters()
    }

    fn attach_filters(&self) -> io::Result<()> {
        self.sockets.iter().try_for_each(|&(family, ref socket)| {
            // Before Linux 6.8 a socket has little memory for filters, the outgoing one included.
            // One that tests less only leaves more to `count`.
            let attach = |most| socket.attach_filter(&filter(self.tests(family).take(most)));
            attach(usize::MAX).or_else(|_| {
                attach(0)?;
                attach(usize::MAX).or_else(|_| attach(1)).or(Ok(()))
            })
        })
    }

    /// What a packet must pass to be worth reading, the most telling test first.
    fn tests(&self, family: Family) -> impl Iterator<Item = Program> {
        let Layout { source, destination, .. } = Layout::of(family, 0);
        let test = move |offset, prefixes: &[Destination], inside| {
            require(find_prefix(offset, &of_family(family, prefixes)), inside)
        };
        let ranges: Vec<_> = self.plan.ranges.iter().map(|range| range.prefix()).collect();
        let mut open = of_family(family, &self.counted);
        open.retain(|own| self.seen.get(own).is_none_or(|seen| seen.len() < self.limit));
        let common = [
            test(destination, &open, true),
            test(source, &self.plan.own, false),
            test(source, &ranges, true),
        ];
        let unseen = open.into_iter().filter_map(move |own| {
            let is_new = test(source, &Vec::from_iter(self.seen.get(&own)?.iter().copied()), false);
            let mut program = find_prefix(destination, &[own]);
            program.extend([jump(BPF_JEQ, 0, 0, 1), op(BPF_JMP | BPF_JA, is_new.len() as u32)]);
            program.extend(is_new);
            Some(program)
        });
        common.into_iter().chain(unseen)
    }
}

/// Drops a packet unless a [`find_prefix`] finds its address, or unless it does not.
fn require(mut find: Program, inside: bool) -> Program {
    find.extend([jump(BPF_JEQ, 0, (!inside).into(), inside.into()), reject()]);
    find
}

/// Keeps a packet for this host if it passes these tests.
fn filter(tests: impl Iterator<Item = Program>) -> Program {
    let wanted = tests.flatten().chain([accept()]).collect();
    let mut program = if_ancillary(SKF_AD_PKTTYPE, libc::PACKET_HOST.into(), wanted);
    program.push(reject());
    program
}
