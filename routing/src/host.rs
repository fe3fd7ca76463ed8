//! What passes between a router and its host.

use std::{net::IpAddr, time::Duration};

use crate::{
    Address, Answer, Cost, Destination, Epoch, FrameDrop, GroupCounters, Host, Key, Link, Mac,
    Mode, PacketDrop, Protocol, Question, Range,
};

/// How a router starts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The protocol that the mesh speaks.
    pub protocol: Protocol,
    /// The node's first address, by which neighbours know it.
    pub address: Address,
    /// Further addresses and prefixes that the node answers for.
    pub announced: Vec<Destination>,
    /// What the host can forward; none for everything. [`Protocol::Odvr`] takes no part in routes
    /// to anything else, so that they go round this node.
    pub ranges: Vec<Range>,
    /// How the node is named in a [`Conflict`]. With none, it does not look for them.
    pub name: Option<String>,
    /// What [`Router::yielded`](crate::Router::yielded) gave at the last stop.
    pub yielded: Vec<Destination>,
    /// The key that signs and checks frames. See also [`Event::Keys`].
    pub key: Key,
    /// The seed of all randomness, the boot id included. It must differ from one start to the next.
    pub seed: u64,
    /// An epoch at or above every one that the node issued before, if that is known. If it is not,
    /// the first request sets it right.
    pub epoch: Epoch,
    /// What the router saved at its last stop, which spares the node its quarantine. See
    /// [`Snapshot`] for when that is safe.
    pub snapshot: Option<Snapshot>,
    /// Whether the host can tell which neighbour a data packet came from. It then gets
    /// [`Action::RelayFrom`], and so relays long before its quarantine ends.
    pub knows_previous_hop: bool,
    /// How many packets a second the node may send to one multicast group. It may send four times as
    /// many in all. A packet counts once for each 1,500 bytes.
    pub multicast_limit: u32,
    /// Whether the protocol runs without its paper's main mechanism. It is for the simulator.
    #[doc(hidden)]
    pub ablated: bool,
}

impl Config {
    /// The configuration of a node that runs [`Protocol::Odvr`] and remembers nothing.
    pub fn new(address: Address, key: Key, seed: u64) -> Self {
        let protocol = Protocol::default();
        Self {
            protocol,
            address,
            announced: Vec::new(),
            ranges: Vec::new(),
            name: None,
            yielded: Vec::new(),
            key,
            seed,
            epoch: Epoch(0),
            snapshot: None,
            knows_previous_hop: false,
            multicast_limit: 200,
            ablated: false,
        }
    }
}

/// What a router must remember to restart with no quarantine.
///
/// The host must use it at most once, for the very next start of the same node, on the same clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snapshot(pub Vec<u8>);

/// Something that happened to the host. `P` is its type for a data packet.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a, P> {
    /// The deadline has come.
    Timer,
    /// An interface can be used, or has a new address.
    InterfaceUp {
        /// The host's number for the interface.
        interface: u8,
        /// The interface's address.
        mac: Mac,
    },
    /// An interface that is up has settings other than the defaults. They hold until the interface
    /// goes down.
    InterfaceSettings {
        /// The host's number for the interface.
        interface: u8,
        /// What a link on the interface costs if it loses nothing, in place of [`Cost::HOP`].
        cost: Cost,
        /// The longest packet that the interface takes, in place of 1,500 bytes.
        mtu: u16,
    },
    /// What the host knows of an interface that is up. It holds until the interface goes down.
    Medium {
        /// The host's number for the interface.
        interface: u8,
        /// What is known.
        medium: Medium,
    },
    /// An interface is gone, or has no carrier.
    InterfaceDown {
        /// The host's number for the interface.
        interface: u8,
    },
    /// A frame came, of signalling or from [`Action::SendMulticast`]. The host drops those that it
    /// has sat on for over half a second.
    Frame {
        /// The frame's sender.
        from: Link,
        /// Whether the frame was for everyone, rather than for us.
        broadcast: bool,
        /// What follows the link's header.
        bytes: &'a [u8],
    },
    /// A packet has no next hop. It comes back in [`Action::Release`] or [`Action::Refuse`].
    NoRoute {
        /// Where the packet is going.
        destination: Destination,
        /// Which of our own destinations the packet comes from; `None` if we only relay it.
        source: Option<Destination>,
        /// The packet.
        packet: P,
        /// The packet's length in bytes.
        size: usize,
    },
    /// A route carried data. Once in 100 ms is often enough.
    Data {
        /// Where the data went.
        destination: Destination,
        /// The data's source, as in [`Event::NoRoute`].
        source: Option<Destination>,
        /// The next hop that the data took.
        via: Link,
    },
    /// As [`Event::Data`], for data that we only relay. A host that names the sender lets the
    /// router tell many slow flows from one fast one, whose links cost more to watch.
    Relayed {
        /// Where the data went.
        destination: Destination,
        /// The source address of the data.
        sender: IpAddr,
        /// The next hop that the data took.
        via: Link,
    },
    /// The host sends a packet to a multicast group, or a broadcast.
    Multicast {
        /// The packet's destination.
        group: IpAddr,
        /// The whole IP packet.
        packet: &'a [u8],
    },
    /// The host listens to these groups from now on, and gets their packets in [`Action::Deliver`].
    Groups(Vec<IpAddr>),
    /// The link layer could not deliver a unicast.
    SendFailed(Link),
    /// The link layer had a unicast acknowledged. A host that says so must also report each one
    /// that fails: the router then relies on that, and asks its neighbours for no beacons.
    Delivered(Link),
    /// A radio's driver says whether a signalling frame was acknowledged. Unlike
    /// [`Event::Delivered`] this promises nothing: it may be missing or wrong.
    TxStatus {
        /// Where the frame went.
        link: Link,
        /// Whether the frame was acknowledged.
        acked: bool,
    },
    /// The answer to [`Action::ReadStation`], if the driver has one.
    Station(Link, Station),
    /// The host wants to know when what it has sent on a link has arrived. The router sends a probe
    /// after it, whose answer is an [`Action::RoundTrip`].
    Probe(Link),
    /// The link layer could not deliver a data packet, and gave it back. It comes back again in
    /// [`Action::Release`] or [`Action::Refuse`].
    Undelivered {
        /// Where the packet is going.
        destination: Destination,
        /// The packet's source, as in [`Event::NoRoute`].
        source: Option<Destination>,
        /// The next hop that failed.
        via: Link,
        /// The packet.
        packet: P,
        /// The packet's length in bytes.
        size: usize,
    },
    /// The node's own destinations change mode.
    Mode(Mode),
    /// These of the node's own destinations are proactive, and the others on demand. A protocol
    /// without [a mode for each](Protocol::has_destination_modes) makes all proactive if any is.
    Proactive(Vec<Destination>),
    /// The node offers these ways out of the mesh. Only [`Protocol::Odvr`] passes that on, and
    /// only while the node is proactive.
    Gateway(Uplinks),
    /// Whether others are to go round the node, wherever they can. Only [`Protocol::Odvr`] does so.
    Drain(bool),
    /// The node goes by another [`Config::name`].
    Name(String),
    /// The node answers look-ups of this name and these addresses.
    #[doc(hidden)]
    Host {
        /// The name and the addresses.
        host: Host,
        /// Whether others may have cached something else.
        is_new: bool,
    },
    /// The host wants an [`Action::Answer`].
    #[doc(hidden)]
    LookUp(Question),
    /// The keys change, and the neighbours stay.
    Keys {
        /// The key that signs frames from now on.
        signing: Key,
        /// Further keys whose frames are accepted.
        accepted: Vec<Key>,
    },
}

/// What a host knows of the medium behind one interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Medium {
    /// Whether the host can answer [`Action::ReadStation`].
    pub is_radio: bool,
    /// The throughput of every link, in bits a second, in place of what a station's driver says.
    pub rate: Option<u64>,
    /// The bytes a second that lately went out or came in, whichever were more. They tell a queue
    /// from a longer path.
    pub load: u64,
}

/// What a Wi-Fi driver knows of one neighbour. Only the growth of its counters matters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Station {
    /// Frames sent to the neighbour.
    pub sent: u32,
    /// Frames that the neighbour did not acknowledge.
    pub failed: u32,
    /// Frames received from the neighbour.
    pub received: u32,
    /// The throughput to expect, in bits a second.
    pub rate: Option<u64>,
    /// The strength of the neighbour's signal, in dBm.
    pub signal: Option<i8>,
}

/// The ways out of the mesh that a gateway offers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Uplinks {
    /// The gateway has a way out for IPv4.
    pub ipv4: bool,
    /// The gateway has a way out for IPv6.
    pub ipv6: bool,
}

impl Uplinks {
    /// The uplinks of a node that is no gateway.
    pub const NONE: Self = Self { ipv4: false, ipv6: false };
}

/// Something for the host to do. Each must have taken effect before the next is begun: loop
/// freedom rests on a route changing before the frame that tells of it leaves.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action<P> {
    /// Replace a route.
    SetRoute {
        /// Where the route leads.
        destination: Destination,
        /// Next hops that are equally good. An empty list removes the route.
        next_hops: Vec<NextHop>,
    },
    /// Send a signalling frame.
    Send {
        /// The host's number for the interface.
        interface: u8,
        /// A neighbour, or [`Mac::BROADCAST`].
        to: Mac,
        /// What follows the link's header.
        frame: Vec<u8>,
    },
    /// Send a frame of multicast data. It starts with [`MULTICAST_MARK`](crate::MULTICAST_MARK), and
    /// must not share signalling's EtherType, or its queue.
    SendMulticast {
        /// The host's number for the interface.
        interface: u8,
        /// A neighbour, or [`Mac::BROADCAST`].
        to: Mac,
        /// What follows the link's header.
        frame: Vec<u8>,
    },
    /// Hand a packet to the listeners of one of the host's [groups](Event::Groups).
    Deliver {
        /// The first address of the node that took the packet into the mesh.
        origin: Address,
        /// The whole IP packet.
        packet: Vec<u8>,
    },
    /// Forward packets that were held, by the route that is now set.
    Release {
        /// Where the packets are going.
        destination: Destination,
        /// The packets, oldest first.
        packets: Vec<P>,
    },
    /// Drop packets.
    Refuse {
        /// Why the packets are dropped.
        reason: PacketDrop,
        /// The packets, oldest first.
        packets: Vec<P>,
    },
    /// The quarantine is over. Until now the host may forward only packets that start here, and
    /// not even those if they come back, except as [`Action::RelayFrom`] allows.
    StartRelaying,
    /// Though the node is in quarantine, it may forward the packets that come over this link. The host
    /// itself drops those from other links, once it has been told of any.
    RelayFrom(Link),
    /// For the log: a link now works both ways, or no longer does.
    LinkChanged {
        /// The neighbour.
        neighbor: NextHop,
        /// Whether the link now works.
        up: bool,
    },
    /// A proactive node offers these ways out of the mesh, in place of what it offered before.
    SetGateway {
        /// The gateway's first address.
        gateway: Address,
        /// What the gateway offers: [`Uplinks::NONE`] once it is no gateway.
        uplinks: Uplinks,
    },
    /// The [dormant](Route::dormant) route to a gateway has come, gone or changed in cost.
    DormantRouteChanged(Destination),
    /// A neighbour takes packets up to this long. Until that is said, it is 1,500 bytes.
    SetMtu {
        /// The link to the neighbour.
        link: Link,
        /// The longest packet, in bytes.
        mtu: u16,
    },
    /// A probe or a challenge was answered. A long round trip shows a queue on the link.
    RoundTrip {
        /// The link to the neighbour.
        link: Link,
        /// How long ago the question left, to within 8 ms.
        took: Duration,
    },
    /// Ask the driver of a [radio](Medium::is_radio) about a neighbour, for [`Event::Station`].
    /// Later actions need not wait for the answer.
    ReadStation(Link),
    /// For the log: a node answers later than [`MAX_ROUND_TRIP`](crate::MAX_ROUND_TRIP), so its link
    /// cannot come up, or will not stay up.
    RoundTripTooLong {
        /// The link to the node.
        link: Link,
        /// How long the answer took.
        took: Duration,
    },
    /// For the log: two nodes on one medium have one MAC, so neither's link can last.
    SharedMac {
        /// The interface, and the MAC.
        link: Link,
        /// The first addresses of the two nodes. One may be this node.
        addresses: [Address; 2],
    },
    /// For the log: others route to this destination, which is in none of [`Config::ranges`].
    OutOfRange(Destination),
    /// For the log: a new conflict, which [`crate::Router::conflicts`] now lists.
    Conflict(Conflict),
    /// The end of every [`Event::LookUp`] of this question so far.
    #[doc(hidden)]
    Answer(Question, Answer),
    /// For the log: a frame was dropped, and counted.
    FrameDropped {
        /// Who seems to have sent the frame.
        from: Link,
        /// Why the frame was dropped.
        reason: FrameDrop,
    },
}

/// Two nodes answer for one destination.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The destination that both nodes claim.
    pub destination: Destination,
    /// The two nodes.
    pub claimants: [Claimant; 2],
    /// Whether this node is one of them, came later, and so has stood down. It then says nothing of
    /// the destination. If that is its first address, it takes no part in routing at all.
    pub stood_down: bool,
}

/// One side of a [`Conflict`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claimant {
    /// The node's [`Config::name`], which may hold any characters.
    pub name: String,
    /// The address of the node's first interface, since clones share a name too.
    pub mac: Mac,
}

/// A neighbour, as a route names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NextHop {
    /// The link to the neighbour.
    pub link: Link,
    /// The neighbour's first address.
    pub address: Address,
}

/// A row of the neighbour table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbor {
    /// The link to the neighbour.
    pub link: Link,
    /// The neighbour's first address.
    pub address: Address,
    /// Whether the link works both ways.
    pub up: bool,
    /// The link's cost.
    pub cost: Cost,
    /// The share of the neighbour's broadcasts that we hear.
    pub receive_quality: f64,
    /// The same, of only the last 16.
    pub recent_receive_quality: f64,
    /// The share of our broadcasts that the neighbour hears.
    pub transmit_quality: f64,
    /// The shortest of the last few round trips.
    pub round_trip: Option<Duration>,
    /// The throughput to the neighbour in bits a second, if that is set or has been measured.
    pub rate: Option<u64>,
    /// The strength of the neighbour's signal in dBm, on a radio.
    pub signal: Option<i8>,
}

/// A row of the routing table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// Where the route leads.
    pub destination: Destination,
    /// The route's next hops. There is at least one.
    pub next_hops: Vec<NextHop>,
    /// The cost of the best path.
    pub distance: Cost,
    /// The destination's mode, as far as this node has heard.
    pub mode: Mode,
    /// Whether the route carried data in the last few seconds.
    pub active: bool,
    /// Whether the route is only remembered, and not set. Its first packet goes to the router,
    /// which checks the next hop and then sets the route.
    pub dormant: bool,
}

/// A multicast group that the node listens to, has heard of lately, or has carried.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// The group's address.
    pub address: IpAddr,
    /// Whether the node listens to it.
    pub is_joined: bool,
    /// Whether a node has sent to it in about the last minute. Only then are its listeners known.
    pub has_sender: bool,
    /// Whether it has so many listeners that its packets go to every node.
    pub is_flooded: bool,
    /// The other nodes that listen. Of a group that is flooded, only some are known.
    pub listeners: Vec<Address>,
    /// What it has cost this node.
    pub counters: GroupCounters,
}
