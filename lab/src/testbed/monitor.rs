//! Counts what crosses the medium, whatever the daemons say of themselves.

use std::{
    collections::{BTreeMap, HashMap},
    io::{self, IoSliceMut},
    net::Ipv4Addr,
    os::fd::{AsFd, AsRawFd},
    sync::mpsc,
    time::{Duration, Instant},
};

use nix::{
    net::if_::if_nametoindex,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt},
};
use pnet::packet::{
    Packet,
    ethernet::{EtherTypes, EthernetPacket},
    icmp::{IcmpPacket, IcmpTypes},
    ip::IpNextHeaderProtocols,
    ipv4::Ipv4Packet,
};
use socket2::{Domain, Protocol, Socket, Type};

use super::{
    Host, INTERFACE, Result,
    bpf::{self, Instruction},
    error::Context,
    medium::node_at_port,
    namespace::Namespace,
    worker::{MAX_STEP_TIME, Worker},
};

/// TCP and UDP on this port, iperf3's, are left in the kernel and not counted.
pub const DATA_PORT: u16 = 5201;

/// No daemon's signalling is this long in a small mesh, so such a frame has a packet in it.
pub const LONG_FRAME: usize = 1000;

const QUEUE_BYTES: usize = 16 << 20;
/// How much of a frame is captured: enough for the Ethernet, IPv4 and ICMP headers.
const HEAD_BYTES: usize = 96;
/// So many frames are read before the worker looks whether it must stop.
const BATCH: usize = 256;
const MAX_LOOPS_LISTED: usize = 16;
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);

/// Totals since a [`Monitor`] started. Overhead is every frame but ICMP echo and [`DATA_PORT`].
#[derive(Clone, Debug)]
pub struct Counts {
    /// Echo requests and replies delivered, by sender and receiver.
    pub echoes: BTreeMap<(usize, usize), u64>,
    /// The requests among them.
    pub requests: BTreeMap<(usize, usize), u64>,
    /// How often an echo crossed a link that it had crossed before, in the same direction. One that a
    /// repair sends back the way it came does not count.
    pub looped: u64,
    /// The paths of the first few that looped, up to the link that they crossed again.
    pub loops: Vec<String>,
    /// Frames of overhead, by sender. A broadcast counts once, heard or not.
    pub overhead_frames: Vec<u64>,
    /// Bytes of overhead, by sender, Ethernet headers included.
    pub overhead_bytes: Vec<u64>,
    /// Those that are a [`LONG_FRAME`] or longer, by sender and receiver. A broadcast has no receiver.
    pub long_frames: BTreeMap<(usize, Option<usize>), u64>,
    /// The bytes of overhead that are odvr's signalling, from all senders.
    pub signalling_bytes: u64,
    /// Frames that came faster than they could be counted.
    pub missed: u32,
}

/// Where one of a monitor's sockets listens.
#[derive(Clone, Copy)]
enum Place {
    Hub,
    /// A node, and the index of its radio.
    Host(usize, u32),
}

impl Place {
    /// The node that a frame is at, and whether the frame is being delivered to it.
    fn locate(self, at: &LinkAddr) -> Option<(usize, bool)> {
        let is_leaving = at.pkttype() == libc::PACKET_OUTGOING;
        match self {
            Self::Hub => Some((node_at_port(at.ifindex())?, is_leaving)),
            Self::Host(node, radio) => {
                (at.ifindex() == radio as usize).then_some((node, !is_leaving))
            }
        }
    }
}

/// Listens to the whole medium until it is dropped.
pub struct Monitor {
    worker: Worker<Counts>,
    catch_up: mpsc::Sender<mpsc::Sender<()>>,
}

impl Monitor {
    pub(super) fn at_hub(hub: &Namespace, nodes: usize) -> Result<Self> {
        let socket = hub.enter(|| open_socket(true))?.context("listen to the medium")?;
        Ok(Self::start(vec![(socket, Place::Hub)], nodes))
    }

    pub(super) fn at_hosts(hosts: &[Host]) -> Result<Self> {
        let listen = |host: &Host| {
            let open = || {
                io::Result::Ok((
                    open_socket(false)?,
                    Place::Host(host.node, if_nametoindex(INTERFACE)?),
                ))
            };
            host.enter(open)?.context("listen to a radio")
        };
        Ok(Self::start(hosts.iter().map(listen).collect::<Result<_>>()?, hosts.len()))
    }

    fn start(sockets: Vec<(Socket, Place)>, nodes: usize) -> Self {
        let counts = Counts {
            echoes: BTreeMap::new(),
            requests: BTreeMap::new(),
            looped: 0,
            loops: Vec::new(),
            overhead_frames: vec![0; nodes],
            overhead_bytes: vec![0; nodes],
            long_frames: BTreeMap::new(),
            signalling_bytes: 0,
            missed: 0,
        };
        let (catch_up, waiting) = mpsc::channel::<mpsc::Sender<()>>();
        let mut ways = HashMap::new();
        let worker = Worker::start(counts, move |counts| {
            let reader = waiting.try_recv();
            let wait = if reader.is_ok() { Duration::ZERO } else { MAX_STEP_TIME };
            let mut all = Vec::from_iter(
                sockets.iter().map(|it| PollFd::new(it.0.as_fd(), PollFlags::POLLIN)),
            );
            let _ = poll(&mut all, PollTimeout::try_from(wait).expect("it is short"));
            let most = if reader.is_ok() { usize::MAX } else { BATCH };
            for ((socket, place), _) in
                sockets.iter().zip(all).filter(|it| it.1.any() == Some(true))
            {
                for captured in std::iter::from_fn(|| CapturedFrame::receive(socket)).take(most) {
                    counts.lock().add(&captured, *place, &mut ways);
                }
            }
        });
        Self { worker, catch_up }
    }

    /// The totals, which include every frame that crossed before the call.
    pub fn counts(&self) -> Counts {
        // The worker drops its end once it has emptied the socket.
        let (token, dropped) = mpsc::channel();
        let _ = self.catch_up.send(token);
        let _ = dropped.recv_timeout(CATCH_UP_TIMEOUT);
        self.worker.record().clone()
    }
}

fn open_socket(is_hub: bool) -> io::Result<Socket> {
    let every_type = Protocol::from(i32::from((libc::ETH_P_ALL as u16).to_be()));
    let socket = Socket::new(Domain::PACKET, Type::RAW, Some(every_type))?;
    socket.attach_filter(&filter(is_hub).map(Instruction::for_socket))?;
    setsockopt(&socket, sockopt::RxqOvfl, &1)?;
    // Only real root may go past the system's limit.
    if setsockopt(&socket, sockopt::RcvBufForce, &QUEUE_BYTES).is_err() {
        socket.set_recv_buffer_size(QUEUE_BYTES)?;
    }
    Ok(socket)
}

/// Keeps ICMP both as it is sent and as it is delivered, and the rest only as it is sent. What a node
/// sends enters the hub.
fn filter(is_hub: bool) -> [Instruction; 15] {
    let port = u32::from(DATA_PORT);
    [
        bpf::load_u16(12),
        bpf::if_equal(libc::ETH_P_IP as u32, 0, 9),
        bpf::load_u8(23),
        bpf::if_equal(libc::IPPROTO_ICMP as u32, 9, 0),
        bpf::if_equal(libc::IPPROTO_TCP as u32, 1, 0),
        bpf::if_equal(libc::IPPROTO_UDP as u32, 0, 5),
        bpf::measure_header(14),
        bpf::load_u16_past_header(14),
        bpf::if_equal(port, 5, 0),
        bpf::load_u16_past_header(16),
        bpf::if_equal(port, 3, 0),
        bpf::load_packet_type(),
        bpf::if_equal(libc::PACKET_OUTGOING.into(), is_hub.into(), (!is_hub).into()),
        bpf::verdict(u32::MAX),
        bpf::verdict(0),
    ]
}

/// One frame at one interface.
struct CapturedFrame {
    head: [u8; HEAD_BYTES],
    length: usize,
    at: LinkAddr,
    missed: Option<u32>,
}

impl CapturedFrame {
    fn receive(socket: &Socket) -> Option<Self> {
        let (mut head, mut control) = ([0; HEAD_BYTES], nix::cmsg_space!(u32));
        let mut buffers = [IoSliceMut::new(&mut head)];
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_TRUNC;
        let message = recvmsg(socket.as_raw_fd(), &mut buffers, Some(&mut control), flags).ok()?;
        let missed = message.cmsgs().ok()?.find_map(|control| match control {
            ControlMessageOwned::RxqOvfl(missed) => Some(missed),
            _ => None,
        });
        let (length, at) = (message.bytes, message.address?);
        Some(Self { head, length, at, missed })
    }

    fn sender(&self) -> usize {
        usize::from(u16::from_be_bytes([self.head[10], self.head[11]]))
    }

    fn receiver(&self) -> Option<usize> {
        (self.head[0] & 1 == 0).then(|| u16::from_be_bytes([self.head[4], self.head[5]]).into())
    }

    fn echo(&self) -> Option<EchoId> {
        let ethernet =
            EthernetPacket::new(&self.head).filter(|it| it.get_ethertype() == EtherTypes::Ipv4)?;
        let ip = Ipv4Packet::new(ethernet.payload())?;
        let icmp = IcmpPacket::new(ip.payload())?;
        let is_echo = ip.get_next_level_protocol() == IpNextHeaderProtocols::Icmp
            && matches!(icmp.get_icmp_type(), IcmpTypes::EchoRequest | IcmpTypes::EchoReply);
        is_echo.then_some((ip.get_source(), ip.get_destination(), *icmp.packet().first_chunk()?))
    }
}

/// A packet's two addresses, and its ICMP header.
type EchoId = (Ipv4Addr, Ipv4Addr, [u8; 8]);

/// The links that a packet has crossed, and when.
type PacketPath = Vec<((usize, usize), Instant)>;

/// Describes a path, as in `4 5 (held 60 ms) 4 5`.
fn tell(way: &PacketPath) -> String {
    let ((first, _), mut last) = way[0];
    let step = |&((_, to), at): &((usize, usize), Instant)| match (at
        - std::mem::replace(&mut last, at))
    .as_millis()
    {
        ..10 => format!(" {to}"),
        held => format!(" (held {held} ms) {to}"),
    };
    format!("{first}{}", way.iter().map(step).collect::<String>())
}

impl Counts {
    /// The mean overhead of a node, in bytes a second, if these are the counts of `span`.
    pub fn overhead_rate(&self, span: Duration) -> f64 {
        self.overhead_bytes.iter().sum::<u64>() as f64
            / self.overhead_bytes.len() as f64
            / span.as_secs_f64()
    }

    fn add(
        &mut self,
        captured: &CapturedFrame,
        place: Place,
        ways: &mut HashMap<EchoId, PacketPath>,
    ) {
        self.missed = captured.missed.unwrap_or(self.missed);
        let Some((node, delivered)) = place.locate(&captured.at) else { return };
        match (captured.echo(), delivered) {
            (Some(name @ (_, _, [kind, ..])), true) => {
                let link = (captured.sender(), node);
                *self.echoes.entry(link).or_default() += 1;
                if kind == IcmpTypes::EchoRequest.0 {
                    *self.requests.entry(link).or_default() += 1;
                }
                let way = ways.entry(name).or_default();
                let again = way.iter().any(|&(earlier, _)| earlier == link);
                way.push((link, Instant::now()));
                self.looped += u64::from(again);
                if again && self.loops.len() < MAX_LOOPS_LISTED {
                    self.loops.push(tell(way));
                }
            }
            (None, false) => {
                self.overhead_frames[node] += 1;
                self.overhead_bytes[node] += captured.length as u64;
                if captured.length >= LONG_FRAME {
                    *self.long_frames.entry((node, captured.receiver())).or_default() += 1;
                }
                if captured.at.protocol() == odvr_routing::ETHER_TYPE.to_be() {
                    self.signalling_bytes += captured.length as u64;
                }
            }
            _ => {}
        }
    }
}
