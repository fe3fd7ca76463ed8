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
fn a_node_behind_one_of_a_crowd_is_found_by_the_first_flood() {
    for seed in 0..10 {
        let mut mesh =
            Mesh::new(&[Protocol::Odvr; 13], &[clique(12), vec![(7, 12)]].concat(), seed);
        mesh.send(0, 12, "ping");
        mesh.run_for(100);
        assert_eq!(mesh.next_hops(0, 12), [7], "seed {seed}");
    }
}
