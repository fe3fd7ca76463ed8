//! Which neighbours a hello names, and what others' hellos say of who hears whom.

use std::collections::{BTreeMap, VecDeque};

use super::{message::Alias, quality::Share};

/// A hello names this many, or a quarter of them all if that is more.
const FEWEST: usize = 6;
/// So many fit in a frame.
const MOST: usize = 200;
/// Each hello that passes a neighbour over counts as this much change in its share.
const WAITING: u32 = 12;
/// So many of a neighbour's hellos show fairly well whom it hears.
const HELLOS_KEPT: usize = 3;

#[derive(Clone, Debug, Default)]
pub(super) struct Listing {
    told: Option<Share>,
    passed_over: u32,
    /// Whom its last hellos named.
    named: VecDeque<Vec<Alias>>,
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

    pub(super) fn note_hello_heard(&mut self, heard: &[(Alias, Share)]) {
        let working = heard.iter().filter(|(_, share)| *share != Share::NONE);
        self.named.truncate(HELLOS_KEPT - 1);
        self.named.push_front(working.map(|&(alias, _)| alias).collect());
    }
}

/// Whether our neighbours all reach each other without us. If not, some may hear a flood from
/// nobody else. Newcomers get the benefit of the doubt.
pub(super) fn hang_together(neighbors: &[(Alias, &Listing)]) -> bool {
    let places: BTreeMap<_, _> = neighbors.iter().zip(0..).map(|(it, at)| (it.0, at)).collect();
    let mut leaders: Vec<usize> = (0..neighbors.len()).collect();
    for (place, (_, listing)) in neighbors.iter().enumerate() {
        for &other in listing.named.iter().flatten().filter_map(|alias| places.get(alias)) {
            let (ours, theirs) = (leader(&mut leaders, place), leader(&mut leaders, other));
            leaders[theirs] = ours;
        }
    }
    let known = (0..neighbors.len()).filter(|&at| neighbors[at].1.named.len() == HELLOS_KEPT);
    let mut groups = known.map(|place| leader(&mut leaders, place));
    groups.next().is_none_or(|first| groups.all(|group| group == first))
}

/// The find of a union-find, with path halving.
fn leader(leaders: &mut [usize], mut place: usize) -> usize {
    while leaders[place] != place {
        leaders[place] = leaders[leaders[place]];
        place = leaders[place];
    }
    place
}
