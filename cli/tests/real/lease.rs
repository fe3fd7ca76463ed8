//! The kernel relays by the agent's routes only while the agent runs.

use std::{
    net::{IpAddr, UdpSocket},
    time::{Duration, Instant},
};

use odvr_lab::{
    testbed::{Signal, address, mac, site::address6},
    topology::Topology,
};
use odvr_routing::FORWARDING_LAG;

use crate::harness::{Lab, await_answers, lost, wait_until};

/// A line of three, whose first node sends to its last through the relay whatever the protocol says.
fn line_with_a_stubborn_source(prepare: impl Fn(&Lab)) -> Option<Lab> {
    let mut lab = Lab::with_tools(&Topology::line(3))?;
    prepare(&lab);
    lab.boot_dual_stack("");
    for (relay, target) in [("10.77.0.2", "10.77.0.3"), ("fe80::2", "fd77::3")] {
        lab.sh(0, &format!("ip neighbour replace {relay} lladdr {} dev mesh0", mac(1)));
        lab.sh(0, &format!("ip route add {target} via {relay} dev mesh0 onlink metric 1"));
    }
    Some(lab)
}

/// Datagrams from the first node to the last. Each says when it was sent, so no delay can mislead.
struct Datagrams {
    target: IpAddr,
    sender: UdpSocket,
    receiver: UdpSocket,
    began: Instant,
}

impl Datagrams {
    fn both_versions(lab: &Lab) -> [Self; 2] {
        [IpAddr::from(address(2)), address6(2).into()].map(|target| {
            let own = if target.is_ipv4() { address(0).into() } else { IpAddr::from(address6(0)) };
            let sender = lab.host(0).enter(|| UdpSocket::bind((own, 0))).unwrap().unwrap();
            let receiver = lab.host(2).enter(|| UdpSocket::bind((target, 0))).unwrap().unwrap();
            receiver.set_nonblocking(true).unwrap();
            Self { target, sender, receiver, began: Instant::now() }
        })
    }

    /// Sends one, and returns when the newest of those that have arrived was sent.
    fn exchange(&self) -> Option<Instant> {
        let (to, mut bytes) = (self.receiver.local_addr().unwrap(), [0; 8]);
        self.sender.send_to(&self.began.elapsed().as_secs_f64().to_be_bytes(), to).unwrap();
        let receive = || self.receiver.recv(&mut bytes).ok().map(|_| f64::from_be_bytes(bytes));
        std::iter::from_fn(receive).map(|it| self.began + Duration::from_secs_f64(it)).max()
    }
}

fn await_offload(lab: &Lab, flows: &[Datagrams; 2]) {
    for flow in flows {
        let since = Instant::now();
        wait_until("the relay to offload", || {
            let route = format!("ip route get {}", flow.target);
            flows.iter().for_each(|it| _ = it.exchange());
            flow.exchange() > Some(since) && lab.sh(1, &route).contains("dev mesh0")
        });
    }
}

/// Sends for twice the lag after `end`, and checks that nothing that was sent after the lag arrives.
fn assert_relaying_stops(flows: &[Datagrams; 2], end: Instant) {
    wait_until("twice the lag to pass", || {
        for flow in flows {
            let sent = flow.exchange().map(|at| at.saturating_duration_since(end));
            assert!(sent < Some(FORWARDING_LAG), "{} was reached after {sent:?}", flow.target);
        }
        end.elapsed() > 2 * FORWARDING_LAG
    });
}

#[test]
fn a_frozen_agent_relays_nothing_after_the_lag_until_it_runs_again() {
    let Some(mut lab) = line_with_a_stubborn_source(|_| {}) else { return };
    let flows = Datagrams::both_versions(&lab);
    for _ in 0..2 {
        await_offload(&lab, &flows);
        lab.signal(1, Signal::SIGSTOP).unwrap();
        assert_relaying_stops(&flows, Instant::now());
        assert_eq!(lab.in_kernel(1, 2), [2], "the route is still there");
        lab.signal(1, Signal::SIGCONT).unwrap();
    }
    await_offload(&lab, &flows);
}

#[test]
fn routes_that_outlive_an_agent_relay_nothing_and_those_of_others_still_do() {
    // With its address on another device too, an IPv4 route does not die with the TUN device.
    let prepare = |lab: &Lab| lab.host(1).act_as_router().unwrap();
    let Some(mut lab) = line_with_a_stubborn_source(prepare) else { return };
    let flows = Datagrams::both_versions(&lab);
    await_offload(&lab, &flows);
    lab.end(1, Signal::SIGKILL).unwrap();
    assert_relaying_stops(&flows, Instant::now());
    assert_eq!(lab.in_kernel(1, 2), [2]);

    lab.sh(1, &format!("ip neighbour replace 10.77.0.3 lladdr {} dev mesh0", mac(2)));
    lab.sh(1, "ip route add 10.77.0.3 dev mesh0 metric 1");
    wait_until("another daemon's route to relay", || flows[0].exchange().is_some());

    lab.start(1).unwrap();
    lab.node_status(1);
    assert!(lab.end(1, Signal::SIGTERM).unwrap().status.success());
    assert_eq!(
        lab.sh(1, "ip route show proto 77\nip -6 route show proto 77\nnft list ruleset"),
        ""
    );
}

#[test]
fn the_kernel_itself_drops_the_routes_of_an_agent_that_is_killed() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let _flow = lab.pings(0, 2);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    lab.end(1, Signal::SIGKILL).unwrap();
    assert!(lab.in_kernel(1, 2).is_empty());
}

#[test]
fn a_firewall_may_be_flushed_saved_and_loaded_and_no_packet_is_lost() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.boot_dual_stack("");
    let (flow, saved) = (lab.pings(0, 2), lab.folder().join("saved.nft"));
    let _flow6 = lab.host(0).launch("ping -n -i 0.02 fd77::3").unwrap();
    let is_counted = || {
        let table = lab.host(1).sh("nft list table inet odvr").unwrap_or_default();
        table.contains("240.77.0.3 . 10.77.0.1 . 10.77.0.3") && table.contains(" . fd77::3")
    };
    let reload = format!("nft flush ruleset\nnft -f {}", saved.display());
    for change in ["nft flush ruleset", "nft flush table inet odvr", &reload] {
        wait_until("the relay to offload", is_counted);
        std::fs::write(&saved, lab.sh(1, "nft list ruleset")).unwrap();
        lab.sh(1, change);
        await_answers(&flow, 100);
    }
    wait_until("the relay to offload", is_counted);
    assert_eq!(lost(&flow), 0);
}

#[test]
fn a_firewall_that_stops_the_renewals_is_named_and_the_agent_forwards_by_itself() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.boot();
    let flow = lab.pings(0, 2);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    let chain = "chain out { type filter hook output priority 0; oif lo drop; }";
    lab.sh(1, &format!("nft table inet wall {{ {chain}; }}"));
    lab.await_warning(1, "needs `oifname lo accept`");
    await_answers(&flow, 100);
    assert_eq!((lab.in_kernel(1, 2), lost(&flow)), (vec![], 0));
    // Rules that only classify are no obstacle.
    lab.sh(1, "nft flush table inet wall\nnft add rule inet wall out meta priority set 1:10 meta mark set 7");
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    assert_eq!(lab.node_status(1).warnings, [""; 0]);
}
