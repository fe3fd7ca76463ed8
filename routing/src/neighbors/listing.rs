//! Which neighbours a hello names, and what others' hellos say of who hears whom.

use super::quality::Share;

/// A hello names this many, or a quarter of them all if that is more.
const FEWEST: usize = 6;
/// So many fit in a frame.
const MOST: usize = 200;
/// Each hello that passes a neighbour over counts as this much change in its share.
const WAITING: u32 = 12;
/// So many hellos in a row without a neighbour of ours show that their sender is out on its own.
const LONE_AFTER: u8 = 3;

#[derive(Clone, Debug, Default)]
pub(super) struct Listing {
    told: Option<Share>,
    passed_over: u32,
    hellos_apart: u8,
}

pub(super) fn room(neighbors: usize) -> usize {
    (neighbors / 4).clamp(FEWEST, MOST)
}

impl Listing {
    /// How much the neighbour needs to hear this share.
    pub(super) fn urgency(&self, share: Share) -> u32 {
        let change = self.told.map_or(64, |told| told.0.abs_diff(share.0));
        u32::from(change) + WAITING * self.passed_over
    }

    pub(super) fn note_hello_sent(&mut self, told: Option<Share>) {
        self.passed_over = if told.is_some() { 0 } else { self.passed_over + 1 };
        self.told = told.or(self.told);
    }

    pub(super) fn note_hello_heard(&mut self, names_another_neighbor: bool) {
        self.hellos_apart =
            if names_another_neighbor { 0 } else { self.hellos_apart.saturating_add(1) };
    }

    /// Whether it may hear a flood from nobody but us.
    pub(super) fn is_lone(&self) -> bool {
        self.hellos_apart >= LONE_AFTER
    }
}
