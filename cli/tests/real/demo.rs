//! `odvr demo`. It runs inside a node, so that its ports are not the real host's.

use std::{
    fs,
    net::TcpListener,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use odvr_lab::testbed::{Process, Signal, without_network_capabilities};
use serde_json::{Value, json};

use crate::harness::{Lab, assert_refused, find, wait_until};

const DEMO_TIMEOUT: Duration = Duration::from_secs(400);

fn temporary_folder(lab: &Lab) -> PathBuf {
    lab.folder().join("tmp")
}

fn demo(lab: &Lab, arguments: &str) -> Command {
    fs::create_dir_all(temporary_folder(lab)).unwrap();
    let mut command = lab.command(&format!("demo {arguments}"));
    command.env("TMPDIR", temporary_folder(lab)).env_remove("SUDO_USER");
    command
}

/// A demo that has said what to try.
fn start(lab: &Lab, arguments: &str) -> Process {
    let mut demo = lab.host(0).spawn(demo(lab, arguments)).unwrap();
    wait_until("the demo to start", || {
        demo.check_alive().unwrap();
        demo.log().contains("Ctrl-C")
    });
    demo
}

/// The demo's agents, and its janitor, have its folder on their command lines.
fn processes_using(folder: &Path) -> usize {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let lines = processes.filter_map(|process| fs::read(process.path().join("cmdline")).ok());
    lines.filter(|line| String::from_utf8_lossy(line).contains(folder.to_str().unwrap())).count()
}

fn has_left_nothing(lab: &Lab) -> bool {
    let folder = temporary_folder(lab);
    fs::read_dir(&folder).unwrap().count() == 0 && processes_using(&folder) == 0
}

#[test]
fn every_step_of_the_check_holds() {
    let Some(lab) = Lab::line(1) else { return };
    let mut demo = lab.host(0).spawn(demo(&lab, "--check")).unwrap();
    let output = demo.wait(DEMO_TIMEOUT).unwrap();
    assert!(output.status.success(), "{output:?}");
    let steps: Vec<_> = output.stdout.lines().collect();
    assert_eq!(steps.len(), 4, "{output:?}");
    for (step, words) in steps.iter().zip(["first ping", "proactive", "was cut", "lapsed"]) {
        assert!(step.starts_with("ok: ") && step.contains(words), "{step}");
    }
    assert!(has_left_nothing(&lab));
}

#[test]
fn the_link_and_the_hints_work_and_ctrl_c_leaves_nothing() {
    let Some(lab) = Lab::line(1) else { return };
    let mut demo = start(&lab, "--nodes 8");
    let link = demo.stdout();
    assert!(link.starts_with("http://127.0.0.1:7701/") && link.lines().count() == 1, "{link}");
    assert!(lab.http_get(link.trim(), "").to_lowercase().contains("set-cookie"));

    let log = demo.log();
    let hints: Vec<_> = log.lines().filter(|line| line.contains("--state-dir")).collect();
    assert_eq!(hints.len(), 4, "{log}");
    let shell = |line: &str| {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", line]);
        let output = lab.run(shell);
        assert!(output.status.success(), "{line}: {output:?}");
        output.stdout
    };
    hints.iter().for_each(|hint| drop(shell(hint)));
    let nodes: Vec<Value> = serde_json::from_str(&shell(&format!("{} --json", hints[0]))).unwrap();
    let proactive = nodes.iter().filter(|node| node["mode"] == "proactive");
    assert_eq!((nodes.len(), proactive.count()), (8, 2));

    let output = demo.end(Signal::SIGINT).unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(has_left_nothing(&lab));
}

#[test]
fn the_demo_takes_a_free_port_if_need_be_and_kill_9_leaves_nothing() {
    let Some(lab) = Lab::line(1) else { return };
    let _taken = lab.host(0).enter(|| TcpListener::bind("127.0.0.1:7701")).unwrap().unwrap();
    let mut demo = start(&lab, "--nodes 8");
    assert!(lab.http_get(demo.stdout().trim(), "").to_lowercase().contains("set-cookie"));
    assert!(processes_using(&temporary_folder(&lab)) >= 8);
    demo.end(Signal::SIGKILL).unwrap();
    wait_until("everything to go", || has_left_nothing(&lab));
}

#[test]
fn without_privilege_the_demo_runs_anyway_and_says_what_it_lacks_for_real_agents() {
    let Some(lab) = Lab::line(1) else { return };
    let mut command = demo(&lab, "--nodes 8 --duration 1s");
    without_network_capabilities(&mut command);
    let output = lab.host(0).spawn(command).unwrap().wait(DEMO_TIMEOUT).unwrap();
    assert!(output.status.success() && output.stdout.starts_with("http://"), "{output:?}");
    let says = |words| output.stderr.contains(words);
    assert!(says("network namespace\n") || (says("sudo") && says("simulated")), "{output:?}");
    assert!(has_left_nothing(&lab));
}

#[test]
fn simulated_nodes_of_a_map_take_a_mode_from_the_real_controller() {
    let Some(lab) = Lab::line(1) else { return };
    let map = lab.folder().join("map.json");
    let links = [("a", "b"), ("b", "c"), ("c", "d"), ("x", "y")];
    let links = links.map(|(source, target)| json!({"source": source, "target": target}));
    fs::write(&map, json!({"links": links}).to_string()).unwrap();
    let demo = start(&lab, &format!("--simulate --topology {}", map.display()));
    assert!(demo.log().contains("largest island, of 4 nodes"), "{}", demo.log());

    let folder = fs::read_dir(temporary_folder(&lab)).unwrap().next().unwrap().unwrap();
    let state_dir = folder.path().join("controller");
    lab.text(&state_dir, "mode proactive --node d");
    wait_until("a to get a proactive route to d", || {
        let route = find(&lab.json(&state_dir, "routes --node a"), "destination", "10.77.0.4/32");
        route.is_some_and(|route| route["mode"] == "proactive")
    });
    let key = lab.text(&state_dir, "api-key create --role viewer");
    let bearer = format!("Authorization: Bearer {}\r\n", key.trim());
    assert!(lab.http_get("http://127.0.0.1:7701/api/v1/nodes", &bearer).contains("simulated"));
}

#[test]
fn a_size_beyond_the_limits_or_a_chosen_port_in_use_is_refused() {
    let Some(lab) = Lab::line(1) else { return };
    for nodes in ["--nodes 7", "--nodes 101"] {
        assert_refused(&lab.run(demo(&lab, nodes)), 2, &["from 8 to 100"]);
    }
    let _taken = lab.host(0).enter(|| TcpListener::bind("127.0.0.1:8080")).unwrap().unwrap();
    let output = lab.run(demo(&lab, "--listen 127.0.0.1:8080"));
    assert_refused(&output, 1, &["127.0.0.1:8080", "in use", "--listen"]);
}

#[test]
fn the_controller_promotes_the_demos_popular_node_unaided() {
    let Some(lab) = Lab::line(1) else { return };
    let demo = start(&lab, "");
    let promotion = || demo.log().contains("The controller made n11 proactive: ").then_some(());
    assert!(odvr_lab::testbed::poll(DEMO_TIMEOUT, promotion).is_some(), "{}", demo.log());
}
