//! ICMP echo from inside a host.

use std::{
    io::{self, Read},
    net::{Ipv4Addr, SocketAddrV4},
    os::fd::AsFd,
    sync::atomic::{AtomicU16, Ordering},
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, ppoll};
use pnet::packet::{
    Packet,
    icmp::{
        IcmpPacket, IcmpTypes,
        destination_unreachable::DestinationUnreachablePacket,
        echo_reply::EchoReplyPacket,
        echo_request::{EchoRequestPacket, MutableEchoRequestPacket},
    },
    ip::IpNextHeaderProtocols,
    ipv4::Ipv4Packet,
};
use socket2::{Domain, Protocol, Socket, Type};

use super::{
    Host, Result,
    error::Context,
    worker::{MAX_STEP_TIME, Worker},
};

/// The size that ping(8) sends, header included.
const REQUEST_BYTES: usize = 64;
const INITIAL_TTL: u8 = 64;

/// What became of one echo request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Echo {
    /// `hops` is how many links the reply crossed, going by its TTL.
    Answered {
        hops: usize,
        round_trip: Duration,
    },
    /// An ICMP "destination unreachable" came back.
    Unreachable {
        code: u8,
    },
    /// The sender's own kernel has no route.
    NoRoute,
    TimedOut,
}

impl Echo {
    /// How far the answer came, if one did.
    pub fn hops(self) -> Option<usize> {
        match self {
            Self::Answered { hops, .. } => Some(hops),
            _ => None,
        }
    }
}

/// One echo request of a [`Flow`].
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub sent: Instant,
    pub answered: Option<Instant>,
}

/// Echo requests at a steady pace, whatever becomes of them, until it is dropped.
pub struct Flow(Worker<Vec<Probe>>);

impl Flow {
    /// Every request so far, oldest first.
    pub fn probes(&self) -> Vec<Probe> {
        self.0.record().clone()
    }

    /// How many of the requests sent since `start` have been answered.
    pub fn answered_since(&self, start: Instant) -> usize {
        let probes = self.0.record();
        let recent = probes.iter().rev().take_while(|probe| probe.sent >= start);
        recent.filter(|probe| probe.answered.is_some()).count()
    }

    /// The longest time between two answers, of which the later came after `start`.
    pub fn longest_gap_since(&self, start: Instant) -> Duration {
        let mut arrivals: Vec<_> = self.0.record().iter().filter_map(|p| p.answered).collect();
        arrivals.sort();
        let gaps = arrivals.windows(2).filter(|pair| pair[1] >= start);
        gaps.map(|pair| pair[1] - pair[0]).max().unwrap_or_default()
    }
}

impl Host {
    /// Sends exactly one echo request.
    pub fn ping(&self, target: Ipv4Addr, timeout: Duration) -> Result<Echo> {
        let pinger = Pinger::open(self, vec![target])?;
        let sent = Instant::now();
        match pinger.send(0) {
            Err(error) if is_no_route(&error) => return Ok(Echo::NoRoute),
            outcome => outcome.context(format!("ping {target}"))?,
        }
        Ok(match pinger.receive(sent + timeout) {
            Some(Response::Reply { ttl, .. }) => {
                let hops = usize::from(INITIAL_TTL.saturating_sub(ttl)) + 1;
                Echo::Answered { hops, round_trip: sent.elapsed() }
            }
            Some(Response::Unreachable { code }) => Echo::Unreachable { code },
            None => Echo::TimedOut,
        })
    }

    /// Pings `target` every `interval`, in the background.
    pub fn flow(&self, target: Ipv4Addr, interval: Duration) -> Result<Flow> {
        self.flow_to_each(vec![target], interval)
    }

    /// Pings each of `targets` every `interval`, one after another.
    pub fn flow_to_each(&self, targets: Vec<Ipv4Addr>, interval: Duration) -> Result<Flow> {
        let interval = interval / targets.len() as u32;
        let pinger = Pinger::open(self, targets)?;
        let mut due = Instant::now();
        Ok(Flow(Worker::start(Vec::new(), move |probes| {
            let now = Instant::now();
            if now >= due {
                let mut probes = probes.lock();
                // A request that cannot be sent is one more that goes unanswered.
                let _ = pinger.send(probes.len());
                probes.push(Probe { sent: now, answered: None });
                due = now.max(due + interval);
            }
            if let Some(Response::Reply { serial, .. }) =
                pinger.receive(due.min(now + MAX_STEP_TIME))
                && let Some(probe) = probes.lock().get_mut(serial)
            {
                probe.answered.get_or_insert_with(Instant::now);
            }
        })))
    }
}

fn is_no_route(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NetworkUnreachable | io::ErrorKind::HostUnreachable)
}

enum Response {
    Reply { serial: usize, ttl: u8 },
    Unreachable { code: u8 },
}

struct Pinger {
    socket: Socket,
    targets: Vec<Ipv4Addr>,
    /// A raw socket gets all of the host's ICMP; this tells ours apart.
    identifier: u16,
}

impl Pinger {
    fn open(host: &Host, targets: Vec<Ipv4Addr>) -> Result<Self> {
        static NEXT_IDENTIFIER: AtomicU16 = AtomicU16::new(1);
        let socket = host.enter(|| Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::ICMPV4)))?;
        Ok(Self {
            socket: socket.context("open an ICMP socket")?,
            targets,
            identifier: NEXT_IDENTIFIER.fetch_add(1, Ordering::Relaxed),
        })
    }

    fn send(&self, serial: usize) -> io::Result<()> {
        let mut bytes = [0; REQUEST_BYTES];
        let mut request = MutableEchoRequestPacket::new(&mut bytes).expect("the header fits");
        request.set_icmp_type(IcmpTypes::EchoRequest);
        request.set_identifier(self.identifier);
        // The sequence number wraps in a long flow, so the payload has the whole serial.
        request.set_sequence_number(serial as u16);
        request.set_payload(&serial.to_be_bytes());
        request.set_checksum(pnet::util::checksum(request.packet(), 1));
        let target = SocketAddrV4::new(self.targets[serial % self.targets.len()], 0).into();
        self.socket.send_to_with_flags(&bytes, &target, libc::MSG_DONTWAIT).map(drop)
    }

    fn receive(&self, deadline: Instant) -> Option<Response> {
        let mut packet = [0; 1500];
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if is_readable(&self.socket, left)
                && let Ok(length) = (&self.socket).read(&mut packet)
                && let Some(response) = self.recognize(&packet[..length])
            {
                return Some(response);
            }
            if left.is_zero() {
                return None;
            }
        }
    }

    fn recognize(&self, packet: &[u8]) -> Option<Response> {
        let ip = Ipv4Packet::new(packet)?;
        let icmp = IcmpPacket::new(ip.payload())?;
        match icmp.get_icmp_type() {
            IcmpTypes::EchoReply if self.targets.contains(&ip.get_source()) => {
                let reply = EchoReplyPacket::new(icmp.packet())?;
                let serial = usize::from_be_bytes(*reply.payload().first_chunk()?);
                let ours = reply.get_identifier() == self.identifier;
                ours.then_some(Response::Reply { serial, ttl: ip.get_ttl() })
            }
            IcmpTypes::DestinationUnreachable => {
                let refusal = DestinationUnreachablePacket::new(icmp.packet())?;
                let quoted = Ipv4Packet::new(refusal.payload())?;
                let ours = quoted.get_next_level_protocol() == IpNextHeaderProtocols::Icmp
                    && EchoRequestPacket::new(quoted.payload())?.get_identifier()
                        == self.identifier;
                ours.then_some(Response::Unreachable { code: icmp.get_icmp_code().0 })
            }
            _ => None,
        }
    }
}

/// Waits for a packet. A socket's own timeout counts in scheduler ticks, which are too coarse.
fn is_readable(socket: &Socket, within: Duration) -> bool {
    let mut watched = [PollFd::new(socket.as_fd(), PollFlags::POLLIN)];
    ppoll(&mut watched, Some(within.into()), None).is_ok_and(|ready| ready > 0)
}
