//! What a router that knew every link, and spent nothing, would do: take the path of least ETX.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::radio::Radio;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Path {
    pub(super) etx: f64,
    pub(super) hops: u32,
    /// The chance that a packet survives the path.
    pub(super) delivery: f64,
}

/// The best path to each node, over the links and through the nodes that are allowed.
pub(super) fn paths_from(
    radio: &Radio,
    source: usize,
    worst_link: f64,
    is_up: impl Fn(usize) -> bool,
) -> Vec<Option<Path>> {
    let mut best = vec![None::<Path>; radio.size()];
    best[source] = Some(Path { etx: 0.0, hops: 0, delivery: 1.0 });
    // The bits of positive floats sort as the floats do.
    let mut frontier = BinaryHeap::from([Reverse((0f64.to_bits(), source))]);
    while let Some(Reverse((etx, node))) = frontier.pop() {
        let Some(here) = best[node].filter(|path| path.etx.to_bits() == etx) else { continue };
        for reach in
            radio.around(node).iter().filter(|reach| reach.etx() <= worst_link && is_up(reach.to))
        {
            let etx = here.etx + reach.etx();
            if best[reach.to].is_none_or(|known| etx < known.etx) {
                best[reach.to] = Some(Path {
                    etx,
                    hops: here.hops + 1,
                    delivery: here.delivery * reach.delivery(),
                });
                frontier.push(Reverse((etx.to_bits(), reach.to)));
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::{Link, Topology};

    #[test]
    fn two_clean_hops_beat_one_bad_link_and_a_one_way_link_leads_nowhere() {
        let mut radio = Radio::new(&Topology::new(4, [(0, 1), (1, 2)]));
        radio.set(Link { a: 0, b: 2, a_to_b: 0.5, b_to_a: 0.5 });
        radio.set(Link { a: 2, b: 3, a_to_b: 1.0, b_to_a: 0.0 });
        let paths = paths_from(&radio, 0, f64::MAX, |_| true);
        assert_eq!(paths[2..], [Some(Path { etx: 2.0, hops: 2, delivery: 1.0 }), None]);
        let without_relay = paths_from(&radio, 0, f64::MAX, |node| node != 1);
        assert_eq!(without_relay[2], Some(Path { etx: 4.0, hops: 1, delivery: 127.0 / 128.0 }));
    }
}
