//! Routes in the kernel, and the way between them and the raw path.

use std::{
    collections::BTreeSet,
    net::UdpSocket,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use odvr_lab::{
    testbed::{DATA_PORT, Signal, address},
    topology::Topology,
};

use crate::harness::{Lab, await_answers, lost, wait_for, wait_until};

impl Lab {
    fn forwarded(&self, node: usize) -> u64 {
        self.counters(node).packets_forwarded
    }

    fn relays(&self, node: usize) -> bool {
        self.host(node).sysctl("ipv4/conf/mesh0/forwarding").unwrap() == "1"
    }
}

#[test]
fn a_route_moves_into_the_kernel_and_back_and_loses_no_packet() {
    let Some(lab) = Lab::running_line(3) else { return };
    let flow = lab.pings(0, 2);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2] && lab.in_kernel(1, 0) == [0]);
    assert!(lab.route(1, 2).unwrap().unwrap().offloaded);
    await_answers(&flow, 10);
    let forwarded = lab.forwarded(1);
    await_answers(&flow, 100);
    assert_eq!(lab.forwarded(1), forwarded);

    lab.host(1).remove_route(address(2)).unwrap();
    wait_until("the route to be set again", || lab.in_kernel(1, 2) == [2]);
    await_answers(&flow, 10);
    assert!(lab.forwarded(1) > forwarded);
    assert_eq!(lost(&flow), 0);

    drop(flow);
    wait_until("the idle routes to leave", || {
        lab.in_kernel(1, 2).is_empty()
            && lab.host(1).kernel_state().unwrap().pinned_neighbors.is_empty()
    });
    assert_eq!(lab.ping(0, 2), 2);
}

#[test]
fn raw_forwarding_keeps_out_of_the_kernel_and_still_carries_tcp() {
    let Some(mut lab) = Lab::line(5) else { return };
    lab.boot_with("--forwarding raw");
    crate::traffic::assert_ping_and_tcp_cross_four_hops(&lab);
    assert!(lab.in_kernel(2, 4).is_empty());
    assert!(lab.forwarded(2) > 100);
}

#[test]
fn a_relay_counts_the_data_that_it_carries_either_way() {
    const PINGS: u64 = 2000;
    // Out and back, each with its Ethernet, IP and ICMP headers.
    const BYTES: u64 = PINGS * 2 * (14 + 20 + 8 + 1000);
    // The kernel's share is estimated from samples.
    for (forwarding, bounds) in [("raw", 1.0..1.01), ("offload", 0.5..2.0)] {
        let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
        lab.boot_with(&format!("--forwarding {forwarding}"));
        lab.ping(0, 2);
        let before = lab.counters(1).data_bytes_sent;
        lab.sh(0, &format!("ping -q -n -i 0.002 -s 1000 -c {PINGS} {}", address(2)));
        let counted = (lab.counters(1).data_bytes_sent - before) as f64 / BYTES as f64;
        assert!(bounds.contains(&counted), "{forwarding} counted {counted} of it");
    }
}

#[test]
fn flows_spread_over_equal_paths_and_a_cut_leaves_the_other() {
    let Some(mut lab) = Lab::new(&Topology::ring(4)) else { return };
    lab.boot();
    let flow = lab.pings(0, 2);
    wait_until("two next hops", || lab.in_kernel(0, 2) == [1, 3]);

    let (monitor, mut used) = (lab.monitor().unwrap(), BTreeSet::new());
    let _server = lab.host(2).enter(|| UdpSocket::bind((address(2), 9))).unwrap().unwrap();
    wait_until("both relays to carry a flow", || {
        let client = lab.host(0).enter(|| UdpSocket::bind((address(0), 0))).unwrap().unwrap();
        let before = monitor.counts().overhead_bytes;
        (0..20).for_each(|_| drop(client.send_to(&[0; 1000], (address(2), 9))));
        let after = monitor.counts().overhead_bytes;
        let carriers = [1, 3].into_iter().filter(|&relay| after[relay] - before[relay] >= 5000);
        let carriers: Vec<_> = carriers.collect();
        assert!(carriers.len() < 2, "one flow took both paths");
        used.extend(carriers);
        used.len() == 2
    });

    lab.cut(0, 1).unwrap();
    wait_until("one next hop", || lab.in_kernel(0, 2) == [3]);
    await_answers(&flow, 20);
    assert_eq!(monitor.counts().looped, 0);
}

#[test]
fn a_bulk_flow_does_not_hide_a_slow_one() {
    let Some(lab) = Lab::running_line(4) else { return };
    let _server = lab.host(3).enter(|| UdpSocket::bind((address(3), DATA_PORT))).unwrap().unwrap();
    let client = lab.host(1).enter(|| UdpSocket::bind((address(1), 0))).unwrap().unwrap();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let slow = scope.spawn(|| {
            let flow = lab.host(1).flow(address(2), Duration::from_millis(500)).unwrap();
            wait_until("both routes", || lab.in_kernel(1, 2) == [2] && lab.in_kernel(1, 3) == [2]);
            // Longer than a route that looked idle would stay.
            let start = Instant::now();
            wait_until("sixteen answers", || {
                assert_eq!(lab.in_kernel(1, 2), [2]);
                flow.answered_since(start) >= 16
            });
            done.store(true, Relaxed);
        });
        while !slow.is_finished() {
            (0..1000).for_each(|_| drop(client.send_to(&[0; 1000], (address(3), DATA_PORT))));
        }
    });
    assert!(done.into_inner());
}

#[test]
fn a_stalled_agent_stops_relaying_until_it_runs_again() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let flow = lab.pings(0, 2);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    lab.signal(1, Signal::SIGSTOP).unwrap();
    wait_until("the watchdog to act", || !lab.relays(1));
    lab.signal(1, Signal::SIGCONT).unwrap();
    await_answers(&flow, 20);
    assert!(lab.relays(1));
}

#[test]
fn a_watchdog_that_dies_is_replaced() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let flow = lab.pings(0, 2);
    let watchdogs = |lab: &Lab| lab.agent(1).unwrap().children();
    let first = wait_for("the watchdog", || watchdogs(&lab).pop());
    lab.agent(1).unwrap().kill_children();
    wait_until("another", || watchdogs(&lab).iter().any(|&pid| pid != first));
    await_answers(&flow, 20);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    lab.signal(1, Signal::SIGSTOP).unwrap();
    wait_until("the new watchdog to act", || !lab.relays(1));
}

/// Kills a relay that has offloaded. Returns whether its route, and any neighbour entry, is left.
fn kill_relay(lab: &mut Lab, watchdog_too: bool) -> impl Fn(&Lab) -> (bool, bool) + use<> {
    let _flow = lab.pings(0, 2);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    if watchdog_too {
        lab.signal(1, Signal::SIGSTOP).unwrap();
        lab.agent(1).unwrap().kill_children();
    }
    lab.end(1, Signal::SIGKILL).unwrap();
    |lab| {
        (
            lab.in_kernel(1, 2) == [2],
            !lab.host(1).kernel_state().unwrap().pinned_neighbors.is_empty(),
        )
    }
}

#[test]
fn the_kernel_itself_drops_the_routes_of_an_agent_that_is_killed() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let left = kill_relay(&mut lab, true);
    assert_eq!(left(&lab), (false, true));
}

#[test]
fn with_the_address_on_another_device_the_watchdog_or_the_next_start_clears_up() {
    let Some(mut lab) = Lab::line(3) else { return };
    lab.host(1).act_as_router().unwrap();
    lab.host(1).add_routes([(address(77), address(2))]).unwrap();
    lab.boot();
    let left = kill_relay(&mut lab, true);
    assert_eq!(left(&lab), (true, true));
    lab.start(1).unwrap();
    lab.node_status(1);
    assert_eq!(left(&lab), (false, false));

    lab.wait_until_ready().unwrap();
    let left = kill_relay(&mut lab, false);
    wait_until("the watchdog to clear up", || left(&lab) == (false, false));
    assert_eq!(lab.in_kernel(1, 77), [2], "someone else's route stays");
}

#[test]
fn a_lost_carrier_ends_the_links_on_it_and_they_return_with_it() {
    let Some(lab) = Lab::running_line(2) else { return };
    let flow = lab.pings(0, 1);
    await_answers(&flow, 5);
    lab.set_carrier(0, false).unwrap();
    wait_until("the warning", || lab.node_status(0).warnings.concat().contains("no carrier"));
    // Silence would leave the neighbour listed, as down.
    assert_eq!((lab.neighbors(0).unwrap(), lab.in_kernel(0, 1)), (vec![], vec![]));
    lab.set_carrier(0, true).unwrap();
    await_answers(&flow, 5);
}
