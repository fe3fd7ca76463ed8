//! The interface that every protocol implements. Framing, authentication, neighbour sensing and
//! held packets lie beneath it. It is public for the loop checker only, and may change.

#[cfg(test)]
pub(crate) mod harness;

use std::{fmt, hash::Hash, time::Duration};

use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode, PacketDrop, Range, Snapshot, Uplinks, time::ms,
    token_bucket::TokenBucket, wire::Entry,
};
pub use crate::{adara::Adara, ldr::Ldr, odvr::Odvr, paper::OdvrPaper, prm::Prm, pvr::Pvr};

/// A neighbour's reports are dropped after this long with no authentic frame from it.
pub const HOLD_TIME: Duration = Duration::from_secs(3);
/// The longest that a frame may take, from one engine to the next.
pub const FRAME_DELAY: Duration = Duration::from_secs(1);
/// The longest that a host may go on forwarding by a route after the router's deadline.
pub const FORWARDING_LAG: Duration = Duration::from_secs(1);
/// Searches that data may start.
pub(crate) const SEARCH_RATE_LIMIT: TokenBucket = TokenBucket::new(256, ms(25));

/// A routing protocol.
pub trait Engine: Clone + Hash {
    /// Its entries.
    type Message: Entry + Clone + Hash + Eq + fmt::Debug + fmt::Display;

    /// Starts a node.
    fn new(cx: &mut Context<'_, Self::Message>, setup: Setup<'_>) -> Self;
    /// Acts on an input. Anything due by now has had its [`Input::Timer`] first.
    fn handle(&mut self, cx: &mut Context<'_, Self::Message>, input: Input<Self::Message>);
    /// When it next wants [`Input::Timer`].
    fn deadline(&self) -> Option<Instant>;
    /// What it knows of a route that it has set.
    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo>;
    /// The last epoch, or sequence number, that the node issued for itself.
    fn epoch(&self) -> Epoch;
    /// What it needs to start again in safety.
    fn snapshot(&self) -> Snapshot {
        Snapshot(Vec::new())
    }
}

/// What an engine starts from.
#[derive(Clone, Copy, Debug)]
pub struct Setup<'a> {
    /// What the node answers for. The first is its name.
    pub own: &'a [Destination],
    /// As in [`crate::Config`].
    pub ranges: &'a [Range],
    /// As in [`crate::Config`].
    pub epoch: Epoch,
    /// As in [`crate::Config`].
    pub snapshot: Option<&'a Snapshot>,
    /// As in [`crate::Config`].
    pub ablated: bool,
}

/// What an engine is told.
#[derive(Clone, Debug)]
pub enum Input<M> {
    /// The deadline has come.
    Timer,
    /// The name of the neighbour on a link that is about to come up.
    Introduce(Link, Destination),
    /// A link works both ways, at this cost. Said again when the cost changes.
    LinkUp(Link, Cost),
    /// A link was given up, or its neighbour has a new boot id.
    LinkDown(Link),
    /// A fresh, authentic frame came over a link that is up. Its messages follow.
    Heard(Link),
    /// One entry of that frame.
    Message(Link, M),
    /// Packets are held until [`Output::SetRoute`] or [`Output::Refuse`].
    NoRoute(Flow),
    /// Someone's packet came before [`Output::StartRelaying`], and was dropped.
    Stray,
    /// A route carried data.
    Data(Flow),
    /// The node's own destinations change mode.
    Mode(Mode),
    /// The node offers these ways out of the mesh.
    Gateway(Uplinks),
    /// Said again when they change much.
    Surroundings(Surroundings),
}

/// What neighbour sensing knows of the medium. It bears on speed and cost, never on safety.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Surroundings {
    /// There are many neighbours and they reach each other, so one can often speak for all.
    pub crowded: bool,
    /// The usual round trip to a neighbour, queues included.
    pub lag: Duration,
}

impl Surroundings {
    pub(crate) fn differ_much(self, other: Self) -> bool {
        let slack = self.lag / 4 + Duration::from_millis(2);
        self.crowded != other.crowded || self.lag.abs_diff(other.lag) > slack
    }
}

/// Data, as far as routing cares.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// Where it goes.
    pub destination: Destination,
    /// Which of our own destinations it comes from; `None` if we only relay it.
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
    /// Drop a destination's held packets.
    Refuse(Destination, PacketDrop),
    /// Neighbours rely on our reports, so let them hear from us well within each hold time.
    KeepAliveUntil(Instant),
    /// Others' packets may be forwarded from now on.
    StartRelaying,
    /// For the counters.
    Count(Tally),
    /// Something that bears on no route.
    Note(Destination, Note),
}

/// What an engine has noticed about a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// It is ours, and we have answered a request for it.
    Sought,
    /// It is ours, and someone else seems to speak for it.
    Usurped,
    /// A discovery that was put off has begun.
    Discovering,
    /// It is in none of our ranges.
    OutOfRange,
    /// It offers these ways out of the mesh.
    Gateway(Uplinks),
}

impl<M> Output<M> {
    /// For an engine that runs on top of another.
    pub(crate) fn map<N>(self, wrap: impl FnOnce(M) -> N) -> Output<N> {
        match self {
            Self::Unicast(link, message) => Output::Unicast(link, wrap(message)),
            Self::Broadcast(message) => Output::Broadcast(wrap(message)),
            Self::SetRoute(destination, links) => Output::SetRoute(destination, links),
            Self::Refuse(destination, reason) => Output::Refuse(destination, reason),
            Self::KeepAliveUntil(until) => Output::KeepAliveUntil(until),
            Self::StartRelaying => Output::StartRelaying,
            Self::Count(tally) => Output::Count(tally),
            Self::Note(destination, note) => Output::Note(destination, note),
        }
    }
}

/// What the counters count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tally {
    /// A search began for a route that the node did not have.
    Discovery,
    /// One began for a route that broke.
    Repair,
    /// One ended with nothing.
    Failure,
    /// The node broadcast a request of its own.
    Flood,
    /// It answered a request for itself.
    DestinationAnswer,
    /// It had to raise its number for that, so nobody else could have answered.
    Reset,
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
