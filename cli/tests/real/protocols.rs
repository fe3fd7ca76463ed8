//! Every engine, on real agents.

use std::time::Duration;

use odvr_lab::{testbed::address, topology::Topology};

use crate::{
    harness::await_answers,
    harness::{Lab, assert_refused, find, wait_until},
};

/// Half of the nodes forward raw, so that each path takes both kinds of forwarding.
fn pings_over_four_hops_and_recovers_from_a_cut(protocol: &str) {
    let Some(mut lab) = Lab::new(&Topology::ring(9)) else { return };
    for node in lab.nodes().step_by(2) {
        lab.add_args(node, ["--forwarding", "raw"]);
    }
    lab.cut(6, 7).unwrap();
    lab.nodes().for_each(|node| lab.add_args(node, ["--protocol", protocol]));
    lab.start_all().unwrap();
    (0..5).for_each(|node| wait_until("the path to be ready", || lab.is_ready(node)));
    assert_eq!(lab.ping(0, 4), 4);

    let flow = lab.host(0).flow(address(4), Duration::from_millis(20)).unwrap();
    wait_until("a relay to offload", || lab.route(1, 4).unwrap().is_some_and(|it| it.offloaded));
    lab.heal(6, 7).unwrap();
    lab.wait_until_ready().unwrap();
    lab.cut(1, 2).unwrap();
    await_answers(&flow, 50);
    assert_eq!(lab.ping(0, 4), 5);
}

macro_rules! recovers {
    ($($test:ident: $protocol:literal,)*) => {$(
        #[test]
        fn $test() {
            pings_over_four_hops_and_recovers_from_a_cut($protocol);
        }
    )*};
}

recovers! {
    odvr_pings_and_recovers: "odvr",
    odvr_paper_pings_and_recovers: "odvr-paper",
    adara_pings_and_recovers: "adara",
    prm_pings_and_recovers: "prm",
    ldr_pings_and_recovers: "ldr",
    pvr_pings_and_recovers: "pvr",
}

#[test]
fn a_neighbour_with_another_protocol_is_ignored_counted_and_named() {
    let Some(mut lab) = Lab::line(2) else { return };
    lab.add_args(1, ["--protocol", "pvr"]);
    lab.start_all().unwrap();
    wait_until("the warning", || {
        let warnings = lab.node_status(0).warnings.concat();
        warnings.contains("02:77:00:00:00:01") && warnings.contains("another protocol")
    });
    assert!(lab.dropped(0, "other_protocol") > 0);
    assert_eq!(lab.neighbors(0).unwrap(), []);
    wait_until("the warning about loops", || lab.log(1).contains("pvr can form routing loops"));
    assert!(!lab.log(0).contains("loops"));
}

#[test]
fn the_controller_sees_a_relatives_routes_and_both_refuse_it_proactive_mode() {
    let Some(mut lab) = Lab::line(3) else { return };
    let _controller = lab.start_controller();
    lab.invite(&[0, 1, 2]);
    lab.boot_with("--protocol adara");
    wait_until("every node to join", || lab.online().len() == 3);
    let controller = lab.controller_dir();
    assert!(
        find(&lab.json(&controller, "routes --node n2"), "destination", "10.77.0.1/32").is_some()
    );
    let status = lab.json(&controller, "status --node n2").to_string();
    assert!(
        status.contains("signalling_bytes_by_kind") && status.contains("\"request\""),
        "{status}"
    );

    let words = ["adara", "no proactive mode"];
    for (folder, nodes) in
        [(&lab.state_dir(2), ""), (&controller, "--node n2"), (&controller, "--all")]
    {
        assert_refused(
            &lab.run(lab.command_in(folder, &format!("mode proactive {nodes}"))),
            2,
            &words,
        );
    }
    assert!(!lab.json(&controller, "nodes").to_string().contains("proactive"));
}
