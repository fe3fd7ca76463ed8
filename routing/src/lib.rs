//! Loop-free mesh routing, with no I/O.
//!
//! A host gives a [`Router`] each [`Event`] with the time, carries out the [`Action`]s that come
//! back in order, and calls again by the router's [deadline](Router::deadline). The agent and the
//! simulator are both such hosts.
//!
//! ```
//! use odvr_routing::{Action, Config, Event, Instant, Key, Mac, Router};
//!
//! let config = Config::new("10.77.0.1".parse()?, Key::from_bytes([7; 32]), 42);
//! let mut router = Router::<Vec<u8>>::new(config, Instant::ZERO);
//! let mac = Mac([2, 0, 0, 0, 0, 1]);
//! router.handle(Instant::ZERO, Event::InterfaceUp { interface: 0, mac });
//!
//! // Left alone, it says hello.
//! while !matches!(router.poll(), Some(Action::Send { to: Mac::BROADCAST, .. })) {
//!     router.handle(router.deadline().unwrap(), Event::Timer);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The cargo feature `study`, which is on by default, builds the engines of the protocols other
//! than [`Protocol::Odvr`]. See [`Protocol::is_available`].

mod address;
mod claims;
mod counters;
mod demand;
mod frame;
mod held;
mod host;
mod key;
mod label;
mod ledger;
mod multicast;
mod names;
mod neighbors;
mod odvr;
mod outbox;
mod pace;
mod protocol;
mod router;
mod stack;
#[cfg(feature = "study")]
mod study;
mod time;
mod timer_queue;
mod timers;
mod token_bucket;
mod wire;

#[doc(hidden)]
pub mod engine;

pub use address::{Address, Destination, Link, Mac, ParseError, Range};
pub use counters::{Counters, FrameDrop, GroupCounters, Kind, PacketDrop};
pub use demand::Demand;
pub use frame::{ETHER_TYPE, MAX_FRAME, MULTICAST_MARK};
pub use host::{
    Action, Claimant, Config, Conflict, Event, Group, Medium, Neighbor, NextHop, Route, Snapshot,
    Station, Uplinks,
};
pub use key::{Key, KeyError};
pub use label::{Cost, Epoch};
pub use protocol::{Mode, Protocol};
pub use router::Router;
pub use time::Instant;
pub use timers::{FORWARDING_LAG, MAX_ROUND_TRIP};
#[doc(hidden)]
pub use {
    held::Pending,
    ledger::{Charge, Charges, OUTAGE_WAIT, Purpose},
    names::{Answer, Host, Question},
    token_bucket::TokenBucket,
};
