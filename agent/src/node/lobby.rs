//! Packets that may not have a route yet: their source has no token, or the node is in quarantine.

use std::{collections::VecDeque, time::Duration};

use odvr_routing::Instant;

const MAX_PACKETS: usize = 256;
const MAX_BYTES: usize = 512 << 10;
/// Longer than the quarantine.
const PATIENCE: Duration = Duration::from_secs(6);
const CALL_INTERVAL: Duration = Duration::from_millis(250);

/// A parcel, and when it came.
pub(super) type Guest = (Instant, Vec<u8>);

#[derive(Default)]
pub(super) struct Lobby {
    guests: VecDeque<Guest>,
    bytes: usize,
    next_call: Option<Instant>,
}

impl Lobby {
    /// Returns whether there was room, and time left.
    pub(super) fn seat(&mut self, now: Instant, came: Instant, parcel: &[u8]) -> bool {
        let fits = self.guests.len() < MAX_PACKETS && self.bytes + parcel.len() <= MAX_BYTES;
        let seated = fits && now - came < PATIENCE;
        if seated {
            self.bytes += parcel.len();
            self.guests.push_back((came, parcel.into()));
            self.next_call.get_or_insert(now + CALL_INTERVAL);
        }
        seated
    }

    /// Something has changed for the better.
    pub(super) fn call_early(&mut self) {
        self.next_call = self.next_call.and(Some(Instant::ZERO));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_call
    }

    /// Everyone, oldest first, if it is time to try them again.
    pub(super) fn call(&mut self, now: Instant) -> VecDeque<Guest> {
        match self.next_call {
            Some(at) if at <= now => std::mem::take(self).guests,
            _ => VecDeque::new(),
        }
    }
}
