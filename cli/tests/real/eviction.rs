//! Removing a node, and changing the mesh key without those that are away.

use std::{fs, time::Instant};

use odvr_lab::{
    testbed::{Signal, Start},
    topology::Topology,
};

use crate::harness::{Lab, assert_refused, await_answers, lost, wait_until};

fn is_alone(lab: &Lab, node: usize) -> bool {
    lab.neighbors(node).is_ok_and(|all| all.iter().all(|it| !it.up))
}

#[test]
fn a_removed_node_is_shut_out_and_cannot_return_with_its_key_certificate_or_token() {
    let Some(mut lab) = Lab::new(&Topology::ring(5)) else { return };
    let (_controller, token) = lab.join_all("");
    let refused = lab.run(lab.command_in(&lab.controller_dir(), "node remove n0"));
    assert_refused(&refused, 1, &["move the controller first"]);
    // One flow crosses the node, and one does not.
    let flows = [lab.pings(1, 3), lab.pings(0, 4)];
    flows.iter().for_each(|flow| await_answers(flow, 100));
    let began = Instant::now();
    let removal = lab.run(lab.command_in(&lab.controller_dir(), "node remove n2"));
    assert!(
        removal.stderr.contains("now void") && removal.stderr.contains("shuts it out"),
        "{removal:?}"
    );
    wait_until("it to have no neighbour", || is_alone(&lab, 2));
    println!("it had no neighbour after {:?}", began.elapsed());
    flows.iter().for_each(|flow| await_answers(flow, 500));
    println!(
        "of {} pings each, the flows lost {:?}",
        flows[0].probes().len(),
        flows.each_ref().map(lost)
    );
    assert_eq!(lost(&flows[1]), 0);

    assert!(lab.manage("token list").contains("void"));
    let old_keys = lab.node_status(2).key_fingerprints;
    lab.start(2).unwrap();
    lab.await_warning(2, "this node was removed");
    assert_eq!(lab.node_status(2).key_fingerprints, old_keys);
    lab.end(2, Signal::SIGKILL).unwrap();
    fs::remove_dir_all(lab.state_dir(2)).unwrap();
    lab.reset_args(2, Start::Blank);
    lab.add_args(2, ["--join", &token]);
    lab.start(2).unwrap();
    lab.await_warning(2, "the join token is void");
    assert_eq!(lab.online(), ["n0", "n1", "n3", "n4"]);

    let new = lab.manage("token create");
    lab.join(2, new.trim());
    lab.await_online(2);
}

#[test]
fn nodes_that_were_off_through_two_rotations_return_unaided_one_behind_the_other() {
    let Some(mut lab) = Lab::new(&Topology::new(5, [(0, 1), (1, 2), (2, 3), (0, 4)])) else {
        return;
    };
    let (_controller, _) = lab.join_all("");
    [3, 2].into_iter().for_each(|node| drop(lab.end(node, Signal::SIGTERM).unwrap()));
    wait_until("them to be offline", || lab.online().len() == 3);
    assert!(lab.manage("mesh-key rotate").contains("n2, n3"));
    lab.manage("node remove n4");
    assert_eq!(lab.json(&lab.controller_dir(), "mesh-key status")["stage"], "none");

    [2, 3].into_iter().for_each(|node| lab.start(node).unwrap());
    wait_until("them to be back", || lab.online().len() == 4);
    assert_eq!(lab.ping(3, 0), 3);
    wait_until("no node to have an older key", || {
        lab.manage("mesh-key status").trim() == "no change of key is under way"
    });
    wait_until("the removed node to miss its neighbour", || is_alone(&lab, 4));
}

#[test]
fn with_a_key_that_is_set_by_hand_a_removed_node_holds_no_rotation_up() {
    let Some(mut lab) = Lab::line(3) else { return };
    let _controller = lab.boot_fleet("");
    lab.manage("node remove n2");
    let file = lab.folder().join("new.key");
    fs::write(&file, lab.run(lab.command("keygen")).stdout).unwrap();
    lab.manage(&format!("mesh-key rotate {}", file.display()));
    wait_until("it to have no neighbour", || is_alone(&lab, 2));
    assert_eq!(lab.ping(1, 0), 1);
}

#[test]
fn an_eviction_waits_for_a_neighbour_that_it_would_cut_off_until_it_is_forced() {
    let Some(mut lab) = Lab::new(&Topology::new(3, [(0, 1), (0, 2)])) else { return };
    let _controller =
        lab.start_controller_with(&format!("--mesh-key-file {}", lab.key_file(0).display()));
    lab.invite(&[0, 1]);
    lab.boot();
    wait_until("the controller to know every link", || {
        lab.online().len() == 2 && lab.manage("neighbors --node n0").contains("10.77.0.3")
    });
    let said = lab.manage("node remove n1");
    assert!(
        said.contains("not joined") && said.contains("10.77.0.3") && !said.contains("10.77.0.2"),
        "{said}"
    );
    assert_eq!(lab.ping(2, 0), 1);
    lab.manage("mesh-key rotate --force");
    wait_until("both to have no neighbour", || is_alone(&lab, 1) && is_alone(&lab, 2));
}
