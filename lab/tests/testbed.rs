//! The testbed itself, with static routes in place of a daemon.

use std::{
    env, fs,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use nix::{sys::signal::killpg, unistd::Pid};
use odvr_lab::{
    testbed::{
        DATA_PORT, Echo, Error, INTERFACE, Signal, Tap, Testbed, address, mac, poll, test_runs_here,
    },
    topology::Topology,
};

const TIMEOUT: Duration = Duration::from_secs(30);
/// For an answer that must not come.
const MOMENT: Duration = Duration::from_millis(200);
const TEST_ETHERTYPE: [u8; 2] = [0x88, 0xb6];

fn routed(topology: &Topology) -> Testbed {
    let testbed = Testbed::new(topology).unwrap();
    testbed.route_statically().unwrap();
    testbed
}

fn hops(testbed: &Testbed, from: usize, to: usize) -> Option<usize> {
    testbed.host(from).ping(address(to), TIMEOUT).unwrap().hops()
}

fn broadcast(node: usize) -> Vec<u8> {
    [&[0xff; 6][..], &mac(node).octets(), &TEST_ETHERTYPE, &[0; 86]].concat()
}

fn drain(tap: &mut Tap, frame: &[u8]) -> usize {
    std::iter::from_fn(|| tap.receive()).filter(|heard| heard == frame).count()
}

/// How many of `count` broadcasts by one node the other hears.
fn heard(testbed: &Testbed, from: usize, to: usize, count: usize) -> usize {
    let (mut sender, mut receiver) =
        (testbed.host(from).tap().unwrap(), testbed.host(to).tap().unwrap());
    let frame = broadcast(from);
    // In batches that fit the receiver's queue.
    let batch = |batch: &[()]| {
        batch.iter().for_each(|()| sender.send(&frame).unwrap());
        drain(&mut receiver, &frame)
    };
    vec![(); count].chunks(100).map(batch).sum()
}

fn sleeper() -> Command {
    let mut command = Command::new("sleep");
    command.arg("600");
    command
}

/// A zombie has no namespaces.
fn is_running(pid: &str) -> bool {
    fs::read_link(format!("/proc/{pid}/ns/net")).is_ok()
}

#[test]
fn a_ping_crosses_each_link_of_a_line_once_each_way() {
    if !test_runs_here() {
        return;
    }
    let testbed = routed(&Topology::line(4));
    let monitor = testbed.monitor().unwrap();
    assert_eq!(hops(&testbed, 0, 3), Some(3));
    let links = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)];
    assert_eq!(monitor.counts().echoes, links.map(|link| (link, 1)).into());
}

#[test]
fn a_broadcast_reaches_only_the_senders_neighbours() {
    if !test_runs_here() {
        return;
    }
    let testbed = Testbed::new(&Topology::ring(4)).unwrap();
    assert_eq!([1, 2, 3].map(|to| heard(&testbed, 0, to, 5)), [5, 0, 5]);
}

#[test]
fn a_cut_link_keeps_its_carrier_and_can_be_healed() {
    if !test_runs_here() {
        return;
    }
    let testbed = routed(&Topology::line(2));
    assert_eq!(hops(&testbed, 0, 1), Some(1));
    testbed.cut(0, 1).unwrap();
    assert_eq!(testbed.host(0).ping(address(1), MOMENT).unwrap(), Echo::TimedOut);
    let interfaces = testbed.host(0).enter(pnet::datalink::interfaces).unwrap();
    assert!(interfaces.iter().any(|found| found.name == INTERFACE && found.is_lower_up()));
    testbed.heal(0, 1).unwrap();
    assert_eq!(hops(&testbed, 0, 1), Some(1));
}

#[test]
fn each_direction_of_a_link_delivers_its_own_share() {
    if !test_runs_here() {
        return;
    }
    let mut topology = Topology::line(2);
    topology.links[0].a_to_b = 0.3;
    let testbed = Testbed::new(&topology).unwrap();
    // Six standard deviations either side.
    let lossy = heard(&testbed, 0, 1, 1000);
    assert!((213..=387).contains(&lossy), "{lossy}");
    assert_eq!(heard(&testbed, 1, 0, 100), 100);
    testbed.set_delivery(0, 1, 0.0).unwrap();
    assert_eq!((heard(&testbed, 0, 1, 100), heard(&testbed, 1, 0, 100)), (0, 100));
}

#[test]
fn a_ping_tells_a_refusal_from_a_missing_route() {
    if !test_runs_here() {
        return;
    }
    let testbed = routed(&Topology::line(2));
    let (host, absent) = (testbed.host(0), address(9));
    assert_eq!(host.ping(absent, TIMEOUT).unwrap(), Echo::NoRoute);
    host.add_routes([(absent, address(1))]).unwrap();
    assert_eq!(host.ping(absent, TIMEOUT).unwrap(), Echo::Unreachable { code: 0 });
}

#[test]
fn a_flow_keeps_sending_through_an_outage_and_shows_the_gap() {
    if !test_runs_here() {
        return;
    }
    let testbed = routed(&Topology::line(2));
    let start = Instant::now();
    let flow = testbed.host(0).flow(address(1), Duration::from_millis(5)).unwrap();
    poll(TIMEOUT, || (flow.answered_since(start) >= 3).then_some(())).unwrap();
    testbed.cut(0, 1).unwrap();
    let (cut, sent) = (Instant::now(), flow.probes().len());
    poll(TIMEOUT, || (flow.probes().len() >= sent + 40).then_some(())).unwrap();
    assert_eq!(flow.answered_since(cut), 0);
    testbed.heal(0, 1).unwrap();
    poll(TIMEOUT, || (flow.answered_since(cut) >= 3).then_some(())).unwrap();
    assert!(flow.longest_gap_since(cut) >= Duration::from_millis(100));
}

#[test]
fn overhead_is_counted_once_at_its_sender_and_bulk_data_not_at_all() {
    if !test_runs_here() {
        return;
    }
    let testbed = routed(&Topology::line(3));
    for node in 0..3 {
        let _ = testbed.host(node).set_sysctl("ipv6/conf/all/disable_ipv6", "1");
    }
    assert_eq!(hops(&testbed, 0, 2), Some(2));
    let monitor = testbed.monitor().unwrap();
    let server = (address(2), DATA_PORT);
    let listener = testbed.host(2).enter(|| TcpListener::bind(server)).unwrap().unwrap();
    let mut client = testbed.host(0).enter(|| TcpStream::connect(server)).unwrap().unwrap();
    thread::spawn(move || client.write_all(&vec![7; 1 << 20]));
    assert_eq!(listener.accept().unwrap().0.read_to_end(&mut Vec::new()).unwrap(), 1 << 20);
    assert_eq!(heard(&testbed, 1, 0, 50), 50);

    // The kernel may check on a neighbour at any time, with an ARP frame of 42 bytes.
    let counts = monitor.counts();
    let arp: Vec<_> =
        counts.overhead_frames.iter().zip([0, 50, 0]).map(|(n, own)| n - own).collect();
    assert!(arp.iter().all(|&frames| frames < 10), "{counts:?}");
    assert_eq!(counts.overhead_bytes, [42 * arp[0], 42 * arp[1] + 5000, 42 * arp[2]]);
    assert_eq!(counts.missed, 0);
}

#[test]
fn a_grid_of_three_hundred_hosts_routes_from_corner_to_corner() {
    if !test_runs_here() {
        return;
    }
    assert_eq!(hops(&routed(&Topology::grid(20, 15)), 0, 299), Some(33));
}

#[test]
fn impossible_links_and_sizes_are_refused() {
    assert!(matches!(Testbed::new(&Topology::line(1024)), Err(Error::TooManyNodes(1024))));
    if !test_runs_here() {
        return;
    }
    let testbed = Testbed::new(&Topology::line(2)).unwrap();
    for (from, to, share) in [(0, 0, 1.0), (0, 2, 1.0), (0, 1, 1.5), (0, 1, f64::NAN)] {
        assert!(matches!(testbed.set_delivery(from, to, share), Err(Error::BadLink { .. })));
    }
}

#[test]
fn a_program_runs_in_its_host_and_outlives_the_thread_that_started_it() {
    if !test_runs_here() {
        return;
    }
    let testbed = Testbed::new(&Topology::line(2)).unwrap();
    let host = testbed.host(1);
    let mut process =
        thread::scope(|scope| scope.spawn(|| host.spawn(sleeper())).join()).unwrap().unwrap();
    let namespace = host.enter(|| fs::read_link("/proc/thread-self/ns/net")).unwrap().unwrap();
    assert_eq!(fs::read_link(format!("/proc/{}/ns/net", process.id())).unwrap(), namespace);
    assert_ne!(fs::read_link("/proc/thread-self/ns/net").unwrap(), namespace);
    assert!(matches!(process.wait(MOMENT), Err(Error::Timeout(_))));
    assert_eq!(process.end(Signal::SIGTERM).unwrap().status.to_string(), "signal: 15 (SIGTERM)");
}

#[test]
fn dropping_a_testbed_ends_its_programs_and_removes_its_folder() {
    if !test_runs_here() {
        return;
    }
    let testbed = Testbed::new(&Topology::line(2)).unwrap();
    let process = testbed.host(0).spawn(sleeper()).unwrap();
    let (pid, folder) = (process.id().to_string(), testbed.folder().to_owned());
    assert!(is_running(&pid) && folder.exists());
    drop((process, testbed));
    assert!(!is_running(&pid) && !folder.exists());
}

#[test]
fn nothing_is_left_after_the_owners_process_group_is_killed() {
    const IS_OWNER: &str = "LAB_TEST_OWNER";
    if !test_runs_here() {
        return;
    }
    if env::var_os(IS_OWNER).is_some() {
        let testbed = Testbed::new(&Topology::line(2)).unwrap();
        let process = testbed.host(0).spawn(sleeper()).unwrap();
        eprintln!("{} {}", process.id(), testbed.folder().display());
        return thread::sleep(TIMEOUT);
    }
    let mut owner = Command::new(env::current_exe().unwrap());
    owner.args([thread::current().name().unwrap(), "--exact", "--nocapture"]).env(IS_OWNER, "1");
    let mut owner =
        owner.stdout(Stdio::null()).stderr(Stdio::piped()).process_group(0).spawn().unwrap();
    let line = BufReader::new(owner.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    let (pid, folder) = line.split_once(' ').unwrap();
    assert!(is_running(pid) && Path::new(folder).exists(), "{line}");

    killpg(Pid::from_raw(owner.id() as i32), Signal::SIGKILL).unwrap();
    owner.wait().unwrap();
    // Only those two processes held the namespaces.
    let gone = || (!is_running(pid) && !Path::new(folder).exists()).then_some(());
    assert_eq!(poll(TIMEOUT, gone), Some(()));
}

#[test]
fn a_ping_that_goes_round_counts_as_looped() {
    if !test_runs_here() {
        return;
    }
    let testbed = routed(&Topology::line(3));
    let monitor = testbed.monitor().unwrap();
    assert_eq!(hops(&testbed, 0, 2), Some(2));
    assert_eq!(monitor.counts().looped, 0);
    assert_eq!(monitor.counts().requests, [((0, 1), 1), ((1, 2), 1)].into());

    for (node, next) in [(0, 1), (1, 2), (2, 1)] {
        testbed.host(node).add_routes([(address(9), address(next))]).unwrap();
    }
    let _flow = testbed.host(0).flow(address(9), Duration::from_millis(100)).unwrap();
    assert!(poll(TIMEOUT, || (monitor.counts().looped > 0).then_some(())).is_some());
    let way = monitor.counts().loops[0].clone();
    let nodes: Vec<_> = way.split(['(', ')']).step_by(2).flat_map(str::split_whitespace).collect();
    assert_eq!(nodes, ["0", "1", "2", "1", "2"]);
}
