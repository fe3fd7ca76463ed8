//! Which neighbours a hello names, and what others' hellos say of who hears whom.

use std::collections::{BTreeMap, VecDeque};

use super::{message::Alias, quality::Share};

/// A hello names this many neighbours, or a quarter of them all if that is more.
const MIN_LISTED: usize = 6;
/// The most neighbours that fit in a hello.
const MAX_LISTED: usize = 200;
/// Each hello that passes a neighbour over counts as this much change in its share.
const URGENCY_PER_SKIP: u32 = 12;
/// How many of a neighbour's hellos are kept. They show fairly well whom it hears.
const HELLOS_KEPT: usize = 3;

#[derive(Clone, Debug, Default)]
pub(super) struct Listing {
    listed_share: Option<Share>,
    skipped: u32,
    /// Whom the neighbour's last hellos named.
    named: VecDeque<Vec<Alias>>,
}

pub(super) fn capacity(neighbors: usize) -> usize {
    (neighbors / 4).clamp(MIN_LISTED, MAX_LISTED)
}

impl Listing {
    /// How much the neighbour needs to hear this share.
    pub(super) fn urgency(&self, share: Share) -> u32 {
        let change = self.listed_share.map_or(64, |listed_share| listed_share.0.abs_diff(share.0));
        u32::from(change) + URGENCY_PER_SKIP * self.skipped
    }

    pub(super) fn note_hello_sent(&mut self, listed_share: Option<Share>) {
        self.skipped = if listed_share.is_some() { 0 } else { self.skipped + 1 };
        self.listed_share = listed_share.or(self.listed_share);
    }

    pub(super) fn note_hello_heard(&mut self, heard: &[(Alias, Share)]) {
        let working = heard.iter().filter(|(_, share)| *share != Share::NONE);
        self.named.truncate(HELLOS_KEPT - 1);
        self.named.push_front(working.map(|&(alias, _)| alias).collect());
    }
}

/// Whether our neighbours all reach each other without us. If not, some may hear a flood from
/// nobody else. Newcomers get the benefit of the doubt.
pub(super) fn are_connected(neighbors: &[(Alias, &Listing)]) -> bool {
    let places: BTreeMap<_, _> = neighbors.iter().zip(0..).map(|(it, at)| (it.0, at)).collect();
    let mut parents: Vec<usize> = (0..neighbors.len()).collect();
    for (place, (_, listing)) in neighbors.iter().enumerate() {
        for &other in listing.named.iter().flatten().filter_map(|alias| places.get(alias)) {
            let (ours, theirs) = (root(&mut parents, place), root(&mut parents, other));
            parents[theirs] = ours;
        }
    }
    let known = (0..neighbors.len()).filter(|&at| neighbors[at].1.named.len() == HELLOS_KEPT);
    let mut groups = known.map(|place| root(&mut parents, place));
    groups.next().is_none_or(|first| groups.all(|group| group == first))
}

/// The find of a union-find, with path halving.
fn root(parents: &mut [usize], mut place: usize) -> usize {
    while parents[place] != place {
        parents[place] = parents[parents[place]];
        place = parents[place];
    }
    place
}
