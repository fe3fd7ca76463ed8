//! The one type that hosts use, whichever protocol it runs.

use std::collections::BTreeMap;

#[cfg(feature = "study")]
use crate::engine::{Adara, Ldr, OdvrPaper, Prm, Pvr};
use crate::{
    Action, Charges, Config, Conflict, Counters, Demand, Destination, Epoch, Event, Group, Instant,
    Neighbor, Pending, Protocol, Route, Snapshot, engine::Odvr, stack::Stack,
};

/// One node's routing. `P` is the host's type for a data packet.
pub struct Router<P>(AnyStack<P>);

enum AnyStack<P> {
    Odvr(Box<Stack<Odvr, P>>),
    #[cfg(feature = "study")]
    OdvrPaper(Box<Stack<OdvrPaper, P>>),
    #[cfg(feature = "study")]
    Adara(Box<Stack<Adara, P>>),
    #[cfg(feature = "study")]
    Prm(Box<Stack<Prm, P>>),
    #[cfg(feature = "study")]
    Ldr(Box<Stack<Ldr, P>>),
    #[cfg(feature = "study")]
    Pvr(Box<Stack<Pvr, P>>),
}

macro_rules! with_stack {
    ($router:expr, $stack:ident => $body:expr) => {
        match $router {
            AnyStack::Odvr($stack) => $body,
            #[cfg(feature = "study")]
            AnyStack::OdvrPaper($stack) => $body,
            #[cfg(feature = "study")]
            AnyStack::Adara($stack) => $body,
            #[cfg(feature = "study")]
            AnyStack::Prm($stack) => $body,
            #[cfg(feature = "study")]
            AnyStack::Ldr($stack) => $body,
            #[cfg(feature = "study")]
            AnyStack::Pvr($stack) => $body,
        }
    };
}

impl<P> Router<P> {
    /// A router with no interfaces yet, in on-demand mode.
    ///
    /// # Panics
    ///
    /// If the protocol is not [available](Protocol::is_available) in this build.
    pub fn new(config: Config, now: Instant) -> Self {
        Self(match config.protocol {
            Protocol::Odvr => AnyStack::Odvr(Stack::new(config, now).into()),
            #[cfg(feature = "study")]
            Protocol::OdvrPaper => AnyStack::OdvrPaper(Stack::new(config, now).into()),
            #[cfg(feature = "study")]
            Protocol::Adara => AnyStack::Adara(Stack::new(config, now).into()),
            #[cfg(feature = "study")]
            Protocol::Prm => AnyStack::Prm(Stack::new(config, now).into()),
            #[cfg(feature = "study")]
            Protocol::Ldr => AnyStack::Ldr(Stack::new(config, now).into()),
            #[cfg(feature = "study")]
            Protocol::Pvr => AnyStack::Pvr(Stack::new(config, now).into()),
            #[cfg(not(feature = "study"))]
            other => panic!("{other} needs the cargo feature `study` of odvr-routing"),
        })
    }

    /// Acts on whatever is due by `now`, and then on the event.
    pub fn handle(&mut self, now: Instant, event: Event<'_, P>) {
        with_stack!(&mut self.0, stack => stack.handle(now, event));
    }

    /// The next thing for the host to do. Take them all after each call.
    pub fn poll(&mut self) -> Option<Action<P>> {
        with_stack!(&mut self.0, stack => stack.poll())
    }

    /// When to send [`Event::Timer`]. A host that is later than
    /// [`FORWARDING_LAG`](crate::FORWARDING_LAG) must forward nothing until it has caught up.
    pub fn deadline(&self) -> Option<Instant> {
        with_stack!(&self.0, stack => stack.deadline())
    }

    /// Removes every route and says goodbye. Carry out the actions, then drop the router.
    pub fn stop(&mut self) -> Snapshot {
        with_stack!(&mut self.0, stack => stack.stop())
    }

    /// The neighbours that have answered a challenge.
    pub fn neighbors(&self) -> Vec<Neighbor> {
        with_stack!(&self.0, stack => stack.neighbors())
    }

    /// The routes that are set or dormant, in order of destination.
    pub fn routes(&self) -> Vec<Route> {
        with_stack!(&self.0, stack => stack.routes())
    }

    /// The multicast groups, in order of address.
    pub fn groups(&self) -> Vec<Group> {
        with_stack!(&self.0, stack => stack.multicast.groups())
    }

    /// The destinations for which packets wait, as of the last event.
    #[doc(hidden)]
    pub fn pending(&self) -> Vec<Pending> {
        with_stack!(&self.0, stack => stack.pending())
    }

    /// Destinations that two nodes have claimed in the last minutes.
    pub fn conflicts(&self) -> Vec<Conflict> {
        with_stack!(&self.0, stack => stack.conflicts())
    }

    /// The node's destinations that it has ever stood down from.
    pub fn yielded(&self) -> Vec<Destination> {
        with_stack!(&self.0, stack => stack.claims.standing.yielded())
    }

    /// The counters since the router was made.
    pub fn counters(&self) -> &Counters {
        with_stack!(&self.0, stack => stack.counters())
    }

    /// The destinations that the node has sent to since the last call, up to 1,024.
    pub fn take_demand(&mut self) -> BTreeMap<Destination, Demand> {
        with_stack!(&mut self.0, stack => stack.demand.take())
    }

    /// What the node has spent on each destination since the last call, for up to 1,024 of them.
    #[doc(hidden)]
    pub fn take_charges(&mut self) -> Charges {
        with_stack!(&mut self.0, stack => stack.ledger.take())
    }

    /// The last epoch that the node issued, for [`Config::epoch`].
    pub fn epoch(&self) -> Epoch {
        with_stack!(&self.0, stack => stack.epoch())
    }
}
