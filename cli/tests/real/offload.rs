//! Routes in the kernel, and the way between them and the raw path.

use std::{
    collections::BTreeSet,
    net::UdpSocket,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use odvr_lab::{
    testbed::{DATA_PORT, address},
    topology::Topology,
};

use crate::harness::{Lab, await_answers, lost, wait_until};

impl Lab {
    fn forwarded(&self, node: usize) -> u64 {
        self.counters(node).packets_forwarded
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
    // A part of the kernel's share is an estimate.
    for (forwarding, bounds) in [("raw", 1.0..1.01), ("offload", 0.8..1.2)] {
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
