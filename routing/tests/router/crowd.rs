//! In a crowd one node speaks for many. Elsewhere every path is worth hearing of.

use odvr_routing::{Kind, Protocol};

use crate::harness::Mesh;

fn clique(nodes: usize) -> Vec<(usize, usize)> {
    (0..nodes).flat_map(|a| (0..a).map(move |b| (a, b))).collect()
}

#[test]
fn a_source_learns_both_equal_paths_whichever_answers_first() {
    for seed in 0..40 {
        let mut mesh = Mesh::ring(4, seed);
        mesh.send(0, 2, "ping");
        mesh.run_for(100);
        assert_eq!(mesh.next_hops(0, 2), [1, 3], "seed {seed}");
    }
}

#[test]
fn few_of_a_crowd_relay_a_flood() {
    let mut mesh = Mesh::new(&[Protocol::Odvr; 13], &clique(12), 0);
    mesh.send(0, 12, "ping");
    mesh.run_for(100);
    let relayed =
        |node: &usize| mesh.routers[*node].counters().frames_sent.contains_key(&Kind::Request);
    assert_eq!((1..12).filter(relayed).count(), 2);
}

#[test]
fn nodes_behind_one_of_a_crowd_are_found_by_the_first_flood() {
    for behind in [vec![(7, 12)], vec![(7, 12), (7, 13), (12, 13)]] {
        for seed in 0..10 {
            let links = [clique(12), behind.clone()].concat();
            let mut mesh = Mesh::new(&[Protocol::Odvr; 14], &links, seed);
            mesh.send(0, 12, "ping");
            mesh.run_for(100);
            assert_eq!(mesh.next_hops(0, 12), [7], "seed {seed}");
        }
    }
}

#[test]
fn a_node_behind_two_who_always_hear_enough_copies_is_found_by_the_last_retry() {
    // Nodes 1 to 5 are in no crowd, so they relay before 6 and 7 get their turn.
    let relays = (1..=5).flat_map(|relay| [(0, relay), (relay, 6), (relay, 7)]);
    let links: Vec<_> = relays.chain([(6, 7), (6, 8), (7, 8)]).collect();
    for seed in 0..10 {
        let mut mesh = Mesh::new(&[Protocol::Odvr; 9], &links, seed);
        mesh.send(0, 8, "ping");
        mesh.run_for(1500);
        assert_eq!(mesh.released, [""; 0], "seed {seed}");
        mesh.run_for(1000);
        assert_eq!(mesh.released, ["ping"], "seed {seed}");
    }
}
