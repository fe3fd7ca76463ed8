//! `odvr doctor` finds each fault, and its cure works.

use std::{fs, process::Command};

use odvr_lab::{
    testbed::{Signal, without_network_capabilities},
    topology::Topology,
};
use serde_json::Value;

use crate::harness::{Lab, wait_until};

pub(crate) struct Findings(pub(crate) Vec<Value>);

impl Findings {
    /// The exit code must agree with them.
    #[track_caller]
    pub(crate) fn of(lab: &Lab, node: usize, command: Command) -> Self {
        let output = lab.host(node).run(command).unwrap();
        let findings = Self(serde_json::from_str(&output.stdout).expect(&output.stderr));
        assert_eq!(output.status.success(), findings.failed().is_empty(), "{output:?}");
        findings
    }

    pub(crate) fn failed(&self) -> Vec<&str> {
        let failed = self.0.iter().filter(|it| it["verdict"] == "failure");
        failed.map(|it| it["check"].as_str().unwrap()).collect()
    }

    #[track_caller]
    pub(crate) fn text(&self, check: &str, verdict: &str) -> &str {
        let found = self.0.iter().find(|it| it["check"] == check && it["verdict"] == verdict);
        found.unwrap_or_else(|| panic!("no {verdict} of {check} in {:#?}", self.0))["text"]
            .as_str()
            .unwrap()
    }
}

fn doctor(lab: &Lab, options: &str) -> Command {
    lab.command_in(&lab.state_dir(0), &format!("doctor --json {options}"))
}

#[track_caller]
fn examine(lab: &Lab, options: &str) -> Findings {
    Findings::of(lab, 0, doctor(lab, options))
}

#[track_caller]
pub(crate) fn examine_node(lab: &Lab, node: usize) -> Findings {
    Findings::of(lab, node, lab.command_in(&lab.state_dir(node), "doctor --json"))
}

#[test]
fn a_host_with_no_agent_is_told_of_its_settings_privileges_and_interfaces() {
    let Some(lab) = Lab::with_tools(&Topology::line(1)) else { return };
    lab.sh(0, "ip link add down0 type veth peer name port0\nip link add br0 type bridge\nip link set port0 master br0");
    let file = lab.folder().join("agent.toml");
    fs::write(&file, "interface = ['gone0', 'down0', 'port0']\nkey-file = 'absent.key'").unwrap();
    let findings = examine(&lab, &format!("--config {}", file.display()));
    assert_eq!(findings.failed(), ["settings", "interface", "interface", "interface", "key"]);
    let all = format!("{:?}", findings.0);
    for cure in ["--address", "mesh0", "ip link set down0 up", "port of a bridge", "odvr keygen"] {
        assert!(all.contains(cure), "no {cure:?} in {all}");
    }

    assert_eq!(examine(&lab, "").failed(), ["interface"], "nothing is known of the key");

    let mut unprivileged = doctor(&lab, "--open --interface mesh0");
    without_network_capabilities(&mut unprivileged);
    assert!(Findings::of(&lab, 0, unprivileged).text("privileges", "failure").contains("setcap"));
}

#[test]
fn another_key_is_noticed_before_the_agent_starts_and_while_it_runs() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(2)) else { return };
    let options = |lab: &Lab| format!("--interface mesh0 --key-file {}", lab.key_file(0).display());
    let right = options(&lab);
    lab.give_own_key(0).unwrap();
    let wrong = options(&lab);
    lab.start(1).unwrap();
    lab.node_status(1);
    assert!(examine(&lab, &wrong).text("key", "failure").contains("the same --key-file"));
    let well = examine(&lab, &right);
    assert!(well.failed().is_empty() && well.text("key", "ok").ends_with(": 1"), "{:?}", well.0);

    lab.start(0).unwrap();
    lab.await_warning(0, "--key-file");
    assert_eq!(examine(&lab, "").failed(), ["key"]);
    assert!(examine(&lab, &right).text("key", "warning").contains("SIGHUP"));
}

#[test]
fn a_controller_that_has_gone_and_forwarding_that_is_off_are_named() {
    let Some(mut lab) = Lab::line(1) else { return };
    let mut controller = lab.boot_fleet("");
    assert!(examine(&lab, "").text("controller", "ok").contains("10.77.0.1:7700"));
    controller.end(Signal::SIGTERM).unwrap();
    wait_until("the loss to show", || examine(&lab, "").failed() == ["controller"]);

    // The agent mends it within seconds.
    wait_until("the doctor to be first", || {
        lab.host(0).set_sysctl("ipv4/conf/mesh0/forwarding", "0").unwrap();
        examine(&lab, "").failed() == ["forwarding", "controller"]
    });
}

#[test]
fn of_an_agent_that_hangs_only_the_settings_are_checked() {
    let Some(mut lab) = Lab::running_line(1) else { return };
    lab.signal(0, Signal::SIGSTOP).unwrap();
    assert_eq!(examine_node(&lab, 0).failed(), ["agent"]);
    // The cure is a restart, which wrong settings would turn into a lost node.
    let file = lab.folder().join("wrong.toml");
    fs::write(&file, "key-file = 'absent.key'").unwrap();
    let findings = examine(&lab, &format!("--config {}", file.display()));
    assert_eq!(findings.failed(), ["settings", "agent"]);
}
