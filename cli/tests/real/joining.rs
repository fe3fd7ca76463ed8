//! Nodes that have nothing but a token.

use std::{collections::BTreeSet, fs, time::Instant};

use odvr_lab::{
    testbed::{Signal, Start, mac},
    topology::Topology,
};
use odvr_proto::token::JoinToken;

use crate::harness::{Lab, TIMEOUT, assert_refused, wait_for, wait_until};

const RANGE: &str = "--mesh-range 10.77.0.0/16";

/// Node 1 is the hub, so every other node joins through it, one hop from the controller.
fn star(nodes: usize) -> Topology {
    Topology::new(nodes, (0..nodes).filter(|&it| it != 1).map(|it| (1, it)))
}

#[track_caller]
fn assert_addresses_differ(lab: &Lab, count: usize) {
    let nodes = lab.json(&lab.controller_dir(), "nodes");
    let listed =
        BTreeSet::from_iter(nodes.as_array().unwrap().iter().map(|it| it["address"].as_str()));
    assert_eq!((listed.len(), nodes.as_array().unwrap().len()), (count, count), "{nodes}");
}

#[test]
fn ten_blank_nodes_in_a_line_join_with_one_token_and_route_again_without_the_controller() {
    let Some(mut lab) = Lab::line(10) else { return };
    let (mut controller, token) = lab.start_handing_out(RANGE, 10);
    for node in lab.nodes() {
        lab.host(node).set_sysctl("ipv6/conf/all/disable_ipv6", "1").unwrap();
        lab.reset_args(node, Start::Blank);
        lab.add_args(node, ["--join", &token]);
    }
    let began = Instant::now();
    lab.start_all().unwrap();
    lab.await_all_online();
    println!("all were online after {:?}", began.elapsed());
    assert_addresses_differ(&lab, 10);
    let identity = |lab: &Lab| {
        Vec::from_iter(lab.nodes().map(|it| (lab.node_status(it).name, lab.address(it).unwrap())))
    };
    let before = identity(&lab);
    assert_eq!(before[0].1.to_string(), "10.77.0.1");

    controller.end(Signal::SIGTERM).unwrap();
    for node in lab.nodes() {
        lab.end(node, Signal::SIGKILL).unwrap();
        // The token may go, once it has done its work.
        if node % 2 == 1 {
            lab.reset_args(node, Start::Blank);
        }
    }
    lab.boot();
    assert_eq!((lab.ping(9, 0), identity(&lab)), (9, before));
}

#[test]
fn a_forged_a_spent_and_a_revoked_token_get_nothing_through_a_proxy_and_say_why() {
    let Some(mut lab) = Lab::new(&star(6)) else { return };
    let (_controller, spent) = lab.start_handing_out(RANGE, 2);
    (0..2).for_each(|node| lab.join(node, &spent));
    lab.await_online(1);
    let revoked = lab.manage("token create").trim().to_owned();
    lab.manage(&format!("token revoke {revoked}"));
    let real: JoinToken = spent.parse().unwrap();
    let forged = JoinToken { secret: [7; 16], ..real.clone() }.to_string();
    let foreign = JoinToken { ca_fingerprint: [7; 32], ..real }.to_string();
    let cases = [
        (spent, "is spent"),
        (revoked, "does not know"),
        (forged, "does not know"),
        (foreign, "no neighbour on mesh0"),
    ];
    for (node, (token, _)) in (2..).zip(&cases) {
        lab.join(node, token);
    }
    for (node, (_, words)) in (2..).zip(cases) {
        lab.await_warning(node, words);
        assert!(lab.text(&lab.state_dir(node), "status").contains("waiting to join"));
        assert!(!lab.state_dir(node).join("mesh.key").exists());
    }
    let doctor = lab.host(2).run(lab.command_in(&lab.state_dir(2), "doctor")).unwrap();
    assert!(!doctor.status.success() && doctor.stdout.contains("is spent"), "{doctor:?}");
    assert_eq!(
        (lab.online(), lab.neighbors(1).unwrap().len()),
        (vec!["n0".into(), "n1".into()], 1)
    );
    assert!(lab.end(5, Signal::SIGTERM).unwrap().status.success());
}

#[test]
fn a_proxy_that_lies_or_dies_midway_costs_a_joiner_only_time() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(4, [(0, 1), (0, 2), (1, 3), (2, 3)])) else {
        return;
    };
    let (_controller, token) = lab.start_handing_out(RANGE, 4);
    // Only connections that are made after the agent's own are turned aside.
    lab.sh(1, "nft add table ip t\nnft add chain ip t nat { type nat hook output priority 0 ; }\nnft add rule ip t nat ct state new counter");
    (0..2).for_each(|node| lab.join(node, &token));
    lab.await_online(1);
    let _impostor =
        lab.start_controller_on(1, &lab.folder().join("impostor"), "--grpc-listen 127.0.0.1:7800");
    lab.sh(1, "nft add rule ip t nat tcp dport 7700 redirect to 7800");
    lab.join(3, &token);
    lab.await_warning(3, "not the controller that made the join token");

    lab.sh(1, "nft add chain ip t out { type filter hook output priority 10 ; }\nnft add rule ip t out tcp dport 7800 drop");
    wait_until("a stream to be under way", || {
        lab.sh(1, "ss -Htn state syn-sent").contains(":7700")
    });
    lab.end(1, Signal::SIGKILL).unwrap();
    lab.join(2, &token);
    lab.await_online(3);
    assert_addresses_differ(&lab, 4);
}

#[test]
fn a_flood_of_joiners_and_of_frames_keeps_nobody_out() {
    let Some(mut lab) = Lab::new(&star(24)) else { return };
    let (_controller, token) = lab.start_handing_out(RANGE, 3);
    (0..2).for_each(|node| lab.join(node, &token));
    lab.await_online(1);
    let forged = JoinToken { secret: [7; 16], ..token.parse().unwrap() }.to_string();
    (3..24).for_each(|node| lab.join(node, &forged));
    lab.join(2, &token);
    let (mut tap, mut rng) = (lab.host(3).tap().unwrap(), fastrand::Rng::with_seed(1));
    wait_until("the node with the real token to be online", || {
        for _ in 0..2000 {
            let noise =
                Vec::from_iter([rng.u8(1..5)].into_iter().chain((0..45).map(|_| rng.u8(..2))));
            tap.send(&[&[0xff; 6], &mac(3).octets()[..], &[0x88, 0xb6], &noise].concat()).unwrap();
        }
        lab.online().len() == 3
    });
    assert_eq!(lab.ping(2, 0), 2);
    assert_addresses_differ(&lab, 3);
}

#[test]
fn a_range_that_is_used_up_spends_no_token_and_an_evicted_nodes_address_serves_again() {
    let Some(mut lab) = Lab::new(&Topology::new(3, [(0, 1), (0, 2)])) else { return };
    let (_controller, token) = lab.start_handing_out("--mesh-range 10.77.0.0/30", 2);
    (0..2).for_each(|node| lab.join(node, &token));
    lab.await_online(1);
    let last = lab.manage("token create");
    lab.join(2, last.trim());
    lab.await_warning(2, "nothing is free in 10.77.0.0/30");
    lab.manage("node remove n1");
    lab.await_online(2);
    assert_eq!(lab.listed("n2")["address"], "10.77.0.2");
}

#[test]
fn either_end_may_be_killed_at_each_step_and_no_token_is_spent_or_address_given_twice() {
    /// How many of a join's frames carry bytes, either way.
    const STEPS: usize = 7;
    let Some(mut lab) = Lab::new(&star(2 + 2 * STEPS)) else { return };
    let (mut controller, token) = lab.start_handing_out(RANGE, 2 + 2 * STEPS);
    (0..2).for_each(|node| lab.join(node, &token));
    for node in 2..2 + 2 * STEPS {
        wait_until("the proxy to be connected", || lab.status(1).is_ok_and(|it| it.connected));
        let (mut tap, began) = (lab.host(node).tap().unwrap(), Instant::now());
        lab.join(node, &token);
        let mut left = node / 2;
        while left > 0 && !lab.state_dir(node).join("mesh.key").exists() {
            assert!(began.elapsed() < TIMEOUT);
            let has_bytes = |it: Vec<u8>| it[12..15] == [0x88, 0xb6, 3] && it[23..25] != [0, 8];
            left -= usize::from(tap.receive().is_some_and(has_bytes));
        }
        if node % 2 == 0 {
            lab.start(node).unwrap();
        } else {
            controller.end(Signal::SIGKILL).unwrap();
            controller = lab.start_controller_on(0, &lab.controller_dir(), RANGE);
        }
    }
    lab.await_all_online();
    assert_addresses_differ(&lab, 2 + 2 * STEPS);
    assert_eq!(lab.json(&lab.controller_dir(), "token list")[0]["used"], 2 + 2 * STEPS);
}

#[test]
fn a_node_is_given_both_ip_versions_and_a_lan_and_has_them_again_after_a_reflash() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(3, [(0, 1)])) else { return };
    let ranges =
        format!("{RANGE} --mesh-range fd77::/64 --lan-range 10.78.0.0/16 --lan-range fd78::/48");
    let (_controller, token) = lab.start_handing_out(&ranges, 3);
    lab.host(1).cable("lan0", lab.host(2), "eth0").unwrap();
    (0..2).for_each(|node| lab.join(node, &token));
    lab.await_online(1);
    lab.manage("node set lan=lan0 --node n1");
    wait_until("the LANs", || lab.node_status(1).lans == ["10.78.0.0/24", "fd78::/64"]);
    for target in ["fd77::2", "10.78.0.1", "fd78::1"] {
        wait_until(target, || lab.reaches(0, target));
    }
    let typo = lab.run(lab.command_in(&lab.controller_dir(), "node set lan=lna0 --node n1"));
    assert!(!typo.status.success() && format!("{typo:?}").contains("no interface"), "{typo:?}");
    assert!(lab.reaches(0, "10.78.0.1"));
    let before = lab.node_status(1);
    lab.end(1, Signal::SIGTERM).unwrap();
    assert!(!lab.sh(1, "ip address show lan0").contains("78"));
    wait_until("the node to be offline", || lab.online() == ["n0"]);

    fs::remove_dir_all(lab.state_dir(1)).unwrap();
    lab.reset_args(1, Start::Blank);
    lab.add_args(1, ["--join", &token, "--lan", "lan0"]);
    lab.start(1).unwrap();
    wait_until("its LANs", || {
        lab.status(1).is_ok_and(|it| it.connected) && lab.node_status(1).lans.len() == 2
    });
    let after = lab.node_status(1);
    assert_eq!(
        (after.name, after.addresses, after.lans),
        (before.name, before.addresses, before.lans)
    );
}

#[test]
fn a_mesh_that_was_set_up_by_hand_takes_joiners_and_none_keeps_an_address_that_is_in_use() {
    // Node 2 has the third address. It is not enrolled, and nor is its one neighbour.
    let Some(mut lab) = Lab::new(&Topology::new(4, [(0, 1), (1, 2), (0, 3)])) else { return };
    let _controller = lab
        .start_controller_with(&format!("{RANGE} --mesh-key-file {}", lab.key_file(0).display()));
    lab.invite(&[0]);
    (0..3).for_each(|node| lab.start(node).unwrap());
    lab.wait_until_ready().unwrap();
    lab.await_online(0);
    let token = lab.manage("token create");
    lab.join(3, token.trim());
    wait_for("another address", || lab.address(3).ok().filter(|it| it.to_string() == "10.77.0.4"));
    assert!(lab.log(3).contains("this node has stood down"), "{}", lab.log(3));
    wait_until("it to be listed with that", || lab.listed("n3")["address"] == "10.77.0.4");
    lab.wait_until_ready().unwrap();
    assert_eq!((lab.ping(3, 2), lab.ping(0, 2)), (3, 2));
}

#[test]
fn a_controller_gives_out_no_key_but_the_meshs_and_refuses_ranges_that_clash() {
    let Some(mut lab) = Lab::line(2) else { return };
    let mut controller = lab.start_controller();
    lab.invite(&[0]);
    lab.start(0).unwrap();
    lab.await_online(0);
    controller.end(Signal::SIGTERM).unwrap();
    // It makes a key of its own, which is not the mesh's.
    let _controller = lab.start_controller_with(RANGE);
    let token = lab.manage("token create");
    lab.join(1, token.trim());
    lab.await_warning(1, "run `odvr mesh-key rotate`");
    lab.manage("mesh-key rotate");
    lab.await_online(1);

    let refused = |options| {
        lab.run(lab.command_in(&lab.folder().join("other"), &format!("controller {options}")))
    };
    assert_refused(&refused("--mesh-range 10.0.0.0/8 --lan-range 10.78.0.0/16"), 2, &["overlap"]);
    assert_refused(&refused("--lan-range 10.78.0.0/16"), 2, &["needs a --mesh-range"]);
    assert_refused(&refused("--mesh-range 10.77.0.1/32"), 2, &["too small"]);
}
