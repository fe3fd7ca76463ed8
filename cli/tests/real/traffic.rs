//! Real IP across the mesh.

use std::{
    io::{self, Read, Write},
    net::{IpAddr, Shutdown, TcpListener, TcpStream},
    thread,
};

use odvr_lab::{
    testbed::{Echo, address},
    topology::Topology,
};

use crate::harness::{Lab, TIMEOUT, wait_until};

const HOST_UNREACHABLE: Echo = Echo::Unreachable { code: 1 };

/// Sends 4 MiB to a server that sends it back. Returns whom the server took the client for.
pub(crate) fn assert_tcp_is_intact(lab: &Lab, from: usize, to: usize, at: IpAddr) -> IpAddr {
    let listener = lab.host(to).enter(|| TcpListener::bind((at, 0))).unwrap().unwrap();
    let server = listener.local_addr().unwrap();
    let mut client = lab.host(from).enter(|| TcpStream::connect(server)).unwrap().unwrap();
    client.set_read_timeout(Some(TIMEOUT)).unwrap();
    let (stream, peer) = listener.accept().unwrap();
    thread::spawn(move || io::copy(&mut &stream, &mut &stream));
    let sent: Vec<u8> = (0..1_u32 << 20).flat_map(u32::to_be_bytes).collect();
    let (mut writer, bytes) = (client.try_clone().unwrap(), sent.clone());
    thread::spawn(move || writer.write_all(&bytes).and_then(|()| writer.shutdown(Shutdown::Write)));
    let mut received = Vec::new();
    client.read_to_end(&mut received).unwrap();
    assert!(received == sent, "{} bytes came back, of {}", received.len(), sent.len());
    peer.ip()
}

pub(crate) fn assert_ping_and_tcp_cross_four_hops(lab: &Lab) {
    assert_eq!(lab.route(0, 4).unwrap(), None);
    let monitor = lab.monitor().unwrap();
    assert_eq!(lab.ping(0, 4), 4);
    let once_each_way = (0..4).flat_map(|node| [((node, node + 1), 1), ((node + 1, node), 1)]);
    assert_eq!(monitor.counts().echoes, once_each_way.collect());
    assert_tcp_is_intact(lab, 0, 4, address(4).into());
}

#[test]
fn the_first_ping_and_a_tcp_transfer_cross_four_hops() {
    let Some(lab) = Lab::running_line(5) else { return };
    assert_ping_and_tcp_cross_four_hops(&lab);
}

#[test]
fn hosts_with_loose_reverse_path_filtering_route_all_the_same() {
    let Some(mut lab) = Lab::line(5) else { return };
    for node in lab.nodes() {
        for scope in ["all", "default", "mesh0"] {
            lab.host(node).set_sysctl(&format!("ipv4/conf/{scope}/rp_filter"), "2").unwrap();
        }
    }
    lab.boot();
    assert_ping_and_tcp_cross_four_hops(&lab);
}

#[test]
fn a_ping_to_an_absent_address_gets_host_unreachable() {
    let Some(lab) = Lab::running_line(3) else { return };
    assert_eq!(lab.host(0).ping(address(99), TIMEOUT).unwrap(), HOST_UNREACHABLE);
    assert!(lab.status(0).unwrap().counters.unwrap().searches_failed > 0);
    assert_eq!(lab.ping(0, 2), 2);
}

#[test]
fn a_node_with_the_wrong_key_is_kept_out_and_told_why() {
    let Some(mut lab) = Lab::line(3) else { return };
    lab.give_own_key(2).unwrap();
    lab.boot();
    for node in [1, 2] {
        wait_until("a warning about the key", || {
            lab.node_status(node).warnings.iter().any(|warning| warning.contains("key"))
        });
        assert!(lab.dropped(node, "unknown_key") + lab.dropped(node, "bad_tag") > 0);
        wait_until("the log to name the key", || lab.log(node).contains("key"));
    }
    assert_eq!(lab.neighbors(2).unwrap(), []);
    assert_eq!(lab.neighbors(1).unwrap().len(), 1);
    assert_eq!(lab.host(0).ping(address(2), TIMEOUT).unwrap(), HOST_UNREACHABLE);
    assert_eq!(lab.host(2).ping(address(1), TIMEOUT).unwrap(), HOST_UNREACHABLE);
    assert_eq!(lab.ping(0, 1), 1);
}

#[test]
fn a_first_ping_wakes_a_proactive_route_and_arrives_even_if_that_has_broken() {
    let Some(mut lab) = Lab::new(&Topology::ring(5)) else { return };
    lab.boot();
    lab.text(&lab.state_dir(2), "mode proactive");
    let is_dormant = || lab.route(0, 2).unwrap().is_some_and(|it| it.dormant && it.distance < 2.5);
    wait_until("a dormant route", is_dormant);
    assert_eq!(lab.ping(0, 2), 2);
    assert_eq!((lab.counters(0).discoveries, lab.counters(0).wakes), (0, 1));

    wait_until("the relay's route to be dormant again", || {
        is_dormant() && lab.route(1, 2).unwrap().is_some_and(|it| it.dormant)
    });
    lab.cut(1, 2).unwrap();
    assert_eq!(lab.ping(0, 2), 3);
}
