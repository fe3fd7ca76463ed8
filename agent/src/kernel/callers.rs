//! Sees which of the mesh's destinations send to this node, whichever way their packets are
//! forwarded. The socket's filter skips those that it has seen, so a bulk flow costs little.

use std::{collections::BTreeSet, io, io::Read, os::fd::AsRawFd};

use libc::{BPF_JEQ, SKF_AD_PKTTYPE};
use odvr_routing::Destination;
use socket2::Socket;

use super::{
    filter::{HEAD, Layout, Program, addresses, find, if_fact, jump, keep, of_family, skip},
    sockets::packet_socket,
    sys::link_address,
};
use crate::{family::Family, settings::Plan};

const QUEUE_BYTES: usize = 64 << 10;
const MAX_SAMPLES: usize = 256;

pub(crate) struct Callers {
    plan: Plan,
    sockets: Vec<(Family, Socket)>,
    seen: BTreeSet<Destination>,
    /// It stops counting here.
    enough: usize,
}

impl Callers {
    pub(crate) fn open(plan: Plan, enough: usize) -> io::Result<Self> {
        let sockets = plan.families().map(|family| Ok((family, packet_socket(0)?)));
        let sockets = sockets.collect::<io::Result<_>>()?;
        let callers = Self { plan, sockets, seen: BTreeSet::new(), enough };
        callers.attach_filters()?;
        for (family, socket) in &callers.sockets {
            socket.set_recv_buffer_size(QUEUE_BYTES)?;
            let everywhere = link_address(0, Layout::of(*family).ether_type.0);
            nix::sys::socket::bind(socket.as_raw_fd(), &everywhere)?;
        }
        Ok(callers)
    }

    /// How many have sent to us since the last [`Self::forget`].
    pub(crate) fn count(&mut self) -> io::Result<usize> {
        let (before, mut head) = (self.seen.len(), [0; HEAD]);
        for (_, socket) in &mut self.sockets {
            for _ in 0..MAX_SAMPLES {
                let Ok(length) = socket.read(&mut head) else { break };
                let is_own = |address| self.plan.own.iter().any(|own| own.contains(address));
                if let Some((source, destination)) = addresses(&head[..length])
                    && self.seen.len() < self.enough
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

    pub(crate) fn forget(&mut self) -> io::Result<()> {
        self.seen.clear();
        self.attach_filters()
    }

    fn attach_filters(&self) -> io::Result<()> {
        let ranges: Vec<_> = self.plan.ranges.iter().map(|range| range.prefix()).collect();
        let known: Vec<_> = self.plan.own.iter().chain(&self.seen).copied().collect();
        self.sockets.iter().try_for_each(|&(family, ref socket)| {
            if self.seen.len() >= self.enough {
                return socket.attach_filter(&[skip()]);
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
        wanted.extend(find(offset, &of_family(family, prefixes)));
        wanted.extend([jump(BPF_JEQ, 0, (!inside).into(), inside.into()), skip()]);
    }
    wanted.push(keep());
    let mut program = if_fact(SKF_AD_PKTTYPE, libc::PACKET_HOST.into(), wanted);
    program.push(skip());
    program
}
