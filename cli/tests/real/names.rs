//! Names, and addresses that two nodes have.

use std::{net::UdpSocket, time::Instant};

use odvr_lab::testbed::{Start, site};

use crate::harness::{Lab, assert_refused, await_answers, wait_until};

#[test]
fn names_resolve_with_no_controller_and_a_miss_says_so() {
    let Some(mut lab) = Lab::line(4) else { return };
    lab.add_args(3, ["--address=fd77::4/64"]);
    lab.boot();
    let resolve =
        |name: &str| lab.run(lab.command_in(&lab.state_dir(0), &format!("resolve {name}")));
    for name in ["n3", "N3.mesh.internal."] {
        assert_eq!(resolve(name).stdout, "10.77.0.4\nfd77::4\n");
    }
    assert_eq!(resolve("10.77.0.3").stdout, "n2.mesh.internal\n");
    assert_refused(&resolve("school"), 1, &["no node", "school"]);
    assert!(lab.text(&lab.state_dir(3), "status").contains("n3.mesh.internal"));
    assert_eq!(lab.routes(0).unwrap(), [], "a look-up lays no route");
}

#[test]
fn a_port_for_dns_that_is_taken_is_a_warning_until_it_is_free() {
    let Some(mut lab) = Lab::line(1) else { return };
    let taken = lab.host(0).enter(|| UdpSocket::bind("127.0.0.1:7753")).unwrap().unwrap();
    lab.boot();
    lab.await_warning(0, "cannot answer DNS queries on 127.0.0.1:7753");
    drop(taken);
    wait_until("the warning to go", || lab.node_status(0).warnings.is_empty());
}

#[test]
fn a_newcomer_with_a_gateways_address_stands_down_and_the_lan_keeps_its_internet() {
    let mut topology = site::topology();
    let newcomer = topology.size();
    topology.names.push("copy".into());
    topology.links.push(odvr_lab::topology::Link::new(site::ROUTER_A, newcomer));
    let Some(mut lab) = Lab::with_tools(&topology) else { return };
    site::boot(&mut lab).unwrap();
    wait_until("the Internet", || lab.reaches(site::HOST_A, site::SERVER_V4));
    let flow =
        lab.host(site::HOST_A).flow(site::SERVER_V4, std::time::Duration::from_millis(10)).unwrap();
    await_answers(&flow, 200);

    let gateway = lab.address(site::gateway_of(&lab, site::ROUTER_A).unwrap()).unwrap();
    lab.reset_args(newcomer, Start::Named);
    let key = lab.key_file(0).display().to_string();
    lab.add_args(newcomer, [format!("--address={gateway}/16"), format!("--key-file={key}")]);
    for _ in 0..2 {
        let began = Instant::now();
        lab.start(newcomer).unwrap();
        lab.await_warning(newcomer, "this node has stood down");
        await_answers(&flow, 1500);
        println!("the longest gap was {:?}", flow.longest_gap_since(began));
        let last = flow.probes().into_iter().rev().skip(100).take(500);
        assert!(last.filter(|it| it.answered.is_none()).count() < 5);
        assert!(lab.text(&lab.state_dir(newcomer), "status").contains("stood down: another"));
    }
    assert!(site::GATEWAYS.iter().all(|&it| lab.node_status(it).faults.is_empty()));
}

#[test]
fn a_newcomer_far_from_the_owner_of_its_address_stands_down_though_nobody_seeks_that() {
    let Some(mut lab) = Lab::line(4) else { return };
    (0..3).for_each(|node| lab.start(node).unwrap());
    lab.wait_until_ready().unwrap();
    lab.reset_args(3, Start::Named);
    let key = lab.key_file(0).display().to_string();
    lab.add_args(3, ["--address=10.77.0.1/16".into(), format!("--key-file={key}")]);
    lab.start(3).unwrap();
    lab.await_warning(3, "this node has stood down");
    assert_eq!(lab.ping(2, 0), 2);
}
