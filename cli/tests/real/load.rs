//! Crowds, scans, and readers that stop reading.

use std::{
    io::Write,
    net::{Ipv4Addr, UdpSocket},
    os::unix::net::UnixStream,
    thread,
    time::Duration,
};

use odvr_lab::{
    testbed::{Signal, address},
    topology::Topology,
};
use odvr_proto::v1::Mode;

use crate::harness::{Lab, await_answers, lost, wait_until};

#[test]
fn twenty_fresh_nodes_discover_at_once_in_a_bounded_number_of_frames() {
    let Some(mut lab) = Lab::new(&Topology::grid(5, 4)) else { return };
    lab.boot();
    let searching = |lab: &Lab| -> u64 {
        let bytes = lab.nodes().flat_map(|node| lab.counters(node).signalling_bytes_by_kind);
        bytes.filter(|(kind, _)| kind == "request").map(|(_, bytes)| bytes).sum()
    };
    let lab = &lab;
    thread::scope(|scope| {
        lab.nodes().for_each(|node| drop(scope.spawn(move || lab.ping(node, (node + 10) % 20))))
    });
    // Each of 20 searches may cross each of 20 nodes three times, in a frame of about 64 bytes.
    assert!((1..=20 * 20 * 3 * 64).contains(&searching(lab)), "{}", searching(lab));
}

#[test]
fn a_scan_of_the_range_starts_few_searches_and_costs_other_flows_nothing() {
    let Some(lab) = Lab::running_line(5) else { return };
    let flow = lab.pings(0, 2);
    await_answers(&flow, 20);
    let scanner = lab.host(0).enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap().unwrap();
    let mut targets = (256..65_535).cycle().map(|host| Ipv4Addr::from_bits(0x0a4d_0000 + host));
    let mut scan =
        || targets.by_ref().take(300).for_each(|to| drop(scanner.send_to(b"?", (to, 9))));
    wait_until("the scan to be refused", || {
        scan();
        lab.counters(0).packets_dropped.get("search_limit") > Some(&5000)
    });
    lab.await_warning(0, "10.77.0.1 sends to many addresses");
    let (searches, seconds) = (lab.counters(0).discoveries, lab.status(0).unwrap().uptime_seconds);
    assert!(searches <= 20 + seconds / 2, "{searches} searches in {seconds} s");
    assert_eq!(lab.ping(1, 4), 3);

    let new_flow = lab.host(0).flow(address(3), Duration::from_millis(300)).unwrap();
    wait_until("the scanner's own new flow", || {
        scan();
        new_flow.probes().iter().any(|probe| probe.answered.is_some())
    });
    assert_eq!(lost(&flow), 0);
}

#[test]
fn a_client_and_a_controller_that_stop_reading_hold_up_nothing() {
    let Some(mut lab) = Lab::line(3) else { return };
    let mut controller = lab.start_controller();
    lab.invite(&[1]);
    lab.boot();
    wait_until("the relay to join", || lab.online().len() == 1);
    controller.signal(Signal::SIGSTOP).unwrap();
    let flow = lab.pings(0, 2);
    await_answers(&flow, 20);
    let resident_kib = || lab.agent(1).unwrap().figure("status", "RssAnon:").unwrap();
    let before = resident_kib();

    // HTTP/2 by hand, since a library would read the answers.
    let frame = |kind: u8, flags: u8, stream: u32, body: &[u8]| {
        [&[0, 0, body.len() as u8, kind, flags][..], &stream.to_be_bytes(), body].concat()
    };
    let path = "/odvr.v1.NodeService/GetStatus";
    let headers = [&[0x83, 0x86, 0x04, path.len() as u8], path.as_bytes()].concat();
    let mut client = UnixStream::connect(lab.state_dir(1).join("odvr.sock")).unwrap();
    client.set_write_timeout(Some(Duration::from_secs(2))).unwrap();
    client
        .write_all(&[b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &frame(4, 0, 0, &[])[..]].concat())
        .unwrap();
    let call = |id| [frame(1, 4, id, &headers), frame(0, 1, id, &[0; 5])].concat();
    let calls =
        (1..200_000).step_by(2).take_while(|&id| client.write_all(&call(id)).is_ok()).count();
    assert!((100..100_000).contains(&calls), "the agent took {calls} calls");

    await_answers(&flow, 300);
    assert_eq!((lost(&flow), lab.counters(0).links_lost), (0, 0));
    assert!(resident_kib() < before + 4096, "from {before} to {} KiB", resident_kib());
}

#[test]
fn a_node_turns_proactive_while_enough_sources_use_it_and_says_why() {
    let Some(mut lab) = Lab::line(5) else { return };
    lab.boot_with("--popular-at 3 --popular-window 2s");
    let few = [lab.pings(0, 4), lab.pings(1, 4)];
    wait_until("two sources", || lab.node_status(4).mode_reason.starts_with("sources in 2s: 2;"));
    assert_eq!(lab.node_status(4).mode(), Mode::OnDemand);

    let third = lab.pings(2, 4);
    wait_until("the news", || {
        lab.route(0, 4).unwrap().is_some_and(|it| it.mode() == Mode::Proactive)
    });
    assert!(lab.text(&lab.state_dir(4), "status").contains("3 or more sources used it within 2s"));
    assert_eq!(lab.node_status(3).mode(), Mode::OnDemand, "a relay is not popular");

    drop(third);
    await_answers(&few[0], 700);
    assert_eq!(lab.node_status(4).mode(), Mode::Proactive, "two are not under half");
    drop(few);
    wait_until("the node to turn back", || lab.node_status(4).mode() == Mode::OnDemand);
}
