//! The interface that every protocol implements. Framing, authentication, neighbour sensing and
//! held packets lie beneath it. It is public for the loop checker only, and may change.

#[cfg(test)]
#[cfg_attr(not(feature = "study"), allow(dead_code, reason = "the other engines' tests use more"))]
pub(crate) mod harness;

use std::{fmt, hash::Hash, time::Duration};

#[cfg(feature = "study")]
pub use crate::study::{Adara, Ldr, OdvrPaper, Prm, Pvr};
use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode, PacketDrop, Range, Snapshot, Uplinks, time::ms,
    token_bucket::TokenBucket, wire::Entry,
};
pub use crate::{
    odvr::Odvr,
    pace::Pace,
    timers::{FORWARDING_LAG, FRAME_DELAY, HOLD_TIME},
};

/// The limit on the searches that data may start.
pub(crate) const SEARCH_RATE_LIMIT: TokenBucket = TokenBucket::new(256, ms(25));

/// A routing protocol.
pub trait Engine: Clone + Hash {
    /// The entries that the protocol puts in frames.
    type Message: Entry + Clone + Hash + Eq + fmt::Debug + fmt::Display;

    /// Starts a node.
    fn new(cx: &mut Context<'_, Self::Message>, setup: Setup<'_>) -> Self;
    /// Acts on an input. Anything due by now has had its [`Input::Timer`] first.
    fn handle(&mut self, cx: &mut Context<'_, Self::Message>, input: Input<Self::Message>);
    /// When the engine next wants [`Input::Timer`].
    fn deadline(&self) -> Option<Instant>;
    /// What the engine knows of a route that it has set.
    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo>;
    /// The routes that are not set, but that a packet can wake with no discovery: the neighbour to
    /// ask, and what is known of each.
    fn dormant_routes(&self, _now: Instant) -> Vec<(Destination, Link, RouteInfo)> {
        Vec::new()
    }
    /// A destination's mode, as far as the node has heard.
    fn mode_of(&self, _destination: Destination) -> Mode {
        Mode::OnDemand
    }
    /// The last epoch, or sequence number, that the node issued for itself.
    fn epoch(&self) -> Epoch;
    /// What the engine needs to start again in safety.
    fn snapshot(&self) -> Snapshot {
        Snapshot(Vec::new())
    }
}

/// What an engine starts from.
#[derive(Clone, Copy, Debug)]
pub struct Setup<'a> {
    /// What the node answers for. The first is its name.
    pub own: &'a [Destination],
    /// What the host can forward, as in [`crate::Config`].
    pub ranges: &'a [Range],
    /// The last epoch that the node issued, as in [`crate::Config`].
    pub epoch: Epoch,
    /// What the engine saved at its last stop, as in [`crate::Config`].
    pub snapshot: Option<&'a Snapshot>,
    /// Whether the host can obey [`Output::RelayFrom`].
    pub knows_previous_hop: bool,
    /// Whether the protocol's main mechanism is off, as in [`crate::Config`].
    pub ablated: bool,
}

/// What an engine is told.
#[derive(Clone, Debug)]
pub enum Input<M> {
    /// The deadline has come.
    Timer,
    /// The name of the neighbour on a link that is about to come up.
    NeighborName(Link, Destination),
    /// The neighbour on a link that is about to come up runs the first release.
    OldNeighbor(Link),
    /// What lies behind the cost that a link is about to be given.
    LinkMeasures(Link, LinkMeasures),
    /// A link works both ways, at this cost. Said again when the cost changes.
    LinkUp(Link, Cost),
    /// A link was given up, or its neighbour has a new boot id.
    LinkDown(Link),
    /// A neighbour has accepted this boot of ours, and so holds no report from an earlier one. It is
    /// said only if one of us is in quarantine.
    Greeted(Link),
    /// A fresh, authentic frame came over a link that is up. Its messages follow.
    Heard(Link),
    /// One entry of the frame that was just heard.
    Message(Link, M),
    /// Data has no route. Its packets are held until [`Output::SetRoute`] or [`Output::Refuse`].
    NoRoute(Flow),
    /// Someone's packet came before [`Output::StartRelaying`], and was dropped.
    EarlyPacket,
    /// A route carried data, of a stream with this pace.
    Data(Flow, Pace),
    /// The node's own destinations change mode.
    Mode(Mode),
    /// These of the node's own destinations are proactive, and the others on demand.
    Proactive(Vec<Destination>),
    /// The node offers these ways out of the mesh.
    Gateway(Uplinks),
    /// Whether others are to go round the node, wherever they can.
    Drain(bool),
    /// Another node has spoken for one of our destinations, and has stopped.
    Reassert(Destination),
    /// The state of the channel, which is said again when it changes much.
    ChannelState(ChannelState),
}

/// What a link's cost does not tell apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LinkMeasures {
    /// What the link would cost by its loss alone.
    pub loss: Cost,
    /// What the link's rate and delay add to its cost.
    pub slowness: Cost,
    /// The round trip of a long link, without queues. It is zero for any other.
    pub delay: Duration,
}

/// What neighbour sensing knows of the medium. It bears on speed and cost, never on safety.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ChannelState {
    /// There are many neighbours and they reach each other, so one can often speak for all.
    pub crowded: bool,
    /// The usual round-trip time to a neighbour, with its queues but without a long link's delay.
    pub rtt: Duration,
}

impl ChannelState {
    pub(crate) fn differ_much(self, other: Self) -> bool {
        let slack = self.rtt / 4 + Duration::from_millis(2);
        self.crowded != other.crowded || self.rtt.abs_diff(other.rtt) > slack
    }
}

/// Data, as far as routing cares.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// Where the data goes.
    pub destination: Destination,
    /// Which of our own destinations the data comes from; `None` if we only relay it.
    pub source: Option<Destination>,
}

/// What an engine asks for. Frames leave only after every route of the same call is set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output<M> {
    /// Replace a destination's successors, and release its held packets if there are any.
    SetRoute(Destination, Vec<Link>),
    /// Send to one neighbour.
    Unicast(Link, M),
    /// Send to everyone in range.
    Broadcast(M),
    /// Repeat a broadcast by unicast to each neighbour whose engine has said nothing for a second.
    RepeatToSilent(M),
    /// Drop a destination's held packets.
    Refuse(Destination, PacketDrop),
    /// Neighbours rely on our reports, so let them hear from us well within each hold time.
    KeepAliveUntil(Instant),
    /// Whether the engine checks a link before a first packet takes it. If so, links are watched
    /// only while they carry flows.
    Quiet(bool),
    /// Others' packets may be forwarded from now on.
    StartRelaying,
    /// Packets that come over this link may be forwarded from now on.
    RelayFrom(Link),
    /// Add one to a counter.
    Count(Counter),
    /// Something that bears on no route.
    Note(Destination, Note),
}

/// What an engine has noticed about a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// The destination is ours, and we have answered a request for it.
    Requested,
    /// The destination is ours, and someone else seems to speak for it.
    OtherOwner,
    /// A discovery that was put off has begun.
    Discovering,
    /// The destination has sought one of ours, so data for it is about to be an answer.
    Client,
    /// The route broke, or a search for it needs another try.
    Trouble,
    /// A search for the destination found nothing.
    NotFound,
    /// The destination has a new mode.
    Switched,
    /// The destination's next update is sent only because its period is up.
    Period,
    /// The destination is in none of our ranges.
    OutOfRange,
    /// The destination offers these ways out of the mesh.
    Gateway(Uplinks),
    /// The destination is a gateway, and its dormant route has come, gone or changed in cost.
    DormantRouteChanged,
}

#[cfg(feature = "study")]
impl<M> Output<M> {
    /// Wraps the message, for an engine that runs on top of another.
    pub(crate) fn map<N>(self, wrap: impl FnOnce(M) -> N) -> Output<N> {
        match self {
            Self::Unicast(link, message) => Output::Unicast(link, wrap(message)),
            Self::Broadcast(message) => Output::Broadcast(wrap(message)),
            Self::RepeatToSilent(message) => Output::RepeatToSilent(wrap(message)),
            Self::SetRoute(destination, links) => Output::SetRoute(destination, links),
            Self::Refuse(destination, reason) => Output::Refuse(destination, reason),
            Self::KeepAliveUntil(until) => Output::KeepAliveUntil(until),
            Self::Quiet(quiet) => Output::Quiet(quiet),
            Self::StartRelaying => Output::StartRelaying,
            Self::RelayFrom(link) => Output::RelayFrom(link),
            Self::Count(counter) => Output::Count(counter),
            Self::Note(destination, note) => Output::Note(destination, note),
        }
    }
}

/// The events that an engine counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    /// A search began for a route that the node did not have.
    Discovery,
    /// A dormant route began to wake.
    Wake,
    /// A search began for a route that broke.
    Repair,
    /// A search ended with nothing.
    Failure,
    /// The node broadcast a request of its own.
    Flood,
    /// The node answered a request for itself.
    DestinationAnswer,
    /// The node had to raise its epoch to answer a request, so nobody else could have answered.
    Reset,
    /// Another node's request was ignored, since its origin has made too many, or all have.
    IgnoredRequest,
}

/// What an engine adds to a route's successors, for display.
#[derive(Clone, Copy, Debug)]
pub struct RouteInfo {
    /// The cost of the best path.
    pub distance: Cost,
    /// The destination's mode.
    pub mode: Mode,
    /// Whether the route carried data lately.
    pub active: bool,
}

/// An engine's whole view of the world during one call.
#[derive(Debug)]
pub struct Context<'a, M> {
    /// The time.
    pub now: Instant,
    /// The only source of chance.
    pub rng: &'a mut fastrand::Rng,
    /// What the engine has asked for so far.
    pub outputs: &'a mut Vec<Output<M>>,
}

impl<M> Context<'_, M> {
    pub(crate) fn emit(&mut self, output: Output<M>) {
        self.outputs.push(output);
    }
}
