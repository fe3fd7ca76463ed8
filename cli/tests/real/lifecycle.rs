//! Stopping an agent, and starting it again.

use std::collections::BTreeMap;

use odvr_lab::{
    testbed::{KernelState, Signal, address, mac, site::address6},
    topology::Topology,
};
use odvr_proto::v1::Mode;

use crate::harness::{Lab, await_answers, wait_until};

/// There are hundreds, too many to read in a failure.
fn changed_sysctls<'a>(old: &KernelState, new: &'a KernelState) -> BTreeMap<&'a str, &'a str> {
    let changed = new.sysctls.iter().filter(|&(key, value)| old.sysctls.get(key) != Some(value));
    changed.map(|(key, value)| (key.as_str(), value.as_str())).collect()
}

#[test]
fn sigterm_puts_back_the_address_routes_and_sysctls() {
    let Some(mut lab) = Lab::line(3) else { return };
    for key in ["ipv4/conf/all/rp_filter", "ipv4/conf/mesh0/rp_filter"] {
        lab.host(1).set_sysctl(key, "2").unwrap();
    }
    lab.host(1).set_sysctl("ipv6/conf/lo/forwarding", "1").unwrap();
    lab.add_args(1, [format!("--address={}/64", address6(1))]);
    let state = |lab: &Lab| lab.host(1).kernel_state().unwrap();
    let before = state(&lab);
    lab.boot();
    assert_eq!(lab.ping(0, 2), 2);
    let during = state(&lab);
    assert_eq!(during.interfaces["odvr0"], [address(1)]);
    assert!(during.routes.contains("10.77.0.0/16"), "{:?}", during.routes);
    assert_eq!(during.sysctls["ipv4/conf/mesh0/forwarding"], "1");
    assert_eq!(during.sysctls["ipv6/conf/mesh0/accept_ra"], "2", "a host keeps its default route");

    let output = lab.end(1, Signal::SIGTERM).unwrap();
    assert!(output.status.success(), "{output:?}");
    let after = state(&lab);
    assert_eq!(after.interfaces, before.interfaces);
    assert_eq!(after.routes, before.routes);
    assert_eq!(after.pinned_neighbors, before.pinned_neighbors);
    assert_eq!(changed_sysctls(&before, &after), BTreeMap::new());
}

#[test]
fn a_mode_set_on_the_node_survives_a_kill() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    lab.text(&lab.state_dir(2), "mode proactive");
    lab.end(2, Signal::SIGKILL).unwrap();
    wait_until("the route to lapse", || lab.route(0, 2).unwrap().is_none());
    lab.start(2).unwrap();
    assert_eq!(lab.node_status(2).mode(), Mode::Proactive);
    wait_until("the route to return unasked", || lab.route(0, 2).unwrap().is_some());
    assert_eq!(lab.ping(0, 2), 2);
}

#[test]
fn a_relay_that_loses_its_state_twenty_times_amid_its_old_frames_makes_no_loop_or_storm() {
    let Some(mut lab) = Lab::new(&Topology::new(5, [(0, 1), (1, 2), (2, 3), (0, 4), (4, 1)]))
    else {
        return;
    };
    lab.boot();
    let (monitor, mut tap) = (lab.monitor().unwrap(), lab.host(1).tap().unwrap());
    let flow = lab.host(0).flow(address(3), std::time::Duration::from_millis(50)).unwrap();
    let mut old_frames = Vec::new();
    for round in 0..20 {
        // Mostly it dies again in quarantine, which is the harder case.
        match round % 5 {
            0 => await_answers(&flow, 5),
            _ => wait_until("a link", || {
                lab.neighbors(1).is_ok_and(|all| all.iter().any(|it| it.up))
            }),
        }
        let heard = std::iter::from_fn(|| tap.receive()).take(200);
        old_frames
            .extend(heard.filter(|it| it[6..12] == mac(1).octets() && it[12..14] == [0x88, 0xb5]));
        lab.end(1, Signal::SIGKILL).unwrap();
        std::fs::remove_dir_all(lab.state_dir(1)).unwrap();
        lab.start(1).unwrap();
        lab.node_status(1);
        old_frames.iter().rev().take(40).for_each(|frame| tap.send(frame).unwrap());
    }
    await_answers(&flow, 5);
    assert!(lab.dropped(0, "replayed") + lab.dropped(0, "unverified") > 100);
    assert_eq!(monitor.counts().looped, 0);
    // Quick hellos beside a flow are ten a second.
    let rate = lab.counters(0).signalling_frames_sent / lab.status(0).unwrap().uptime_seconds;
    assert!(rate < 60, "{rate} frames a second");
}

#[test]
fn traffic_resumes_through_an_upgraded_relay_with_no_quarantine() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let flow = lab.pings(0, 2);
    await_answers(&flow, 20);
    lab.end(1, Signal::SIGTERM).unwrap();
    lab.start(1).unwrap();
    assert!(!lab.node_status(1).quarantined);
    await_answers(&flow, 20);
    assert_eq!(lab.counters(1).packets_dropped.get("quarantine"), None);
}

#[test]
fn another_agent_in_between_makes_the_saved_labels_stale() {
    let Some(mut lab) = Lab::running_line(2) else { return };
    lab.end(1, Signal::SIGTERM).unwrap();
    let (own, aside) = (lab.state_dir(1), lab.state_dir(1).with_extension("aside"));
    std::fs::rename(&own, &aside).unwrap();
    lab.start(1).unwrap();
    lab.node_status(1);
    lab.end(1, Signal::SIGKILL).unwrap();
    std::fs::remove_dir_all(&own).unwrap();
    std::fs::rename(&aside, &own).unwrap();
    lab.start(1).unwrap();
    assert!(lab.node_status(1).quarantined);
}

#[test]
fn a_relay_in_quarantine_relays_for_its_neighbors_but_not_to_where_a_stranger_sends() {
    let Some(mut lab) = Lab::with_tools(&Topology::new(4, [(0, 1), (1, 2), (1, 3)])) else {
        return;
    };
    // Node 3 runs no agent, so it never greets. It stands for one whose route is from before.
    lab.sh(3, &format!("ip address add {}/32 dev mesh0", address(3)));
    lab.sh(3, &format!("ip neighbor add {} lladdr {} dev mesh0", address(2), mac(1)));
    lab.sh(3, &format!("ip route add {} dev mesh0", address(2)));
    [0, 2].into_iter().for_each(|node| lab.start(node).unwrap());
    lab.sh(
        2,
        "nft add table ip seen\nnft add chain ip seen in { type filter hook input priority 0 ; }",
    );
    lab.sh(2, &format!("nft add rule ip seen in ip saddr {} counter", address(3)));
    let arrivals = |lab: &Lab| {
        let rules = lab.sh(2, "nft list table ip seen");
        rules.split_whitespace().skip_while(|&it| it != "packets").nth(1).unwrap().to_owned()
    };
    let flow = lab.pings(0, 2);
    // A busy machine may take a whole quarantine over one try.
    wait_until("a try that fits in a quarantine", || {
        lab.start(1).unwrap();
        await_answers(&flow, 3);
        let (at_first, strangers) = (arrivals(&lab), lab.pings(3, 2));
        let is_over = || !lab.node_status(1).quarantined;
        let drops = || lab.counters(1).packets_dropped.get("quarantine").copied().unwrap_or(0);
        let before = drops();
        wait_until("packets to be dropped", || drops() >= before + 10 || is_over());
        let (by_then, was_in_time) = (arrivals(&lab), !is_over());
        assert!(by_then == at_first || !was_in_time, "the stranger's packets were relayed");
        wait_until("the stranger's packets, after the quarantine", || arrivals(&lab) != at_first);
        drop(strangers);
        lab.end(1, Signal::SIGKILL).unwrap();
        was_in_time
    });
}
